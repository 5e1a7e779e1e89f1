"""The waits of each phase, once its warm-up is cut."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Floats, Integers, divide
from analysis.measure.effective_samples import effective_packets
from analysis.measure.intervals import SHORTEST_RUN, Estimate, batch_dependence, batch_means
from analysis.measure.phases import PlayedPhase
from analysis.measure.queues import doubts as doubt
from analysis.measure.queues.doubts import Doubt
from analysis.measure.queues.growth import Growth, growth
from analysis.measure.queues.series import Series
from analysis.measure.queues.sources import batch_sizes, burst_rates
from analysis.measure.queues.warmup import Past, automatic_cut, lingering_backlog, relaxation_times
from analysis.scenario.exact_waits import Exact, no_theory
from analysis.scenario.prediction import predict_waits
from csma_core.config.settings import NodeSettings

_QUICK_SOLUTIONS, _NODES_IN_A_QUICK_SOLUTION = 200, 400
# Independent batches look more dependent than this less than once in 100 times.
_MOST_DEPENDENCE = 2.7


@dataclass(frozen=True)
class Waits:
    """The waits of some single nodes, or of some groups. Each has an entry in every field.

    `members` are places among the phase's senders. `packets` is how many ordinary packets those
    that were sent are worth.
    """

    names: list[str]
    members: list[Integers]
    series: Series
    relaxation: Floats
    packets: Floats
    estimate: Estimate
    doubts: list[Doubt | None]

    def of_members(self, values: Floats, combine: np.ufunc = np.maximum) -> Floats:
        """One value for each node or group, given one for each sender."""
        return _combined(values, self.members, combine)


@dataclass(frozen=True)
class MeasuredQueues:
    """One phase's queues after its `warmup` rounds. `ages` has an entry for every node."""

    played: PlayedPhase
    senders: list[NodeSettings]
    ages: Floats
    warmup: int
    exact: Exact
    growth: Growth
    nodes: Waits
    groups: Waits | None


def measure_queues(
    phases: Sequence[PlayedPhase], warmup: int | None
) -> list[MeasuredQueues | None]:
    """None for a phase without traffic. With no `warmup`, one is chosen for each phase."""
    joined: dict[str, int] = {}
    queued: dict[str, int] = {}
    found: list[MeasuredQueues | None] = []
    for played in phases:
        phase = played.phase
        for event in phase.opening_events:
            if event.join:
                joined[event.name], queued[event.name] = phase.first_round - 1, 0
        if not (senders := [node.name for node in phase.nodes if node.has_traffic]):
            found.append(None)
            continue
        backlog = np.array([queued.get(name, 0) for name in senders], float)
        ages = np.array([phase.first_round - 1 - joined.get(n.name, 0) for n in phase.nodes], float)
        if played is phases[-1] or _worth_solving(played.rounds, len(senders), len(phases)):
            exact = predict_waits(played.scenario, phase.nodes)
        else:
            exact = no_theory(phase.nodes, "one of many phases, and too short to be checked")
        found.append(_measure(played, exact, Past(backlog, ages), warmup))
        queued |= {name: tally.queued for name, tally in played.late[-1].tallies.items()}
    return found


def _worth_solving(rounds: int, senders: int, phases: int) -> bool:
    """Theory takes time in nodes³. If that adds up, it is kept for phases long enough to check."""
    work = phases * (1 + (senders / _NODES_IN_A_QUICK_SOLUTION) ** 3)
    return work <= _QUICK_SOLUTIONS or rounds >= SHORTEST_RUN * senders


def _measure(played: PlayedPhase, exact: Exact, past: Past, warmup: int | None) -> MeasuredQueues:
    phase = played.phase
    senders = [node for node in phase.nodes if node.has_traffic]
    whole = Series.of(phase.nodes, played.slices)
    relaxation = relaxation_times(played, whole, exact.wait)
    if warmup is None:
        cut = automatic_cut(phase.nodes, whole, relaxation, past)
    else:
        cut = sum(piece.first_round < phase.first_round + warmup for piece in played.slices)
    grown = growth(played, whole, past.backlog, relaxation)
    lingering = lingering_backlog(whole, past.backlog)[cut:]
    doubts = doubt.doubts_by_sender(played, whole.after(cut), grown, lingering)
    holds = _holding_rates(phase.nodes, whole.after(cut))

    def waits(members: dict[str, Integers], columns: Series) -> Waits:
        places, series = list(members.values()), columns.after(cut)
        slowest, theory = _combined(relaxation, places), _combined(exact.wait, places)
        packets = _effective_packets(phase.nodes, series, places, holds, theory)
        estimate = batch_means(series.wait_sum, series.served, series.times, slowest, packets)
        known = [doubt.gravest([doubts[at] for at in own]) for own in places]
        found = _with_own_doubts(known, estimate, np.isnan(theory), columns, cut, phase.first_round)
        return Waits(list(members), places, series, slowest, packets, estimate, found)

    singles = {node.name: np.array([place]) for place, node in enumerate(senders)}
    groups = {
        name: np.concatenate([singles[phase.nodes[place].name] for place in places])
        for name, places in played.groups.items()
        if phase.nodes[places[0]].has_traffic
    }
    pooled = waits(groups, whole.pooled(list(groups.values()))) if groups else None
    rounds = int(whole.rounds[:cut].sum())
    return MeasuredQueues(
        played, senders, past.ages, rounds, exact, grown, waits(singles, whole), pooled
    )


def _with_own_doubts(
    known: list[Doubt | None],
    estimate: Estimate,
    unpredicted: NDArray[np.bool_],
    whole: Series,
    cut: int,
    first_round: int,
) -> list[Doubt | None]:
    """Add the doubts that each column's own figures raise."""
    series = whole.after(cut)
    rounded = estimate.mean < doubt.TICKS_IN_A_MEAN * np.spacing(whole.end_times[-1])
    # Traffic from a file, or a policy of one's own, may change on a scale that nothing foretells.
    dependence = batch_dependence(series.wait_sum, series.served, series.times)
    drifting = unpredicted & (dependence > _MOST_DEPENDENCE)
    found = list(known)
    for column, earlier in enumerate(known):
        if earlier and earlier.mark == "growing":
            continue
        if np.isnan(estimate.mean[column]):
            found[column] = None
        elif rounded[column]:
            found[column] = doubt.coarse_clock(whole, column, first_round)
        elif np.isnan(estimate.error[column]):
            found[column] = earlier or doubt.TOO_SHORT
        elif drifting[column]:
            found[column] = earlier or doubt.DRIFTING
    return found


def _holding_rates(nodes: Sequence[NodeSettings], series: Series) -> Floats:
    """How often each node began to send a packet, per unit of time."""
    holds = series.wins.sum(axis=0)
    holds[[node.has_traffic for node in nodes]] = series.served.sum(axis=0)
    return divide(holds, series.times.sum())


def _effective_packets(
    nodes: Sequence[NodeSettings],
    series: Series,
    members: list[Integers],
    holds: Floats,
    exact_wait: Floats,
) -> Floats:
    served: Floats = series.served.sum(axis=0)
    if not (time := series.times.sum()):
        return served
    senders = [node for node in nodes if node.has_traffic]
    laws = [node.service or node.airtime for node in nodes]
    slack = 1 - sum(node.load for node in nodes)
    wait = np.fmax(divide(series.wait_sum.sum(axis=0), served), exact_wait)
    batches = served / _combined(batch_sizes(senders), members)
    own, shared = burst_rates(senders)
    bursts = np.minimum(_combined(own, members) * [len(places) for places in members], shared)
    return np.asarray(
        np.fmin(effective_packets(laws, holds, wait * slack, batches, time), bursts * time)
    )


def _combined(values: Floats, members: list[Integers], combine: np.ufunc = np.maximum) -> Floats:
    starts = np.cumsum([0, *map(len, members[:-1])])
    return np.asarray(combine.reduceat(values[np.concatenate(members)], starts))
