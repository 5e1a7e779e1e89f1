"""The scenario format, and its resolution into single nodes and ordered events."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from csma_core import limits
from csma_core.config.schema import Count, Name, Positive, Schema, Whole, suggestion, validate
from csma_core.config.settings import Algorithm, Change, NodeSettings
from csma_core.errors import InputError

EventKind = Literal["join", "leave", "set", "lost"]
_EVENT_KINDS: tuple[EventKind, ...] = ("join", "leave", "set", "lost")
_TRACE_ROUNDS, _TRACE_NODES = 100_000, 50


class MediumSettings(Schema):
    backoff_rate: Positive = Field(1.0, description="ν0")


class Event(Schema):
    """Something that takes effect after `round`."""

    round: Count
    join: NodeSettings | None = None
    leave: Name | None = None
    set: Change | None = None
    lost: Name | None = None

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _EVENT_KINDS) != 1:
            raise ValueError('give exactly one of "join", "leave", "set" and "lost"')
        return self

    @property
    def kind(self) -> EventKind:
        return next(kind for kind in _EVENT_KINDS if getattr(self, kind) is not None)

    @property
    def name(self) -> str:
        subject: str | NodeSettings | Change = getattr(self, self.kind)
        return subject if isinstance(subject, str) else subject.name

    def apply(self, present: dict[str, NodeSettings]) -> None:
        """Change `present`, the nodes by name in the order of their joining."""
        if self.join:
            if self.name in present:
                raise ValueError(f'a node named "{self.name}" is already there')
            present[self.name] = self.join
        elif self.name not in present:
            hint = f" {suggestion(self.name, present)}" if present else ""
            raise ValueError(f'no node named "{self.name}" is there in round {self.round}.{hint}')
        elif self.set:
            present[self.name] = present[self.name].changed(self.set)
        else:
            del present[self.name]


@dataclass(frozen=True)
class Phase:
    """The rounds from one event to the next. `last_round` is None if the run has no set end."""

    first_round: int
    last_round: int | None
    nodes: tuple[NodeSettings, ...]
    opening_events: tuple[Event, ...]


class Scenario(Schema):
    seed: Whole | None = None
    rounds: Count | None = Field(None, description="Left out: the run goes on until it is stopped.")
    record_every: Count | None = None
    warmup: Whole | None = Field(
        None, description="Rounds at the start of each phase whose waits are not counted."
    )
    medium: MediumSettings = MediumSettings()
    algorithm: Algorithm = Algorithm()
    nodes: tuple[NodeSettings, ...] = Field(min_length=1, max_length=limits.NODES)
    events: tuple[Event, ...] = Field((), max_length=limits.EVENTS)

    @property
    def all_nodes(self) -> list[NodeSettings]:
        """The first nodes and every joiner."""
        return [*self.nodes, *(event.join for event in self.events if event.join)]

    @property
    def names(self) -> list[str]:
        """Every name, in order of first appearance."""
        return list(dict.fromkeys(node.name for node in self.all_nodes))

    @property
    def policies(self) -> list[str]:
        """The kinds of the users' own policies."""
        kinds = (node.algorithm.kind for node in self.all_nodes if node.algorithm.is_custom)
        return list(dict.fromkeys(kinds))

    def phases(self) -> Iterator[Phase]:
        """The phases of a resolved scenario, with nodes in the order of their joining."""
        present = {node.name: node for node in self.nodes}
        first_round = 1
        opening: tuple[Event, ...] = ()
        for last_round, events in groupby(self.events, lambda event: event.round):
            if self.rounds is not None and last_round >= self.rounds:
                break
            yield Phase(first_round, last_round, tuple(present.values()), opening)
            first_round, opening = last_round + 1, tuple(events)
            for event in opening:
                event.apply(present)
        yield Phase(first_round, self.rounds, tuple(present.values()), opening)

    def until(self, rounds: int) -> "Scenario":
        events = tuple(event for event in self.events if event.round <= rounds)
        return self.model_copy(update={"rounds": rounds, "events": events})


def default_record_every(rounds: int, nodes: int) -> int:
    """The stride that keeps a trace within 100,000 rounds of 50 nodes.

    It is a power of two. So a run records at the stride that suits its length so far, and can be
    thinned evenly wherever it ends.
    """
    least = math.ceil(rounds * max(nodes, _TRACE_NODES) / (_TRACE_ROUNDS * _TRACE_NODES))
    return 1 << (least - 1).bit_length()


def resolve(data: Any, source: str, folder: Path = Path()) -> Scenario:
    """Check a scenario, and spell it out: single nodes, each with its whole algorithm.

    A policy file is looked for from `folder`. Resolving the result again changes nothing.
    """
    scenario = validate(Scenario, data, source)
    total = sum(node.count for node in scenario.all_nodes)
    if total > limits.NODES:
        raise InputError(f"{source}: has {total:,} nodes; the limit is {limits.NODES:,}")
    with located(source):
        scenario.algorithm.check_keys()
    common = anchored(scenario.algorithm, folder)
    present: dict[str, NodeSettings] = {}
    for index, entry in enumerate(scenario.nodes):
        with located(f'{source}: nodes[{index}] ("{entry.name}")'):
            for node in resolve_node(entry, common, folder).copies():
                if present.setdefault(node.name, node) is not node:
                    raise ValueError(f'the name "{node.name}" is used twice')
    nodes = tuple(present.values())
    events = tuple(_resolve_events(scenario, present, common, source, folder))
    if len(events) > limits.EVENTS:
        raise InputError(f"{source}: has {len(events):,} events; the limit is {limits.EVENTS:,}")
    return scenario.model_copy(update={"algorithm": common, "nodes": nodes, "events": events})


def resolve_node(node: NodeSettings, common: Algorithm, folder: Path) -> NodeSettings:
    own = anchored(node.algorithm, folder)
    return node.model_copy(update={"algorithm": own}).under(common)


def anchored(algorithm: Algorithm, folder: Path) -> Algorithm:
    if not algorithm.is_custom:
        return algorithm
    return algorithm.model_copy(update={"kind": str(folder.absolute() / algorithm.kind)})


def _resolve_events(
    scenario: Scenario,
    present: dict[str, NodeSettings],
    common: Algorithm,
    source: str,
    folder: Path,
) -> Iterator[Event]:
    # A loss happens within its round, so it precedes the events that follow that round.
    ordered = sorted(enumerate(scenario.events), key=lambda e: (e[1].round, e[1].lost is None))
    for number, group in groupby(ordered, lambda entry: entry[1].round):
        for index, entry in group:
            with located(f"{source}: events[{index}]"):
                events = [entry]
                if entry.join:
                    joiners = resolve_node(entry.join, common, folder).copies()
                    events = [entry.model_copy(update={"join": node}) for node in joiners]
                for event in events:
                    event.apply(present)
            yield from events
        if not present and (scenario.rounds is None or number < scenario.rounds):
            raise InputError(
                f"{source}: events[{index}]: leaves the network empty after round {number}"
            )


@contextmanager
def located(place: str) -> Iterator[None]:
    """Report a failed check as bad input at `place`."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
