"""What every channel has: its members, the virtual clock, and the course of a round.

A channel sees names, offers and durations, and never a γ. `medium/contention` has the three kinds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from csma_core.config.settings import NodeSettings
from csma_core.errors import CsmanetError
from csma_core.protocol.messages import Answer, Round
from csma_core.streams import Stream, derive_key, exponential
from medium.statistics import SliceSums

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])


class Grant(NamedTuple):
    """Node number `winner` starts at `start`, after a gap of `idle`. In a collision it is -1."""

    start: float
    idle: float
    winner: int


class Channel(ABC):
    """A round is `acquire`, `announce`, the nodes' answers, `release` and `update`.

    Nodes are kept in the order of their joining, so that no sum depends on who answered first.
    `p`, `window` and `ready` are what each last offered: a node has a window only on slots.
    `idle_before` is how long the channel has idled toward a horizon since the last round.
    """

    # Whether all peers get one and the same message of a round.
    broadcasts: ClassVar[bool] = True
    # Whether a turn can be ruined by one that starts later.
    can_spoil: ClassVar[bool] = False
    # The `features` that a process must name to take part.
    needs: ClassVar[frozenset[str]] = frozenset()

    def __init__(self, seed: int, backoff_rate: float) -> None:
        self.backoff_rate = backoff_rate
        self.stream = Stream(derive_key(seed, "medium"))
        self.round = 0
        self.clock = 0.0
        self.idle_before = 0.0
        self.grant: Grant | None = None
        self.names: list[str] = []
        self.p: NDArray[np.float64] = np.zeros(0)
        self.window: NDArray[np.float64] = np.zeros(0)
        self.ready: NDArray[np.float64] = np.zeros(0)
        self.places: dict[str, list[int]] = {}
        self._seats: list[tuple[str, int]] = []
        self._tickets: dict[str, int] = {}
        self._former_places = np.zeros(0, np.int64)
        self._before_idling = 0, 0.0, 0.0, 0.0

    def set_members(
        self, peer_of: dict[str, str], joiners: set[str], nodes: Mapping[str, NodeSettings]
    ) -> None:
        """Set who takes part, and which peer speaks for each. Those who stay keep their state.

        Of `nodes`, a channel may look only at where they stand.
        """
        former = {name: place for place, name in enumerate(self.names) if name not in joiners}
        self._former_places = np.array([former.get(name, -1) for name in peer_of], np.int64)
        self.names = list(peer_of)
        self.p, self.window, self.ready = map(self._kept, (self.p, self.window, self.ready))
        self.places, self._seats = {}, []
        for place, peer in enumerate(peer_of.values()):
            places = self.places.setdefault(peer, [])
            self._seats.append((peer, len(places)))
            places.append(place)

    def update(self, answers: dict[str, Answer]) -> None:
        """Take each peer's p, and from when its nodes contend, for the next round."""
        for peer, answer in answers.items():
            if (places := self.places.get(peer)) is None:
                continue
            self._tickets[peer] = answer.ticket
            if len(places) == 1:
                self._take_offer(places[0], answer)
                continue
            first, end = places[0], places[-1] + 1
            self._take_offers(slice(first, end) if end - first == len(places) else places, answer)

    def acquire(self, horizon: float = math.inf) -> Grant | None:
        """Find who starts next. If nobody would before `horizon`, idle until then instead."""
        assert self.grant is None, "the channel is held"
        state, ahead = self.stream.state, self.stream.ahead
        grant = self._contend()
        if grant is None and horizon == math.inf:
            raise self.no_contender_error()
        if grant is None or grant.start >= horizon:
            self._before_idling = state, ahead, self.clock, self.idle_before
            # What the race drew depends on who would have started, which a live run cannot know.
            self.stream.state, self.stream.ahead = state, ahead
            exponential(self.stream)
            self.idle_before += horizon - self.clock
            self.clock = horizon
            return None
        self.grant = grant
        return grant

    def next_start(self) -> float:
        """When `acquire` would let the next node start, or inf. Asking changes nothing."""
        before = self.stream.state, self.stream.ahead
        grant = self._contend()
        self.stream.state, self.stream.ahead = before
        return grant.start if grant else math.inf

    def wake(self, place: int, time: float) -> None:
        """A node gets a packet at `time`, which lies after every start so far."""
        self.ready[place] = min(self.ready[place], time)

    def hears(self, place: int, sender: int) -> bool:
        """Whether one node is within another's reach."""
        return True

    def end_of_frame(self, grant: Grant, duration: float) -> float:
        """When the packet of a round of that duration has been received."""
        return grant.start + duration

    def announce(self, step: int) -> dict[str, Round]:
        """The message of the round under way, for each peer that is to answer."""
        assert self.grant is not None, "the channel is not held"
        start, idle, winner = self.grant
        message = Round(step, self.round + 1, start, idle, self._ticket_of(winner))
        return dict.fromkeys(self.places, message)

    def fits(self, peer: str, nodes: int, answer: Answer) -> bool:
        """Whether an answer to the step under way has what it must, for that many nodes."""
        grant = self.grant
        has_won = grant is not None and grant.winner >= 0 and self._seats[grant.winner][0] == peer
        return (
            len(answer.p) == nodes
            and (answer.ready is None or len(answer.ready) == nodes)
            and (answer.duration is not None) == has_won
        )

    def release(self, answers: dict[str, Answer], lost: Collection[str]) -> float:
        """End the round, and give its duration. A node that is `lost` transmits for no time."""
        assert self.grant is not None, "the channel is not held"
        duration, self.clock = self._occupy(self.grant, answers, lost)
        self.round += 1
        self.idle_before = 0.0
        self.grant = None
        return duration

    def undo_idling(self) -> None:
        """Go back to before the last `acquire`, which idled to a horizon where nothing happened.

        A replay knows of no such horizon, and must draw the same race.
        """
        self.stream.state, self.stream.ahead, self.clock, self.idle_before = self._before_idling

    def offers(self) -> NDArray[np.float64]:
        """What the trace keeps of the nodes in a round."""
        return self.p

    def take_spoilt(self) -> tuple[NDArray[Any], ...] | None:
        """The nodes, starts and ends of the turns that were spoilt since the last call, if any."""
        return None

    def no_contender_error(self) -> CsmanetError:
        """Why the run cannot go on, when nobody will start and there is no horizon."""
        return CsmanetError(
            f"after round {self.round} no node will ever contend: "
            "each has p = 0, or is silent and expects no packet"
        )

    @abstractmethod
    def open_slice(self, after_round: int, clock: float) -> SliceSums:
        """Fresh statistics, of the kind that this channel has."""

    @abstractmethod
    def _contend(self) -> Grant | None:
        """The next start, if there is one. Of the lasting state, only `stream` may change."""

    @abstractmethod
    def _occupy(
        self, grant: Grant, answers: dict[str, Answer], lost: Collection[str]
    ) -> tuple[float, float]:
        """The round's duration, and the clock after it."""

    def _take_offer(self, place: int, answer: Answer) -> None:
        """For a peer with one node, which spares NumPy the reading of a list."""
        self.p[place] = answer.p[0]
        if answer.ready is not None:
            self.ready[place] = answer.ready[0]

    def _take_offers(self, places: slice | list[int], answer: Answer) -> None:
        self.p[places] = answer.p
        if answer.ready is not None:
            self.ready[places] = answer.ready

    def _ticket_of(self, place: int) -> int:
        peer, index = self._seats[place]
        return self._tickets[peer] + index

    def _answer_of(
        self, place: int, answers: dict[str, Answer], lost: Collection[str]
    ) -> Answer | None:
        return None if self.names[place] in lost else answers[self._seats[place][0]]

    def _kept(self, values: NDArray[Any], new: float = 0.0) -> NDArray[Any]:
        """An array by node, after `set_members`: joiners get `new`."""
        return np.append(values, np.array(new, values.dtype))[self._former_places]


def views(arrays: Arrays) -> Arrays:
    """The same memory, from which Python reads plain numbers, and three times as fast."""
    return type(arrays)(*map(memoryview, arrays))  # type: ignore[arg-type]
