"""The scenario format, and its resolution into single nodes and ordered events."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from pydantic import Field

from csma_core import limits
from csma_core.config.arrival_files import with_contents
from csma_core.config.arrivals import ArrivalFile
from csma_core.config.events import Event as Event
from csma_core.config.schema import Count, Positive, Schema, Whole, validate
from csma_core.config.settings import Algorithm, NodeSettings
from csma_core.errors import InputError

_TRACE_ROUNDS, _TRACE_NODES = 100_000, 50
# For guessing the length of a round: an overloaded network counts as this busy.
_HIGHEST_LOAD = 0.99


class MediumSettings(Schema):
    """The channel that the nodes share."""

    backoff_rate: Positive = Field(1.0, description="ν0")
    bitrate: Positive | None = Field(None, description="Bits per unit of time.")


@dataclass(frozen=True)
class Phase:
    """The rounds from one event to the next. `last_round` is None if the run has no set end.

    Before a run, the round in which a time falls can only be estimated: see `is_estimate`.
    """

    first_round: int
    last_round: int | None
    nodes: tuple[NodeSettings, ...]
    opening_events: tuple[Event, ...]
    is_estimate: bool = False


class Scenario(Schema):
    """A network, what happens to it, and for how long it runs."""

    seed: Whole | None = None
    rounds: Count | None = Field(None, description="The run ends after this round.")
    duration: Positive | None = Field(
        None, description="The run ends at this time. With no `rounds` either, when it is stopped."
    )
    record_packets: bool = Field(False, description="Write a row for each packet.")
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

    @property
    def has_end(self) -> bool:
        return self.rounds is not None or self.duration is not None

    def phases(self) -> Iterator[Phase]:
        """The phases of a resolved scenario, with nodes in the order of their joining."""
        plan = self.estimated()
        is_estimate = plan is not self
        present = {node.name: node for node in plan.nodes}
        first_round = 1
        opening: tuple[Event, ...] = ()
        for last_round, events in groupby(plan.events, lambda event: event.after_round):
            if plan.rounds is not None and last_round >= plan.rounds:
                break
            if last_round > 0:
                yield Phase(first_round, last_round, tuple(present.values()), opening, is_estimate)
            first_round, opening = last_round + 1, tuple(events)
            for event in opening:
                event.apply(present)
        yield Phase(first_round, plan.rounds, tuple(present.values()), opening, is_estimate)

    def estimated(self) -> "Scenario":
        """For planning: with an estimate for `rounds`, and for each `round`, where only a time is
        known. A scenario that lacks none of them comes back as the same object.
        """
        has_rounds = self.rounds is not None or self.duration is None
        if has_rounds and all(event.round is not None for event in self.events):
            return self
        clock, events = _RoughClock(self.nodes, self.medium), []
        for event in self.events:
            if event.round is None and (event.time or 0) >= (self.duration or math.inf):
                continue
            clock.advance(event)
            events.append(event.model_copy(update={"round": clock.round}))
            # An event that was left out may have brought this one's node.
            if not clock.apply(event):
                events.pop()
        rounds = self.rounds
        if rounds is None and self.duration is not None:
            rounds = max(clock.round_at(self.duration), clock.last_timed_round + 1)
        return self.model_copy(update={"rounds": rounds, "events": tuple(events)})

    def until(self, rounds: int) -> "Scenario":
        """Ending after `rounds`. Events at a time that have yet to be played stay."""
        events = tuple(event for event in self.events if (event.round or 0) <= rounds)
        return self.model_copy(update={"rounds": rounds, "events": events})

    def played(self, rounds: int) -> "Scenario":
        """As far as a run of `rounds` rounds got: every event that is left has its `round`."""
        events = tuple(e for e in self.events if e.round is not None and e.round <= rounds)
        return self.model_copy(update={"rounds": rounds, "events": events})


class _RoughClock:
    """Converts between rounds and times before a run, from the mean length of a round.

    It takes Σp as 1 and all nodes as equally likely to win.
    """

    def __init__(self, nodes: tuple[NodeSettings, ...], medium: MediumSettings) -> None:
        self.present = {node.name: node for node in nodes}
        self.round = self.last_timed_round = 0
        self._time = 0.0
        self._idle = 1 / medium.backoff_rate
        self._load = self._airtime = 0.0
        self._contenders = 0
        for node in nodes:
            self._count(node, 1)

    def round_at(self, time: float) -> int:
        rounds = max(0.0, time - self._time) / self._round_length()
        return min(self.round + math.ceil(min(rounds, limits.ROUNDS)), limits.ROUNDS)

    def round_of(self, event: Event) -> int:
        return self.round_at(event.time or 0.0) if event.round is None else event.round

    def advance(self, event: Event) -> None:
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
        event.apply(self.present)
        for node, sign in ((before, -1), (self.present.get(name), 1)):
            if node:
                self._count(node, sign)
        return True

    def _count(self, node: NodeSettings, sign: int) -> None:
        self._load += sign * node.load
        self._airtime += 0 if node.has_traffic else sign * node.airtime.mean
        self._contenders += sign

    def _round_length(self) -> float:
        without_packets = self._idle + max(0.0, self._airtime) / max(1, self._contenders)
        return without_packets / (1 - min(self._load, _HIGHEST_LOAD))


def default_record_every(rounds: int, nodes: int) -> int:
    """The stride that keeps a trace within 100,000 rounds of 50 nodes.

    It is a power of two. So a run records at the stride that suits its length so far, and can be
    thinned evenly wherever it ends.
    """
    least = math.ceil(rounds * max(nodes, _TRACE_NODES) / (_TRACE_ROUNDS * _TRACE_NODES))
    return 1 << (least - 1).bit_length()


def resolve(data: Any, source: str, folder: Path = Path(), *, recorded: bool = False) -> Scenario:
    """Check a scenario, and spell it out: single nodes, each with its whole algorithm.

    Files are looked for from `folder`. A `recorded` scenario is a run's own, for which none is read.
    Resolving the result again changes nothing.
    """
    scenario = validate(Scenario, data, source)
    total = sum(node.count for node in scenario.all_nodes)
    if total > limits.NODES:
        raise InputError(f"{source}: has {total:,} nodes; the limit is {limits.NODES:,}")
    with located(source):
        scenario.algorithm.check_keys()
    common = anchored(scenario.algorithm, folder)

    def resolved(entry: NodeSettings) -> NodeSettings:
        if isinstance(file := entry.arrivals, ArrivalFile):
            file = file.model_copy(update={"path": str(folder.absolute() / file.path)})
            file = file if recorded else with_contents(file)
            entry = entry.model_copy(update={"arrivals": file})
        return resolve_node(entry, common, folder, scenario.medium.bitrate)

    present: dict[str, NodeSettings] = {}
    for index, entry in enumerate(scenario.nodes):
        with located(f'{source}: nodes[{index}] ("{entry.name}")'):
            for node in resolved(entry).copies():
                if present.setdefault(node.name, node) is not node:
                    raise ValueError(f'the name "{node.name}" is used twice')
    nodes = tuple(present.values())
    events = tuple(_resolve_events(scenario, nodes, resolved, source))
    if len(events) > limits.EVENTS:
        raise InputError(f"{source}: has {len(events):,} events; the limit is {limits.EVENTS:,}")
    return scenario.model_copy(update={"algorithm": common, "nodes": nodes, "events": events})


def resolve_node(
    node: NodeSettings, common: Algorithm, folder: Path, bitrate: float | None = None
) -> NodeSettings:
    """One entry with its whole algorithm and the times of its packets."""
    own = anchored(node.algorithm, folder)
    return node.model_copy(update={"algorithm": own}).at_bitrate(bitrate).under(common)


def anchored(algorithm: Algorithm, folder: Path) -> Algorithm:
    """With the whole path of its policy file, which is looked for from `folder`."""
    if not algorithm.is_custom:
        return algorithm
    return algorithm.model_copy(update={"kind": str(folder.absolute() / algorithm.kind)})


def _resolve_events(
    scenario: Scenario,
    nodes: tuple[NodeSettings, ...],
    resolved: Callable[[NodeSettings], NodeSettings],
    source: str,
) -> Iterator[Event]:
    """Events about single nodes, in the order in which they are likely to happen."""
    clock = _RoughClock(nodes, scenario.medium)
    entries = list(enumerate(scenario.events))
    # A loss happens within its round, so it precedes the events that follow that round.
    by_round = sorted(
        (entry for entry in entries if entry[1].round is not None),
        key=lambda entry: (entry[1].round, entry[1].lost is None),
    )
    by_time = sorted((e for e in entries if e[1].round is None), key=lambda e: e[1].time or 0.0)
    queues = deque(by_round), deque(by_time)
    # Only the run can tell whether a time comes before a round. It skips what cannot take effect.
    is_mixed = all(queues)
    names = (
        {node.name for entry in scenario.all_nodes for node in entry.copies()} if is_mixed else ()
    )
    by_round_and_time = (
        _nodes_named(by_round, scenario) & _nodes_named(by_time, scenario) & set(names)
    )

    def must_wait(entry: Event) -> bool:
        """For a join, while its name is taken. For the rest, until its node is there."""
        is_there = entry.name in clock.present or any(
            node.group == entry.name for node in clock.present.values()
        )
        return is_there == (entry.join is not None)

    while waiting := [queue for queue in queues if queue]:
        if len(waiting) > 1:
            waiting.sort(key=lambda queue: (must_wait(queue[0][1]), clock.round_of(queue[0][1])))
        index, entry = waiting[0].popleft()
        clock.advance(entry)
        with located(f"{source}: events[{index}]"):
            events = entry.singly(clock.present, resolved)
            for event in events:
                if not clock.apply(event) and event.name not in by_round_and_time:
                    event.apply(clock.present)  # raises, with the cause
            refilled = any(_together(entry, queue[0][1]) for queue in queues if queue)
            if not (clock.present or refilled or is_mixed or _is_at_the_end(entry, scenario)):
                raise ValueError(f"leaves the network empty {entry.when}")
        yield from events


def _nodes_named(entries: list[tuple[int, Event]], scenario: Scenario) -> set[str]:
    """The names in these events, with those of the groups' members."""
    names = {event.name for _, event in entries}
    groups = (entry for entry in scenario.all_nodes if (entry.group or entry.name) in names)
    return names | {node.name for entry in groups for node in entry.copies()}


def _together(event: Event, following: Event) -> bool:
    if event.round is None:
        return following.time == event.time
    return following.round == event.round


def _is_at_the_end(event: Event, scenario: Scenario) -> bool:
    if event.round is None:
        return (event.time or 0.0) >= (scenario.duration or math.inf)
    return event.round >= (scenario.rounds or math.inf)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Report a failed check as bad input at `place`."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
