"""A connection to the broker that mends itself. It promises no delivery: the protocol resends."""

import asyncio
import logging
import secrets
import socket
import ssl
import sys
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from csma_core.errors import CsmanetError
from csma_core.protocol.connection import Connection

Delivery = tuple[str, bytes | bytearray]
Result = TypeVar("Result")

_FIRST_TRY_SECONDS, _RETRY_SECONDS, _RETRY_PAUSE = 5.0, 1.0, 0.1
# Without TCP_NODELAY at both ends, a round trip stalls for 40 ms.
_SOCKET_OPTIONS = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
if sys.platform == "linux":
    # After a cut, a new connection is up sooner than TCP's ever rarer retries would find out.
    _SOCKET_OPTIONS.append((socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1500))
_QUIET = logging.Logger("csmanet.mqtt", logging.CRITICAL)


def run_loop(main: Coroutine[Any, Any, Result]) -> Result:
    if sys.platform == "win32":
        factory = asyncio.SelectorEventLoop
    else:
        from uvloop import new_event_loop as factory
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(main)


class _Client(aiomqtt.Client):
    """aiomqtt connects, subscribes and keeps alive. Messages take a short cut past it.

    Its queue, its confirmation of each publish and its deferred writes would take most of a round.
    """

    async def open(
        self, topics: list[str], deliver: Callable[[Delivery], None], patience: float
    ) -> None:
        paho = self._client
        paho.connect_timeout = patience
        paho.disable_logger()
        paho.on_publish = None
        paho.on_message = lambda _, __, message: deliver((message.topic, message.payload))
        await self.__aenter__()
        grants = await self.subscribe([(topic, 0) for topic in topics])
        if any(getattr(grant, "is_failure", False) for grant in grants):
            raise PermissionError
        paho.on_socket_register_write = None

    def send(self, topic: str, payload: bytes) -> None:
        paho = self._client
        paho.publish(topic, payload)
        if paho.want_write() and (sock := paho.socket()):
            self._loop.add_writer(sock.fileno(), paho.loop_write)

    async def broken(self) -> None:
        with suppress(aiomqtt.MqttError, OSError):
            await asyncio.shield(self._disconnected)

    def close(self) -> None:
        self._client.on_socket_register_write = None
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client._sock_close()
        if self._disconnected.done():
            self._disconnected.exception()


class Link:
    def __init__(self, connection: Connection, topics: list[str], tick: float) -> None:
        self.connection = connection
        self._topics, self._tick = topics, tick
        self._client: _Client | None = None
        self._inbox: deque[Delivery | None] = deque()
        self._arrival: asyncio.Future[None] | None = None
        self._loop = asyncio.get_running_loop()
        self._ticked = time.monotonic()

    @property
    def is_up(self) -> bool:
        return self._client is not None

    def send(self, topic: str, payload: bytes) -> None:
        if self._client is not None:
            self._client.send(topic, payload)

    async def receive(self) -> Delivery | None:
        """The next message. None marks a tick of the clock, or a call of `wake`."""
        while not self._inbox:
            self._arrival = self._loop.create_future()
            await self._arrival
        return self._inbox.popleft()

    def wake(self) -> None:
        self._deliver(None)

    def elapsed(self) -> float:
        """Seconds since the last call, less any for which this process itself stood still."""
        before, self._ticked = self._ticked, time.monotonic()
        return min(self._ticked - before, 5 * self._tick)

    def _deliver(self, delivery: Delivery | None) -> None:
        self._inbox.append(delivery)
        if self._arrival is not None and not self._arrival.done():
            self._arrival.set_result(None)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator["Link"]:
        """Failing to connect at first is an error. Afterwards the link tries for ever."""
        await self._connect(_FIRST_TRY_SECONDS)
        chores = [asyncio.create_task(chore) for chore in (self._reconnect(), self._keep_time())]
        try:
            yield self
        finally:
            for chore in chores:
                chore.cancel()
            await asyncio.wait(chores)
            if self._client is not None:
                self._client.close()

    async def _keep_time(self) -> None:
        while True:
            self.wake()
            await asyncio.sleep(self._tick)

    async def _reconnect(self) -> None:
        while True:
            if (client := self._client) is not None:
                await client.broken()
                self._client = None
                client.close()
            await asyncio.sleep(_RETRY_PAUSE)
            with suppress(CsmanetError):
                await self._connect(_RETRY_SECONDS)

    async def _connect(self, patience: float) -> None:
        to = self.connection
        client = _Client(
            to.host,
            to.port,
            username=to.username,
            password=to.password,
            # A broker throws a client out for another of the same id, so ids must be secret.
            identifier=secrets.token_hex(11),
            tls_context=ssl.create_default_context(cadata=to.ca) if to.tls else None,
            socket_options=_SOCKET_OPTIONS,
            timeout=max(patience, 3.0),
            logger=_QUIET,
        )
        try:
            await client.open(self._topics, self._deliver, patience)
        except (aiomqtt.MqttError, OSError, ValueError) as error:
            client.close()
            raise CsmanetError(_explain(error, to)) from None
        self._client = client


def _explain(error: Exception, to: Connection) -> str:
    who = f'the login "{to.username}"' if to.username else "an anonymous login"
    if isinstance(error, MqttConnectError):
        return f"the broker at {to.url} refused {who}: {error.rc}"
    if isinstance(error, PermissionError):
        return f"the broker at {to.url} does not let {who} read the run's topics"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        cause = str(error).partition("failed: ")[2].partition(" (_ssl")[0]
        return f"the certificate of the broker at {to.url} cannot be trusted: {cause}"
    return f"the broker at {to.url} is unreachable: {error}"
