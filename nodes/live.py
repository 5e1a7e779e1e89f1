"""The packets of a *live* node, which come from real programs.

The node offers each packet to the medium, which stamps it with its time of arrival. From then on it
is a listed packet, as from an arrival file. So a replay of the stamps gives the same run.
"""

import math
from array import array
from collections import deque
from collections.abc import Sequence
from itertools import islice

from csma_core.protocol.messages import NEVER, OFFER_WINDOW, PAYLOAD_BYTES, Offer, Stamp
from nodes.arrivals import LISTED_NUMBERS
from nodes.queue import QueueState, Storage, admit

# Packets that have gone are forgotten so many at a time.
_SLACK = 256


class LivePackets:
    """Holds the payloads of a node's packets: never more than its buffer and a fixed number."""

    def __init__(
        self, name: str, queue: QueueState, storage: Storage, recipes: "array[float]"
    ) -> None:
        self._name, self._queue, self._storage, self._recipes = name, queue, storage, recipes
        self._list_begins = queue.process.end
        self._unstamped: deque[tuple[bytes, int]] = deque()
        self._stamped = self._offered = 0  # how many so far
        self._too_large = self._overflow = self._reported = 0
        self._payloads: dict[int, bytes] = {}  # by the packet's place in the recipes

    def accept(self, payload: bytes, size: int) -> bool:
        """Take a packet from a program, unless it is too large or too many are on their way."""
        process = self._queue.process
        on_their_way = len(self._unstamped) + (process.end - process.at) // LISTED_NUMBERS
        if max(size, len(payload)) > PAYLOAD_BYTES:
            self._too_large += 1
            return False
        if on_their_way >= OFFER_WINDOW:
            self.overflow(1)
            return False
        self._unstamped.append((payload, max(size, 1)))
        return True

    def overflow(self, packets: int) -> None:
        """Count packets that came too fast even to be offered."""
        self._overflow += packets

    def offer(self, repeat: bool) -> Offer | None:
        """The packets that have not been offered yet or, to `repeat`, all that lack a stamp."""
        first = self._stamped if repeat else max(self._offered, self._stamped)
        sizes = [size for _, size in islice(self._unstamped, first - self._stamped, None)]
        refused = self._too_large + self._overflow
        if not sizes and not (repeat and refused > self._reported):
            return None
        self._offered, self._reported = first + len(sizes), refused
        return Offer(self._name, first, sizes, self._too_large, self._overflow)

    def take_stamps(self, stamps: Sequence[Stamp], now: float) -> None:
        """List the oldest packets with these times, and let in those that have come by `now`."""
        queue, recipes = self._queue, self._recipes
        for time, service, size in stamps:
            self._payloads[len(recipes)] = self._unstamped.popleft()[0]
            recipes.extend((time, math.nan if service is None else service, size or math.nan))
        self._stamped += len(stamps)
        queue.process.end = len(recipes)
        if queue.next_arrival >= NEVER and stamps:
            queue.next_arrival = stamps[0][0]
        admit(queue, self._storage, now)
        if len(self._payloads) > queue.length + OFFER_WINDOW + _SLACK:
            self._forget_the_gone()

    def take_sent(self) -> bytes:
        """The payload of the packet that was just sent."""
        return self._payloads[int(self._queue.head_entry)]

    def _forget_the_gone(self) -> None:
        """Move the packets that are still to be sent to the front of the list."""
        queue, recipes, waiting = self._queue, self._recipes, self._storage.arrival_times
        process, begins = queue.process, self._list_begins
        head = [int(queue.head_entry)] if queue.holds_head else []
        admitted = [*head, *map(int, waiting)]
        kept = [*admitted, *range(process.at, process.end, LISTED_NUMBERS)]
        places = range(begins, begins + LISTED_NUMBERS * len(kept), LISTED_NUMBERS)
        self._payloads = dict(zip(places, map(self._payloads.__getitem__, kept), strict=True))
        recipes[begins:] = array("d", (x for at in kept for x in recipes[at : at + LISTED_NUMBERS]))
        queue.head_entry = begins
        waiting.clear()
        waiting.extend(map(float, places[len(head) : len(admitted)]))
        process.at, process.end = begins + LISTED_NUMBERS * len(admitted), len(recipes)
