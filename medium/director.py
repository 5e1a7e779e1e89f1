"""The medium's side of the protocol, free of I/O: it leads a run from step to step.

An engine calls `advance` for the next step's messages, and hands every reply to `receive`, until
nobody is `awaited`. It may resend an awaited message at any time, or give a peer up with `lose`.
"""

import math
from collections.abc import Collection, Mapping

from csma_core import limits
from csma_core.config.scenario import Scenario
from csma_core.errors import CsmanetError
from csma_core.protocol.messages import Answer, Bye, Hello, Offer, PacketFate, Pause, Round
from csma_core.run_folder.control import RequestBox
from csma_core.run_folder.records import Status
from medium.admission import Admission
from medium.channel import Grant
from medium.contention.choice import channel_for
from medium.live import LiveTraffic
from medium.pauses import PauseResult, Pauses
from medium.peers import Peers, Refusal, State, Trigger
from medium.recorder import Recorder
from medium.schedule import EventSchedule
from medium.steering import Steering

_SHOWN_NODES = 50
_LONGEST_CAUSE = 1000
_LOST_AT_ONCE = "a node process was lost before the first round"


class Director:
    """Leads one run. A step is a round, in which one node transmits, or a pause between rounds.

    What always holds:
    - One step is under way at a time, and it ends when every awaited peer has answered or is lost.
    - The order of the answers does not matter, and a refused message changes nothing.
    - Whatever happens live is recorded as events, so the folder's scenario replays the run.
    - No round starts at or after `horizon`, the next time at which something is planned.
    - `outcome` is None until the run is over, and then never changes.
    - The `Channel`, which decides who transmits, is told of no node's settings.
    """

    def __init__(self, scenario: Scenario, placement: dict[str, str], recorder: Recorder) -> None:
        """`placement` gives the peer of each name that the launcher provides for."""
        self.channel = channel_for(scenario)
        self.peers = Peers(placement)
        self.schedule = EventSchedule(scenario)
        self.recorder = recorder
        self.awaited: dict[str, Round | Pause] = {}
        self.horizon = self.schedule.next_time
        self.has_opened = self.stopping = False
        self.due = 0.0  # under pacing: the time of the step just begun, or of the one held back
        self._scenario = scenario
        self.admission = Admission(scenario, self.channel.needs, self.peers, self.schedule)
        self.live = LiveTraffic(self.channel, recorder)
        self.steering = Steering(scenario, self.peers, self.schedule, RequestBox(recorder.folder))
        self._pauses = Pauses(self.channel, self.peers, self.schedule, self.steering, recorder)
        self._outcome: tuple[Status, str | None] | None = None
        self._step = self._step_with_levels = 0
        self._answers: dict[str, Answer] = {}
        self._has_paused = False  # since the clock last moved
        self._idled_from: float | None = None  # until the pause at the horizon is over
        self._awaits_a_start = False  # the wall clock is within a gap
        self._is_last_pause = self._wants_levels = False
        self._failure: str | None = None  # why the run is stopping, if nobody asked it to
        self._cause_of_loss: str | None = None

    @property
    def outcome(self) -> tuple[Status, str | None] | None:
        """How the run ended, and why if it failed."""
        return self._outcome

    @property
    def slice_end(self) -> int:
        """The round after which the next pause is due at the latest."""
        return self._pauses.slice_end

    def advance(self, now: float = math.inf) -> Round | Mapping[str, Round | Pause] | None:
        """Begin the next step: one message for all, or one for each peer that it concerns.

        None means that a process is `missing`, that the run is over, or that the wall clock, which
        shows `now` in a paced run, has yet to reach `due`. An empty dict means that there is
        nothing to send, as when the channel only idled: call again.
        """
        assert not self.awaited and self._outcome is None
        if self.stopping and self._idled_from is not None:
            self._undo_idling(has_paused=False)
        if now < math.inf:
            self.live.stamp()
            if not self.stopping and self._is_early(now):
                return self._hold_back(now)
            self._awaits_a_start = False
        if self._pause_is_due():
            if self.missing():
                self.due = math.inf
                return None
            return self._begin_pause()
        if self.stopping and not self.peers.silent:
            return self._wind_up()
        return self._begin_round(self.horizon)

    def missing(self) -> list[str]:
        """The nodes that are due to join, but whose process has not been heard from."""
        if self.stopping or self._has_reached_end():
            return []
        by_round, by_time = self.schedule.due(self.channel.round, self.channel.clock)
        joiners = (event.name for event in (*by_round, *by_time) if event.join)
        return [name for name in joiners if not self.peers.is_heard(name)]

    def receive(self, peer_id: str, message: Hello | Answer | Bye) -> None:
        """Take a peer's message, or raise `Refusal` and stay as before."""
        if isinstance(message, Answer):
            self._take_answer(peer_id, message)
            return
        peer = self.peers.by_id.get(peer_id)
        if isinstance(message, Hello) and (peer is None or peer.allows(Trigger.HELLO)):
            self.admission.admit(peer_id, message)
        elif isinstance(message, Hello) or peer is None or not peer.allows(Trigger.BYE):
            raise Refusal("stale")
        elif message.error is not None and peer.placed:
            self.fail(message.error)
        elif message.error is not None:
            self.lose(peer_id, message.error)
        else:
            if peer.state is State.IDLE and peer.placed:
                self._forget(peer.names, None)
            self.peers.move(peer, Trigger.BYE)

    def offer(self, peer_id: str, offer: Offer, now: float) -> None:
        """Take word of live packets that have come by `now`, or raise `Refusal`."""
        if self.peers.dismissal(peer_id):
            raise Refusal("stale")
        self.live.receive(peer_id, offer, now)

    def take_requests(self) -> None:
        """Look for requests to steer the run. Call it several times a second."""
        self.steering.poll(self.stop)

    def lose(self, peer_id: str, cause: str | None = None) -> None:
        """Give up on a peer. Its nodes are lost in the round under way, or else in the next.

        `cause` is the process's own account of what went wrong.
        """
        peer = self.peers.by_id.get(peer_id)
        if peer is None or not peer.allows(Trigger.LOSS):
            return
        if cause is not None:
            cause = cause[:_LONGEST_CAUSE]
            self.recorder.note(cause)
        # Another guest may yet take the place of one that never joined.
        if peer.placed or peer.state is not State.IDLE:
            self._cause_of_loss = cause
            self._forget(peer.names, cause)
        self.peers.move(peer, Trigger.LOSS)
        if self.awaited.pop(peer_id, None) and not self.awaited:
            self._conclude_step()

    def stop(self, at_once: bool = False) -> None:
        """End the run after the step under way, or `at_once` with that step unanswered."""
        self.stopping = True
        if at_once:
            self._end("interrupted")

    def fail(self, reason: str) -> None:
        """End the run at once."""
        self._end("failed", reason)

    def round_is_next(self) -> bool:
        """Whether rounds may be played now, up to `slice_end` and `horizon`."""
        return not self.stopping and not self._pause_is_due()

    def skip(self, rounds: int, clock: float) -> None:
        """Catch up with rounds that were played on the channel's own arrays, and recorded."""
        channel = self.channel
        channel.round += rounds
        channel.clock, channel.idle_before = clock, 0.0
        self._has_paused = False

    def record_lost_winner(self, grant: Grant, lost: Collection[str]) -> None:
        """A saturated node's win counts as a packet, even if it is lost in that round."""
        if grant.winner < 0 or (name := self.channel.names[grant.winner]) not in lost:
            return
        if not self.schedule.present[name].has_traffic:
            row = None, grant.start, grant.start, None, PacketFate.SENT
            self.recorder.add_packet_rows(name, [row])

    def save(self) -> None:
        """Put the run so far on disk."""
        state, channel = self.recorder.state, self.channel
        state.p = dict(zip(channel.names, channel.p[:_SHOWN_NODES].tolist(), strict=False))
        state.waiting_for = self.missing()
        self._wants_levels = any(node.has_traffic for node in self.schedule.present.values())
        self.recorder.save()

    def finish(self) -> None:
        """Give the folder its final form, once there is an `outcome`."""
        assert self._outcome is not None
        self.recorder.finish(*self._outcome)

    def _take_answer(self, peer_id: str, answer: Answer) -> None:
        awaited = self.awaited
        if answer.step != self._step or peer_id not in awaited:
            raise Refusal("stale")
        if not self.channel.fits(peer_id, self.peers.by_id[peer_id].nodes, answer):
            raise Refusal("malformed")
        self._answers[peer_id] = answer
        del awaited[peer_id]
        if not awaited:
            self._conclude_step()

    def _conclude_step(self) -> None:
        answers, self._answers = self._answers, {}
        if (grant := self.channel.grant) is None:
            self._conclude_pause(answers)
        else:
            self._conclude_round(grant, answers)

    def _is_early(self, now: float) -> bool:
        """Whether the next step must wait for the wall clock. It sets `due`.

        A round is due as the channel falls idle. But if a live packet or a planned time may yet
        cut its gap short, it is due only as it starts.
        """
        self.due = self.channel.clock
        if now < self.due:
            return True
        if (not self.live.nodes and self.horizon == math.inf) or self._pause_is_due():
            return False
        self.due = min(self.channel.next_start(), self.horizon)
        self._awaits_a_start = now < self.due
        return self._awaits_a_start

    def _hold_back(self, now: float) -> Round | dict[str, Round] | None:
        """In the middle of a gap, what is asked for live happens now."""
        self.live.settle(now)
        if not self._awaits_a_start or now <= self.channel.clock:
            return None
        if not (self._has_requests() or (self.peers.silent and self.live.nodes)):
            return None
        self._awaits_a_start = False
        return self._begin_round(now)

    def _begin_round(self, horizon: float) -> Round | dict[str, Round]:
        channel = self.channel
        clock, self._has_paused = channel.clock, False
        try:
            grant = channel.acquire(horizon)
        except CsmanetError as error:
            self._failure, self.stopping = str(error), True
            return {}
        if grant is None:
            self._idled_from = clock
            if self.stopping:
                # A silent peer's nodes would be lost in the next round, but there will be none.
                self._undo_idling(has_paused=False)
            return {}
        self._step += 1
        messages = channel.announce(self._step)
        if self._wants_levels:
            self._wants_levels, self._step_with_levels = False, self._step
            for message in messages.values():
                message.levels = True
        stamped = self.live.with_stamps(messages, grant.start) if self.live.nodes else None
        self.awaited = dict(stamped or messages)
        if self.peers.silent:
            for peer_id in self.peers.silent:
                self.awaited.pop(peer_id, None)
            if not self.awaited:
                self._conclude_step()
        return stamped or (next(iter(messages.values())) if channel.broadcasts else messages)

    def _conclude_round(self, grant: Grant, answers: dict[str, Answer]) -> None:
        channel, number = self.channel, self.channel.round + 1
        for peer_id in self.peers.silent:
            names = (channel.names[place] for place in channel.places[peer_id])
            self.schedule.plan_loss(names, number)
            self.recorder.revise(self.schedule.as_played)
        lost = (
            self.schedule.lost_in(number) if number == self.slice_end or self.peers.silent else ()
        )
        duration = channel.release(answers, lost)
        self.recorder.add_round(grant.start, grant.idle, duration, grant.winner, channel.offers())
        if lost:
            self.record_lost_winner(grant, lost)
        if self._scenario.record_packets:
            self._pauses.record_packets(answers, lost)
        if self._step == self._step_with_levels:
            self._pauses.record_levels(answers)
        if self.live.nodes:
            self.live.after_round(grant, duration, answers, lost)
        if spoilt := channel.take_spoilt():
            self.recorder.add_spoilt(*spoilt)
            self.live.spoil(*spoilt[:2])
        channel.update(answers)

    def _pause_is_due(self) -> bool:
        channel, peers = self.channel, self.peers
        return not self._has_paused and bool(
            channel.round == self._pauses.slice_end
            or channel.clock >= self.horizon
            or self.stopping
            or self._idled_from is not None
            or (self._has_requests() and not self._awaits_a_start)
            or (peers.silent and self.schedule.lost_in(channel.round))
        )

    def _has_requests(self) -> bool:
        return bool(self.peers.leaving or self.peers.applicants or self.steering.waiting)

    def _begin_pause(self) -> dict[str, Pause]:
        self._step += 1
        self._is_last_pause = self.stopping or self._has_reached_end()
        drops_silent = bool(self.live.nodes and self.channel.idle_before)
        pauses = self._pauses.begin(self._step, self._step == 1, self._is_last_pause, drops_silent)
        pauses = self.live.with_stamps(pauses, self._pauses.time) or pauses
        self.awaited = dict(pauses)
        if not pauses:
            self._conclude_step()
        return pauses

    def _conclude_pause(self, answers: dict[str, Answer]) -> None:
        channel = self.channel
        total_p = 0.0 if self._idled_from is None else math.fsum(channel.p)
        result = self._pauses.conclude(answers)
        channel.update(answers)
        if result.events:
            self.live.after_events(result.events, self.schedule.present, self.peers)
        self._has_paused, self.horizon = True, self.schedule.next_time
        if self._step == 1:
            self.has_opened = True
            self.recorder.start_clock()
            if not result.all_confirmed:
                self.fail(self._cause_of_loss or _LOST_AT_ONCE)
        self._end_if_over(result)
        if self._idled_from is None:
            return
        if result.events or self._outcome:
            self.recorder.add_idling(channel.clock - self._idled_from, total_p)
            self._idled_from = None
        else:
            self._undo_idling(has_paused=True)

    def _undo_idling(self, has_paused: bool) -> None:
        self.channel.undo_idling()
        self._idled_from, self._has_paused = None, has_paused

    def _has_reached_end(self) -> bool:
        channel, scenario = self.channel, self._scenario
        return channel.round == scenario.rounds or channel.clock >= (scenario.duration or math.inf)

    def _end_if_over(self, result: PauseResult) -> None:
        if self._has_reached_end():
            self._end("complete")
        elif self._is_last_pause:
            self._end_as_stopped()
        elif not self.schedule.present:
            self._end_as_empty(any(event.lost for event in result.events))
        elif sum(tally.queued for tally in result.tallies.values()) > limits.NETWORK_BACKLOG:
            self.fail(limits.NETWORK_OVERLOAD)

    def _wind_up(self) -> dict[str, Pause] | None:
        """Stop just after a pause. Only a last pause makes the nodes list their queues."""
        if self._scenario.record_packets:
            return self._begin_pause()
        self._end_as_stopped()
        return None

    def _end_as_stopped(self) -> None:
        self._end("failed" if self._failure else "interrupted", self._failure)

    def _end_as_empty(self, by_loss: bool) -> None:
        if by_loss:
            cause = f": {self._cause_of_loss}" if self._cause_of_loss else ""
            self.fail(f"the last node was lost in round {self.channel.round:,}{cause}")
        elif self._scenario.rounds or self._scenario.duration:
            self._end("interrupted")
        else:
            self._end("complete")

    def _end(self, status: Status, error: str | None = None) -> None:
        self._outcome = self._outcome or (status, error)

    def _forget(self, names: dict[str, None], cause: str | None) -> None:
        if any(event.round == 0 and event.time is None for event in self._pauses.forget(names)):
            self.fail(cause or _LOST_AT_ONCE)
