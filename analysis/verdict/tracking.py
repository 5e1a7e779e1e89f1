"""A run's p beside the mean path, summed over the rounds in which the band can be trusted.

The band is linear. It fails where one update is large, and where θ meets a bound: that changes the
differences between the θ, which fade very slowly. Such *rough* rounds are not judged, and the path
then starts again from the θ that the run really had.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Floats
from analysis.backoff.band import Covariance, faded
from analysis.backoff.integrator import IntegrationStep, MeanPathIntegrator
from analysis.backoff.limit import BackoffParameters
from csma_core.config.scenario import Phase, Scenario
from csma_core.run_folder.records import Slice

GAMMA_FAULT = 0.3

# Slices are merged into spans of about this part of the phase so far.
_SPAN, _SPANS_IN_A_HALF = 0.15, 4
_MOST_DOUBLINGS = 14
# After rough rounds, so many calm spans are spent on measuring θ.
_SPANS_TO_RESTART = 2
_MOST_NOISE = 0.25
_INTEGRATION_ERROR = 0.005
_ROUNDING = 1e-9
# An estimate of γ must rest on so many packets, and be this near the truth.
_FEWEST_PACKETS, _MOST_DOUBT = 100, 0.1


@dataclass
class Sums:
    """Sums over rounds, in units of p, with an entry for each node.

    The deviation has a `fast` part, common to all nodes, and a `slow` one. For each there are two
    bounds on the spread of its sum: from its correlation time, and as if it never changed.
    `allowance` covers what the path leaves out. `signal` is what a wrong γ would add.
    """

    rounds: Floats
    measured: Floats
    predicted: Floats
    fast_variance: Floats
    fast_sd: Floats
    slow_variance: Floats
    slow_sd: Floats
    jump: Floats
    allowance: Floats
    signal: Floats

    @classmethod
    def empty(cls, nodes: int) -> "Sums":
        """The sums over no rounds."""
        return cls(*np.zeros((len(fields(cls)), nodes)))

    def add(self, other: "Sums", at: NDArray[np.int64] | slice = slice(None)) -> None:
        """Add `other`, whose nodes are those at the places `at`."""
        for name, values in vars(other).items():
            getattr(self, name)[at] += values

    @property
    def sd(self) -> Floats:
        """The standard deviation of `measured`."""
        fast = np.minimum(np.sqrt(self.fast_variance), self.fast_sd)
        return fast + np.minimum(np.sqrt(self.slow_variance), self.slow_sd)

    def tolerance(self, z: float) -> Floats:
        """z standard deviations, the skew of exponential gaps, and the allowance."""
        averaging = self.sd / np.maximum(self.fast_sd + self.slow_sd, 1e-300)
        return z * self.sd + _skew(z, self.jump) * averaging**2 + self.allowance


@dataclass(frozen=True)
class Window:
    """The judged rounds of half a phase. `columns` places its nodes among the scenario's names."""

    first_round: int
    last_round: int
    columns: NDArray[np.int64]
    sums: Sums


class Tracker:
    """Follows a run. Give it every phase in turn."""

    def __init__(self, scenario: Scenario) -> None:
        self._integrator = MeanPathIntegrator(scenario.medium)
        self._column_of = {name: column for column, name in enumerate(scenario.names)}
        self._columns = np.zeros(0, np.int64)
        self._spans_to_wait = self._phase_start = 0
        self._last_doubt = np.zeros(0)
        # For each name: θ and the doubt about γ at the last restart, and the latest estimate of γ.
        self._restart_theta, self._restart_doubt = np.zeros((2, len(self._column_of)))
        self._estimates: dict[str, tuple[float, int]] = {}

    def windows(self, phase: Phase, halves: Sequence[Sequence[Slice]]) -> list[Window]:
        """The judged rounds of each half of the phase, where it has any."""
        self._integrator.enter(phase)
        self._phase_start = phase.first_round - 1
        self._columns = np.array([self._column_of[node.name] for node in phase.nodes])
        for event in phase.opening_events:
            if event.join:
                self._estimates.pop(event.name, None)
        if self._integrator.parameters is None:
            self._spans_to_wait = _SPANS_TO_RESTART
            return []
        windows = []
        for half in halves:
            total, judged = Sums.empty(len(phase.nodes)), []
            for span in _spans(half, phase.first_round):
                self._last_doubt = self._doubt(phase, span)
                measured = np.sum([piece.p_sum for piece in span], axis=0)
                if sums := self._follow(span[-1].last_round, measured, self._last_doubt):
                    total.add(sums)
                    judged += span
            if judged:
                first, last = judged[0].first_round, judged[-1].last_round
                windows.append(Window(first, last, self._columns, total))
        return windows

    def forecast(self) -> Iterator[Window]:
        """The second halves of ever longer versions of the last phase, if p kept to its path."""
        doubt = np.where(self._last_doubt < 1, self._last_doubt, _MOST_DOUBT / 2)
        for _ in range(_MOST_DOUBLINGS):
            before, total = self._integrator.round, Sums.empty(len(self._columns))
            length = before - self._phase_start
            for part in range(1, _SPANS_IN_A_HALF + 1):
                end = before + math.ceil(length * part / _SPANS_IN_A_HALF)
                if end > self._integrator.round and (sums := self._follow(end, None, doubt)):
                    total.add(sums)
            yield Window(before + 1, before + length, self._columns, total)

    def _follow(self, last_round: int, measured: Floats | None, doubt: Floats) -> Sums | None:
        """The sums up to `last_round`, or None if those rounds cannot be judged."""
        integrator, columns = self._integrator, self._columns
        parameters = integrator.parameters
        assert parameters is not None
        hidden = integrator.unpredicted * self._restart_theta[columns]
        all_doubt = doubt + integrator.unpredicted * self._restart_doubt[columns]
        sums, calm = Sums.empty(len(columns)), bool(doubt.max() <= _MOST_DOUBT)
        for interval in integrator.advance(last_round):
            sums.add(_predict(parameters, interval, hidden, all_doubt))
            calm = calm and _is_calm(parameters, interval)
        sums.measured = sums.predicted if measured is None else measured
        if not parameters.sense_probability.any() or (calm and not self._spans_to_wait):
            return sums
        self._spans_to_wait = self._spans_to_wait - 1 if calm else _SPANS_TO_RESTART
        self._restart(parameters, sums, interval)
        self._restart_theta[columns], self._restart_doubt[columns] = integrator.theta, doubt
        return None

    def _restart(self, parameters: BackoffParameters, sums: Sums, last: IntegrationStep) -> None:
        """Move the path by what is left, at the span's end, of its mean error over the span."""
        linear, gamma = last.linear, parameters.gamma
        error = (
            (sums.measured - sums.predicted)
            / (sums.rounds * gamma)
            * (parameters.sense_probability > 0)
        )
        lost = faded(linear.leak, sums.rounds[0])
        shift = error * (1 - lost) * linear.leak * sums.rounds / np.maximum(lost, 1e-300)
        # A measured state is known about as well as a settled one, whatever came before.
        settled = last.spread.after(1e300, linear, gamma)
        common_shift = float(gamma @ shift)
        total = min(last.spread.total, settled.total) + (common_shift / 2) ** 2
        rest = np.minimum(last.spread.rest(linear.follow), settled.rest(linear.follow))
        rest += ((shift - linear.follow * common_shift) / 4) ** 2
        spread = Covariance(total, linear.follow * total, linear.follow**2 * total + rest)
        self._integrator.restart(self._integrator.theta + shift, spread)

    def _doubt(self, phase: Phase, span: list[Slice]) -> Floats:
        """By what part each node's estimate of its γ was seen to be off. 1 if it is unknown."""
        doubt = np.zeros(len(phase.nodes))
        for place, node in enumerate(phase.nodes):
            if node.gamma != "estimate" or node.algorithm.kind != "adaptive":
                continue
            gamma, packets = self._estimates.get(node.name, (0.0, 0))
            tallies = [piece.tallies[node.name] for piece in span if node.name in piece.tallies]
            seen = np.array([gamma, *(tally.gamma or 0.0 for tally in tallies)])
            self._estimates[node.name] = seen[-1], packets + sum(t.served for t in tallies)
            off = np.abs(seen / node.true_gamma - 1).max()
            doubt[place] = off if packets >= _FEWEST_PACKETS else 1
        return doubt


def _spans(slices: Sequence[Slice], phase_start: int) -> Iterator[list[Slice]]:
    span: list[Slice] = []
    for piece in slices:
        span.append(piece)
        length = piece.last_round - span[0].first_round + 1
        if length >= _SPAN * (piece.last_round - phase_start) or piece is slices[-1]:
            yield span
            span = []


def _skew(z: float | Floats, jump: Floats) -> Floats:
    """How far the upper tail of a sum of exponential jumps lies beyond z standard deviations."""
    return z**2 / 6 * jump


def _is_calm(parameters: BackoffParameters, interval: IntegrationStep) -> bool:
    linear, theta = interval.linear, interval.theta
    noise = np.sqrt(interval.spread.total) / (parameters.gamma @ theta)
    if noise > _MOST_NOISE:
        return False
    # Σp has rate/leak chances to reach a bound in the time for which a push is remembered.
    z = np.sqrt(2 * np.log(1000 * np.maximum(linear.rate / linear.leak, 1)))
    reach = z * np.sqrt(interval.spread.variance + interval.coupling.variance)
    # Downward steps are bounded and the pull grows as 1/Σp, so the lower tail is the lighter.
    clear = theta - reach * (1 - z * noise / 9) > parameters.lowest
    clear &= theta + reach + _skew(z, linear.jump) < parameters.highest
    return bool((clear | (parameters.sense_probability == 0)).all())


def _predict(
    parameters: BackoffParameters, interval: IntegrationStep, hidden: Floats, doubt: Floats
) -> Sums:
    """`hidden` is the part of θ that was taken from the run, and so cannot show a wrong γ."""
    linear, spread, gamma = interval.linear, interval.spread, parameters.gamma
    p, adapts = gamma * interval.theta, parameters.sense_probability > 0
    part = gamma * linear.follow
    fast, rest = part * np.sqrt(spread.total), spread.rest(linear.follow)
    # The part of an error in one node's p that each node makes up for.
    uptake = part * (1 - linear.mean_leak / linear.rate)
    # The mean of 1/Σp exceeds 1/(mean of Σp), which lifts Σp by about its variance over its mean.
    lift = spread.total / p.sum()
    unsure = lift * np.maximum(part, p / p.sum() * adapts)
    misjudged = (1 - 2 * uptake) * doubt * p + uptake * (doubt @ p)
    fault = GAMMA_FAULT / (1 + GAMMA_FAULT * uptake) * gamma * (interval.theta - hidden)
    # The fault of a node that holds most of Σp shows best in the others.
    shown = np.maximum(1 - uptake, uptake * (adapts.sum() > 1))
    per_round = Sums(
        rounds=np.ones_like(p),
        measured=np.zeros_like(p),
        predicted=p + lift * uptake,
        fast_variance=2 * fast**2 / linear.rate,
        fast_sd=fast,
        slow_variance=2 * gamma**2 * (rest / linear.leak + interval.coupling.lasting),
        slow_sd=gamma * np.sqrt(rest + interval.coupling.variance),
        jump=gamma * linear.jump * adapts,
        allowance=unsure + 2 * misjudged + p * np.where(adapts, _INTEGRATION_ERROR, _ROUNDING),
        signal=fault * shown,
    )
    return Sums(*(interval.rounds * values for values in vars(per_round).values()))
