"""Following the mean path (44) of Dorsman et al., and its band, through rounds and events.

An interval covers many rounds once the path is smooth. Within it the mean gap is held at one value,
for which equation (38) has an exact solution. That value is found implicitly, so an interval of any
length is stable, and an interval of one round is (38) itself with the gap replaced by its mean.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats
from analysis.backoff.band import Covariance, Linearisation, SlowCoupling, faded
from analysis.backoff.limit import BackoffParameters, why_no_limit
from csma_core.config.scenario import MediumSettings, Phase
from csma_core.step_size import DECAYING, step_size

# An interval may be this part of the phase so far, or of the time in which Σp settles.
_GROWTH = 0.1
_MOST_CHANGE = 0.05
_MOST_TRIES = 200


@dataclass(frozen=True)
class IntegrationStep:
    """`theta` is the mean over the interval. `spread` and `coupling` are those at its end."""

    rounds: int
    theta: Floats
    linear: Linearisation
    spread: Covariance
    coupling: SlowCoupling


class MeanPathIntegrator:
    """The predicted θ after `round`, for the nodes of the phase last entered.

    `parameters` is None in a phase for which theory has no path. `unpredicted` is what is left in
    each θ of a state that theory did not predict: 1 after such a phase, or after `restart`.
    """

    def __init__(self, medium: MediumSettings) -> None:
        self._medium = medium
        self.round = self._phase_start = 0
        self.parameters: BackoffParameters | None = None
        self._names: list[str] = []
        self.theta = self.unpredicted = self._coupled_variance = np.zeros(0)
        self._updates = self._sense_probability = np.zeros(0)
        self.spread = Covariance.of(self.theta, self.theta, self.theta)
        self._step_rules: list[list[float]] = []
        self._rule_of = np.zeros(0, np.int64)

    @property
    def variance(self) -> Floats:
        """Var θ over many runs."""
        return np.asarray(self.spread.variance + self._coupled_variance)

    def enter(self, phase: Phase) -> None:
        """Apply the events that open `phase`."""
        joiners = {event.name for event in phase.opening_events if event.join}
        places = {name: place for place, name in enumerate(self._names) if name not in joiners}
        self._names = [node.name for node in phase.nodes]
        origin = np.array([places.get(name, -1) for name in self._names])

        def kept(values: Floats) -> Floats:
            return np.take(np.append(values, 0.0), origin)

        elapsed = phase.first_round - 1 - self._phase_start
        self._updates = kept(self._updates + elapsed * self._sense_probability)
        self._sense_probability = np.array([1 - node.miss_probability for node in phase.nodes])
        self.round = self._phase_start = phase.first_round - 1
        self.theta, self.unpredicted, self._coupled_variance = map(
            kept, (self.theta, self.unpredicted, self._coupled_variance)
        )
        common, own = map(kept, self.spread.parts())
        if why_no_limit(phase.nodes, self._medium):
            self.parameters, self.unpredicted = None, np.ones(len(origin))
            self.spread = Covariance.of(self.theta, common, own)
            return
        self.parameters = parameters = BackoffParameters.of(phase.nodes, self._medium)
        self.theta = parameters.bounded(
            np.where(self.theta > 0, self.theta, parameters.first_theta)
        )
        self.unpredicted *= parameters.sense_probability > 0
        self.spread = Covariance.of(parameters.gamma, common, own)
        counted = (parameters.step == DECAYING) * np.array(
            [self._updates, parameters.sense_probability]
        )
        rules = np.column_stack([parameters.step, parameters.M, *counted])
        rules, self._rule_of = np.unique(rules, axis=0, return_inverse=True)
        self._step_rules = rules.tolist()

    def advance(self, last_round: int) -> Iterator[IntegrationStep]:
        """Move on to the state after `last_round`."""
        while self.round < last_round:
            yield self._next_interval(last_round - self.round)

    def restart(self, theta: Floats, spread: Covariance) -> None:
        """Go on from a measured state."""
        assert self.parameters is not None
        self.theta, self.spread = self.parameters.bounded(theta), spread
        self.unpredicted = (self.parameters.sense_probability > 0).astype(float)

    def _epsilon(self, ahead: float) -> Floats:
        """The step of each node's update in the round `ahead` rounds after the next."""
        done = self.round - self._phase_start + ahead
        steps = [
            step_size(step, M, updates + sense_probability * done + 1)
            for step, M, updates, sense_probability in self._step_rules
        ]
        return np.array(steps)[self._rule_of.ravel()]

    def _next_interval(self, most: int) -> IntegrationStep:
        parameters, before = self.parameters, self.theta
        assert parameters is not None
        total, done = float(parameters.gamma @ before), self.round - self._phase_start
        leak = parameters.sense_probability * self._epsilon(0)
        sd = parameters.gaps.sd_at(parameters.gaps.mean(total))
        rate = float(
            leak.max() + (parameters.gamma * leak) @ (parameters.M * (1 + parameters.skew)) * sd**2
        )
        rounds = min(most, max(1, int(_GROWTH * max(done, 1 / max(rate, 1e-18)))))
        while True:
            lost = faded(parameters.sense_probability * self._epsilon((rounds - 1) / 2), rounds)
            weight = _weight_of_end(rate, rounds) if done or rounds > 1 else 0.0
            gap = _mean_gap(parameters, before, lost, weight)
            after = parameters.bounded(before + lost * (parameters.target(gap - 1) - before))
            if rounds == 1 or abs(parameters.gamma @ after - total) <= _MOST_CHANGE * total:
                break
            rounds //= 2
        between = before + weight * (after - before)
        linear = Linearisation.at(parameters, between, self._epsilon(weight * (rounds - 1)), gap)
        if linear.rate > 1 and done:
            linear = replace(linear, noise=min(linear.noise, total**2))
        self.spread = self.spread.after(rounds, linear, parameters.gamma)
        coupling = SlowCoupling.of(self.spread, linear, parameters.gamma)
        self.theta, self.unpredicted, self._coupled_variance = (
            after,
            self.unpredicted * (1 - lost),
            coupling.variance,
        )
        self.round += rounds
        mean = before + (after - before) * ((rounds - 1) / (2 * rounds))
        return IntegrationStep(rounds, mean, linear, self.spread, coupling)


def _weight_of_end(rate: float, rounds: int) -> float:
    """Where between its ends lies the mean of an interval over which (1 − rate)^n decays."""
    if rate >= 1:
        return 1.0
    if rate * rounds < 1e-4:
        return (rounds - 1) / (2 * rounds)
    return max(0.0, 1 / float(faded(rate, rounds)) - 1 / (rate * rounds))


def _mean_gap(parameters: BackoffParameters, theta: Floats, lost: Floats, weight: float) -> float:
    """The gap that equals 1/Σp, weighted between the interval's start and the end it leads to."""
    start = float(parameters.gamma @ theta)
    # What slots add to the mean gap changes slowly, and is taken at the start.
    known = (1 - weight) / start + (parameters.gaps.mean(start) - 1 / start)
    base = theta + lost * (parameters.target(known - 1) - theta)
    slope = weight * lost * parameters.M * (1 + parameters.skew)
    # At the end, θ = base + slope/Σp. Away from the bounds that is a quadratic in Σp.
    b, c = float(parameters.gamma @ base), float(parameters.gamma @ slope)
    if c == 0:
        return known + weight / float(parameters.gamma @ parameters.bounded(base))
    total = _positive_root(b, c)
    free = base + slope / total
    if (parameters.bounded(free) == free).all():
        return known + weight / total
    return known + weight / _total_with_bounds(parameters, base, slope, total)


def _total_with_bounds(
    parameters: BackoffParameters, base: Floats, slope: Floats, total: float
) -> float:
    """The P that equals Σγ·clip(base + slope/P), starting from the guess `total`.

    Each try solves the quadratic of the nodes that are then inside their bounds. Where that leaves
    the bracket, the bracket is halved instead.
    """
    gamma = parameters.gamma
    low, high = float(gamma @ parameters.lowest), float(gamma @ parameters.highest)
    total = min(max(total, low), high)
    tried = set()
    for _ in range(_MOST_TRIES):
        tried.add(total)
        free = base + slope / total
        end = parameters.bounded(free)
        inside = end == free
        low, high = (total, high) if gamma @ end > total else (low, total)
        better = _positive_root(
            float(gamma @ np.where(inside, base, end)), float(gamma @ (inside * slope))
        )
        if abs(better - total) <= 1e-14 * total or high - low <= 1e-14 * high:
            break
        total = (
            better
            if low <= better <= high and better not in tried
            else math.sqrt(low) * math.sqrt(high)
        )
    return total


def _positive_root(b: float, c: float) -> float:
    """The P with P = b + c/P."""
    root = math.sqrt(b * b + 4 * c)
    return (b + root) / 2 if b >= 0 else 2 * c / (root - b)
