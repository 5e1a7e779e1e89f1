"""The ways in which a scenario's settings keep Algorithm 5.1 from doing its job."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from analysis.backoff.forecast import forecasts, relative_noise
from analysis.backoff.limit import BackoffParameters, why_no_limit
from analysis.scenario.auto import TOLERANCE, with_auto_settings
from analysis.scenario.round_numbers import ascending
from csma_core.config.scenario import Phase, Scenario
from csma_core.step_size import DECAYING, step_size

# The standard deviation of Σp as a part of its mean: too much for any phase, and for a long one.
_NOISY, _NOISY_WHEN_LONG = 0.3, 0.15
# Σp̂: where to warn, and what to aim for.
_LOW_TOTAL, _GOOD_TOTAL = 0.7, 0.9
# How far from its limit the mean p of a long phase may be without a warning, by the kind of step.
_FAR, _FAR_AFTER_AN_EVENT = 0.25, 0.1
_LONG_PHASE = 5000
_MOST_PHASES, _MOST_PHASES_FOLLOWED = 100, 20
# A phase this much shorter than the longest is a passage between two others, and need not settle.
_PASSAGE = 0.01


class Trouble(NamedTuple):
    """`size` compares troubles of one `kind`."""

    kind: str
    size: float
    text: str


def backoff_troubles(scenario: Scenario) -> list[Trouble]:
    """At most one of each kind, from the phase in which it is worst."""
    numeric = with_auto_settings(scenario)
    worst: dict[str, Trouble] = {}

    def note(phase: Phase, trouble: Trouble | None) -> None:
        if trouble and (trouble.kind not in worst or trouble.size > worst[trouble.kind].size):
            worst[trouble.kind] = trouble._replace(text=when(phase) + trouble.text)

    phases, rounds = _adapting_phases(numeric), numeric.estimated().rounds
    for phase, parameters in phases:
        note(phase, _high_alpha(phase, parameters))
        note(phase, _noise(phase, parameters, rounds))
        note(phase, _low_total(parameters))
    # The mean path means little where p is mostly noise.
    if phases and "noise" not in worst:
        longest = max((_length(phase) for phase, _ in phases if phase.last_round), default=0)
        is_auto = numeric is not scenario
        for phase, trouble in _unsettled(numeric, is_auto, longest):
            note(phase, trouble)
    return list(worst.values())


def better_M(scenario: Scenario) -> float | None:
    """The least round M with which Σp settles near 1 in every phase that any M can bring there."""
    best = None
    for _, parameters in _adapting_phases(with_auto_settings(scenario)):
        free = replace(parameters, lowest=parameters.lowest * (parameters.sense_probability == 0))
        if _total(free, 1e50) > _GOOD_TOTAL:
            start = best or 1 / float(parameters.gamma.sum())
            best = next(M for M in ascending(start) if _total(free, M) >= _GOOD_TOTAL)
    return best


def when(phase: Phase) -> str:
    """How a warning about this phase begins."""
    if not phase.opening_events or phase.first_round == 1:
        return ""
    if (time := phase.opening_events[0].time) is not None:
        return f"after time {time:g}, "
    return f"after round {phase.first_round - 1:,}, "


def _length(phase: Phase) -> float:
    return (phase.last_round or math.inf) - phase.first_round + 1


def _adapting_phases(scenario: Scenario) -> list[tuple[Phase, BackoffParameters]]:
    """Of the longest phases, those that theory covers and in which some θ moves, in their order."""
    longest = heapq.nlargest(_MOST_PHASES, scenario.phases(), _length)
    covered = (
        (phase, BackoffParameters.of(phase.nodes, scenario.medium))
        for phase in sorted(longest, key=lambda phase: phase.first_round)
        if not why_no_limit(phase.nodes, scenario.medium)
    )
    return [(phase, own) for phase, own in covered if own.sense_probability.any()]


def _high_alpha(phase: Phase, parameters: BackoffParameters) -> Trouble | None:
    adapts = parameters.sense_probability > 0
    # Skew, or fixed nodes that fill the channel, can drive a θ to 0. No alpha cures that.
    theta = replace(parameters, lowest=np.where(adapts, 0.0, parameters.lowest)).limit()
    if not (blocked := adapts & (theta > 0) & (parameters.lowest >= theta * (1 - 1e-12))).any():
        return None
    place = int(np.where(blocked, theta, np.inf).argmin())
    return Trouble(
        "high alpha",
        parameters.lowest[place] / theta[place],
        f"alpha ({parameters.lowest[place]:g}) is not below the limit θ̂ ({theta[place]:.3g}) of "
        f'node "{phase.nodes[place].name}", so its p cannot come down to where it belongs',
    )


def _noise(phase: Phase, parameters: BackoffParameters, rounds: int | None) -> Trouble | None:
    """Decaying steps are judged at the end of the run, and in the middle of a long phase."""
    theta = parameters.limit()
    rules, rule_of = np.unique(
        [parameters.step, parameters.M, parameters.sense_probability], axis=1, return_inverse=True
    )
    moments = [(rounds or math.inf, "in the last round", _NOISY)]
    if _length(phase) >= _LONG_PHASE:
        moments.append((phase.first_round + _length(phase) / 2, "halfway", _NOISY_WHEN_LONG))
    for number, moment, most in moments:
        steps = [step_size(step, M, 1 + q * number if q else math.inf) for step, M, q in rules.T]
        epsilon = np.array(steps)[rule_of.ravel()]
        if (noise := relative_noise(parameters, theta, epsilon)) > most:
            decays = parameters.step[epsilon.argmax()] == DECAYING
            step = f"still {epsilon.max():.2g} {moment}" if decays else f"{epsilon.max():g}"
            size = f"{noise:.0%} of its mean" if noise < 1 else "more than its mean"
            what = "mostly noise" if noise > _NOISY else "too noisy to be checked"
            return Trouble(
                "noise",
                noise,
                f"the step ({step}) is so large that p is {what}: its standard deviation is {size}",
            )
    return None


def _total(parameters: BackoffParameters, M: float) -> float:
    return float(parameters.gamma @ replace(parameters, M=np.full_like(parameters.M, M)).limit())


def _low_total(parameters: BackoffParameters) -> Trouble | None:
    total = float(parameters.gamma @ parameters.limit())
    # Slow clocks also lower Σp̂, and no M cures that.
    if total >= _LOW_TOTAL or _total(parameters, 1e50) <= _GOOD_TOTAL:
        return None
    return Trouble(
        "low total",
        1 / total,
        f"Σp settles at {total:.2g}, far below 1, so the channel idles {1 / total:.2g} times as "
        "long as it should",
    )


def _unsettled(
    scenario: Scenario, is_auto: bool, longest: float
) -> Iterator[tuple[Phase, Trouble]]:
    """With "auto", all that chance may do counts. Otherwise only a large bias in a long phase."""
    shortest = _PASSAGE * longest if is_auto else _LONG_PHASE
    if shortest > longest:
        return
    for phase, name, bias, error in islice(forecasts(scenario), _MOST_PHASES_FOLLOWED):
        if _length(phase) < shortest:
            continue
        what = "run" if phase.first_round == 1 and not scenario.events else "phase"
        decays = any(node.algorithm.step == "decaying" for node in phase.nodes)
        if is_auto and error > TOLERANCE:
            cause = f"the {what} is too short for p to settle within {TOLERANCE:.0%} of its limit"
            effect = f"may be {_percent(error)} off"
        elif decays and phase.first_round > 1 and bias > _FAR_AFTER_AN_EVENT:
            cause = "the steps have become too small, for decaying steps do not follow events"
            effect = f"will be about {_percent(bias)} off its limit"
        elif bias > _FAR:
            cause = f"p does not settle within the {what}"
            effect = f"will be about {_percent(bias)} off its limit"
        else:
            continue
        text = f'{cause}: over the second half of the {what}, the mean p of node "{name}" {effect}'
        yield phase, Trouble("unsettled", error, text)


def _percent(part: float) -> str:
    return f"{100 * part:.2g}%" if part < 0.1 else f"{100 * part:,.0f}%"
