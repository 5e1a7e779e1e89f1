"""What happened in a run, in order: its slices, and the events that followed each.

With events at a time, the statistics file also has slices in which the channel only idled. The
analysis works in rounds, and is given the others.
"""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, repeat, zip_longest
from typing import NamedTuple

from msgspec.structs import asdict, replace

from csma_core.config.scenario import Event, Scenario
from csma_core.protocol.tally import Tally
from csma_core.run_folder.records import Slice


@dataclass(slots=True)
class Counts:
    """Where a node's packets went: arrived = served + queued + dropped.

    `served` includes `spoilt`. `partial`: some went uncounted, as the node was lost or the run
    cut short.
    """

    arrived: int = 0
    served: int = 0
    queued: int = 0
    dropped: int = 0
    spoilt: int = 0
    partial: bool = False


class _Entry(NamedTuple):
    """A slice, with its events."""

    piece: Slice
    events: list[Event]


class History:
    """The slices of a run up to the first that does not fit its scenario, each with its events."""

    def __init__(self, scenario: Scenario) -> None:
        self.rounds = self.packet_rows = 0
        self.time = 0.0
        self._scenario = scenario
        self._by_round = deque(event for event in scenario.events if event.time is None)
        timed = (event for event in scenario.events if event.time is not None)
        self._by_time = deque(sorted(timed, key=lambda event: event.time or 0.0))
        self._nodes = len(scenario.nodes)
        self._entries: list[_Entry] = []

    def extend(self, pieces: Iterable[Slice]) -> None:
        """Add slices for as long as each follows on."""
        for piece in pieces:
            if not self._follows_on(piece):
                return
            self.rounds, self.time = piece.last_round, piece.end_time
            self.packet_rows = piece.packet_rows
            events = []
            while self._by_round and self._by_round[0].after_round <= self.rounds:
                events.append(self._by_round.popleft())
            for _ in range(piece.timed_events):
                events.append(self._by_time.popleft().model_copy(update={"round": self.rounds}))
            self._nodes += sum(1 if event.join else 0 if event.set else -1 for event in events)
            self._entries.append(_Entry(piece, events))

    def played(self) -> Scenario:
        """The scenario as far as it got, with a `round` on every event."""
        if not self._entries:
            return self._scenario.model_copy(update={"events": tuple(self._by_round)})
        events = tuple(event for entry in self._entries for event in entry.events)
        return self._scenario.model_copy(update={"rounds": self.rounds or None, "events": events})

    def slices(self) -> list[Slice]:
        """The slices with rounds. Idling belongs to the slice before it, within one phase.

        After an event, its time belongs to no slice, and its packets are counted in the next.
        """
        slices: list[Slice] = []
        carried: dict[str, Tally] = {}
        same_phase = False
        for piece, events in self._entries:
            if piece.rounds:
                own = piece.tallies | _added(carried, piece.tallies)
                slices.append(replace(piece, tallies=own) if carried else piece)
                carried, same_phase = {}, True
            elif same_phase:
                slices[-1] = _extended(slices[-1], piece)
            else:
                carried = piece.tallies | _added(carried, piece.tallies)
            for event in events:
                same_phase = False
                if not event.set:
                    carried.pop(event.name, None)
        return slices

    def packet_counts(self) -> dict[str, Counts]:
        """The counts of the whole run, for every name that took part."""
        has_traffic = {node.name: node.has_traffic for node in self._scenario.nodes}
        counts = {name: Counts() for name in self.played().names}
        for piece, events in self._entries:
            if piece.rounds or piece.end_time > 0:
                _count(piece, has_traffic, counts)
            for event in events:
                if event.join:
                    has_traffic[event.name] = event.join.has_traffic
                elif not event.set:
                    has_traffic.pop(event.name, None)
                    own = counts[event.name]
                    own.dropped, own.queued = own.dropped + own.queued, 0
        return counts

    def _follows_on(self, piece: Slice) -> bool:
        lengths = {len(piece.wins), len(piece.p_sum), len(piece.share_sum)}
        return (
            piece.first_round == self.rounds + 1
            and (lengths == {self._nodes} or piece.rounds == 0)
            and 0 <= piece.timed_events <= len(self._by_time)
        )


def _count(piece: Slice, has_traffic: dict[str, bool], counts: dict[str, Counts]) -> None:
    sums = (chain(own, repeat(0)) for own in (piece.wins, piece.discarded, piece.spoilt))
    for (name, has_queue), won, discarded, spoilt in zip(has_traffic.items(), *sums, strict=False):
        own = counts[name]
        own.spoilt += spoilt
        if not has_queue:
            own.served += won
            own.dropped += discarded
        elif (tally := piece.tallies.get(name)) is not None:
            own.served += tally.served
            own.dropped += tally.dropped
            own.queued = tally.queued
            own.arrived += tally.arrived
        else:
            served, dropped = piece.listed.get(name, (0, 0))
            own.served += served
            own.dropped += dropped
            own.queued = max(0, own.queued - served)
            own.partial = True
        if own.partial or not has_queue:
            own.arrived = own.served + own.queued + own.dropped


def _extended(piece: Slice, idling: Slice) -> Slice:
    """A slice with the idling that follows it. On a graph, sums over time grow even then."""
    sums = {
        field: list(map(sum, zip_longest(own, getattr(idling, field), fillvalue=0)))
        for field, own in asdict(piece).items()
        if isinstance(own, list)
    }
    tallies = _added(piece.tallies, idling.tallies)
    return replace(piece, end_time=idling.end_time, tallies=tallies, **sums)


def _added(earlier: dict[str, Tally], later: dict[str, Tally]) -> dict[str, Tally]:
    """One tally for two spans in a row, for each node that has both."""
    return {
        name: replace(
            second,
            arrived=first.arrived + second.arrived,
            served=first.served + second.served,
            dropped=first.dropped + second.dropped,
            wait_sum=first.wait_sum + second.wait_sum,
            wait_squares=first.wait_squares + second.wait_squares,
            area=first.area + second.area,
            histogram=dict(Counter(first.histogram) + Counter(second.histogram)),
        )
        for name, first in earlier.items()
        if (second := later.get(name)) is not None
    }
