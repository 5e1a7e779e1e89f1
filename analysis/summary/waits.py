"""The packets of a run: their counts and waits, and the checks of those against theory."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from analysis.measure.counts import PacketCounts
from analysis.measure.intervals import SHORTEST_RUN
from analysis.measure.phases import slices_by_phase
from analysis.measure.waits import WAIT_KEYS, measure
from analysis.measure.warmup import Past
from analysis.scenario.exact_waits import exact_waits, no_theory
from analysis.verdict.check import Check
from analysis.verdict.waits import Comparison, compare, judge_all
from csma_core.config.scenario import Phase
from csma_core.run_folder.folder import RunFolder
from csma_core.run_folder.records import Slice

_QUICK_SOLUTIONS, _NODES_IN_A_QUICK_SOLUTION = 200, 400


@dataclass(frozen=True)
class WaitSummary:
    """`nodes` has an entry for each name. `phases` has the waits of each node in each phase."""

    nodes: list[dict[str, Any]]
    packets: int
    phases: list[list[dict[str, Any]]]
    checks: list[Check]


def summarise_waits(run: RunFolder) -> WaitSummary:
    scenario = run.scenario
    totals = PacketCounts(scenario)
    latest = {name: dict.fromkeys(WAIT_KEYS) for name in scenario.names}
    joined = dict.fromkeys(scenario.names, 0)
    phases: list[list[dict[str, Any]]] = []
    results: list[Check | Comparison] = []
    played = list(slices_by_phase(run))
    for number, (phase, slices) in enumerate(played, 1):
        totals.apply(phase.opening_events)
        joined |= {event.name: event.round for event in phase.opening_events if event.join}
        figures = {}
        if senders := [node.name for node in phase.nodes if node.has_traffic]:
            backlog = np.array([totals.counts[name].queued for name in senders], float)
            ages = np.array(
                [phase.first_round - 1 - joined[own.name] for own in phase.nodes], float
            )
            if number == len(played) or _worth_solving(slices, len(senders), len(played)):
                exact = exact_waits(phase.nodes, scenario.medium.backoff_rate)
            else:
                exact = no_theory(phase.nodes, "one of many phases, and too short to be checked")
            measured = measure(phase, slices, exact, Past(backlog, ages), scenario.warmup)
            figures = dict(zip(senders, measured.figures(), strict=True))
            results += compare(measured, f", phase {number}" * (len(played) > 1))
        totals.add(phase, slices)
        phases.append([figures.get(node.name, {}) for node in phase.nodes])
        for name, own in (_throughputs(phase, slices) | figures).items():
            if own["mean_wait"] is not None or latest[name]["mean_wait"] is None:
                latest[name] = own
    totals.apply(event for event in scenario.events if event.round == run.rounds)
    return WaitSummary(
        nodes=[
            {"name": name, **asdict(own), **latest[name]} for name, own in totals.counts.items()
        ],
        packets=sum(own.served for own in totals.counts.values()),
        phases=phases,
        checks=judge_all(results),
    )


def _worth_solving(slices: Sequence[Slice], senders: int, phases: int) -> bool:
    """Theory takes time in nodes³. If that adds up, it is kept for phases long enough to check."""
    work = phases * (1 + (senders / _NODES_IN_A_QUICK_SOLUTION) ** 3)
    rounds = sum(piece.rounds for piece in slices)
    return work <= _QUICK_SOLUTIONS or rounds >= SHORTEST_RUN * senders


def _throughputs(phase: Phase, slices: Sequence[Slice]) -> dict[str, dict[str, Any]]:
    """The figures of the nodes without traffic, for which each transmission is a packet."""
    time = slices[-1].end_time - slices[0].start_time
    wins = np.sum([piece.wins for piece in slices], axis=0).tolist()
    return {
        node.name: dict.fromkeys(WAIT_KEYS) | {"throughput": count / time if time else None}
        for node, count in zip(phase.nodes, wins, strict=True)
        if not node.has_traffic
    }
