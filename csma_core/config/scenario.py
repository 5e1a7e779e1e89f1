"""The scenario format, and its resolution into single nodes and ordered events."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_serializer

from csma_core import limits
from csma_core.config.algorithm import Algorithm, Inherited
from csma_core.config.arrival_files import with_contents
from csma_core.config.arrivals import ArrivalFile
from csma_core.config.events import Event as Event
from csma_core.config.events import RoughClock, in_likely_order
from csma_core.config.medium import MediumSettings as MediumSettings
from csma_core.config.placement import check_channel, check_hears, check_pairs, check_placed
from csma_core.config.schema import Count, Positive, Schema, Whole, read_name, validate
from csma_core.config.settings import NodeSettings, in_groups
from csma_core.errors import InputError
from csma_core.topology import hearing_graph

_TRACE_ROUNDS, _TRACE_NODES = 100_000, 50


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


def _sharing_like_nodes(entries: Any) -> Any:
    """Check once what neighbours have in common: a saved scenario lists each node of a group."""
    if not isinstance(entries, list):
        return entries
    shared: list[Any] = []
    for rest, like in groupby(entries, _all_but_the_name):
        tables: list[Any] = list(like)
        if rest is not None and len(tables) > 1:
            with suppress(ValueError):  # the usual check then names the place
                first = NodeSettings.model_validate(tables[0])
                names = [read_name(table["name"]) for table in tables]
                tables = [first.model_copy(update={"name": name}) for name in names]
        shared += tables
    return shared


def _all_but_the_name(entry: Any) -> str | None:
    name = entry.get("name") if isinstance(entry, dict) else None
    is_plain = isinstance(name, str) and len(name) <= limits.NAME_LENGTH
    return repr(entry | {"name": None}) if is_plain else None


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
    nodes: Annotated[tuple[NodeSettings, ...], BeforeValidator(_sharing_like_nodes)] = Field(
        min_length=1, max_length=limits.NODES
    )
    events: tuple[Event, ...] = Field((), max_length=limits.EVENTS)
    inherited: Inherited | None = Field(None, description="Written by csmanet. Leave it as it is.")

    @field_serializer("inherited")
    def _as_the_nodes_have_it(self, inherited: Inherited | None) -> Inherited | None:
        """In a resolved scenario, the copies are of `algorithm` as it is now, "auto" worked out."""
        if inherited is None or "algorithm" in inherited.model_fields_set:
            return inherited
        return inherited.model_copy(update={"algorithm": self.algorithm})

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

    @property
    def has_auto(self) -> bool:
        """Whether an `alpha` or a `step` has yet to be worked out."""
        return bool(self.algorithm.auto_keys) or any(n.algorithm.auto_keys for n in self.all_nodes)

    def has_ended_by(self, event: Event) -> bool:
        """Whether the run is sure to have no round after this event."""
        if event.round is None:
            return (event.time or 0.0) >= (self.duration or math.inf)
        return event.round >= (self.rounds or math.inf)

    def own_algorithm(self, entry: NodeSettings) -> Algorithm:
        """Before resolving: the keys that this entry gives itself."""
        if self.inherited is None or not entry.algorithm.model_fields_set:
            return entry.algorithm
        return self.inherited.written_by(entry.name, entry.algorithm)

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
        clock, events = self.rough_clock(), []
        for event in self.events:
            if event.round is None and self.has_ended_by(event):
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

    def rough_clock(self) -> RoughClock:
        """At the start of a resolved scenario."""
        if self.medium.channel != "graph":
            return RoughClock(self.nodes, self.medium)
        neighbours = hearing_graph(self, self.nodes).neighbours
        return RoughClock(self.nodes, self.medium, sum(1 / (1 + len(own)) for own in neighbours))

    def with_events(self, events: Sequence[Event]) -> "Scenario":
        """With these events only. The graph forgets the nodes that then never join."""
        scenario = self.model_copy(update={"events": tuple(events)})
        links, spoils = self.medium.links, self.medium.spoils
        if not (links or spoils):
            return scenario
        names = set(scenario.names)
        kept = {
            key: tuple(pair for pair in pairs if names.issuperset(pair))
            for key, pairs in (("links", links), ("spoils", spoils))
            if pairs
        }
        scenario = scenario.model_copy(update={"medium": self.medium.model_copy(update=kept)})
        unlinked = _placed_names(self) - _placed_names(scenario)

        def placed(event: Event) -> Event:
            if event.join and event.join.hears is None and event.name in unlinked:
                return event.model_copy(
                    update={"join": event.join.model_copy(update={"hears": ()})}
                )
            return event

        return scenario.model_copy(update={"events": tuple(map(placed, events))})

    def until(self, rounds: int) -> "Scenario":
        """Ending after `rounds`. Events at a time that have yet to be played stay."""
        events = tuple(event for event in self.events if (event.round or 0) <= rounds)
        return self.with_events(events).model_copy(update={"rounds": rounds})

    def played(self, rounds: int) -> "Scenario":
        """As far as a run of `rounds` rounds got: every event that is left has its `round`."""
        events = tuple(e for e in self.events if e.round is not None and e.round <= rounds)
        return self.with_events(events).model_copy(update={"rounds": rounds})


def default_record_every(rounds: int, nodes: int) -> int:
    """The `record_every` that keeps a trace within 100,000 rounds of 50 nodes.

    It is a power of two. So a run records at the spacing that suits its length so far, and can be
    thinned evenly wherever it ends.
    """
    least = math.ceil(rounds * max(nodes, _TRACE_NODES) / (_TRACE_ROUNDS * _TRACE_NODES))
    return 1 << (least - 1).bit_length()


def resolve(data: Any, source: str, folder: Path = Path(), *, recorded: bool = False) -> Scenario:
    """Check a scenario, and spell it out: single nodes, each with its whole algorithm.

    Files are looked for from `folder`. None is read for a scenario that a run has `recorded`.
    Resolving the result again changes nothing.
    """
    scenario = _regrouped(validate(Scenario, data, source))
    total = sum(node.count for node in scenario.all_nodes)
    if total > limits.NODES:
        raise InputError(f"{source}: has {total:,} nodes; the limit is {limits.NODES:,}")
    with located(source):
        resolver = _NodeResolver(scenario, folder, recorded)
    timed = []
    for index, entry in enumerate(scenario.nodes):
        with located(_place_of(source, index, entry)):
            timed.append(resolver.with_times(entry))
    with located(f"{source}: medium"):
        is_best = resolver.complete_medium(timed)
    present: dict[str, NodeSettings] = {}
    for index, entry in enumerate(timed):
        with located(_place_of(source, index, entry)):
            for node in resolver.with_algorithm(entry).copies():
                if present.setdefault(node.name, node) is not node:
                    raise ValueError(f'the name "{node.name}" is used twice')
    for index, entry in enumerate(timed):
        if entry.hears:
            with located(_place_of(source, index, entry)):
                check_hears(entry, present)
    medium, nodes = resolver.medium, tuple(present.values())
    scenario = scenario.model_copy(update={"medium": medium, "nodes": nodes})
    events = tuple(_resolve_events(scenario, resolver, source))
    inherited = Inherited(
        own=resolver.like_the_common, best_backoff_rate=medium.backoff_rate if is_best else None
    )
    scenario = scenario.model_copy(
        update={"algorithm": resolver.common, "events": events, "inherited": inherited}
    )
    if medium.channel == "graph" and not recorded:
        with located(source):
            check_pairs(medium, dict.fromkeys(scenario.names))
    return scenario


def _place_of(source: str, index: int, entry: NodeSettings) -> str:
    return f'{source}: nodes[{index}] ("{entry.name}")'


def _regrouped(scenario: Scenario) -> Scenario:
    joiners = in_groups([event.join for event in scenario.events if event.join])
    events = tuple(
        e.model_copy(update={"join": next(joiners)}) if e.join else e for e in scenario.events
    )
    nodes = tuple(in_groups(scenario.nodes))
    return scenario.model_copy(update={"nodes": nodes, "events": events})


class _NodeResolver:
    """Resolves the entries of one scenario. Like nodes share one `Algorithm` object."""

    def __init__(self, scenario: Scenario, folder: Path, recorded: bool) -> None:
        self._scenario, self._folder, self.recorded = scenario, folder, recorded
        self.common = anchored(scenario.algorithm.checked(NodeSettings.model_fields), folder)
        self.medium = scenario.medium
        if timing := self.medium.timing:
            self.medium = self.medium.model_copy(update={"bitrate": timing.bitrate})
        self.like_the_common: dict[str, tuple[str, ...]] = {}
        self._algorithms: dict[Any, tuple[Algorithm, tuple[str, ...]]] = {}
        self._airtime = 0.0

    def with_times(self, entry: NodeSettings) -> NodeSettings:
        if isinstance(file := entry.arrivals, ArrivalFile):
            file = file.model_copy(update={"path": str(self._folder.absolute() / file.path)})
            file = file if self.recorded else with_contents(file)
            entry = entry.model_copy(update={"arrivals": file})
        return entry.with_times(self.medium)

    def complete_medium(self, first_entries: Sequence[NodeSettings]) -> bool:
        """Work out ν0 if it is to be the best, and say whether it was."""
        written, inherited = self._scenario.medium, self._scenario.inherited
        self._airtime = mean_airtime(first_entries, self.medium)
        written.check_constants(self._airtime)
        was_best = inherited is not None and inherited.best_backoff_rate == written.backoff_rate
        if is_best := written.wants_best_rate or (was_best and written.slots is not None):
            rate = written.best_rate(self._airtime)
            self.medium = self.medium.model_copy(update={"backoff_rate": rate})
        return is_best

    def with_algorithm(self, entry: NodeSettings) -> NodeSettings:
        node = entry.under(self._whole_algorithm(entry))
        check_channel(node, self.medium)
        return node

    def resolve(self, joiner: NodeSettings) -> NodeSettings:
        return self.with_algorithm(self.with_times(joiner))

    def _whole_algorithm(self, entry: NodeSettings) -> Algorithm:
        inherited = self._scenario.inherited
        written = repr(entry.algorithm.given), inherited and inherited.own.get(entry.name)
        if written not in self._algorithms:
            own = anchored(self._scenario.own_algorithm(entry), self._folder)
            common = self.common.model_dump().items()
            same = tuple(key for key, value in own.given.items() if (key, value) in common)
            whole = self.common.overridden(own).checked(NodeSettings.model_fields)
            self._algorithms[written] = whole.on_channel(self.medium, self._airtime), same
        whole, same = self._algorithms[written]
        for node in entry.copies() if same else ():
            earlier = self.like_the_common.get(node.name, ())
            self.like_the_common[node.name] = tuple(dict.fromkeys((*earlier, *same)))
        return whole


def mean_airtime(entries: Sequence[NodeSettings], medium: MediumSettings) -> float:
    """Over a scenario's first nodes, each counted once. Under a standard, x* depends on it."""
    if medium.standard is None:
        return 0.0
    times = Counter[float]()
    for entry in entries:
        times[entry.time_law.mean] += entry.count
    return math.fsum(time * count for time, count in times.items()) / times.total()


def resolve_guest(guest: NodeSettings, scenario: Scenario, names: Collection[str]) -> NodeSettings:
    """A node that asks to join a running scenario, in which `names` have been so far."""
    if keys := guest.algorithm.auto_keys:
        raise ValueError(
            f'{keys[0]} = "auto" is worked out before a run. Leave the key out, to take the run\'s'
        )
    medium = scenario.medium
    whole = scenario.algorithm.overridden(anchored(guest.algorithm, Path()))
    whole = whole.checked(NodeSettings.model_fields)
    node = guest.with_times(medium).under(
        whole.on_channel(medium, mean_airtime(scenario.nodes, medium))
    )
    check_channel(node, medium)
    check_placed(node, medium, _placed_names(scenario))
    check_hears(node, names)
    return node


def _placed_names(scenario: Scenario) -> set[str]:
    linked = (name for pair in scenario.medium.links or () for name in pair)
    return {*linked, *(node.name for node in scenario.nodes)}


def anchored(algorithm: Algorithm, folder: Path) -> Algorithm:
    """With the whole path of its policy file, which is looked for from `folder`."""
    if not algorithm.is_custom:
        return algorithm
    return algorithm.model_copy(update={"kind": str(folder.absolute() / algorithm.kind)})


def _resolve_events(scenario: Scenario, resolver: _NodeResolver, source: str) -> Iterator[Event]:
    """Events about single nodes, in their likely order. The first nodes are resolved already."""
    if not scenario.events:
        return
    with located(f"{source}: medium"):
        clock = scenario.rough_clock()
    placed, seen = _placed_names(scenario), dict.fromkeys(clock.present)
    # Only the run can tell whether a time comes before a round. It skips what cannot take effect.
    is_mixed = len({event.round is None for event in scenario.events}) > 1
    in_doubt = _nodes_named_by_round_and_time(scenario) if is_mixed else set()
    last_of_moment = {_moment(event): event for event in sorted(scenario.events, key=_is_no_loss)}
    count = 0
    for index, entry in in_likely_order(scenario.events, clock):
        with located(f"{source}: events[{index}]"):
            events = entry.singly(clock.present, resolver.resolve)
            if (count := count + len(events)) > limits.EVENTS:
                raise ValueError(
                    f"passes the limit of {limits.EVENTS:,} events, one for each node of a group"
                )
            for event in events:
                if event.join:
                    check_placed(event.join, scenario.medium, placed)
                    check_hears(event.join, seen)
                    seen[event.name] = None
                if not clock.apply(event) and event.name not in in_doubt:
                    event.apply(clock.present)  # raises, with the cause
            is_last = last_of_moment[_moment(entry)] is entry
            # A live run ends so, when its last guest leaves in a gap.
            may_end_first = is_mixed or (entry.round is None and scenario.rounds is not None)
            is_harmless = resolver.recorded or may_end_first or scenario.has_ended_by(entry)
            if is_last and not (clock.present or is_harmless):
                raise ValueError(f"leaves the network empty {entry.when}")
        yield from events


def _moment(event: Event) -> tuple[int | None, float | None]:
    return (None, event.time) if event.round is None else (event.round, None)


def _is_no_loss(event: Event) -> bool:
    return event.lost is None


def _nodes_named_by_round_and_time(scenario: Scenario) -> set[str]:
    def named(timed: bool) -> set[str]:
        names = {event.name for event in scenario.events if (event.round is None) == timed}
        return {
            node.name
            for entry in scenario.all_nodes
            for node in entry.copies()
            if node.name in names or node.group in names
        }

    return named(timed=True) & named(timed=False)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Report a failed check as bad input at `place`."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
