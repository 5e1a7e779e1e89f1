"""Algorithm 5.1 when a gap of K idle slots is read as X = (K + ½)·δ.

Without slots, ν0·X has the mean 1/P and the variance 1/P², where P = Σp. With slots it has the
mean R(P) and the variance G(P), and the rest of the theory carries over. Also dR/dP = −G.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from analysis.arrays import Floats

# From this ν0·δ on, R > 1 at every P, and the algorithm no longer steers P to 1.
LONGEST_SLOT = 2.0
# Above this noise figure, the swings of P cost more than about 1% of the throughput.
NOISE_LIMIT = 0.18


@dataclass(frozen=True)
class GapLaw:
    """The law of ν0·X. `scaled_slot` is y = ν0·δ, and 0 stands for the channel without slots."""

    scaled_slot: float

    def mean(self, total_p: float) -> float:
        """R(P) = (y/2)·coth(yP/2)."""
        half = self.scaled_slot / 2
        return half / math.tanh(half * total_p) if half else 1 / total_p

    def sd(self, total_p: float) -> float:
        """√G(P) = (y/2)/sinh(yP/2)."""
        y = self.scaled_slot
        return y * math.exp(-y * total_p / 2) / -math.expm1(-y * total_p) if y else 1 / total_p

    def variance(self, total_p: float) -> float:
        """G(P) = R² − y²/4."""
        return self.sd(total_p) ** 2


def limit_p(
    gaps: GapLaw, gamma: ArrayLike, M: ArrayLike, alpha: ArrayLike, skew: ArrayLike = 0.0
) -> Floats:
    """Where p settles: θ_i = M·((1 + skew_i)·R(Σγθ) − 1), kept within [α, 1/γ_i].

    Each argument after `gamma` is one number, or one for each node.
    """
    gamma = np.asarray(gamma, float)
    lowest = np.minimum(gamma * np.asarray(alpha, float), 1)
    gain, clock = gamma * np.asarray(M, float), 1 + np.asarray(skew, float)

    def response(total_p: float) -> Floats:
        return np.asarray(np.clip(gain * (clock * gaps.mean(total_p) - 1), lowest, 1))

    # The response falls as P rises, so there is one root.
    ends = max(lowest.sum() / 2, 1e-100), len(gamma) + 1
    return response(brentq(lambda P: response(P).sum() - P, *ends, xtol=1e-300, maxiter=1000))


def stationary_sd(gaps: GapLaw, gamma: ArrayLike, M: float, alpha: float, step: float) -> Floats:
    """The standard deviation of each p about its limit, from the linearised update.

    For small steps Var θ = εv/(2a), with the pull a = 1 + MΓG and the noise v = M²G. It is NaN
    where that fails: if a node rests at a bound, or if each update overshoots (εa ≥ 1).
    """
    gamma = np.asarray(gamma, float)
    p = limit_p(gaps, gamma, M, alpha)
    spread = gaps.variance(float(p.sum()))
    pull, noise = 1 + M * gamma.sum() * spread, M * M * spread
    if step * pull >= 1 or (p >= 1).any() or (p <= gamma * alpha).any():
        return np.full(len(gamma), np.nan)
    return np.asarray(gamma * math.sqrt(step * noise / (2 * pull)))


def noise_figure(gamma: ArrayLike, M: ArrayLike, step: ArrayLike) -> float:
    """εMΓ, about twice the relative variance of P. Set it against `NOISE_LIMIT`."""
    return float(np.sum(np.asarray(gamma, float) * np.asarray(M, float) * np.asarray(step, float)))
