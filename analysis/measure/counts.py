"""Where the packets of each phase went: arrived = served + queued + dropped."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from analysis.measure.phases import PlayedPhase
from csma_core.config.scenario import Event


@dataclass(slots=True)
class Fates:
    """What had become, when the run ended, of the packets that reached one node in one phase."""

    served: int = 0
    queued: int = 0
    dropped: int = 0

    @property
    def arrived(self) -> int:
        return self.served + self.queued + self.dropped


def packet_fates(phases: Sequence[PlayedPhase], last_events: Iterable[Event]) -> list[list[Fates]]:
    """For each node of each phase. `last_events` are those that followed the last round."""
    backlogs: defaultdict[str, _Backlog] = defaultdict(_Backlog)
    found = []

    def drop_leavers(events: Iterable[Event]) -> None:
        for event in events:
            if (event.leave or event.lost) and event.name in backlogs:
                backlogs.pop(event.name).drop()

    for played in phases:
        drop_leavers(played.phase.opening_events)
        row, slices = [], played.slices
        discarded = played.total("discarded", slices).tolist()
        for node, turns, lost in zip(
            played.phase.nodes, played.wins.tolist(), discarded, strict=True
        ):
            if not node.has_traffic:
                row.append(Fates(served=turns, dropped=int(lost)))
                continue
            tallies = [piece.tallies[node.name] for piece in slices if node.name in piece.tallies]
            fates = Fates(dropped=sum(tally.dropped for tally in tallies))
            if tallies:
                served = sum(tally.served for tally in tallies)
                backlogs[node.name].serve(fates, served, tallies[-1].queued)
            row.append(fates)
        found.append(row)
    drop_leavers(last_events)
    return found


class _Backlog:
    """The phases whose packets are still in one node's queue. The oldest are sent first."""

    def __init__(self) -> None:
        self._phases: deque[Fates] = deque()
        self._packets = 0

    def serve(self, current: Fates, served: int, left: int) -> None:
        """A phase sent `served` packets, and ended with `left`. `current.dropped` has its drops."""
        current.served = served - self._remove(served, "served")
        # A packet that reaches its retry limit is dropped from the head of the queue.
        current.dropped -= self._remove(min(self._packets - left, current.dropped), "dropped")
        current.queued = max(0, left - self._packets)
        if current.queued:
            self._phases.append(current)
            self._packets += current.queued

    def drop(self) -> None:
        self._remove(self._packets, "dropped")

    def _remove(self, most: int, fate: str) -> int:
        """Give the oldest packets that fate, and return how many there were."""
        removed = 0
        while removed < most and self._phases:
            oldest = self._phases[0]
            count = min(most - removed, oldest.queued)
            setattr(oldest, fate, getattr(oldest, fate) + count)
            oldest.queued, removed = oldest.queued - count, removed + count
            if not oldest.queued:
                self._phases.popleft()
        self._packets -= removed
        return removed
