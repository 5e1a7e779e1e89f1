"""The fluctuation of θ about its mean path, from equation (38) linearised.

All nodes hear the same gaps, so a deviation δθ is mostly a fixed part of the deviation δP of Σp:
δθ = follow·δP + d. The network pulls δP back fast. The rest, d, comes from missed rounds, unequal
steps and events, and fades only at the node's own step. For like nodes d is 0, and what remains is
V(n) = (1 − εa)² V(n−1) + ε² v.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from analysis.arrays import Floats
from analysis.backoff.limit import BackoffParameters

_TINY = 1e-300


@dataclass(frozen=True)
class Linearisation:
    """What acts on the deviations in one round.

    `leak` and `rate` are the parts of d and of δP that a round takes away: ε and εa for like
    nodes. `gain` is how far θ's target moves with the mean gap, and `jump` the standard deviation
    of one update. `own_noise` is the variance that missing rounds adds to θ, and `noise` all that
    is added to Σp. A θ that is held at a bound forgets its deviation at once.
    """

    leak: Floats
    mean_leak: float
    rate: float
    gain: Floats
    follow: Floats
    jump: Floats
    own_noise: Floats
    noise: float

    @classmethod
    def at(cls, parameters: BackoffParameters, theta: Floats, epsilon: Floats, gap: float) -> Self:
        """`gap` is the mean of ν0·X."""
        sd = parameters.gaps.sd_at(gap)
        drift = parameters.target(gap - 1) - theta
        held = np.where(drift < 0, theta <= parameters.lowest, theta >= parameters.highest)
        leak = parameters.sense_probability * epsilon
        gain = np.where(held, 0.0, parameters.M * (1 + parameters.skew))
        pull = leak * gain
        total = float(parameters.gamma @ pull)
        mean_leak = total / max(float(parameters.gamma @ gain), _TINY)
        jump = epsilon * gain * sd
        own = (
            parameters.sense_probability
            * (1 - parameters.sense_probability)
            * (jump**2 + (epsilon * drift * ~held) ** 2)
        )
        rate = mean_leak + total * sd**2 if total else 1.0
        noise = (total * sd) ** 2 + float(parameters.gamma**2 @ own)
        leak = np.where(held, 1.0, leak)
        return cls(leak, mean_leak, rate, gain, pull / max(total, _TINY), jump, own, noise)


@dataclass(frozen=True)
class Covariance:
    """Var δP, and for each node Cov(δθ, δP) and Var δθ."""

    total: float
    covariance: Floats
    variance: Floats

    @classmethod
    def of(cls, gamma: Floats, common: Floats, own: Floats) -> Self:
        """From each θ's standard deviation along one shared direction, and its variance besides."""
        shared = float(gamma @ common)
        return cls(
            shared**2 + float(gamma**2 @ own), common * shared + gamma * own, common**2 + own
        )

    def parts(self) -> tuple[Floats, Floats]:
        """The arguments `common` and `own` of `of`."""
        common = self.covariance / math.sqrt(max(self.total, _TINY))
        return common, np.maximum(self.variance - common**2, 0)

    def rest(self, follow: Floats) -> Floats:
        """Var d."""
        return np.maximum(self.variance - follow * (2 * self.covariance - follow * self.total), 0)

    def after(self, rounds: float, linear: Linearisation, gamma: Floats) -> "Covariance":
        # Beyond εa = 1 every update overshoots, and only the bounds limit the swings.
        rate, leak, follow = min(linear.rate, 1.0), linear.leak, linear.follow
        total = float(_relaxed(self.total, linear.noise, rate * (2 - rate), rounds))
        own = linear.own_noise
        all_own = float(gamma**2 @ own)
        lag = follow * (linear.mean_leak - leak)
        cross = _relaxed(
            self.covariance - follow * self.total,
            (1 - rate) * lag * total + gamma * own - follow * all_own,
            rate + leak - rate * leak,
            rounds,
        )
        source = lag * (2 * (1 - leak) * cross + lag * total)
        source += own * (1 - 2 * follow * gamma) + follow**2 * all_own
        rest = _relaxed(self.rest(follow), source, leak * (2 - leak), rounds)
        variance = np.maximum(rest + follow * (2 * cross + follow * total), 0)
        return Covariance(total, cross + follow * total, variance)


class SlowCoupling(NamedTuple):
    """What each θ takes on to make up for the deviations of nodes that forget more slowly.

    `lasting` is `variance` times the number of rounds for which it lasts.
    """

    variance: Floats
    lasting: Floats

    @classmethod
    def of(cls, spread: Covariance, linear: Linearisation, gamma: Floats) -> Self:
        """The slower nodes are taken in groups, whose leaks lie within a factor of 2."""
        variance, lasting = np.zeros((2, len(gamma)))
        leak, moves = linear.leak, linear.gain > 0
        if moves.any() and leak[moves].min() < leak[moves].max():
            sources = gamma**2 * spread.rest(linear.follow)
            octaves = np.floor(np.log2(leak))
            for octave in np.unique(octaves[moves]):
                group = moves & (octaves == octave)
                slow = leak[group].mean()
                response = linear.gain * leak / (leak + slow)
                taken = (response / (gamma @ response)) ** 2 * np.maximum(1 - slow / leak, 0)
                variance += taken * sources[group].sum()
                lasting += taken * sources[group].sum() / slow
        return cls(variance, lasting)


def faded(leak: Floats | float, rounds: float) -> Floats:
    """1 − (1 − leak)^rounds, without loss of digits."""
    lost: Floats = -np.expm1(rounds * np.log1p(-np.minimum(leak, 1 - 1e-16)))
    return lost


def _relaxed(
    value: Floats | float, source: Floats | float, leak: Floats | float, rounds: float
) -> Floats:
    """x after `rounds` times x ← (1 − leak)·x + source."""
    lost = faded(leak, rounds)
    return (1 - lost) * value + source * (lost / np.maximum(leak, _TINY))
