"""The medium's state machine. It sees names, p and durations, and never a γ."""

from typing import NamedTuple

from csma_core.errors import CsmanetError
from csma_core.protocol.messages import Answer
from csma_core.streams import Stream, derive_key
from medium.race import NOBODY, race


class Grant(NamedTuple):
    start: float
    idle: float
    winner: int
    peer: str
    ticket: int


class Channel:
    """Grants itself to one node at a time, and moves the virtual clock.

    Nodes are kept in the order of their joining, so that no sum depends on who answered first.
    """

    def __init__(self, seed: int, backoff_rate: float) -> None:
        self.backoff_rate = backoff_rate
        self.stream = Stream(derive_key(seed, "medium"))
        self.round = 0
        self.clock = 0.0
        self.grant: Grant | None = None
        self.names: list[str] = []
        self.p: list[float] = []
        self.ready: list[float] = []
        self.places: dict[str, list[int]] = {}
        self._seats: list[tuple[str, int]] = []
        self._tickets: dict[str, int] = {}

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

    def update(self, peer: str, answer: Answer) -> None:
        """Take a peer's p for the next race."""
        places = self.places.get(peer, ())
        self._tickets[peer] = answer.ticket
        for place, p in zip(places, answer.p, strict=True):
            self.p[place] = p
        if answer.ready is not None:
            for place, ready in zip(places, answer.ready, strict=True):
                self.ready[place] = ready

    def acquire(self) -> Grant:
        """Run the race. Its winner holds the channel until `release`."""
        assert self.grant is None, "the channel is held"
        idle, winner = race(self.p, self.ready, self.clock, self.backoff_rate, self.stream)
        if winner == NOBODY:
            raise self.no_contender_error()
        peer, index = self._seats[winner]
        self.grant = Grant(self.clock + idle, idle, winner, peer, self._tickets[peer] + index)
        return self.grant

    def release(self, duration: float) -> None:
        assert self.grant is not None, "the channel is not held"
        self.round += 1
        self.clock = self.grant.start + duration
        self.grant = None

    def no_contender_error(self) -> CsmanetError:
        return CsmanetError(
            f"after round {self.round} no node will ever contend: "
            "each has p = 0, or is silent and expects no packet"
        )
