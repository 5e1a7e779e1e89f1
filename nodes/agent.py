"""The async agent: it carries one process's messages between its `Host` and the broker."""

import os
import secrets
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

from msgspec.structs import replace

from csma_core.errors import CsmanetError, InputError
from csma_core.protocol import messages
from csma_core.protocol.connection import Connection, Topics, topic_level
from csma_core.protocol.link import Link
from csma_core.protocol.messages import (
    PROTOCOL,
    Bye,
    Deliver,
    End,
    Hello,
    Pause,
    Round,
    ToMedium,
    Welcome,
)
from csma_core.protocol.parts import PARTS, Part, PartExchange, Receipt, decode_at_node
from nodes.busy import BusyReporter
from nodes.host import Host
from nodes.ports.bridge import Bridge

# All in seconds.
_TICK, _HELLO_INTERVAL = 0.1, 0.5
_DISCOVERY, _ERROR_REPEATS = 1.5, 3.0
_FIRST_TIMEOUT = messages.DEFAULT_TIMEOUT + messages.NODE_GRACE
# The launcher starts all its processes at once, and the medium's may have large files to read.
_MEDIUM_START = 600.0

MEDIUM_IS_SILENT = "the medium has not answered"


def new_peer(connection: Connection) -> str:
    """A fresh LOGIN/SESSION, by which the medium will know a process."""
    return f"{topic_level(connection.username or 'anonymous')}/{secrets.token_hex(6)}"


class Agent:
    """A node process's end of the protocol, with the real time that `Host` knows nothing of.

    A guest gives its `name`. The launcher's processes give none: the medium expects them. The
    process of a live node has a `bridge` to its application.
    """

    def __init__(
        self,
        connection: Connection,
        peer: str,
        policies: Sequence[str],
        name: str | None = None,
        settings: dict[str, Any] | None = None,
        bridge: Bridge | None = None,
    ) -> None:
        self.host = Host(policies)
        self._connection, self._peer = connection, peer
        self._bridge = bridge
        features = [each for each in (*messages.FEATURES, PARTS) if bridge or each != "live"]
        self._hello = Hello(PROTOCOL, name, settings, os.getpid(), features)
        self._bye: Bye | None = None
        self._end: End | None = None
        self._timeout = _FIRST_TIMEOUT
        self._welcomed = self._medium_is_up = False
        self._silence = -_MEDIUM_START if name is None else 0.0
        self._since_sent = _HELLO_INTERVAL
        self._since_failure = 0.0

    def leave(self) -> None:
        """Ask to leave the run. A signal handler may call this."""
        self._bye = self._bye or Bye()

    async def run(self, watch: Callable[[Host], None] = lambda host: None) -> End:
        """Take part until told that it is over. Being lost, refused or left alone is an error."""

        def tick(elapsed: float) -> None:
            self._tick(elapsed)
            watch(self.host)

        topics = Topics(self._connection.run or await _discover_run(self._connection))
        self._outbox = outbox = topics.outbox(self._peer)
        self._link = link = Link(self._connection, [topics.broadcast, topics.inbox(self._peer)])
        self._parts = PartExchange(lambda part: link.send(outbox, part), lambda: link.payload_limit)
        self._busy = BusyReporter(self._connection, topics, self._peer, self.host.progress)
        async with link:
            attached = self._bridge.attached(self.host, link, self._say) if self._bridge else None
            with self._busy, attached or nullcontext():
                await link.serve(self._receive, tick, _TICK)
        return self._conclude()

    def _receive(self, topic: str, payload: bytes | bytearray) -> None:
        try:
            message = decode_at_node(payload)
        except messages.MALFORMED:
            return
        if isinstance(message, (Round, Pause)):
            self._answer(message)
        elif isinstance(message, Deliver):
            if self._bridge:
                self._bridge.deliver(message.payload)
        elif isinstance(message, Part | Receipt):
            if whole := self._parts.receive(message):
                self._receive(topic, whole)
        elif isinstance(message, Welcome):
            self._welcomed, self._timeout = True, message.timeout + messages.NODE_GRACE
            self._hello = replace(self._hello, settings=None)
        elif isinstance(message, End):
            self._finish(message)
        # Broadcasts alone do not show that the medium hears this process.
        if self._welcomed or not self._medium_is_up:
            self._silence, self._medium_is_up = 0.0, True

    def _answer(self, step: Round | Pause) -> None:
        if self._bye and self._bye.error:
            return
        self._busy.step = step.step
        try:
            if answer := self.host.receive(step):
                self._say(answer)
                self._welcomed = True
        except CsmanetError as error:
            self._bye = Bye(str(error))
        self._busy.step = None

    def _tick(self, elapsed: float) -> None:
        self._silence += elapsed
        self._since_sent += elapsed
        if self._bridge:
            self._bridge.tick(elapsed)
        if self._bye:
            self._say(self._bye)
            self._since_failure += elapsed if self._bye.error else 0.0
            if not self._welcomed or self._since_failure > _ERROR_REPEATS:
                self._finish(End("left"))
        elif self._since_sent >= _HELLO_INTERVAL:
            # This also brings a cut link to light, and an `End` that went astray.
            self._say(self._hello)
        if self._silence > self._timeout:
            cause = MEDIUM_IS_SILENT if self._link.is_up else "no broker has answered"
            raise CsmanetError(f"{cause} at {self._connection.url} for {self._timeout:g} s")

    def _say(self, message: ToMedium) -> None:
        self._since_sent = 0.0
        payload = messages.encode(message)
        if len(payload) <= self._link.payload_limit:
            self._link.send(self._outbox, payload)
        else:
            self._parts.send(payload)

    def _finish(self, end: End) -> None:
        self._end = end
        self._link.stop()

    def _conclude(self) -> End:
        assert self._end is not None
        if self._bye and self._bye.error:
            raise CsmanetError(self._bye.error)
        if self._end.reason == "refused":
            raise InputError(f"the medium refused this node: {self._end.detail}")
        if self._end.reason == "lost":
            raise CsmanetError("this node was silent for too long, and the run counts it as lost")
        return self._end


async def _discover_run(connection: Connection) -> str:
    """The one run whose broadcast can be heard on the broker."""
    runs: set[str] = set()
    waited = 0.0

    def tick(elapsed: float) -> None:
        nonlocal waited
        waited += elapsed
        if waited > _DISCOVERY + (0 if runs else messages.DEFAULT_TIMEOUT):
            link.stop()

    async with Link(connection, [Topics("+").broadcast]) as link:
        await link.serve(lambda topic, _: runs.add(topic.split("/")[1]), tick, _TICK)
    if not runs:
        raise CsmanetError(f"no medium is running on the broker at {connection.url}")
    if len(runs) > 1:
        raise InputError(
            f"{len(runs)} runs share the broker at {connection.url}. "
            "Use a connection file from the guests folder of the run that you mean"
        )
    return runs.pop()
