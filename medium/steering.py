"""Requests to change a running network. Each is checked at a pause, and becomes ordinary events."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from csma_core import limits
from csma_core.config.arrivals import ArrivalFile
from csma_core.config.scenario import Event, Scenario, resolve_guest
from csma_core.config.schema import suggestion, validate
from csma_core.config.settings import Change, NodeSettings
from csma_core.errors import InputError
from csma_core.run_folder.control import STOPPING, RequestBox
from medium.peers import Peer, Peers, State
from medium.schedule import EventSchedule

# A node with more would overflow its queue, and end the run, before anyone could take it back.
_HIGHEST_LOAD = 1000
_PAST_TENSE = {"join": "joined", "leave": "left", "set": "took on the new settings"}

# The round or else the time of a pause.
Moment = tuple[int | None, float | None]


class _Accepted(NamedTuple):
    """A request that has passed its checks, and the events that it becomes."""

    id: str
    events: list[Event]


class Steering:
    """Every request gets one reply. One that is refused has changed nothing."""

    def __init__(
        self, scenario: Scenario, peers: Peers, schedule: EventSchedule, box: RequestBox
    ) -> None:
        self._scenario, self._peers, self._schedule, self.box = scenario, peers, schedule, box
        self.waiting: list[tuple[str, Any]] = []
        self._accepted: list[_Accepted] = []

    def poll(self, stop: Callable[[], None]) -> None:
        """Take new requests. A stop is no event, and needs no pause."""
        for request_id, request in self.box.take():
            if request == {"stop": True}:
                stop()
                self.box.reply(request_id, True, STOPPING)
            else:
                self.waiting.append((request_id, request))

    def events(self, earlier: Iterable[Event], moment: Moment) -> list[Event]:
        """The events of the waiting requests, which follow the `earlier` ones of their pause."""
        present = dict(self._schedule.present)
        for event in earlier:
            with suppress(ValueError):
                event.apply(present)
        waiting, self.waiting = self.waiting, []
        for request_id, request in waiting:
            try:
                events = self._check(request, moment, after := dict(present))
            except (ValueError, InputError) as error:
                self.box.reply(request_id, False, str(error))
            else:
                present = after
                self._accepted.append(_Accepted(request_id, events))
        return [event for request in self._accepted for event in request.events]

    def reply(self, happened: list[Event]) -> None:
        """Tell the askers what has come of the pause."""
        accepted, self._accepted = self._accepted, []
        confirmed = set(map(id, happened)) if accepted else set()
        for request_id, events in accepted:
            if done := [event for event in events if id(event) in confirmed]:
                self.box.reply(request_id, True, self._sentence(done))
            else:
                self.box.reply(request_id, False, "the node's process is gone")

    def _check(self, request: Any, moment: Moment, present: dict[str, NodeSettings]) -> list[Event]:
        """The request as events about single nodes, which are also applied to `present`."""
        asked = _as_event(request, *moment)
        if not asked.join and not any(asked.name in (n.name, n.group) for n in present.values()):
            names = {node.group or name for name, node in present.items()}
            raise ValueError(
                f'no node named "{asked.name}" is there. {suggestion(asked.name, names)}'
            )
        if asked.join and len(present) + asked.join.count > limits.NODES:
            raise ValueError(f"a network can have at most {limits.NODES:,} nodes")
        events = asked.singly(present, self._resolve)
        for event in events:
            name = event.name
            if event.join and (name in self._peers.by_name or self._schedule.has_plans_for(name)):
                raise ValueError(f'the name "{name}" is already in use')
            event.apply(present)
            if not event.leave and present[name].load > _HIGHEST_LOAD:
                raise ValueError(
                    f'"{name}" would offer {present[name].load:.3g} times what the channel can '
                    f"carry. While a run goes, the limit is {_HIGHEST_LOAD:,}"
                )
            if event.set and (lacking := present[name].needs - self._peers.by_name[name].features):
                raise ValueError(f'the process of "{name}" lacks the feature "{min(lacking)}"')
        if not present:
            raise ValueError("that would leave the network empty. Stop the run instead")
        if asked.join:
            host = self._host_for(present[events[0].name])
            for event in events:
                self._peers.add(host.id, event.name, host.placed)
        return events

    def _resolve(self, joiner: NodeSettings) -> NodeSettings:
        if isinstance(joiner.arrivals, ArrivalFile) or joiner.is_live:
            raise ValueError("a node that is added this way cannot have a file or live packets")
        node = resolve_guest(joiner, self._scenario, self._schedule.names_so_far())
        if node.algorithm.is_custom and node.algorithm.kind not in self._scenario.policies:
            raise ValueError("a node that is added this way can only have a policy of the run")
        return node

    def _host_for(self, node: NodeSettings) -> Peer:
        peers = self._peers.in_state(State.ACTIVE, State.IDLE)
        if not (able := [peer for peer in peers if peer.placed and node.needs <= peer.features]):
            raise ValueError("the run has no process of its own for it. Use `csmanet node`")
        return min(able, key=lambda peer: peer.nodes)

    def _sentence(self, events: list[Event]) -> str:
        first = events[0]
        who = f'"{first.name}"' if len(events) == 1 else f"{len(events):,} nodes"
        text = f"{who} {_PAST_TENSE[first.kind]} {first.when}."
        if (load := sum(node.load for node in self._schedule.present.values())) >= 1:
            text += f" The total load is now {load:.3g}, so queues will fill up."
        return text


def _as_event(request: Any, round: int | None, time: float | None) -> Event:
    if not isinstance(request, dict) or len(request) != 1 or request.keys() - _PAST_TENSE:
        raise ValueError('a request has exactly one of "join", "leave", "set" and "stop"')
    [(kind, subject)] = request.items()
    if kind != "leave":
        subject = validate(NodeSettings if kind == "join" else Change, subject, kind)
    return validate(Event, {"round": round, "time": time, kind: subject}, "the request")
