"""The medium's *peers*: the node processes, each with one record and one state.

The launcher *places* a peer for some of the scenario's names. Any other peer is a *guest*, which
speaks for one name. A peer moves from state to state by the table below, and in no other way.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto

from csma_core.config.settings import NodeSettings
from csma_core.protocol.messages import End


class State(Enum):
    """Where a peer stands."""

    EXPECTED = auto()  # not heard from yet
    IDLE = auto()  # heard, with no node on the channel
    ACTIVE = auto()  # has nodes on the channel, and answers every step
    LEAVING = auto()  # still active, but its nodes leave at the next pause
    SILENT = auto()  # given up. It is asked nothing, and its nodes are lost in the next round
    DISMISSED = auto()  # its part in the run is over


class Trigger(Enum):
    """What can happen to a peer."""

    HELLO = auto()
    BYE = auto()
    LOSS = auto()  # it timed out, or reported an error
    JOIN = auto()  # it is ordered to start a node
    EMPTIED = auto()  # its last node has gone, but the scenario has another for it
    FINISHED = auto()  # its last node has gone for good


TRANSITIONS: dict[State, dict[Trigger, State]] = {
    State.EXPECTED: {
        Trigger.HELLO: State.IDLE,
        Trigger.LOSS: State.DISMISSED,
    },
    State.IDLE: {
        Trigger.HELLO: State.IDLE,
        Trigger.BYE: State.DISMISSED,
        Trigger.LOSS: State.DISMISSED,
        Trigger.JOIN: State.ACTIVE,
    },
    State.ACTIVE: {
        Trigger.HELLO: State.ACTIVE,
        Trigger.BYE: State.LEAVING,
        Trigger.LOSS: State.SILENT,
        Trigger.JOIN: State.ACTIVE,
        Trigger.EMPTIED: State.IDLE,
        Trigger.FINISHED: State.DISMISSED,
    },
    State.LEAVING: {
        Trigger.HELLO: State.LEAVING,
        Trigger.BYE: State.LEAVING,
        Trigger.LOSS: State.SILENT,
        Trigger.JOIN: State.LEAVING,
        Trigger.FINISHED: State.DISMISSED,
    },
    State.SILENT: {
        Trigger.FINISHED: State.DISMISSED,
    },
    State.DISMISSED: {},
}


class Refusal(Exception):
    """A message that changes nothing. `kind` is the heading under which it is counted."""

    def __init__(self, kind: str, detail: str = "") -> None:
        super().__init__(detail)
        self.kind = kind


@dataclass(slots=True)
class Peer:
    """One node process.

    It speaks for `names`, on the channel or yet to join. `nodes` counts those that it runs once it
    has carried out its orders. `end` is what it is told when its part is over.
    """

    id: str
    placed: bool
    state: State = State.EXPECTED
    names: dict[str, None] = field(default_factory=dict)
    nodes: int = 0
    pid: int | None = None
    features: frozenset[str] = frozenset()
    end: End | None = None

    def allows(self, trigger: Trigger) -> bool:
        """Whether the table has a transition for `trigger` from this peer's state."""
        return trigger in TRANSITIONS[self.state]


class Peers:
    """Every peer of a run. A name belongs to at most one, and to none that is dismissed."""

    def __init__(self, placement: dict[str, str]) -> None:
        self.by_id: dict[str, Peer] = {}
        self.by_name: dict[str, Peer] = {}
        # Guests that the scenario does not name. They join at the next pause.
        self.applicants: dict[str, NodeSettings] = {}
        self._by_state: dict[State, dict[str, Peer]] = {state: {} for state in State}
        self.leaving, self.silent = self._by_state[State.LEAVING], self._by_state[State.SILENT]
        for name, peer_id in placement.items():
            self.add(peer_id, name, placed=True)

    def add(self, peer_id: str, name: str, placed: bool) -> Peer:
        """Let a peer, new or known, speak for `name`."""
        if (peer := self.by_id.get(peer_id)) is None:
            peer = self.by_id[peer_id] = Peer(peer_id, placed)
            self._by_state[peer.state][peer_id] = peer
        peer.names[name] = None
        self.by_name[name] = peer
        return peer

    def move(self, peer: Peer, trigger: Trigger) -> None:
        """Make the transition, which the table must have."""
        state = TRANSITIONS[peer.state][trigger]
        if state is peer.state:
            return
        self._by_state[state][peer.id] = self._by_state[peer.state].pop(peer.id)
        peer.state = state
        if state in (State.SILENT, State.DISMISSED) and peer.end is None:
            peer.end = End("lost" if trigger is Trigger.LOSS else "left")
        if state is State.DISMISSED:
            self.release(list(peer.names))

    def release(self, names: Iterable[str]) -> None:
        """Free names for others to take."""
        for name in names:
            del self.by_name.pop(name).names[name]
            self.applicants.pop(name, None)

    def in_state(self, *states: State) -> list[Peer]:
        """The peers that are in any of `states`."""
        return [peer for state in states for peer in self._by_state[state].values()]

    def heard(self) -> list[Peer]:
        """The peers that have said hello, and still have a part in the run."""
        return self.in_state(State.ACTIVE, State.LEAVING, State.SILENT, State.IDLE)

    def is_heard(self, name: str) -> bool:
        """Whether a process has come forward for `name`."""
        return name in self.by_name and self.by_name[name].state is not State.EXPECTED

    def dismissal(self, peer_id: str) -> End | None:
        """What to tell a peer whose part is over, or None for any other."""
        peer = self.by_id.get(peer_id)
        return peer.end if peer else None

    def node_count(self, peer_id: str) -> int:
        """How many nodes a peer answers for."""
        peer = self.by_id.get(peer_id)
        return peer.nodes if peer else 0
