"""The channel's state machine. It sees names, p and durations, and never a γ."""

import math
from copy import copy
from typing import NamedTuple

from csma_core.errors import CsmanetError
from csma_core.protocol.messages import Answer
from csma_core.streams import Stream, derive_key
from medium.race import NOBODY, race


class Grant(NamedTuple):
    """Node number `winner`, of `peer`, takes the channel at `start` after a gap of `idle`."""

    start: float
    idle: float
    winner: int
    peer: str
    ticket: int


class _BeforeIdling(NamedTuple):
    stream: Stream
    clock: float
    idle_before: float
    p: list[float]
    ready: list[float]


class Channel:
    """Grants itself to one node at a time, and moves the virtual clock.

    Nodes are kept in the order of their joining, so that no sum depends on who answered first.
    `idle_before` is how much of the present gap lies before `clock`. It is 0 except after idling
    to a horizon.
    """

    def __init__(self, seed: int, backoff_rate: float) -> None:
        self.backoff_rate = backoff_rate
        self.stream = Stream(derive_key(seed, "medium"))
        self.round = 0
        self.clock = 0.0
        self.idle_before = 0.0
        self.grant: Grant | None = None
        self.names: list[str] = []
        self.p: list[float] = []
        self.ready: list[float] = []
        self.places: dict[str, list[int]] = {}
        self._seats: list[tuple[str, int]] = []
        self._tickets: dict[str, int] = {}
        self._before_idling: _BeforeIdling | None = None

    def set_members(self, peer_of: dict[str, str], joiners: set[str]) -> None:
        """Set who takes part, and which peer speaks for each. Those who stay keep their p."""
        bids = dict(zip(self.names, zip(self.p, self.ready, strict=True), strict=True))
        bids |= dict.fromkeys(joiners, (0.0, 0.0))
        self.names = list(peer_of)
        self.p = [bids[name][0] for name in peer_of]
        self.ready = [bids[name][1] for name in peer_of]
        self.places, self._seats = {}, []
        for place, peer in enumerate(peer_of.values()):
            places = self.places.setdefault(peer, [])
            self._seats.append((peer, len(places)))
            places.append(place)

    def update(self, answers: dict[str, Answer]) -> None:
        """Take each peer's p, and from when its nodes contend, for the next race."""
        p, ready = self.p, self.ready
        for peer, answer in answers.items():
            if (places := self.places.get(peer)) is None:
                continue
            self._tickets[peer] = answer.ticket
            first, end = places[0], places[-1] + 1
            if end - first == len(places):
                p[first:end] = answer.p
                if answer.ready is not None:
                    ready[first:end] = answer.ready
                continue
            for index, place in enumerate(places):
                p[place] = answer.p[index]
                if answer.ready is not None:
                    ready[place] = answer.ready[index]

    def acquire(self, horizon: float = math.inf) -> Grant | None:
        """Run the race. Its winner holds the channel until `release`.

        If nobody would start before `horizon`, the channel idles until then, and there is no
        winner. Back-off timers have no memory, so the race may be drawn afresh from there.
        """
        assert self.grant is None, "the channel is held"
        stream = self.stream if horizon == math.inf else copy(self.stream)
        gap, winner = race(self.p, self.ready, self.clock, self.backoff_rate, self.stream)
        start = self.clock + gap
        if winner == NOBODY and horizon == math.inf:
            raise self.no_contender_error()
        if winner == NOBODY or start >= horizon:
            bids = self.p.copy(), self.ready.copy()
            self._before_idling = _BeforeIdling(stream, self.clock, self.idle_before, *bids)
            self.idle_before += horizon - self.clock
            self.clock = horizon
            return None
        peer, index = self._seats[winner]
        ticket = self._tickets[peer] + index
        self.grant = grant = Grant(start, self.idle_before + gap, winner, peer, ticket)
        return grant

    def release(self, duration: float) -> None:
        """End the round: its winner transmitted for `duration`."""
        assert self.grant is not None, "the channel is not held"
        self.round += 1
        self.clock = self.grant.start + duration
        self.idle_before = 0.0
        self.grant = None

    def undo_idling(self) -> None:
        """Go back to before the last `acquire`, which idled to a horizon where nothing happened.

        A replay knows of no such horizon, and must draw the same race.
        """
        assert self._before_idling is not None
        self.stream, self.clock, self.idle_before, self.p, self.ready = self._before_idling
        self._before_idling = None

    def no_contender_error(self) -> CsmanetError:
        """Why the run cannot go on, when the race has no winner and no horizon."""
        return CsmanetError(
            f"after round {self.round} no node will ever contend: "
            "each has p = 0, or is silent and expects no packet"
        )
