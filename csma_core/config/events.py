"""Events: a node joins, leaves, is lost or changes its settings, after a round or at a time."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from csma_core import limits
from csma_core.config.medium import MediumSettings
from csma_core.config.schema import Name, NonNegative, Schema, Whole, suggestion
from csma_core.config.settings import Change, NodeSettings

EventKind = Literal["join", "leave", "set", "lost"]
_EVENT_KINDS: tuple[EventKind, ...] = ("join", "leave", "set", "lost")
# For guessing the length of a round: an overloaded network counts as this busy.
_HIGHEST_LOAD = 0.99


class Event(Schema):
    """Something that takes effect after `round`, or at `time`.

    An event at a time has no `round` until it has been played. Then `round` is the number of rounds
    that came before it, which may be 0.
    """

    round: Annotated[Whole, Field(le=limits.ROUNDS)] | None = None
    time: NonNegative | None = Field(None, description="In place of `round`.")
    join: NodeSettings | None = None
    leave: Name | None = None
    set: Change | None = None
    lost: Name | None = None

    @model_validator(mode="after")
    def _one_action_at_one_moment(self) -> Self:
        if self.time is None and self.round is None:
            raise ValueError('the key "round" is missing, or "time" in its place')
        if self.time is None and self.round == 0:
            raise ValueError("round: must be at least 1, not 0")
        if sum(getattr(self, kind) is not None for kind in _EVENT_KINDS) != 1:
            raise ValueError('give exactly one of "join", "leave", "set" and "lost"')
        if self.lost and self.time is not None:
            raise ValueError('a node is "lost" within a "round". At a "time" it can "leave"')
        return self

    @property
    def kind(self) -> EventKind:
        return next(kind for kind in _EVENT_KINDS if getattr(self, kind) is not None)

    @property
    def name(self) -> str:
        subject: str | NodeSettings | Change = getattr(self, self.kind)
        return subject if isinstance(subject, str) else subject.name

    @property
    def after_round(self) -> int:
        """`round`, of an event that is known to have one, as all in a run folder do."""
        assert self.round is not None
        return self.round

    @property
    def when(self) -> str:
        """Its moment in words, as its author gave it."""
        return f"after round {self.round:,}" if self.time is None else f"at time {self.time:g}"

    def apply(self, present: dict[str, NodeSettings]) -> None:
        """Change `present`, the nodes by name in the order of their joining."""
        name = self.name
        if self.join:
            if name in present:
                raise ValueError(f'a node named "{name}" is already there')
            present[name] = self.join
        elif name not in present:
            groups = {node.group: None for node in present.values() if node.group}
            hint = f" {suggestion(name, groups | present)}" if present else ""
            when = f"in round {self.round}" if self.time is None else self.when
            raise ValueError(f'no node named "{name}" is there {when}.{hint}')
        elif self.set:
            present[name] = present[name].changed(self.set)
        else:
            del present[name]

    def singly(
        self,
        present: Mapping[str, NodeSettings],
        resolve_joiner: Callable[[NodeSettings], NodeSettings],
    ) -> list["Event"]:
        """One event for each node that this is about. A node's exact name wins over a group's."""
        if self.join:
            joiners = resolve_joiner(self.join).copies()
            return [self.model_copy(update={"join": node}) for node in joiners]
        if self.lost or (group := self.name) in present:
            return [self]
        members = [name for name, node in present.items() if node.group == group]
        return [self._about(name) for name in members] or [self]

    def _about(self, name: str) -> "Event":
        if self.set:
            return self.model_copy(update={"set": self.set.model_copy(update={"name": name})})
        return self.model_copy(update={"leave": name})


class RoughClock:
    """Converts between rounds and times before a run, from the mean length of a round.

    It takes Σp as 1 and all nodes as equally likely to win. `spaces` is how many parts of a
    hearing graph can be busy at once.
    """

    def __init__(
        self, nodes: Sequence[NodeSettings], medium: MediumSettings, spaces: float = 1.0
    ) -> None:
        self.present = {node.name: node for node in nodes}
        self.round = self.last_timed_round = 0
        self._time, self._spaces = 0.0, spaces
        self._idle = 1 / medium.backoff_rate
        if slots := medium.slots:
            if any(node.algorithm.counts_slots for node in nodes):
                self._idle = slots.slot * slots.cw_min / 4
            self._idle += medium.overhead_of(nodes[0].time_law.mean) or slots.slot
        self._load = self._airtime = self._packet_rate = 0.0
        self._contenders = self._silent = 0
        for node in nodes:
            self._count(node, 1)

    def round_at(self, time: float) -> int:
        rounds = max(0.0, time - self._time) / self._round_length()
        return min(self.round + math.ceil(min(rounds, limits.ROUNDS)), limits.ROUNDS)

    def round_of(self, event: Event) -> int:
        return self.round_at(event.time or 0.0) if event.round is None else event.round

    def advance(self, event: Event) -> None:
        """Go on to the moment of `event`, and never back."""
        number = max(self.round, self.round_of(event))
        if event.time is None:
            self._time += (number - self.round) * self._round_length()
        else:
            self._time, self.last_timed_round = max(self._time, event.time), number
        self.round = number

    def apply(self, event: Event) -> bool:
        """Whether the event could take effect."""
        before = self.present.get(name := event.name)
        if (before is None) != (event.join is not None):
            return False
        try:
            event.apply(self.present)
        except ValueError:
            return False
        for node, sign in ((before, -1), (self.present.get(name), 1)):
            if node:
                self._count(node, sign)
        return True

    def _count(self, node: NodeSettings, sign: int) -> None:
        self._load += sign * node.load
        self._airtime += 0 if node.has_traffic else sign * node.airtime.mean
        self._packet_rate += sign * node.mean_rate
        self._contenders += sign
        self._silent += sign * (node.when_empty == "silent")

    def _round_length(self) -> float:
        """In one of the `spaces`, a gap and a turn. Where all are silent, each takes a packet."""
        load = self._load / self._spaces
        if self._silent == self._contenders and self._packet_rate > 0:
            when_full = (self._idle + self._load / self._packet_rate) / self._spaces
            return max(1 / self._packet_rate, when_full)
        without_packets = self._idle + max(0.0, self._airtime) / max(1, self._contenders)
        return without_packets / (1 - min(load, _HIGHEST_LOAD)) / self._spaces


def in_likely_order(events: Sequence[Event], clock: RoughClock) -> Iterator[tuple[int, Event]]:
    """Each event with its index. Apply it to `clock` before asking for the next.

    Those after a round are in their order, and those at a time in theirs. Between the two sorts,
    the clock decides, but an event waits for one that it depends on.
    """
    # A loss happens within its round, so it precedes the events that follow that round.
    by_round = sorted(
        ((index, event) for index, event in enumerate(events) if event.round is not None),
        key=lambda entry: (entry[1].round, entry[1].lost is None),
    )
    by_time = sorted(
        ((index, event) for index, event in enumerate(events) if event.round is None),
        key=lambda entry: entry[1].time or 0.0,
    )

    def must_wait(event: Event) -> bool:
        """For a join, while its name is taken. For the rest, until its node is there."""
        name = event.name
        is_there = name in clock.present or any(n.group == name for n in clock.present.values())
        return is_there == (event.join is not None)

    queues = deque(by_round), deque(by_time)
    while waiting := [queue for queue in queues if queue]:
        if len(waiting) > 1:
            waiting.sort(key=lambda queue: (must_wait(queue[0][1]), clock.round_of(queue[0][1])))
        index, event = waiting[0].popleft()
        clock.advance(event)
        yield index, event
