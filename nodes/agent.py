"""The async agent: it carries one process's messages between its `Host` and the broker."""

import asyncio
import os
import secrets
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import quote

from csma_core.errors import CsmanetError, InputError
from csma_core.protocol import messages
from csma_core.protocol.connection import Connection, Topics
from csma_core.protocol.link import Link
from csma_core.protocol.messages import (
    PROTOCOL,
    Bye,
    End,
    Hello,
    Pause,
    Round,
    ToMedium,
    ToNode,
    Welcome,
)
from nodes.host import Host

_TICK, _REMINDER = 0.1, 0.5
_DISCOVERY_SECONDS, _LAST_WORDS_SECONDS = 1.5, 3.0


def new_peer(connection: Connection) -> str:
    return f"{quote(connection.username or 'anonymous', safe='@')}/{secrets.token_hex(6)}"


class Agent:
    """A guest gives its `name`. The launcher's processes give none: the medium expects them."""

    def __init__(
        self,
        connection: Connection,
        peer: str,
        policies: Sequence[str],
        name: str | None = None,
        settings: dict[str, Any] | None = None,
    ) -> None:
        self.host = Host(policies)
        self._connection, self._peer = connection, peer
        self._hello = Hello(PROTOCOL, name, settings, os.getpid())
        self._bye: Bye | None = None
        self._patience = messages.DEFAULT_TIMEOUT + messages.NODE_GRACE
        self._welcomed = False
        self._silence = self._since_reminder = self._since_failure = 0.0
        self._end: End | None = None

    def leave(self) -> None:
        self._bye = self._bye or Bye()

    async def run(self, watch: Callable[[Host], None] = lambda host: None) -> End:
        """Take part until told that it is over. Being lost, refused or forsaken is an error."""
        topics = Topics(self._connection.run or await _discover_run(self._connection))
        self._outbox = topics.outbox(self._peer)
        self._link = Link(self._connection, [topics.broadcast, topics.inbox(self._peer)], _TICK)
        async with self._link.connected():
            self._say(self._hello)
            while self._end is None:
                if (delivery := await self._link.receive()) is None:
                    self._tick()
                    watch(self.host)
                    continue
                try:
                    message = messages.decode_to_node(delivery[1])
                except messages.MALFORMED:
                    continue
                self._handle(message)
        return self._conclude(self._end)

    def _handle(self, message: ToNode) -> None:
        if isinstance(message, Round | Pause):
            self._answer(message)
            self._welcomed |= self.host.last_answer is not None
        elif isinstance(message, Welcome):
            self._welcomed, self._patience = True, message.timeout + messages.NODE_GRACE
        elif isinstance(message, End):
            self._end = message
        if self._welcomed:
            self._silence = 0.0

    def _answer(self, step: Round | Pause) -> None:
        if self._bye and self._bye.error:
            return
        try:
            if answer := self.host.receive(step):
                self._say(answer)
        except CsmanetError as error:
            self._bye = Bye(str(error))
            self._say(self._bye)

    def _tick(self) -> None:
        elapsed = self._link.elapsed()
        self._silence += elapsed
        self._since_reminder += elapsed
        if self._bye:
            self._say(self._bye)
            self._since_failure += elapsed if self._bye.error else 0.0
            if not self._welcomed or self._since_failure > _LAST_WORDS_SECONDS:
                self._end = End("left")
        elif self._since_reminder >= _REMINDER and (
            not self.host.nodes or self._silence > 2 * _REMINDER
        ):
            # Sending is also how a cut link comes to light.
            self._since_reminder = 0.0
            self._say(self._hello)
        if self._silence > self._patience:
            cause = "the medium has not answered" if self._link.is_up else "no broker has answered"
            raise CsmanetError(f"{cause} at {self._connection.url} for {self._patience:g} s")

    def _say(self, message: ToMedium) -> None:
        self._link.send(self._outbox, messages.encode(message))

    def _conclude(self, end: End) -> End:
        if self._bye and self._bye.error:
            raise CsmanetError(self._bye.error)
        if end.reason == "refused":
            raise InputError(f"the medium refused this node: {end.detail}")
        if end.reason == "lost":
            raise CsmanetError("this node was silent for too long, and the run counts it as lost")
        return end


async def _discover_run(connection: Connection) -> str:
    """The one run whose broadcast can be heard on the broker."""
    runs: set[str] = set()
    deadline = _DISCOVERY_SECONDS + messages.DEFAULT_TIMEOUT
    async with Link(connection, [Topics("+").broadcast], _TICK).connected() as link:
        began = asyncio.get_running_loop().time()
        while (waited := asyncio.get_running_loop().time() - began) < deadline:
            if delivery := await link.receive():
                runs.add(delivery[0].split("/")[1])
            if runs and waited > _DISCOVERY_SECONDS:
                break
    if not runs:
        raise CsmanetError(f"no medium is running on the broker at {connection.url}")
    if len(runs) > 1:
        raise InputError(
            f"{len(runs)} runs share the broker at {connection.url}. "
            "Use a connection file from the guests folder of the run that you mean"
        )
    return runs.pop()
