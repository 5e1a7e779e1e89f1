"""Live packets at the medium: it stamps each with its time of arrival, and hands its payload on.

A stamp lies after all that has been committed. So every round so far would have been the same had
the packet been known all along, as it is in a replay.
"""

import heapq
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any, TypeVar

from msgspec import structs
from numpy.typing import NDArray

from csma_core.config.scenario import Event
from csma_core.config.settings import NodeSettings
from csma_core.protocol.messages import OFFER_WINDOW, Answer, Deliver, Offer, Pause, Round, Stamp
from medium.channel import Channel, Grant
from medium.peers import Peers, Refusal
from medium.recorder import Recorder

Step = TypeVar("Step", Round, Pause)


def _just_after(time: float) -> float:
    """Later than `time`, even than 0, by far more than rounding can bridge."""
    return time * (1 + 2.0**-40) + 1e-300


@dataclass(slots=True)
class _LiveNode:
    """`received` has the time and size of packets without a stamp, `stamps` those not yet told."""

    settings: NodeSettings
    peer: str
    place: int = 0
    offered: int = 0
    refused: dict[str, int] = field(default_factory=dict)
    earliest: float = 0.0
    received: list[tuple[float, int]] = field(default_factory=list)
    stamps: list[Stamp] = field(default_factory=list)


@dataclass(order=True, slots=True)
class _Transit:
    """A payload on the air. `hearers` has the name and the peer of each live node that gets it."""

    end: float
    number: int
    sender: str
    start: float
    payload: bytes
    hearers: list[tuple[str, str]]


class LiveTraffic:
    """The live nodes on the channel, and their packets on the way in and out."""

    def __init__(self, channel: Channel, recorder: Recorder) -> None:
        self._channel, self._recorder = channel, recorder
        self.nodes: dict[str, _LiveNode] = {}
        self._committed = self._settled = 0.0
        self._in_transit: list[_Transit] = []
        self._numbers = count()

    def receive(self, peer: str, offer: Offer, now: float) -> None:
        """Take the packets of an offer that are new. After a lost offer, wait for the repeat."""
        if (node := self.nodes.get(offer.name)) is None or node.peer != peer:
            raise Refusal("stale")
        fresh = offer.sizes[node.offered - offer.first :] if offer.first <= node.offered else []
        if len(node.received) + len(node.stamps) + len(fresh) > OFFER_WINDOW:
            raise Refusal("malformed")
        node.received += [(now, size) for size in fresh]
        node.offered += len(fresh)
        counts = self._recorder.state.refused
        for kind, total in (
            ("packet too large", offer.too_large),
            ("packet overflow", offer.overflow),
        ):
            if (more := total - node.refused.get(kind, 0)) > 0:
                counts[kind], node.refused[kind] = counts.get(kind, 0) + more, total

    def stamp(self) -> None:
        """Between two steps: let the packets arrive that have been received."""
        for name, node in self.nodes.items():
            if not node.received:
                continue
            earliest, arrivals = max(node.earliest, _just_after(self._committed)), []
            for time, size in node.received:
                earliest = max(earliest, time)
                arrivals.append((earliest, size))
                listed_size = None if node.settings.packet_size else size
                node.stamps.append((earliest, node.settings.live_service(size), listed_size))
            node.earliest, node.received = earliest, []
            self._channel.wake(node.place, arrivals[0][0])
            self._recorder.live_arrivals.add(name, arrivals)

    def with_stamps(self, steps: Mapping[str, Step], time: float) -> dict[str, Step] | None:
        """Commit a step at `time`. If any peer has stamps due, give each its own message."""
        self._committed = max(self._committed, time)
        due: dict[str, dict[str, list[Stamp]]] = {}
        for name, node in self.nodes.items():
            if node.stamps and node.peer in steps:
                due.setdefault(node.peer, {})[name], node.stamps = node.stamps, []
        if not due:
            return None
        own = {peer: structs.replace(steps[peer], arrivals=due[peer]) for peer in due}
        return {**steps, **own}

    def after_round(
        self, grant: Grant, duration: float, answers: dict[str, Answer], lost: Collection[str]
    ) -> None:
        """Put a live winner's payload on the air."""
        channel = self._channel
        self.settle(grant.start)
        name = channel.names[grant.winner] if grant.winner >= 0 else None
        if name is None or name in lost or (node := self.nodes.get(name)) is None:
            return
        answer = answers[node.peer]
        # In its turn the node has let in all that came before the end, and made room.
        node.earliest = max(node.earliest, _just_after(grant.start + (answer.duration or 0.0)))
        hearers = [
            (other, own.peer)
            for other, own in self.nodes.items()
            if own is not node and channel.hears(own.place, grant.winner)
        ]
        if hearers and answer.payload is not None:
            end, number = channel.end_of_frame(grant, duration), next(self._numbers)
            transit = _Transit(end, number, name, grant.start, answer.payload, hearers)
            heapq.heappush(self._in_transit, transit)

    def spoil(self, places: NDArray[Any], starts: NDArray[Any]) -> None:
        """Nobody gets the payloads of these turns."""
        names = map(self._channel.names.__getitem__, places.tolist())
        turns = set(zip(names, starts.tolist(), strict=True))
        self._in_transit = [own for own in self._in_transit if (own.sender, own.start) not in turns]
        heapq.heapify(self._in_transit)

    def after_events(
        self, events: Iterable[Event], present: Mapping[str, NodeSettings], peers: Peers
    ) -> None:
        """Follow who is on the channel."""
        for event in events:
            if not event.set:
                self.nodes.pop(event.name, None)
            if event.join and event.join.is_live:
                self._recorder.live_arrivals.begin(event.name)
                if event.name in present:
                    self.nodes[event.name] = _LiveNode(event.join, peers.by_name[event.name].id)
        if self.nodes:
            places = {name: place for place, name in enumerate(self._channel.names)}
            for name, node in self.nodes.items():
                node.place = places[name]

    def settle(self, time: float) -> None:
        """No further transmission will start before `time`."""
        self._settled = max(self._settled, time)

    @property
    def next_delivery(self) -> float:
        """When the next payload on the air has been received, or inf."""
        return self._in_transit[0].end if self._in_transit else math.inf

    def take_deliveries(self, now: float) -> list[tuple[str, Deliver]]:
        """The peer and the message for each payload whose transmission has ended unspoilt."""
        if self._channel.can_spoil:
            now = min(now, self._settled)
        deliveries = []
        while self.next_delivery <= now:
            transit = heapq.heappop(self._in_transit)
            deliveries += [(peer, Deliver(name, transit.payload)) for name, peer in transit.hearers]
        return deliveries
