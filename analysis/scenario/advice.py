"""Warnings about a scenario that will run, but not as its author hopes. Each names a cure."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from analysis.arrays import Floats
from analysis.backoff.band import Linearisation
from analysis.backoff.limit import BackoffParameters, why_no_limit
from analysis.scenario.polling_model import overload, polling_model, unbuffered_load, why_no_model
from csma_core.config.scenario import Phase, Scenario
from csma_core.errors import InputError
from csma_core.step_size import DECAYING, step_size

# The standard deviation of Σp as a part of its mean, and Σp̂: where to warn, and what to aim for.
_NOISY, _QUIET = 0.3, 0.1
_LOW_TOTAL, _GOOD_TOTAL = 0.7, 0.9
_MOST_PHASES = 100


def advice(scenario: Scenario) -> list[str]:
    """At most one warning of each kind, about the phase in which the trouble is worst."""
    longest = heapq.nlargest(_MOST_PHASES, scenario.phases(), _length)
    phases = [
        (phase, BackoffParameters.of(phase.nodes))
        for phase in longest
        if not why_no_limit(phase.nodes)
    ]
    phases = [
        (phase, parameters) for phase, parameters in phases if parameters.sense_probability.any()
    ]
    found = [
        _worst(
            trouble for phase, parameters in phases for trouble in _high_alpha(phase, parameters)
        ),
        _worst(
            t for phase, parameters in phases for t in _noise(phase, parameters, scenario.rounds)
        ),
        _worst(
            trouble for phase, parameters in phases for trouble in _low_total(phase, parameters)
        ),
        _worst(trouble for phase in scenario.phases() for trouble in _overload(phase)),
        _worst(t for phase in longest for t in _too_few_turns(phase, scenario.medium.backoff_rate)),
    ]
    return [warning for warning in found if warning]


# How bad it is, in which phase, and the warning.
_Trouble = tuple[float, Phase, str]


def _length(phase: Phase) -> float:
    return (phase.last_round or math.inf) - phase.first_round


def _worst(troubles: Iterator[_Trouble]) -> str | None:
    worst = max(troubles, key=lambda trouble: (trouble[0], -trouble[1].first_round), default=None)
    if worst is None:
        return None
    _, phase, warning = worst
    return (
        warning if phase.first_round == 1 else f"after round {phase.first_round - 1:,}, {warning}"
    )


def _high_alpha(phase: Phase, parameters: BackoffParameters) -> Iterator[_Trouble]:
    adapts = parameters.sense_probability > 0
    unbounded = replace(parameters, lowest=np.where(adapts, 0.0, parameters.lowest))
    # Skew, or fixed nodes that fill the channel, can drive a θ to 0. No alpha cures that.
    theta = unbounded.limit()
    if (blocked := adapts & (theta > 0) & (parameters.lowest >= theta * (1 - 1e-12))).any():
        place = int(np.where(blocked, theta, np.inf).argmin())
        better = _rounded_down(theta[adapts & (theta > 0)].min() / 10)
        yield (
            1 / better,
            phase,
            f"alpha ({parameters.lowest[place]:g}) is not below the limit "
            f"θ̂ ({theta[place]:.3g}) of "
            f'node "{phase.nodes[place].name}", so its p cannot come down to where it belongs. '
            f"Try alpha = {better:g}.",
        )


def _noise(phase: Phase, parameters: BackoffParameters, rounds: int | None) -> Iterator[_Trouble]:
    """Decaying steps are judged at the end of the run, where they are smallest."""
    theta = parameters.limit()
    rules = zip(parameters.step, parameters.M, parameters.sense_probability, strict=True)
    epsilon = np.array(
        [step_size(s, M, 1 + q * rounds if rounds and q else math.inf) for s, M, q in rules]
    )
    if (noise := _relative_noise(parameters, theta, epsilon)) <= _NOISY:
        return
    better = _first(
        _descending(epsilon.max()),
        lambda step: _relative_noise(parameters, theta, np.full_like(theta, step)) <= _QUIET,
    )
    largest = parameters.step[epsilon.argmax()]
    step = f"still {epsilon.max():.2g} in the last round" if largest == DECAYING else f"{largest:g}"
    size = f"{noise:.0%} of its mean" if noise < 1 else "more than its mean"
    yield (
        1 / better + min(noise, 1),
        phase,
        f"the step ({step}) is so large that p is mostly noise: its standard deviation is {size}. "
        f"Try step = {better:g}.",
    )


def _relative_noise(parameters: BackoffParameters, theta: Floats, epsilon: Floats) -> float:
    total = float(parameters.gamma @ theta)
    forces = Linearisation.at(parameters, theta, epsilon, 1 / total)
    if forces.rate >= 2:
        return math.inf
    return math.sqrt(forces.noise / (forces.rate * (2 - forces.rate))) / total


def _low_total(phase: Phase, parameters: BackoffParameters) -> Iterator[_Trouble]:
    def total(M: float) -> float:
        return float(
            parameters.gamma @ replace(parameters, M=np.full_like(parameters.M, M)).limit()
        )

    now = float(parameters.gamma @ parameters.limit())
    # Slow clocks also lower Σp̂, and no M cures that.
    if now < _LOW_TOTAL and total(1e300) > _GOOD_TOTAL:
        ascending = (1 / value for value in _descending(1 / parameters.M.min()))
        better = _first(ascending, lambda M: total(M) >= _GOOD_TOTAL)
        yield (
            better + 1 - now,
            phase,
            f"Σp settles at {now:.2g}, far below 1, so the channel idles {1 / now:.2g} times as "
            f"long as it should. Try M = {better:g}.",
        )


def _overload(phase: Phase) -> Iterator[_Trouble]:
    if trouble := overload(phase.nodes):
        cure = "Bring the load below 1, or give the nodes buffers."
        yield unbuffered_load(phase.nodes), phase, f"{trouble}. {cure}"


def _too_few_turns(phase: Phase, backoff_rate: float) -> Iterator[_Trouble]:
    """A node that sends only so many packets a turn can be overloaded at any total load."""
    limited = any(not node.discipline.branching for node in phase.nodes)
    if limited and not why_no_model(phase.nodes):
        # This brings in SciPy, for which other runs need not wait.
        from analysis.polling.stability import check_stable

        try:
            check_stable(polling_model(phase.nodes, backoff_rate))
        except InputError as error:
            yield _length(phase), phase, f"{error}."


def _descending(start: float) -> Iterator[float]:
    """Round numbers from `start` down: 5, 2, 1, 0.5, …"""
    for exponent in range(math.floor(math.log10(start)), -301, -1):
        values = (float(f"{digit}e{exponent}") for digit in (5, 2, 1))
        yield from (value for value in values if value <= start)


def _rounded_down(value: float) -> float:
    return next(_descending(value))


def _first(values: Iterator[float], cures: Callable[[float], bool]) -> float:
    return next(filter(cures, values))
