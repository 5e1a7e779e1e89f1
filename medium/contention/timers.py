"""The rules of the channel on a hearing graph. Also compiled for the `fast` engine.

A turn's length is known as it starts. So each node keeps the time from which it is free, its timer
runs from then, and a start touches only its neighbours. A tournament tree finds the next timer.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from csma_core.protocol.messages import NEVER
from csma_core.streams import Stream, exponential


@dataclass(slots=True)
class Timers:
    """`resumed` is when the timers were last all drawn afresh, at an event.

    `sensed` and `spoilt` say how much of `Neighbourhoods.sensing` and `SpoiltTurns` is filled.
    """

    stream: Stream
    backoff_rate: float
    resumed: float = 0.0
    sensed: int = 0
    spoilt: int = 0


class Neighbourhoods(NamedTuple):
    """The graph, and each node's state on it.

    Node i and its neighbours are `hears[hears_from[i]:hears_from[i + 1]]`. Likewise for the hidden
    nodes that spoil it, and for those that it spoils. `backoff` is its timer at the rate 1.
    `expiry` is the tree: node i's leaf is at half its length plus i, and entry k is the lesser of
    the entries 2k and 2k + 1.
    """

    p: Any
    ready: Any
    hears_from: Any
    hears: Any
    spoilers_from: Any
    spoilers: Any
    victims_from: Any
    victims: Any
    free_from: Any
    backoff: Any
    turn_start: Any
    turn_end: Any
    clean_packets: Any  # of its last turn, until that is spoilt
    p_counted_to: Any  # the round up to which `p_sum` has its p
    expiry: Any
    sensing: Any  # the nodes whose gap the present start ends
    gap: Any  # and those gaps


class GraphCounts(NamedTuple):
    """Each node's sums over the slice, named as in `Slice`."""

    p_sum: Any
    share_sum: Any
    airtime: Any
    wasted: Any
    spoilt: Any
    gaps: Any
    gap_time: Any
    overlaps: Any


class SpoiltTurns(NamedTuple):
    """The turns that were spoilt since the recorder last took them."""

    node: Any
    start: Any
    end: Any


def set_timer(timers: Timers, nodes: Neighbourhoods, node: int) -> None:
    """Work out when the node starts, unless a neighbour is first."""
    rate, expiry = timers.backoff_rate * nodes.p[node], NEVER
    if rate > 0:
        begins = max(nodes.free_from[node], nodes.ready[node], timers.resumed)
        expiry = min(begins + nodes.backoff[node] / rate, NEVER)
    at = len(nodes.expiry) // 2 + node
    nodes.expiry[at] = expiry
    while at > 1:
        # Always to the root: a test for stopping early costs more than it saves.
        sibling = nodes.expiry[at ^ 1]
        expiry = sibling if sibling < expiry else expiry
        at >>= 1
        nodes.expiry[at] = expiry


def first_to_start(nodes: Neighbourhoods) -> int:
    """The node whose timer is at the root of the tree. Of equals, the one that joined first."""
    at, leaves = 1, len(nodes.expiry) // 2
    while 0 < at < leaves:
        at = 2 * at + (nodes.expiry[2 * at + 1] < nodes.expiry[2 * at])
    return at - leaves


def find_sensing(timers: Timers, nodes: Neighbourhoods, winner: int, start: float) -> None:
    """List the nodes whose gap ends at `start`. One that is not free learns nothing."""
    timers.sensed = 0
    for at in range(nodes.hears_from[winner], nodes.hears_from[winner + 1]):
        node = nodes.hears[at]
        nodes.sensing[timers.sensed], nodes.gap[timers.sensed] = node, start - nodes.free_from[node]
        timers.sensed += nodes.free_from[node] <= start


def count_gaps(
    timers: Timers, nodes: Neighbourhoods, counts: GraphCounts, start: float, round: int
) -> None:
    """Add the gaps that end in `round` to the sums, before the nodes' p change."""
    for place in range(timers.sensed):
        node = nodes.sensing[place]
        p, begins = nodes.p[node], max(nodes.free_from[node], nodes.ready[node], timers.resumed)
        counts.share_sum[node] += timers.backoff_rate * p * max(start - begins, 0.0)
        counts.p_sum[node] += p * (round - nodes.p_counted_to[node])
        nodes.p_counted_to[node] = round
        counts.gaps[node] += 1
        counts.gap_time[node] += nodes.gap[place]


def occupy(
    timers: Timers,
    nodes: Neighbourhoods,
    counts: GraphCounts,
    spoilt: SpoiltTurns,
    winner: int,
    start: float,
    duration: float,
    packets: int,
) -> None:
    """Let the winner's turn block its neighbours, and meet those of the nodes hidden from it."""
    end = start + duration
    for at in range(nodes.hears_from[winner], nodes.hears_from[winner + 1]):
        node = nodes.hears[at]
        counts.overlaps[winner] += nodes.turn_end[node] > start
        nodes.free_from[node] = max(nodes.free_from[node], end)
    nodes.turn_start[winner], nodes.turn_end[winner] = start, end
    nodes.clean_packets[winner] = packets
    counts.airtime[winner] += duration
    if duration > 0:
        for at in range(nodes.spoilers_from[winner], nodes.spoilers_from[winner + 1]):
            if nodes.turn_end[nodes.spoilers[at]] > start:
                spoil(timers, nodes, counts, spoilt, winner)
        for at in range(nodes.victims_from[winner], nodes.victims_from[winner + 1]):
            if nodes.turn_end[nodes.victims[at]] > start:
                spoil(timers, nodes, counts, spoilt, nodes.victims[at])


def spoil(
    timers: Timers, nodes: Neighbourhoods, counts: GraphCounts, spoilt: SpoiltTurns, node: int
) -> None:
    """The node's turn under way is lost whole. It is counted once, however many spoil it."""
    if nodes.clean_packets[node]:
        counts.spoilt[node] += nodes.clean_packets[node]
        counts.wasted[node] += nodes.turn_end[node] - nodes.turn_start[node]
        nodes.clean_packets[node] = 0
        at, timers.spoilt = timers.spoilt, timers.spoilt + 1
        spoilt.node[at] = node
        spoilt.start[at], spoilt.end[at] = nodes.turn_start[node], nodes.turn_end[node]


def restart_timers(timers: Timers, nodes: Neighbourhoods, winner: int) -> None:
    """After a start, and the answers to it: who sensed it draws afresh, and all near it wait."""
    for place in range(timers.sensed):
        nodes.backoff[nodes.sensing[place]] = exponential(timers.stream)
    for at in range(nodes.hears_from[winner], nodes.hears_from[winner + 1]):
        set_timer(timers, nodes, nodes.hears[at])


COMPILED = (set_timer, first_to_start, find_sensing, count_gaps, occupy, spoil, restart_timers)
