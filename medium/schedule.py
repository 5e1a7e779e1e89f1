"""The events of a run: those that the scenario has yet to play, and those that have happened."""

import math
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, takewhile

import numpy as np

from csma_core.config.arrival_files import arrival_table, file_packets
from csma_core.config.arrivals import ArrivalFile
from csma_core.config.scenario import Event, Scenario
from csma_core.config.settings import NodeSettings
from csma_core.protocol.messages import Join, Leave, Order, Set
from csma_core.streams import derive_key


class EventSchedule:
    """Two queues of planned events, by round and by time, and the nodes that are `present`.

    Playing an event takes a time that does not grow with the number of events.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        # The first nodes join after "round 0", which no file can say.
        opening = [Event.model_construct(round=0, join=node) for node in scenario.nodes]
        self._by_round = deque([*opening, *(e for e in scenario.events if e.time is None)])
        timed = (event for event in scenario.events if event.time is not None)
        self._by_time = deque(sorted(timed, key=_time_of))
        self._plans = Counter(event.name for event in self._upcoming())
        self.present: dict[str, NodeSettings] = {}
        self._happened: list[Event] = []
        self._ordered: list[Event] = []
        self._joins: Counter[str] = Counter()

    @property
    def next_round(self) -> int | None:
        """The next round after which an event, or the end of the run, is planned."""
        last = self._scenario.rounds
        if not self._by_round:
            return last
        planned = self._by_round[0].after_round
        return planned if last is None else min(planned, last)

    @property
    def next_time(self) -> float:
        """The next time at which an event, or the end of the run, is planned. It may be inf."""
        planned = _time_of(self._by_time[0]) if self._by_time else math.inf
        return min(planned, self._scenario.duration or math.inf)

    def has_plans_for(self, name: str) -> bool:
        """Whether an event is still to come for that node."""
        return self._plans[name] > 0

    def names_so_far(self) -> set[str]:
        """The nodes that have been in the run."""
        return set(self._joins)

    def joiners(self) -> set[str]:
        """The nodes that are still to join."""
        return {event.name for event in self._upcoming() if event.join}

    def settings_ahead(self, names: Collection[str]) -> Iterator[NodeSettings]:
        """All the settings that planned events will give to nodes that have yet to join."""
        nodes: dict[str, NodeSettings] = {}
        own = (event for event in self._upcoming() if event.name in names)
        for event in sorted(own, key=lambda event: event.join is None):
            if event.join:
                nodes[event.name] = event.join
                yield event.join
            elif event.set and event.name in nodes:
                with suppress(ValueError):
                    yield nodes[event.name].changed(event.set)

    def due(self, round: int, clock: float) -> tuple[list[Event], list[Event]]:
        """The events planned after `round`, and those planned for a time up to `clock`."""
        return (
            list(takewhile(lambda event: event.round == round, self._by_round)),
            list(takewhile(lambda event: _time_of(event) <= clock, self._by_time)),
        )

    def take(self, by_round: int, by_time: int) -> None:
        """Take so many events off the front of each queue."""
        for queue, count in (self._by_round, by_round), (self._by_time, by_time):
            for _ in range(count):
                self._plans[queue.popleft().name] -= 1

    def plan_loss(self, names: Iterable[str], round: int) -> None:
        """Have nodes lost in the round under way, ahead of the events that follow it."""
        for name in names:
            self._by_round.appendleft(Event(round=round, lost=name))
            self._plans[name] += 1

    def lost_in(self, round: int) -> list[str]:
        """Such a node still contends in that round, but transmits for no time."""
        if not self._by_round or self._by_round[0].round != round:
            return []
        return [event.name for event in self.due(round, -math.inf)[0] if event.lost]

    def forget(self, names: Collection[str]) -> list[Event]:
        """Strike out, and return, what was planned for nodes whose process is gone."""
        if not any(map(self.has_plans_for, names)):
            return []
        struck = [event for event in self._upcoming() if event.name in names]
        self._by_round = deque(event for event in self._by_round if event.name not in names)
        self._by_time = deque(event for event in self._by_time if event.name not in names)
        self._plans.subtract(event.name for event in struck)
        return struck

    def orders(
        self, events: list[Event], skip: Callable[[Event, str], None]
    ) -> list[tuple[Event, Order]]:
        """What to tell the node of each event. Nothing has happened until `commit`.

        Events by round and by time may come in an order that nobody foresaw. One that cannot
        happen then is handed to `skip`, with the reason.
        """
        present = {e.name: self.present[e.name] for e in events if e.name in self.present}
        joins: Counter[str] = Counter()
        orders: list[tuple[Event, Order]] = []
        for event in events:
            name = event.name
            if (name in present) == (event.join is not None):
                skip(event, "it is already there" if event.join else "it is not there")
                continue
            try:
                event.apply(present)
            except ValueError as error:
                skip(event, str(error))
                continue
            if event.join:
                joins[name] += 1
                orders.append((event, self._join(event.join, self._joins[name] + joins[name])))
            elif event.set:
                orders.append((event, Set(name, present[name].order_table())))
            else:
                orders.append((event, Leave(name)))
        self._ordered = [event for event, _ in orders]
        return orders

    def commit(self, events: list[Event]) -> None:
        """Let these of the ordered events happen, and give up the rest."""
        self._ordered = []
        for event in events:
            event.apply(self.present)
            self._joins[event.name] += event.join is not None
        self._happened += filter(_is_written, events)

    def as_played(self) -> Scenario:
        """The scenario that replays the run so far, and goes on as planned."""
        events = (*self._happened, *filter(_is_written, chain(self._ordered, self._upcoming())))
        return self._scenario.with_events(events)

    def _upcoming(self) -> Iterator[Event]:
        return chain(self._by_round, self._by_time)

    def _join(self, node: NodeSettings, times_joined: int) -> Join:
        scenario = self._scenario
        assert scenario.seed is not None
        return Join(
            node.name,
            node.order_table(),
            scenario.medium.backoff_rate,
            f"{derive_key(scenario.seed, node.name, times_joined):016x}",
            scenario.medium.bitrate,
            scenario.record_packets,
            _listed_arrivals(node),
            slot=scenario.medium.slots.slot if scenario.medium.slots else None,
        )


def _listed_arrivals(node: NodeSettings) -> bytes:
    """The packets of a node's arrival file, which its process may have no way to read."""
    if not isinstance(file := node.arrivals, ArrivalFile):
        return b""
    times, services = file_packets(file)
    sizes = None if node.packet_size else arrival_table(file).sizes
    table = np.full((len(times), 3), np.nan, "<f8")
    for column, values in enumerate((times, services, sizes)):
        if values is not None:
            table[:, column] = values
    return table.tobytes()


def _time_of(event: Event) -> float:
    assert event.time is not None
    return event.time


def _is_written(event: Event) -> bool:
    """The joins of the first nodes stand in a scenario as `nodes`, not as events."""
    return event.time is not None or event.round != 0
