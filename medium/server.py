"""The medium's async server: it carries the `Director`'s messages, and keeps the real time."""

import os
from collections import deque
from contextlib import closing
from pathlib import Path

from csma_core import limits
from csma_core.config.scenario import resolve
from csma_core.process.jobs import FELL_BEHIND, MediumJob
from csma_core.protocol import messages
from csma_core.protocol.connection import Topics
from csma_core.protocol.link import Link
from csma_core.protocol.messages import (
    PROTOCOL,
    Answer,
    Beat,
    End,
    Hello,
    Offer,
    Round,
    ToNode,
    Welcome,
)
from csma_core.protocol.parts import PARTS, Busy, Part, PartExchange, Receipt, decode_at_medium
from csma_core.run_folder.records import Process
from medium.director import Director
from medium.pacing import Pacer
from medium.peers import Refusal, State
from medium.recorder import SAVE_INTERVAL, Recorder
from medium.timeouts import Timeouts

_TICK, _BEAT, _NOTICEABLY_LATE = 0.05, 0.4, 0.05
# What a process that lists its packets may add to an answer.
_PACKET_ROW_BYTES = 2**30


class Server:
    """Plays a run over a `Link`. `commands` takes "stop" and "lose PEER CAUSE", from any thread."""

    def __init__(self, job: MediumJob) -> None:
        assert job.connection.run is not None
        self.commands: deque[str] = deque()
        self._job = job
        self._topics = Topics(job.connection.run)
        self._peer_starts = len(self._topics.outbox(""))
        self._link = Link(job.connection, [self._topics.outbox("+/+")])
        self._timeouts = Timeouts(job.timeout)
        self._exchanges: dict[str, PartExchange] = {}
        self._take_parts: set[str] = set()
        self._live_peers: set[str] = set()
        self._unsent: list[tuple[str, bytes]] = []
        self._has_been_late = False
        self._since_heartbeat = self._since_save = 0.0

    async def run(self) -> None:
        """Record the run, and tell every process when it is over."""
        job = self._job
        scenario = resolve(job.scenario, "the scenario")
        self._row_bytes = _PACKET_ROW_BYTES if scenario.record_packets else 0
        async with self._link:
            with closing(Recorder(Path(job.folder), scenario, "mqtt")) as recorder:
                self._director = director = Director(scenario, job.placement, recorder)
                self._pacer = Pacer(job.pace, director) if job.pace else None
                try:
                    await self._link.serve(self._receive, self._tick, _TICK)
                finally:
                    self._broadcast(End("finished", director.outcome and director.outcome[1]))
                    self._flush()
                director.finish()

    # Steps

    def _go_on(self) -> None:
        """Begin steps, until one has to be waited for or the run is over."""
        director = self._director
        while not director.awaited and director.outcome is None and self._begin_step():
            pass
        if director.outcome is None and self._pacer:
            self._keep_time(self._pacer)
        self._flush()
        if director.outcome is not None:
            self._link.stop()

    def _keep_time(self, pacer: Pacer) -> None:
        """Deliver the packets whose time has come, and wake for what is due next."""
        live = self._director.live
        for peer, delivery in live.take_deliveries(pacer.now()):
            self._tell(peer, delivery)
        self._link.set_alarm(pacer.wait(), self._go_on)
        if pacer.late > _NOTICEABLY_LATE and live.nodes and not self._has_been_late:
            self._has_been_late = True
            self._director.recorder.note(
                f"{FELL_BEHIND} the wall clock by {1000 * pacer.late:,.0f} ms in round "
                f"{self._director.channel.round:,}, so the applications saw a slower channel than "
                "the model's. Lower the bitrate, raise --pace, or free the machine of other work"
            )

    def _begin_step(self) -> bool:
        if (step := (self._pacer or self._director).advance()) is None:
            return False
        if isinstance(step, Round):
            self._broadcast(step)
        else:
            for peer, pause in step.items():
                self._tell(peer, pause)
        self._timeouts.step_began(self._link.breaks)
        return True

    # Messages

    def _receive(self, topic: str, payload: bytes) -> None:
        director, peer = self._director, topic[self._peer_starts :]
        try:
            self._handle(peer, payload)
        except Refusal as refusal:
            counts = director.recorder.state.refused
            counts[refusal.kind] = counts.get(refusal.kind, 0) + 1
            if str(refusal):
                self._tell(peer, End("refused", str(refusal)))
        if end := director.peers.dismissal(peer):
            self._tell(peer, end)
        if peer in self._live_peers:
            self._timeouts.heard(peer)
        if not director.awaited or director.outcome:
            self._go_on()
        elif self._unsent:
            self._flush()

    def _handle(self, peer: str, payload: bytes | bytearray, may_be_part: bool = True) -> None:
        if len(payload) > limits.MESSAGE_BYTES:
            self._check_size(peer, len(payload))
        try:
            message = decode_at_medium(payload)
        except messages.MALFORMED:
            raise Refusal("malformed") from None
        if isinstance(message, Answer):
            self._director.receive(peer, message)
        elif isinstance(message, Part | Receipt):
            if not may_be_part:
                raise Refusal("malformed")
            self._handle_part(peer, message)
        elif isinstance(message, Offer):
            self._director.offer(peer, message, self._pacer.now() if self._pacer else 0.0)
        elif isinstance(message, Busy):
            if (step := self._director.awaited.get(peer)) and step.step == message.step:
                self._timeouts.progressed(peer)
        else:
            self._director.receive(peer, message)
            if isinstance(message, Hello):
                self._welcome(peer, message)

    def _handle_part(self, peer: str, message: Part | Receipt) -> None:
        if isinstance(message, Part):
            self._check_size(peer, message.size)
        exchange = self._exchange(peer)
        before, whole = exchange.progress, exchange.receive(message)
        self._timeouts.heard(peer)
        if exchange.progress > before and peer in self._director.awaited:
            self._timeouts.progressed(peer)
        if whole is not None:
            self._handle(peer, whole, may_be_part=False)

    def _check_size(self, peer: str, size: int) -> None:
        nodes = self._director.peers.node_count(peer)
        rows = self._row_bytes if nodes or peer in self._director.awaited else 0
        # An answer may hold the last tallies of nodes that have just left.
        nodes = max(nodes, len(self._director.channel.places.get(peer, ())))
        if size > limits.MESSAGE_BYTES + nodes * limits.MESSAGE_BYTES_PER_NODE + rows:
            raise Refusal("oversized")

    def _welcome(self, peer: str, hello: Hello) -> None:
        if PARTS in hello.features:
            self._take_parts.add(peer)
        if "live" in hello.features:
            self._live_peers.add(peer)
        self._timeouts.heard(peer)
        self._tell(peer, Welcome(PROTOCOL, self._job.timeout))

    def _broadcast(self, message: ToNode) -> None:
        self._since_heartbeat = 0.0
        payload = messages.encode(message)
        if len(payload) > self._link.payload_limit and isinstance(message, End):
            payload = messages.encode(End(message.reason, "see the medium's message"))
        self._unsent.append((self._topics.broadcast, payload))

    def _tell(self, peer: str, message: ToNode) -> None:
        payload = messages.encode(message)
        if len(payload) > self._link.payload_limit and peer in self._take_parts:
            self._exchange(peer).send(payload)
        else:
            self._unsent.append((self._topics.inbox(peer), payload))

    def _flush(self) -> None:
        if self._unsent:
            unsent, self._unsent = self._unsent, []
            self._link.send_all(unsent)

    def _exchange(self, peer: str) -> PartExchange:
        if peer not in self._exchanges:
            link, inbox = self._link, self._topics.inbox(peer)
            self._exchanges[peer] = PartExchange(
                lambda payload: link.send(inbox, payload), lambda: link.payload_limit
            )
        return self._exchanges[peer]

    # Real time

    def _tick(self, elapsed: float) -> None:
        director = self._director
        self._timeouts.tick(elapsed, self._link.is_up, bool(director.awaited))
        self._obey_commands()
        director.take_requests()
        self._since_heartbeat += elapsed
        if self._since_heartbeat >= _BEAT:
            self._broadcast(Beat())
        self._end_if_stalled()
        self._resend_or_expire()
        self._expire_idle_peers()
        self._since_save += elapsed
        is_news = len(director.recorder.state.processes) != 1 + len(director.peers.heard())
        if self._since_save >= SAVE_INTERVAL or is_news:
            self._flush()
            self._save()
        self._go_on()

    def _obey_commands(self) -> None:
        while self.commands:
            command, _, rest = self.commands.popleft().partition(" ")
            if command == "stop":
                self._director.stop()
                self._timeouts.hurry()
            else:
                peer, _, cause = rest.partition(" ")
                self._lose(peer, f"ended: {cause}" if cause else "ended")

    def _lose(self, peer_id: str, what_happened: str) -> None:
        if peer := self._director.peers.by_id.get(peer_id):
            others = f" and {len(peer.names) - 1:,} more" if len(peer.names) > 1 else ""
            whose = f'"{next(iter(peer.names), "")}"{others}'
            self._director.lose(peer_id, f"the process of {whose} {what_happened}")

    def _end_if_stalled(self) -> None:
        director, timeouts, url = self._director, self._timeouts, self._job.connection.url
        if director.outcome or not (timeouts.broker_is_gone or timeouts.is_stalled):
            return
        if director.stopping:
            director.stop(at_once=True)
        elif timeouts.broker_is_gone:
            director.fail(f"the broker at {url} was gone for {timeouts.longest_outage:g} s")
        else:
            director.fail(
                f"the run got no further for {timeouts.deadline:g} s, in which the link to the "
                f"broker at {url} broke {self._link.breaks - timeouts.breaks_before} times"
                f"{self._uncut_message()}"
            )

    def _uncut_message(self) -> str:
        """The likely cause of a stall, if there is a large step for a node that takes no parts."""
        steps = self._director.awaited.items()
        sizes = [len(messages.encode(step)) for peer, step in steps if peer not in self._take_parts]
        if (size := max(sizes, default=0)) <= self._link.payload_limit:
            return ""
        return (
            f". A node of protocol 1 needs a message of {size:,} bytes: let the broker carry it "
            "(`max_packet_size` in mosquitto.conf)"
        )

    def _resend_or_expire(self) -> None:
        director, timeouts = self._director, self._timeouts
        for peer in [peer for peer in director.awaited if timeouts.is_overdue(peer)]:
            self._lose(peer, f"gave no answer for {timeouts.timeout:g} s")
        for peer, step in director.awaited.items():
            if timeouts.take_resend(peer):
                self._tell(peer, step)

    def _expire_idle_peers(self) -> None:
        """A peer without nodes is asked nothing, so it shows that it lives by saying hello."""
        peers, timeouts = self._director.peers, self._timeouts
        if timeouts.start_is_overdue:
            for late in peers.in_state(State.EXPECTED):
                self._lose(late.id, f"did not start in {timeouts.start:g} s")
        # So does a live node's process, which may be asked nothing for hours.
        for active in peers.in_state(State.ACTIVE, State.LEAVING):
            if active.id not in self._live_peers or active.id in self._director.awaited:
                timeouts.heard(active.id)
        for peer in timeouts.take_unheard():
            self._exchanges.pop(peer, None)
            self._take_parts.discard(peer)
            self._live_peers.discard(peer)
            self._lose(peer, f"was silent for {timeouts.timeout:g} s")

    def _save(self) -> None:
        director, self._since_save = self._director, 0.0
        director.recorder.state.processes = [
            Process("medium", [], os.getpid()),
            *(Process("node", list(peer.names), peer.pid) for peer in director.peers.heard()),
        ]
        director.save()
