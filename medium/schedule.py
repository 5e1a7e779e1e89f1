"""The events of a run: those that the scenario has yet to play, and those that have happened."""

from collections import Counter, deque
from itertools import takewhile

from csma_core.config.scenario import Event, Scenario
from csma_core.config.settings import NodeSettings
from csma_core.protocol.messages import Join, Leave, Order, Set
from csma_core.streams import derive_key


class EventSchedule:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        # The first nodes join after "round 0", which no file can say.
        opening = [Event.model_construct(round=0, join=node) for node in scenario.nodes]
        self.upcoming = deque([*opening, *scenario.events])
        self.present: dict[str, NodeSettings] = {}
        self._happened: list[Event] = []
        self._joins: Counter[str] = Counter()

    @property
    def next_round(self) -> int | None:
        """The round after which the present phase is planned to end."""
        return self.upcoming[0].round if self.upcoming else self._scenario.rounds

    @property
    def names(self) -> set[str]:
        """The nodes for which something is still planned."""
        return {event.name for event in self.upcoming}

    def due(self, round: int) -> list[Event]:
        return list(takewhile(lambda event: event.round == round, self.upcoming))

    def is_lost(self, name: str, round: int) -> bool:
        """Such a node still contends in that round, but transmits for no time."""
        return round == self.next_round and any(event.lost == name for event in self.due(round))

    def take_due(self, round: int) -> list[Event]:
        return [self.upcoming.popleft() for _ in self.due(round)]

    def forget(self, names: set[str]) -> list[Event]:
        """Strike out, and return, what was planned for nodes whose process is gone."""
        struck = [event for event in self.upcoming if event.name in names]
        self.upcoming = deque(event for event in self.upcoming if event.name not in names)
        return struck

    def orders(self, events: list[Event]) -> list[Order]:
        """What to tell the node of each event. Nothing has happened until `commit`."""
        present, joins = dict(self.present), self._joins.copy()
        orders: list[Order] = []
        for event in events:
            name = event.name
            event.apply(present)
            if name not in present:
                orders.append(Leave(name))
                continue
            settings = present[name].model_dump(mode="json", exclude_none=True)
            if event.set:
                orders.append(Set(name, settings))
                continue
            joins[name] += 1
            assert self._scenario.seed is not None
            key = f"{derive_key(self._scenario.seed, name, joins[name]):016x}"
            orders.append(Join(name, settings, self._scenario.medium.backoff_rate, key))
        return orders

    def commit(self, events: list[Event]) -> None:
        for event in events:
            event.apply(self.present)
            self._joins[event.name] += event.join is not None
        self._happened += [event for event in events if event.round > 0]

    def as_played(self) -> Scenario:
        """The scenario that replays the run so far, and goes on as planned."""
        events = (*self._happened, *(event for event in self.upcoming if event.round > 0))
        return self._scenario.model_copy(update={"events": events})
