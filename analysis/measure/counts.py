"""Where every packet of a run went: arrived = served + queued + dropped, for each name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from csma_core.config.scenario import Event, Phase, Scenario
from csma_core.run_folder.records import Slice


@dataclass(slots=True)
class Counts:
    """`partial`: some packets went uncounted, as the node was lost or the run cut short."""

    arrived: int = 0
    served: int = 0
    queued: int = 0
    dropped: int = 0
    partial: bool = False


class PacketCounts:
    """Is told the phases in order."""

    def __init__(self, scenario: Scenario) -> None:
        self.counts = {name: Counts() for name in scenario.names}

    def apply(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.leave or event.lost:
                counts = self.counts[event.name]
                counts.dropped += counts.queued
                counts.queued = 0

    def add(self, phase: Phase, slices: Sequence[Slice]) -> None:
        wins = map(sum, zip(*(piece.wins for piece in slices), strict=True))
        for node, transmissions in zip(phase.nodes, wins, strict=True):
            counts = self.counts[node.name]
            if not node.has_traffic:
                counts.arrived += transmissions
                counts.served += transmissions
                continue
            for piece in slices:
                if (tally := piece.tallies.get(node.name)) is None:
                    counts.partial = True
                    continue
                counts.arrived += tally.arrived
                counts.served += tally.served
                counts.dropped += tally.dropped
                counts.queued = tally.queued
                if counts.partial:
                    # Packets that came or went in an uncounted slice must not upset the books.
                    counts.arrived = counts.served + counts.queued + counts.dropped
