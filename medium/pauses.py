"""What happens between two rounds: nodes hand in their tallies, and events take effect.

A *phase* is the rounds from one event to the next. Pauses cut it into *slices*, the spans for which
statistics are saved.
"""

from collections.abc import Collection
from dataclasses import dataclass

from csma_core.config.scenario import Event
from csma_core.protocol.messages import Answer, Join, Leave, Order, Pause
from csma_core.protocol.tally import Tally
from medium.channel import Channel
from medium.peers import Peers, State, Trigger
from medium.recorder import Recorder
from medium.schedule import EventSchedule
from medium.steering import Steering

_SHORTEST_SLICE, _SLICES_PER_DOUBLING = 32, 16


@dataclass(frozen=True)
class PauseResult:
    """The `events` that happened, whether that is all that was ordered, and the tallies."""

    events: list[Event]
    all_confirmed: bool
    tallies: dict[str, Tally]


class Pauses:
    """Plays the pauses of a run. An event happens only once its process has confirmed it.

    `slice_end` is the round after which the next pause is due at the latest. `time` is that of the
    last pause.
    """

    def __init__(
        self,
        channel: Channel,
        peers: Peers,
        schedule: EventSchedule,
        steering: Steering,
        recorder: Recorder,
    ) -> None:
        self._channel, self._peers, self._steering = channel, peers, steering
        self._schedule, self._recorder = schedule, recorder
        self.slice_end = 0
        self._phase_start = 0
        self.time = 0.0
        self._ordered: list[Event] = []

    def begin(self, step: int, opening: bool, last: bool, drops_silent: bool) -> dict[str, Pause]:
        """The message for each peer that has nodes, or is to get one.

        With `drops_silent`, the nodes of silent peers leave now, as no round may come to lose them.
        """
        peers, channel = self._peers, self._channel
        orders: dict[str, list[Order]] = {peer_id: [] for peer_id in channel.places}
        self._ordered = []
        # Nodes have been told of that time, even if the channel took its idling back.
        self.time = max(self.time, channel.clock)
        leavers = set() if opening or last else self._leavers(drops_silent)
        events = self._gather_events(leavers, opening, last)
        for event, order in self._schedule.orders(events, self.skip):
            peer = peers.by_name[event.name]
            if isinstance(order, Join):
                peers.move(peer, Trigger.JOIN)
            peer.nodes += isinstance(order, Join) - isinstance(order, Leave)
            orders.setdefault(peer.id, []).append(order)
            self._ordered.append(event)
        lists_queues = last and self._recorder.scenario.record_packets
        return {
            peer_id: Pause(step, channel.round, self.time, own, lists_queues)
            for peer_id, own in orders.items()
            if peer_id not in peers.silent
        }

    def conclude(self, answers: dict[str, Answer]) -> PauseResult:
        """Close the slice, and let the confirmed events happen."""
        lost = {event.name for event in self._ordered if event.lost}
        tallies = {
            name: tally
            for peer_id, answer in answers.items()
            for name, tally in (answer.tallies or {}).items()
            if self._may_report(peer_id, name, lost)
        }
        self.record_packets(answers, lost)
        events = self._confirmed_events(answers)
        timed = sum(event.time is not None for event in events)
        self._recorder.close_slice(tallies, self.time, timed)
        if len(events) < len(self._ordered):
            self._recorder.revise(self._schedule.as_played)
        if self._ordered:
            self._begin_phase(events)
        self._steering.reply(events)
        self._plan_slice()
        return PauseResult(events, len(events) == len(self._ordered), tallies)

    def record_packets(self, answers: dict[str, Answer], lost: Collection[str]) -> None:
        """Pass on the packets that the answers to a pause or a round list."""
        for peer_id, answer in answers.items():
            for name, rows in (answer.packets or {}).items():
                if self._may_report(peer_id, name, lost):
                    self._recorder.add_packet_rows(name, rows)

    def record_levels(self, answers: dict[str, Answer]) -> None:
        """Pass on the levels of the queues, for whoever watches the run."""
        for peer_id, answer in answers.items():
            for name, level in (answer.levels or {}).items():
                if self._may_report(peer_id, name, ()):
                    self._recorder.state.levels[name] = level

    def forget(self, names: Collection[str], reason: str = "its process is gone") -> list[Event]:
        """Skip, and return, what was planned for these nodes."""
        events = self._schedule.forget(names)
        for event in events:
            self.skip(event, reason)
        return events

    def skip(self, event: Event, reason: str) -> None:
        """Leave word that a planned event does not happen."""
        self._recorder.note(
            f'the {event.kind} of "{event.name}" {event.when} was skipped: {reason}'
        )
        self._recorder.revise(self._schedule.as_played)

    def _may_report(self, peer_id: str, name: str, lost: Collection[str]) -> bool:
        """A peer reports only for its own nodes. A lost node is not heard, even in a replay."""
        peer = self._peers.by_name.get(name)
        is_own = peer is not None and peer.id == peer_id
        return is_own and name in self._schedule.present and name not in lost

    def _gather_events(self, leavers: set[str], opening: bool, last: bool) -> list[Event]:
        """What the scenario plans for this pause, and what has been asked for live."""
        schedule, peers, channel = self._schedule, self._peers, self._channel
        lost = set(schedule.lost_in(channel.round))
        self.forget(leavers - lost)
        by_round, by_time = schedule.due(channel.round, channel.clock)
        if last:
            schedule.take(len(by_round), 0)
            if len(lost) < len(by_round):
                self._recorder.revise(schedule.as_played)
            return [event for event in by_round if event.lost]
        schedule.take(len(by_round), len(by_time))
        if opening or not (leavers or peers.applicants or self._steering.waiting):
            return [*by_round, *by_time]

        # In the middle of a gap, only the time says when something happened.
        round, time = (None, channel.clock) if channel.idle_before else (channel.round, None)
        leaving = [name for name in schedule.present if name in leavers and name not in lost]
        live = [Event(round=round, time=time, leave=name) for name in leaving]
        live += [Event(round=round, time=time, join=node) for node in peers.applicants.values()]
        peers.applicants.clear()
        self.forget(leavers)
        self._recorder.revise(schedule.as_played)
        # A replay plays the events by round before those by time, and so must this.
        events = [event for event in by_round if event.lost or event.name not in leavers]
        events += live
        steered = self._steering.events(events, (round, time))
        self.forget({event.name for event in steered if event.leave}, "it has left")
        return [*events, *steered, *(event for event in by_time if event.name not in leavers)]

    def _leavers(self, with_silent: bool) -> set[str]:
        states = (State.LEAVING, State.SILENT) if with_silent else (State.LEAVING,)
        return {name for peer in self._peers.in_state(*states) for name in peer.names}

    def _confirmed_events(self, answers: dict[str, Answer]) -> list[Event]:
        """A node can leave without an answer from its process, but not join or change."""
        events, gone = [], set()
        for event in self._ordered:
            name = event.name
            if self._peers.by_name[name].id in answers:
                events.append(event)
            elif (
                (event.leave or event.lost) and name in self._schedule.present and name not in gone
            ):
                events.append(event)
                gone.add(name)
        return events

    def _begin_phase(self, events: list[Event]) -> None:
        schedule, peers, channel = self._schedule, self._peers, self._channel
        schedule.commit(events)
        if events:
            peer_of = {name: peers.by_name[name].id for name in schedule.present}
            channel.set_members(peer_of, {e.name for e in events if e.join}, schedule.present)
        gone = {event.name for event in events if event.name not in schedule.present}
        peers.release([name for name in gone if not schedule.has_plans_for(name)])
        for peer in peers.in_state(State.ACTIVE, State.LEAVING, State.SILENT):
            peer.nodes = len(channel.places.get(peer.id, ()))
            if peer.nodes:
                continue
            if peer.allows(Trigger.EMPTIED) and any(map(schedule.has_plans_for, peer.names)):
                peers.move(peer, Trigger.EMPTIED)
            else:
                self.forget(peer.names)
                peers.move(peer, Trigger.FINISHED)
        if events:
            self._phase_start = channel.round
            self._recorder.begin_phase(channel)

    def _plan_slice(self) -> None:
        start, planned_end = self._phase_start, self._schedule.next_round
        self.slice_end = start + slice_end(
            self._channel.round - start,
            len(self._channel.names),
            planned_end and planned_end - start,
            self._recorder.scenario.warmup,
        )


def slice_end(done: int, nodes: int, planned: int | None, warmup: int | None) -> int:
    """After how many rounds of a phase the slice ends that begins after `done` of them.

    Slices lengthen as a phase goes on, 16 to each doubling. So their number grows with the
    logarithm of its length, and the analysis can cut a warm-up or form batches wherever the run
    ends. The warm-up and the first half of the `planned` rounds also end with a slice.
    """
    # Closing a slice takes time for every node, which a round must not be left to bear.
    length = max(_SHORTEST_SLICE, _power_of_two(nodes), _power_of_two(done) // _SLICES_PER_DOUBLING)
    marks = (warmup, planned and planned // 2, planned, (done // length + 1) * length)
    return min(mark for mark in marks if mark is not None and mark > done)


def _power_of_two(number: int) -> int:
    return (1 << number.bit_length()) >> 1
