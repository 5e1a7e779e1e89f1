"""Shares of time, collisions and gaps against theory, over the second half of a phase."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from analysis.arrays import Floats, divide
from analysis.measure.intervals import batch_means
from analysis.measure.phases import PlayedPhase
from analysis.measure.settling import TOLERANCE
from analysis.verdict.allowance import MOST_WANDER, variance_of_p
from analysis.verdict.check import Check, Evidence
from analysis.verdict.power import is_enough

_NAME, _SUBJECT = "shares", "the shares of time"
# Batch means on a graph err more often than Student's law says, so this is set low.
_RISK = 0.001
# The test of mixing takes a second or so, and is made for the longest phases only.
_MOST_PHASES = 4
# The second half must have so many rounds in all, and for each node. DCF forgets its start slowly.
_FEWEST_ROUNDS, _ROUNDS_A_NODE = 2000, 100
# The widest relative tolerances that confirm the network's figures, and a single node's.
_SHARP_FOR_ALL, _SHARP_FOR_ONE = 0.1, 0.3
_FEWEST_GAPS, _MOST_NODES_FOR_GAPS = 500, 50
_STARVED = 0.02


class _Figures(NamedTuple):
    """Ratios Σ sums/Σ counts over the slices, each with its value in `theory`.

    That may be off by `allowance`. The standard error is taken to be at least `least_error`.
    They are confirmed if those that make up most of their sum are measured to within `sharp`.
    """

    labels: list[str]
    sums: Floats
    counts: Floats
    theory: Floats
    allowance: Floats
    least_error: Floats
    sharp: float = np.inf


def share_checks(evidence: Evidence) -> list[Check]:
    """For a slotted channel, a graph, and the target-share rule."""
    predicted = [
        (number, played)
        for number, played in enumerate(evidence.phases)
        if played.prediction.slots or played.prediction.graph
    ]
    if not predicted:
        last = evidence.phases[-1]
        reason = last.prediction.shares.reason or last.prediction.p_reason
        if last.medium.channel == "exponential" or not reason:
            return []
        return [Check(_NAME, "not applicable", reason, _SUBJECT)]
    longest = heapq.nlargest(_MOST_PHASES, predicted, lambda pair: pair[1].rounds)
    checks = []
    for number, played in sorted(longest, key=lambda pair: pair[0]):
        check, stretch = _judge(played, _RISK / len(longest))
        is_last = played is evidence.phases[-1]
        needed = evidence.rounds_if_stretched(stretch) if stretch and is_last else None
        checks.append(replace(check, name=_NAME + evidence.where(number), rounds_needed=needed))
        checks += _unmet_targets(played, evidence.where(number))
    if others := len(evidence.phases) - len(longest):
        reason = f"only the {len(longest)} longest phases that theory covers are judged"
        checks.append(Check(_NAME, "not applicable", reason, _SUBJECT, others))
    return checks


def _judge(played: PlayedPhase, risk: float) -> tuple[Check, float | None]:
    """The check, and if it is inconclusive, how many times as long a phase might decide it."""
    prediction, size = played.prediction, len(played.phase.nodes)
    rounds = sum(piece.rounds for piece in played.late)

    def unsure(detail: str, stretch: float | None = None) -> tuple[Check, float | None]:
        # On slots, the mean path and the attempts can decide a run whose nodes all have a p.
        is_extra = bool(prediction.slots and np.isfinite(prediction.p).all())
        return Check(_NAME, "inconclusive", detail, _SUBJECT, premature=is_extra), stretch

    if prediction.graph and np.isnan(prediction.p).any():
        if prediction.graph.states:
            return unsure(_one_of_many_states(played))
        return Check(_NAME, "not applicable", prediction.p_reason, _SUBJECT), None
    if (lacking := max(_FEWEST_ROUNDS, _ROUNDS_A_NODE * size) / rounds) > 1:
        return unsure("too few rounds to measure them", 4 * lacking)
    offset = np.nan_to_num(np.abs(played.late_p / prediction.p - 1))
    is_far = (offset > TOLERANCE) & (offset * prediction.p > prediction.p_error)
    # A share moves with the node's own p, and against that of the others.
    shift = np.where(is_far, 0, offset)
    shift += np.average(shift, weights=played.wins + 1e-9)
    if prediction.graph:
        mixing = prediction.graph.mixing(int(1.25 * rounds))
        if not mixing.is_fast:
            return unsure(
                "the network sticks for so long in one set of senders that a run of this length "
                f"does not show its long-run shares: they are typically {mixing.error.max():.2g} "
                'off. Lower "backoff_rate"'
            )
        figures = list(_on_graph(played, shift, mixing.error))
    else:
        ages = np.full(size, float(played.rounds - rounds))
        if (wander := variance_of_p(played, ages, rounds)) > MOST_WANDER:
            return unsure(f'p wanders by about {wander**0.5:.0%}. Set step = "auto"')
        figures = list(_on_slots(played, shift + 2 * wander))

    found, strain, blur, within = _compare(played, figures, risk)
    if is_far.any() and (strain > 1 or not prediction.graph):
        worst = int(np.where(is_far, offset * prediction.p, 0).argmax())
        return unsure(
            f'the p of "{played.phase.nodes[worst].name}" has not settled: it is '
            f"{played.late_p[worst]:.3g}, and its limit is {prediction.p[worst]:.3g}"
        )
    if strain > 1:
        return Check(_NAME, "disagrees", found, _SUBJECT), None
    if not blur <= 1:
        return unsure(
            f"they are known only to within {within:.0%}", 4 * blur**2 if blur < 100 else None
        )
    by = "approximate theory" if prediction.shares.approximate else "theory"
    return Check(
        _NAME, "agrees", f"they are those of {by}. At worst, {found}", _SUBJECT, within=within
    ), None


def _compare(
    played: PlayedPhase, figures: list[_Figures], risk: float
) -> tuple[str, float, float, float]:
    """The worst figure in words, and its difference over its tolerance.

    Then how many times too wide the tolerances are to confirm anything, and the widest that counts.
    """
    times = np.array([piece.end_time - piece.start_time for piece in played.late])
    risk /= sum(int(np.isfinite(own.theory).sum()) for own in figures)
    found, strain, blur, within = "nothing could be measured", -1.0, 0.0, 0.0
    for own in figures:
        size = len(own.labels)
        estimate = batch_means(own.sums, own.counts, times, np.zeros(size), np.full(size, np.inf))
        noise = -stdtrit(estimate.freedom, risk / 2) * np.maximum(estimate.error, own.least_error)
        tolerance = noise + own.allowance
        strains = np.nan_to_num(divide(np.abs(estimate.mean - own.theory), tolerance), nan=-1)
        if strains[at := int(strains.argmax())] > strain:
            strain = float(strains[at])
            found = (
                f"{own.labels[at]} is {estimate.mean[at]:.4g}, and theory gives "
                f"{own.theory[at]:.4g} ± {tolerance[at]:.2g}"
            )
        if np.isfinite(own.sharp):
            widths = np.nan_to_num(divide(tolerance, own.theory), nan=np.inf, posinf=np.inf)
            width = next(w for w in np.unique(widths) if is_enough(widths <= w, own.theory))
            blur, within = max(blur, float(width) / own.sharp), max(within, float(width))
    return found, strain, blur, within


def _on_slots(played: PlayedPhase, shift: Floats) -> Iterator[_Figures]:
    """`shift` is by what share each node's figures may be off, because p is not at its limit."""
    slots, shares, slices = played.prediction.slots, played.prediction.shares, played.late
    assert slots is not None
    rounds = np.array([[piece.rounds] for piece in slices], float)
    common = slots.error + float(np.average(shift, weights=slots.successes))
    idle, collided = (np.array([value]) for value in (slots.idle_slots, slots.collided))
    yield _Figures(
        ["the mean number of idle slots"],
        np.array([[piece.gap_sum] for piece in slices]),
        *(rounds, idle, common * (idle + 1), np.zeros(1), _SHARP_FOR_ALL if idle >= 1 else np.inf),
    )
    yield _Figures(
        ["the share of rounds that collide"],
        np.array([[piece.collided] for piece in slices], float),
        *(rounds, collided, common * collided + slots.error),
        np.sqrt((collided + 1 / rounds.sum()) / rounds.sum()),
    )
    if np.isnan(shares.goodput).any() or any(node.has_traffic for node in played.phase.nodes):
        return
    times = np.array([[piece.end_time - piece.start_time] for piece in slices])
    sums = played.by_slice("airtime", slices) - played.by_slice("wasted", slices)
    total = shares.goodput.sum(keepdims=True)
    yield _Figures(
        ["the utilisation"],
        sums.sum(axis=1, keepdims=True),
        *(times, total, common * total, np.zeros(1), _SHARP_FOR_ALL),
    )
    # Under DCF a node may be shut out for long, so only the network's figures are judged.
    if np.isfinite(played.limit).all():
        turns = slots.successes * (1 - slots.collided) * rounds.sum()
        yield _Figures(
            _of_each(played, "goodput"),
            *(sums, times, shares.goodput, (shift + common) * shares.goodput),
            shares.goodput * np.sqrt(turns + 1) / turns,
        )


def _on_graph(played: PlayedPhase, shift: Floats, least_error: Floats) -> Iterator[_Figures]:
    """`least_error` is how far the shares of independent runs were off."""
    # This module is compiled by Numba, for which other runs need not wait.
    from analysis.graphs.mixing import RESOLUTION

    graph, shares, slices = played.prediction.graph, played.prediction.shares, played.late
    assert graph is not None
    times = np.array([[piece.end_time - piece.start_time] for piece in slices])
    airtime, wasted = (played.by_slice(key, slices) for key in ("airtime", "wasted"))
    allowance, least_error = (
        shares.absolute_error + shift * shares.airtime,
        least_error + RESOLUTION,
    )
    yield _Figures(
        _of_each(played, "airtime"),
        *(airtime, times, shares.airtime, allowance, least_error, _SHARP_FOR_ONE),
    )
    if wasted.any() or (shares.goodput < shares.airtime).any():
        # Where there is no value, the middle of the exact bounds stands in.
        middle, reach = (
            (graph.goodput_high + graph.goodput_low) / 2,
            graph.goodput_high - graph.goodput_low,
        )
        is_known = np.isfinite(shares.goodput)
        yield _Figures(
            _of_each(played, "goodput"),
            *(airtime - wasted, times, np.where(is_known, shares.goodput, middle)),
            *(allowance + np.where(is_known, 0, reach / 2), least_error),
        )
    gaps = played.by_slice("gaps", slices)
    is_small = gaps.any() and gaps.shape[1] <= _MOST_NODES_FOR_GAPS
    if is_small and not played.prediction.p_error and (mean := graph.gaps()) is not None:
        mean = np.where(gaps.sum(axis=0) >= _FEWEST_GAPS, mean, np.nan)
        yield _Figures(
            _of_each(played, "mean gap"),
            *(played.by_slice("gap_time", slices), gaps, mean, shift * mean),
            mean / np.sqrt(gaps.sum(axis=0) + 1),
        )


def _of_each(played: PlayedPhase, figure: str) -> list[str]:
    return [f'the {figure} of "{node.name}"' for node in played.phase.nodes]


def _one_of_many_states(played: PlayedPhase) -> str:
    prediction, p = played.prediction, played.late_p
    assert prediction.graph is not None
    state = prediction.graph.state_near(p)
    if state is None or np.abs(state.p - p).max() > TOLERANCE:
        return f"{prediction.p_reason}, and this run has not reached any"
    starved = int((state.p < _STARVED * state.p.max()).sum())
    return (
        f"{prediction.p_reason}, and this run is stuck in one, where {starved:,} of {len(p):,} "
        "nodes starve. Another seed may end in another"
    )


def _unmet_targets(played: PlayedPhase, where: str) -> list[Check]:
    if not (graph := played.prediction.graph) or not graph.unmet:
        return []
    first, *others = graph.unmet
    who = f'"{first}" and {len(others):,} more' if others else f'"{first}"'
    detail = f"{who} cannot reach the target share, even with p = 1"
    return [Check(f"targets{where}", "not applicable", detail)]
