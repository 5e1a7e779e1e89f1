"""The medium's side of the protocol, free of I/O: it leads a run from step to step.

An engine calls `advance` for the next step's messages, and hands every reply to `receive`, until
nobody is `awaited`. It may resend an awaited message at any time, or give a peer up with `lose`.

The director holds the scenario, for the recorder and for each node's own orders. The `Channel`,
which decides who transmits, is given none of it.
"""

from collections import defaultdict
from collections.abc import Sequence

from csma_core import limits
from csma_core.config.scenario import Event, Scenario
from csma_core.errors import CsmanetError
from csma_core.protocol.messages import Answer, Bye, End, Hello, Leave, Order, Pause, Round, Set
from csma_core.protocol.tally import Tally
from csma_core.run_folder.records import Status
from medium.channel import Channel
from medium.recorder import Recorder
from medium.roster import Refusal, Roster
from medium.schedule import EventSchedule
from medium.slicing import slice_end

_MOST_NOTES = 1000
_SHOWN_NODES = 50
_LOST_AT_ONCE: tuple[Status, str] = "failed", "a node process was lost before the first round"


class Director:
    def __init__(self, scenario: Scenario, placement: dict[str, str], recorder: Recorder) -> None:
        """`placement` gives the peer of each name that the launcher provides for."""
        assert scenario.seed is not None
        self.channel = Channel(scenario.seed, scenario.medium.backoff_rate)
        self.roster = Roster(scenario, placement)
        self.schedule = EventSchedule(scenario)
        self.recorder = recorder
        self.awaited: dict[str, Round | Pause] = {}
        self.dismissed: dict[str, End] = {}
        self.outcome: tuple[Status, str | None] | None = None
        self.slice_end = 0
        self._rounds, self._warmup = scenario.rounds, scenario.warmup
        self._step = 0
        self._answers: dict[str, Answer] = {}
        self._sizes: dict[str, int] = {}
        self._events: list[Event] = []
        self._peer_of: dict[str, str] = {}
        self._phase_start = 0
        self._paused_after = -1
        self.stopping = False
        self._leaving: set[str] = set()
        self._silenced: set[str] = set()

    def advance(self) -> Round | dict[str, Pause] | None:
        """Begin the next step: a round for all, or a pause for each. None if there is none yet."""
        assert not self.awaited and self.outcome is None
        channel = self.channel
        if self._pause_is_due():
            return None if self.missing() else self._begin_pause()
        if self.stopping and not self._silenced:
            self.outcome = "interrupted", None
            return None
        try:
            grant = channel.acquire()
        except CsmanetError as error:
            self.outcome = "failed", str(error)
            return None
        self._step += 1
        message = Round(self._step, channel.round + 1, grant.start, grant.idle, grant.ticket)
        self.awaited = dict.fromkeys(channel.places, message)
        for peer in self._silenced:
            self.awaited.pop(peer, None)
        self._conclude_if_answered()
        return message

    def missing(self) -> list[str]:
        """The nodes that are due to join, but whose process has not been heard from."""
        if self.stopping:
            return []
        due = self.schedule.due(self.channel.round)
        return [e.name for e in due if e.join and not self.roster.is_heard(e.name)]

    def receive(self, peer: str, message: Hello | Answer | Bye) -> None:
        """Take a peer's message, or raise `Refusal` and stay as before."""
        if peer in self.dismissed:
            raise Refusal("stale")
        if isinstance(message, Answer):
            self._check(peer, message)
            self._answers[peer] = message
            del self.awaited[peer]
            self._conclude_if_answered()
        elif isinstance(message, Hello):
            upcoming = () if peer in self.roster.pids else self.schedule.upcoming
            expected = {event.name for event in upcoming if event.join}
            self.roster.admit(peer, message, expected, {event.name for event in upcoming})
        elif peer not in self.roster.pids:
            raise Refusal("stale")
        elif message.error is None:
            self._begin_leave(peer)
        elif peer in self.roster.placed:
            self.outcome = "failed", message.error
        else:
            self._note(message.error[:1000])
            self.lose(peer)

    def lose(self, peer: str) -> None:
        """Give up on a peer. Its nodes are lost in the round under way, or else in the next."""
        self.dismissed[peer] = End("lost")
        names = set(self.roster.names_of(peer))
        if peer in self.roster.placed or peer in self._sizes:
            self._note_skipped(self.schedule.forget(names))
        if peer not in self._sizes:
            self.roster.dismiss(peer)
            return
        self._silenced.add(peer)
        if self.awaited.pop(peer, None):
            self._conclude_if_answered()

    def stop(self) -> None:
        """End the run after the step under way."""
        self.stopping = True

    def round_is_next(self) -> bool:
        return not self.stopping and not self._pause_is_due()

    def skip(self, rounds: int, clock: float, p: Sequence[float]) -> None:
        """Catch up with rounds that were played, and recorded, outside the protocol."""
        self.channel.round += rounds
        self.channel.clock = clock
        self.channel.p[:_SHOWN_NODES] = map(float, p[:_SHOWN_NODES])

    def save(self) -> None:
        state, channel = self.recorder.state, self.channel
        state.p = dict(zip(channel.names[:_SHOWN_NODES], channel.p, strict=False))
        state.waiting_for = self.missing()
        self.recorder.save()

    def finish(self) -> None:
        assert self.outcome is not None
        self.recorder.scenario = self.schedule.as_played()
        self.recorder.finish(*self.outcome)

    def _begin_leave(self, peer: str) -> None:
        if peer in self._sizes:
            self._leaving.add(peer)
        else:
            self.lose(peer)
            self.dismissed[peer] = End("left")

    def _check(self, peer: str, answer: Answer) -> None:
        if answer.step != self._step or peer not in self.awaited:
            raise Refusal("stale")
        size, grant = self._sizes[peer], self.channel.grant
        if len(answer.p) != size or (answer.ready is not None and len(answer.ready) != size):
            raise Refusal("malformed")
        if (answer.duration is not None) != (grant is not None and grant.peer == peer):
            raise Refusal("malformed")

    def _conclude_if_answered(self) -> None:
        if self.awaited:
            return
        answers, self._answers = self._answers, {}
        if self.channel.grant is None:
            self._conclude_pause(answers)
        else:
            self._conclude_round(answers)
        for peer, answer in answers.items():
            self.channel.update(peer, answer)

    def _conclude_round(self, answers: dict[str, Answer]) -> None:
        channel, schedule = self.channel, self.schedule
        assert channel.grant is not None
        start, idle, winner, peer, _ = channel.grant
        duration = (answers[peer].duration or 0.0) if peer in answers else 0.0
        number = channel.round + 1
        if self._silenced:
            names = (name for name, peer in self._peer_of.items() if peer in self._silenced)
            schedule.upcoming.extendleft(Event(round=number, lost=name) for name in names)
        if schedule.is_lost(channel.names[winner], number):
            duration = 0.0
        self.recorder.add_round(start, idle, duration, winner, channel.p)
        channel.release(duration)

    def _pause_is_due(self) -> bool:
        number = self.channel.round
        return self._paused_after < number and bool(
            number == self.slice_end
            or self.stopping
            or self._leaving
            or self.roster.applicants
            or number == self.schedule.next_round
        )

    def _begin_pause(self) -> dict[str, Pause]:
        channel, peer_of = self.channel, self.roster.peer_of
        self._events = self._gather_events()
        orders: dict[str, list[Order]] = defaultdict(list, {peer: [] for peer in self._sizes})
        for order in self.schedule.orders(self._events):
            peer = peer_of[order.name]
            orders[peer].append(order)
            change = 0 if isinstance(order, Set) else -1 if isinstance(order, Leave) else 1
            self._sizes[peer] = self._sizes.get(peer, 0) + change
        self._step += 1
        pauses = {
            peer: Pause(self._step, channel.round, channel.clock, own)
            for peer, own in orders.items()
            if peer not in self._silenced
        }
        self.awaited = dict(pauses)
        self._conclude_if_answered()
        return pauses

    def _gather_events(self) -> list[Event]:
        """What the scenario plans for this pause, and what guests have asked for."""
        schedule, roster, number = self.schedule, self.roster, self.channel.round
        leavers = {name for peer in self._leaving for name in roster.names_of(peer)}
        events = schedule.take_due(number)
        if self.stopping or number == self._rounds:
            return [event for event in events if event.lost]
        if number == 0:
            return events
        self._note_skipped(schedule.forget(leavers))
        self._leaving.clear()
        events = [event for event in events if event.lost or event.name not in leavers]
        staying = leavers - {event.lost for event in events}
        events += [Event(round=number, leave=name) for name in schedule.present if name in staying]
        events += [Event(round=number, join=node) for node in roster.applicants.values()]
        roster.applicants.clear()
        return events

    def _conclude_pause(self, answers: dict[str, Answer]) -> None:
        number = self._paused_after = self.channel.round
        tallies = self._collect_tallies(answers)
        self.recorder.close_slice(tallies)
        events = self._confirmed_events(answers)
        if number == 0 and len(events) < len(self._events):
            self.outcome = _LOST_AT_ONCE
        if self._events:
            self._begin_phase(events)
        if number == 0:
            self.recorder.start_clock()
        self.outcome = self.outcome or self._outcome_after_pause(events, tallies)
        planned = self.schedule.next_round and self.schedule.next_round - self._phase_start
        done = number - self._phase_start
        nodes = len(self.channel.names)
        self.slice_end = self._phase_start + slice_end(done, nodes, planned, self._warmup)

    def _confirmed_events(self, answers: dict[str, Answer]) -> list[Event]:
        """A node can leave without an answer from its process, but not join or change."""
        events, gone = [], set()
        for event in self._events:
            name = event.name
            if self.roster.peer_of[name] in answers:
                events.append(event)
            elif (event.leave or event.lost) and name in self.schedule.present and name not in gone:
                events.append(event)
                gone.add(name)
        return events

    def _collect_tallies(self, answers: dict[str, Answer]) -> dict[str, Tally]:
        lost = {event.lost for event in self._events}
        return {
            name: tally
            for peer, answer in answers.items()
            for name, tally in (answer.tallies or {}).items()
            if self._peer_of.get(name) == peer and name not in lost
        }

    def _begin_phase(self, events: list[Event]) -> None:
        schedule, roster = self.schedule, self.roster
        schedule.commit(events)
        self._peer_of = {name: roster.peer_of[name] for name in schedule.present}
        self.channel.set_members(self._peer_of, {event.name for event in events if event.join})
        for name in {event.name for event in events} - schedule.present.keys() - schedule.names:
            del roster.peer_of[name]
        emptied = self._sizes.keys() - self.channel.places.keys()
        self._sizes = {peer: len(places) for peer, places in self.channel.places.items()}
        needed = {roster.peer_of.get(name) for name in schedule.names}
        for peer in emptied - needed:
            self.dismissed.setdefault(peer, End("left"))
            roster.dismiss(peer)
        self._silenced -= emptied
        self.recorder.scenario = schedule.as_played()
        if events:
            self._phase_start = self.channel.round
            self.recorder.begin_phase(self.channel.names)

    def _outcome_after_pause(
        self, events: list[Event], tallies: dict[str, Tally]
    ) -> tuple[Status, str | None] | None:
        number = self.channel.round
        if number == self._rounds:
            return "complete", None
        if self.stopping:
            return "interrupted", None
        if not self.schedule.present:
            if any(event.lost for event in events):
                return "failed", f"the last node was lost in round {number:,}"
            return "interrupted" if self._rounds else "complete", None
        if sum(tally.queued for tally in tallies.values()) > limits.NETWORK_BACKLOG:
            return "failed", limits.NETWORK_OVERLOAD
        return None

    def _note_skipped(self, events: list[Event]) -> None:
        if events:
            self.recorder.scenario = self.schedule.as_played()
        for event in events:
            if event.round == 0:
                self.outcome = _LOST_AT_ONCE
            self._note(
                f'the {event.kind} of "{event.name}" after round {event.round:,} was skipped: '
                "its process is gone"
            )

    def _note(self, text: str) -> None:
        if len(self.recorder.state.notes) < _MOST_NOTES:
            self.recorder.state.notes.append(text)
