"""A connection to the broker that mends itself. It promises no delivery: the protocol resends."""

import asyncio
import math
import sys
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Self, TypeVar

from csma_core.errors import CsmanetError
from csma_core.protocol.connection import Connection
from csma_core.protocol.login import subscribed_socket
from csma_core.protocol.stream import OnMessage, PacketStream

Result = TypeVar("Result")

KEEP_ALIVE_SECONDS = 60
# Bytes. The first is below the packet limit of every broker that we know of, as it is shipped.
_FIRST_PAYLOAD_LIMIT, _LEAST_PAYLOAD_LIMIT = 60_000, 400
_FIRST_TRY_SECONDS, _RETRY_SECONDS, _RETRY_PAUSE = 5.0, 1.0, 0.1
_SHORT_LIFE_SECONDS = 3.0
_TIMER_STEP = 0.001


def run_loop(main: Coroutine[Any, Any, Result]) -> Result:
    """`asyncio.run`, on the quickest event loop that can watch a socket."""
    if sys.platform == "win32":
        factory = asyncio.SelectorEventLoop
    else:
        from uvloop import new_event_loop as factory
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(main)


class Link:
    """Entering connects, or raises. While `serve` runs, a broken connection is tried for ever.

    `payload_limit` is the largest payload that the broker is thought to carry. MQTT 3.1.1 gives no
    way to ask: a broker just hangs up on a larger one. So the limit falls whenever a connection
    dies young. `breaks` counts the connections lost.
    """

    def __init__(self, connection: Connection, topics: list[str]) -> None:
        self.connection = connection
        self.payload_limit = _FIRST_PAYLOAD_LIMIT
        self.breaks = self._largest_sent = 0
        self._topics = topics
        self._alarm: asyncio.Handle | None = None
        self._on_message: OnMessage = lambda topic, payload: None

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        self._stopped: asyncio.Future[None] = self._loop.create_future()
        await self._connect(_FIRST_TRY_SECONDS)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stream.close()

    @property
    def is_up(self) -> bool:
        """Whether there is a connection just now."""
        return not self._stream.closed.done()

    def send(self, topic: str, payload: bytes) -> None:
        """Publish a message. While the link is down, it is dropped."""
        if len(payload) > self._largest_sent:
            self._largest_sent = len(payload)
        self._stream.publish(topic, payload)

    def send_all(self, messages: list[tuple[str, bytes]]) -> None:
        """Publish several messages, each a topic and a payload, at the cost of one."""
        for _, payload in messages:
            if len(payload) > self._largest_sent:
                self._largest_sent = len(payload)
        self._stream.publish_all(messages)

    def set_alarm(self, seconds: float, work: Callable[[], None]) -> None:
        """`call` work in `seconds`, which may be infinite. This replaces the alarm set before.

        An event loop's timers count whole milliseconds, and a packet takes less. So the last
        stretch is waited out on the socket itself.
        """
        if self._alarm:
            self._alarm.cancel()
        if seconds < math.inf:
            self._alarm = self._loop.call_soon(self._ring, time.monotonic() + seconds, work)

    async def serve(
        self, on_message: OnMessage, on_tick: Callable[[float], None], tick: float
    ) -> None:
        """Pass on each message, and tick every `tick` seconds, until `stop` or an error in either.

        `on_tick` gets the seconds since the last, less any for which this process stood still.
        """
        self._on_message = on_message
        chores = [asyncio.create_task(c) for c in (self._reconnect(), self._tick(on_tick, tick))]
        try:
            done, _ = await asyncio.wait([self._stopped, *chores], return_when="FIRST_COMPLETED")
            for future in done:
                future.result()
        finally:
            self.stop()
            for chore in chores:
                chore.cancel()
            await asyncio.wait(chores)

    def stop(self) -> None:
        """Make `serve` return. No message or tick is passed on after this."""
        if not self._stopped.done():
            self._stopped.set_result(None)

    def call(self, work: Callable[..., None], *arguments: object) -> None:
        """Do `work` unless the link has stopped, and let `serve` raise its error."""
        if not self._stopped.done():
            try:
                work(*arguments)
            except Exception as error:
                self._fail(error)

    def _ring(self, due: float, work: Callable[[], None]) -> None:
        left = due - time.monotonic()
        if left > 2 * _TIMER_STEP:
            self._alarm = self._loop.call_later(min(left - _TIMER_STEP, 60), self._ring, due, work)
        elif left > 0 and self._stream.wait_for_data(left):
            self._alarm = self._loop.call_soon(self._ring, due, work)
        else:
            self.call(work)

    def _deliver(self, topic: str, payload: bytes) -> None:
        # As `call`, spelt out because every message passes here.
        if not self._stopped.done():
            try:
                self._on_message(topic, payload)
            except Exception as error:
                self._fail(error)

    def _fail(self, error: Exception) -> None:
        if self._stopped.done():
            raise error
        self._stopped.set_exception(error)

    async def _tick(self, on_tick: Callable[[float], None], tick: float) -> None:
        now = time.monotonic()
        while True:
            before, now = now, time.monotonic()
            self.call(on_tick, min(now - before, 5 * tick))
            await asyncio.sleep(tick)

    async def _reconnect(self) -> None:
        while True:
            await asyncio.shield(self._stream.closed)
            self.breaks += 1
            died_young = time.monotonic() - self._connected_at < _SHORT_LIFE_SECONDS
            if died_young and self._largest_sent > _LEAST_PAYLOAD_LIMIT:
                suspect = min(self._largest_sent, self.payload_limit)
                self.payload_limit = max(suspect // 4, _LEAST_PAYLOAD_LIMIT)
            while not self.is_up:
                await asyncio.sleep(_RETRY_PAUSE)
                with suppress(CsmanetError):
                    await self._connect(_RETRY_SECONDS)

    async def _connect(self, timeout: float) -> None:
        sock = await subscribed_socket(self.connection, self._topics, timeout, KEEP_ALIVE_SECONDS)
        self._stream = PacketStream(sock, self._deliver, KEEP_ALIVE_SECONDS)
        self._connected_at, self._largest_sent = time.monotonic(), 0
