"""Events: a node joins, leaves, is lost or changes its settings, after a round or at a time."""

from collections.abc import Callable, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from csma_core import limits
from csma_core.config.schema import Name, NonNegative, Schema, Whole, suggestion
from csma_core.config.settings import Change, NodeSettings

EventKind = Literal["join", "leave", "set", "lost"]
_EVENT_KINDS: tuple[EventKind, ...] = ("join", "leave", "set", "lost")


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
