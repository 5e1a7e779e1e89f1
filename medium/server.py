"""The medium's async server: it carries the `Director`'s messages, and keeps the real time."""

import asyncio
import os
from collections import deque
from contextlib import closing
from pathlib import Path

from csma_core import limits
from csma_core.config.scenario import resolve
from csma_core.process.jobs import MediumJob
from csma_core.protocol import messages
from csma_core.protocol.connection import Topics
from csma_core.protocol.link import Link
from csma_core.protocol.messages import PROTOCOL, Beat, End, Hello, Round, ToNode, Welcome
from csma_core.run_folder.records import Process
from medium.director import Director
from medium.pacing import Pacer
from medium.peers import Refusal
from medium.recorder import SAVE_INTERVAL, Recorder

_TICK, _RESEND, _BEAT = 0.05, 0.3, 0.4
# Someone who has pressed Ctrl-C should not have to wait out a frozen node.
_TIMEOUT_WHEN_STOPPING = 2.0


class Server:
    """`orders` takes "stop" and "lose PEER", from any thread."""

    def __init__(self, job: MediumJob) -> None:
        assert job.connection.run is not None
        self.orders: deque[str] = deque()
        self._job, self._timeout = job, job.timeout
        self._topics = Topics(job.connection.run)
        self._peer_starts = len(self._topics.outbox(""))
        self._alarm: asyncio.TimerHandle | None = None
        # Seconds for which something has not happened, counted tick by tick.
        self._since_step = self._since_resend = self._since_heartbeat = self._since_save = (
            self._cut_off
        ) = 0.0
        self._unheard: dict[str, float] = {}

    async def run(self) -> None:
        job = self._job
        scenario = resolve(job.scenario, "the scenario")
        self._link = Link(job.connection, [self._topics.outbox("+/+")], _TICK)
        async with self._link.connected():
            with closing(Recorder(Path(job.folder), scenario, "mqtt")) as recorder:
                self._director = director = Director(scenario, job.placement, recorder)
                self._pacer = Pacer(job.pace, recorder.state) if job.pace else None
                try:
                    await self._serve()
                finally:
                    self._broadcast(End("finished", director.outcome and director.outcome[1]))
                director.finish()

    async def _serve(self) -> None:
        director = self._director
        while director.outcome is None:
            if delivery := await self._link.receive():
                self._handle(delivery[0][self._peer_starts :], delivery[1])
            else:
                self._tick()
            while not director.awaited and director.outcome is None and self._advance():
                pass

    def _advance(self) -> bool:
        director = self._director
        if self._pacer and not director.stopping and (early := self._pacer.early(director.channel)):
            if self._alarm:
                self._alarm.cancel()
            self._alarm = asyncio.get_running_loop().call_later(early + 0.001, self._link.wake)
            return False
        step = director.advance()
        self._since_step = self._since_resend = 0.0
        if isinstance(step, Round):
            self._broadcast(step)
        elif step:
            for peer, pause in step.items():
                self._tell(peer, pause)
        return step is not None

    def _handle(self, peer: str, payload: bytes | bytearray) -> None:
        director = self._director
        try:
            message = self._decode(peer, payload)
            director.receive(peer, message)
        except Refusal as refusal:
            counts = director.recorder.state.refused
            counts[refusal.kind] = counts.get(refusal.kind, 0) + 1
            if str(refusal):
                self._tell(peer, End("refused", str(refusal)))
        else:
            if isinstance(message, Hello):
                self._unheard[peer] = 0.0
                self._tell(peer, Welcome(PROTOCOL, self._job.timeout))
        if end := director.peers.dismissal(peer):
            self._tell(peer, end)

    def _decode(self, peer: str, payload: bytes | bytearray) -> messages.ToMedium:
        nodes = len(self._director.channel.places.get(peer, ()))
        if len(payload) > limits.MESSAGE_BYTES + nodes * limits.MESSAGE_BYTES_PER_NODE:
            raise Refusal("oversized")
        try:
            return messages.decode_to_medium(payload)
        except messages.MALFORMED:
            raise Refusal("malformed") from None

    def _tick(self) -> None:
        elapsed = self._link.elapsed()
        self._obey_orders()
        if self._link.is_up:
            self._cut_off = 0.0
            self._resend_or_expire(elapsed)
            self._expire_idle_peers(elapsed)
        else:
            self._handle_outage(elapsed)
        self._since_save += elapsed
        if self._since_save >= SAVE_INTERVAL or self._roll_has_changed():
            self._save()

    def _obey_orders(self) -> None:
        while self.orders:
            order, _, peer = self.orders.popleft().partition(" ")
            if order == "stop":
                self._director.stop()
                self._timeout = min(self._timeout, _TIMEOUT_WHEN_STOPPING)
            else:
                self._director.lose(peer)

    def _resend_or_expire(self, elapsed: float) -> None:
        director = self._director
        self._since_step += elapsed
        self._since_resend += elapsed
        self._since_heartbeat += elapsed
        if self._since_step >= self._timeout:
            for peer in list(director.awaited):
                director.lose(peer)
        if self._since_resend >= _RESEND:
            self._since_resend = 0.0
            for peer, step in director.awaited.items():
                self._tell(peer, step)
        if self._since_heartbeat >= _BEAT:
            self._broadcast(Beat())

    def _expire_idle_peers(self, elapsed: float) -> None:
        """A peer without nodes is asked nothing, so it shows that it lives by saying hello."""
        director = self._director
        for peer in list(self._unheard):
            busy = peer in director.channel.places or peer in director.awaited
            self._unheard[peer] = 0.0 if busy else self._unheard[peer] + elapsed
            if self._unheard[peer] >= self._timeout:
                director.lose(peer)
            if end := director.peers.dismissal(peer):
                self._tell(peer, end)
                del self._unheard[peer]

    def _handle_outage(self, elapsed: float) -> None:
        """The nodes are not to blame while the broker is away, and get their full time after."""
        self._cut_off += elapsed
        self._since_step = 0.0
        self._unheard = dict.fromkeys(self._unheard, 0.0)
        if self._director.stopping and self._cut_off >= self._timeout:
            self._director.stop(at_once=True)
        elif self._cut_off >= (patience := self._timeout + messages.NODE_GRACE):
            url = self._job.connection.url
            self._director.fail(f"the broker at {url} was gone for {patience:g} s")

    def _roll_has_changed(self) -> bool:
        return len(self._director.recorder.state.processes) != 1 + len(self._director.peers.heard())

    def _save(self) -> None:
        self._since_save = 0.0
        self._director.recorder.state.processes = [
            Process("medium", [], os.getpid()),
            *(Process("node", list(peer.names), peer.pid) for peer in self._director.peers.heard()),
        ]
        self._director.save()

    def _broadcast(self, message: ToNode) -> None:
        self._since_heartbeat = 0.0
        self._link.send(self._topics.broadcast, messages.encode(message))

    def _tell(self, peer: str, message: ToNode) -> None:
        self._link.send(self._topics.inbox(peer), messages.encode(message))
