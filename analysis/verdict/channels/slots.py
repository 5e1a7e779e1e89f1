"""Tests of a slotted medium: that counters run only in idle slots, and that time adds up."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from analysis.arrays import Floats
from analysis.assumptions import Result
from analysis.measure.phases import PlayedPhase
from analysis.verdict.check import Check, Evidence
from analysis.verdict.power import MARGIN, by_name
from csma_core.config.settings import NodeSettings

_COUNTERS, _CLOCK = "counters", "channel time"
_COUNTER_RISK = 0.001
# The check of the counters must be able to see that so many of the slots are miscounted.
_COUNTER_FAULT = 0.1
# A counter that is still running holds at most so many mean windows, unless it has a known cap.
_WINDOWS_LEFT = 20
# A run may end, and an event may happen, within a gap: allow for so many rounds in each phase.
_LOOSE_ROUNDS, _ROUNDING = 10, 1e-6


def counter_checks(evidence: Evidence) -> list[Check]:
    """A node that always contends counts every idle slot, so its counters add up to them all."""
    if not evidence.scenario.medium.slots:
        return []
    if not (phases := [own for own in _whole_gaps(evidence) if _counting(own).any()]):
        return []
    names, subject = evidence.scenario.names, "the back-off counters"
    parts = [_counter_sums(played) for played in phases]
    idle, drawn, variance, left = (by_name(names, phases, own) for own in zip(*parts, strict=True))
    present = drawn + idle > 0
    z = -ndtri(_COUNTER_RISK / (2 * max(1, present.sum())))
    tolerance = z * np.sqrt(variance) + left
    worst = int((np.abs(idle - drawn) / np.maximum(tolerance, 1)).argmax())
    found = (
        f'"{names[worst]}" saw {idle[worst]:,.0f} idle slots, and its windows give '
        f"{drawn[worst]:,.0f} ± {tolerance[worst]:,.0f}"
    )
    if abs(idle[worst] - drawn[worst]) > tolerance[worst]:
        return [Check(_COUNTERS, "disagrees", found, subject)]
    # A fault in counting is the medium's, so it is enough that one node would show it.
    blur = (tolerance + MARGIN * np.sqrt(variance))[present] / np.maximum(idle[present], 1)
    if blur.min(initial=np.inf) <= _COUNTER_FAULT or not idle.any():
        return [
            Check(_COUNTERS, "agrees", f"they run in idle slots alone. At worst, {found}", subject)
        ]
    # Noise shrinks with the root of the run's length, and what is left of a counter with it.
    slots, room = np.maximum(idle[present], 1), _COUNTER_FAULT / 2
    noise = (z + MARGIN) * np.sqrt(variance[present]) / slots
    factor = 1.5 * float(np.maximum((noise / room) ** 2, left[present] / slots / room).min())
    needed = factor * evidence.rounds if phases[-1].phase is evidence.phases[-1].phase else None
    detail = f"too few rounds to notice that {_COUNTER_FAULT:.0%} of the slots are miscounted"
    return [Check(_COUNTERS, "inconclusive", detail, subject, rounds_needed=needed)]


def _whole_gaps(evidence: Evidence) -> list[PlayedPhase]:
    """The phases, without any slice whose first gap may have begun long before its event."""
    phases, _ = evidence.covered(Result.EXCLUSION)
    return [
        replace(played, early=played.early[1:]) if is_timed else played
        for played in phases
        if not (is_timed := any(e.time is not None for e in played.phase.opening_events))
        or played.early
    ]


def _counting(played: PlayedPhase) -> NDArray[np.bool_]:
    """The nodes that have a window, and always a packet."""
    saturated = [not node.has_traffic for node in played.phase.nodes]
    return np.asarray((played.total("window_sum", played.slices) > 0) & saturated)


def _counter_sums(played: PlayedPhase) -> Floats:
    """Rows: the idle slots, the mean and variance of the counters, and what may be left of one."""
    slices, windows = played.slices, played.by_slice("window_sum", played.slices)
    largest = (windows / np.array([piece.rounds for piece in slices])[:, None]).max(axis=0)
    caps = [
        (node.algorithm.cw_max or 0) + 1 if node.algorithm.kind == "dcf" else _WINDOWS_LEFT * own
        for node, own in zip(played.phase.nodes, largest, strict=True)
    ]
    idle = np.full(len(caps), math.fsum(piece.gap_sum for piece in slices))
    sums = [played.total(key, slices) for key in ("counter_sum", "counter_variance")]
    return np.asarray(np.array([idle, *sums, caps]) * _counting(played))


def clock_checks(evidence: Evidence) -> list[Check]:
    """Idle slots, turns with their overhead, and collisions fill all time, if someone contends."""
    if not evidence.scenario.medium.slots:
        return []
    found = [times for played in _whole_gaps(evidence) if (times := _elapsed_and_due(played))]
    if not found:
        return []
    elapsed, due, loose = np.sum(found, axis=0)
    subject, off = "the length of slots and collisions", abs(elapsed - due)
    detail = (
        f"the rounds took {elapsed:.6g}, and their slots, turns and collisions add up to {due:.6g}"
    )
    if off > loose + _ROUNDING * due:
        return [Check(_CLOCK, "disagrees", detail, subject)]
    return [Check(_CLOCK, "agrees", detail, subject)]


def _elapsed_and_due(played: PlayedPhase) -> tuple[float, float, float] | None:
    """Also the time that a gap cut short may add. None where the constants are not known."""
    nodes, medium, slices = played.phase.nodes, played.medium, played.slices
    assert medium.slots is not None
    if all(node.has_traffic and node.when_empty == "silent" for node in nodes):
        return None
    if medium.standard and not _have_one_frame(nodes):
        return None
    airtime = nodes[0].time_law.mean
    idle = medium.slots.slot * math.fsum(piece.gap_sum for piece in slices)
    turns = (played.total("airtime", slices) - played.total("wasted", slices)).sum()
    due = idle + turns + medium.overhead_of(airtime) * played.wins.sum()
    due += medium.collision_time_of(airtime) * sum(piece.collided for piece in slices)
    elapsed = math.fsum(piece.end_time - piece.start_time for piece in slices)
    return (
        elapsed,
        due,
        _LOOSE_ROUNDS * idle / played.rounds + medium.slots.slot * medium.slots.cw_max,
    )


def _have_one_frame(nodes: tuple[NodeSettings, ...]) -> bool:
    """Whether every turn is one packet, and all are equally long."""
    law = nodes[0].time_law
    return law.kind == "deterministic" and all(
        node.time_law == law and (not node.has_traffic or node.algorithm.counts_slots)
        for node in nodes
    )
