"""The channel on a hearing graph: distant nodes transmit at once, and hidden ones spoil turns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csma_core.config.settings import NodeSettings
from csma_core.protocol.messages import NEVER, Answer, Round
from csma_core.streams import exponential
from csma_core.topology import Graph
from medium.channel import Channel, Grant, views
from medium.contention import timers
from medium.contention.race import NOBODY
from medium.contention.timers import GraphCounts, Neighbourhoods, SpoiltTurns, Timers
from medium.statistics import GraphSums, SliceSums

# The most rounds that may pass between two calls of `take_spoilt`.
ROUNDS_BETWEEN_TAKES = 2**14


class GraphChannel(Channel):
    """Its clock is the time of the last start. Only the peers that sense a start hear of it.

    A turn under way goes on through an event, and keeps its neighbours waiting, even if its node
    leaves or moves away.
    """

    broadcasts, can_spoil = False, True
    needs = frozenset({"graph"})

    def __init__(
        self, seed: int, backoff_rate: float, graph_of: Callable[[list[NodeSettings]], Graph]
    ) -> None:
        super().__init__(seed, backoff_rate)
        self.timers = Timers(self.stream, backoff_rate)
        self._graph_of = graph_of
        self.nodes = Neighbourhoods._make(np.zeros((len(Neighbourhoods._fields), 0)))
        self._asked: dict[str, list[int]] = {}
        self._last_winner = NOBODY
        self._has_new_members = False
        self._allocate(Graph([], []))

    def set_members(
        self, peer_of: dict[str, str], joiners: set[str], nodes: Mapping[str, NodeSettings]
    ) -> None:
        super().set_members(peer_of, joiners, nodes)
        self._allocate(self._graph_of([nodes[name] for name in peer_of]))
        self._has_new_members = True

    def update(self, answers: dict[str, Answer]) -> None:
        if self._last_winner != NOBODY:
            for peer, answer in answers.items():
                self._tickets[peer] = answer.ticket
                self._take_offers(self._asked[peer], answer)
            timers.restart_timers(self.timers, self._nodes, self._last_winner)
            self._last_winner = NOBODY
            return
        super().update(answers)
        if self._has_new_members:
            self.timers.resumed, self._has_new_members = self.clock, False
            for node in range(len(self.names)):
                self._nodes.backoff[node] = exponential(self.stream)
                timers.set_timer(self.timers, self._nodes, node)

    def wake(self, place: int, time: float) -> None:
        super().wake(place, time)
        timers.set_timer(self.timers, self._nodes, place)

    def hears(self, place: int, sender: int) -> bool:
        nodes = self._nodes
        return place in nodes.hears[nodes.hears_from[sender] : nodes.hears_from[sender + 1]]

    def announce(self, step: int) -> dict[str, Round]:
        assert self.grant is not None, "the channel is not held"
        messages: dict[str, Round] = {}
        self._asked = {}
        for place in range(self.timers.sensed):
            node = self._nodes.sensing[place]
            peer, index = self._seats[node]
            if peer not in messages:
                messages[peer] = Round(step, self.round + 1, self.grant.start, 0.0, NOBODY)
            if node == self.grant.winner:
                messages[peer].ticket = self._ticket_of(node)
            messages[peer].gaps.append((index, self._nodes.gap[place]))
            self._asked.setdefault(peer, []).append(node)
        return messages

    def fits(self, peer: str, nodes: int, answer: Answer) -> bool:
        return super().fits(peer, len(self._asked[peer]) if self.grant else nodes, answer)

    def take_spoilt(self) -> tuple[NDArray[Any], ...] | None:
        count, self.timers.spoilt = self.timers.spoilt, 0
        return tuple(column[:count] for column in self.spoilt) if count else None

    def open_slice(self, after_round: int, clock: float) -> SliceSums:
        self.nodes.p_counted_to[:] = after_round
        return GraphSums(after_round, clock, self.counts._asdict(), self.p, self.nodes.p_counted_to)

    def _allocate(self, graph: Graph) -> None:
        size, old = len(self.names), self.nodes
        spoilers: list[list[int]] = [[] for _ in range(size)]
        victims: list[list[int]] = [[] for _ in range(size)]
        for hidden, victim in graph.spoils:
            spoilers[victim].append(hidden)
            victims[hidden].append(victim)
        hears_from, hears = _packed([[node, *own] for node, own in enumerate(graph.neighbours)])
        turn_end, free_from = self._kept(old.turn_end), self._kept(old.free_from, self.clock)
        if size:
            # A node that joins or moves beside a turn under way waits for its end.
            busy_until = np.maximum.reduceat(turn_end[hears], hears_from[:-1])
            free_from = np.where(
                busy_until > self.clock, np.maximum(busy_until, free_from), free_from
            )
        leaves = 1 << max(size - 1, 0).bit_length()
        self.nodes = Neighbourhoods(
            self.p,
            self.ready,
            hears_from,
            hears,
            *_packed(spoilers),
            *_packed(victims),
            free_from=free_from,
            backoff=np.zeros(size),
            turn_start=self._kept(old.turn_start),
            turn_end=turn_end,
            clean_packets=self._kept(old.clean_packets),
            p_counted_to=np.full(size, self.round),
            expiry=np.full(2 * leaves, NEVER),
            sensing=np.zeros(size, np.int64),
            gap=np.zeros(size),
        )
        self.counts = GraphCounts._make(np.zeros((len(GraphCounts._fields), size)))
        room = (ROUNDS_BETWEEN_TAKES + size) * bool(graph.spoils)
        self.spoilt = SpoiltTurns(np.zeros(room, np.int64), np.zeros(room), np.zeros(room))
        self._nodes, self._counts = views(self.nodes), views(self.counts)

    def _contend(self) -> Grant | None:
        nodes = self._nodes
        if (start := nodes.expiry[1]) >= NEVER:
            return None
        winner = timers.first_to_start(nodes)
        timers.find_sensing(self.timers, nodes, winner, start)
        return Grant(start, start - nodes.free_from[winner], winner)

    def _occupy(
        self, grant: Grant, answers: dict[str, Answer], lost: Collection[str]
    ) -> tuple[float, float]:
        answer = self._answer_of(grant.winner, answers, lost)
        duration, packets = (answer.duration or 0.0, answer.sent) if answer else (0.0, 0)
        state = self.timers, self._nodes, self._counts
        timers.count_gaps(*state, grant.start, self.round + 1)
        timers.occupy(*state, self.spoilt, grant.winner, grant.start, duration, packets)
        self._last_winner = grant.winner
        return duration, grant.start


def _packed(lists: Sequence[Sequence[int]]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Where each list begins, and all of them end to end."""
    starts = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    return starts, np.fromiter(chain.from_iterable(lists), np.int64)
