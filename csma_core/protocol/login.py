"""Reaching the broker: aiomqtt connects, logs in and subscribes, and then hands over its socket."""

import asyncio
import logging
import secrets
import socket
import ssl
import sys
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from csma_core.errors import CsmanetError
from csma_core.protocol.connection import Connection, certificate_advice

# Without TCP_NODELAY at both ends, a round trip stalls for 40 ms.
_SOCKET_OPTIONS = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
if sys.platform == "linux":
    # After a cut, a new connection is up sooner than TCP's ever rarer retries would find out.
    _SOCKET_OPTIONS.append((socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1500))
_QUIET = logging.Logger("csmanet.mqtt", logging.CRITICAL)


async def subscribed_socket(
    to: Connection, topics: list[str], timeout: float, keep_alive: int
) -> socket.socket:
    """A non-blocking socket whose next byte is the first after the broker's SUBACK."""
    try:
        tls_context = ssl.create_default_context(cadata=to.ca) if to.tls else None
    except (ssl.SSLError, TypeError, ValueError):
        raise CsmanetError('the connection file\'s "ca" is not a PEM certificate') from None
    client = _Client(
        to.host,
        to.port,
        username=to.username,
        password=to.password,
        # A broker throws a client out for another of the same id, so ids must be secret.
        identifier=secrets.token_hex(11),
        tls_context=tls_context,
        socket_options=_SOCKET_OPTIONS,
        timeout=max(timeout, 3.0),
        keepalive=keep_alive,
        logger=_QUIET,
    )
    # A cancellation must not reach aiomqtt. It would be lost if a reply came just then (a fault of
    # Python 3.11's `wait_for`), or leave behind the thread that opens the socket.
    login = asyncio.create_task(client.hand_over(topics, timeout))
    try:
        return await asyncio.shield(login)
    except BaseException as error:
        client.give_up()
        await asyncio.gather(login, return_exceptions=True)
        client.abandon()
        if isinstance(error, aiomqtt.MqttError | OSError | ValueError):
            raise CsmanetError(_explain(error, to)) from None
        raise


class _DeniedError(aiomqtt.MqttError):
    """The broker refused a subscription."""


class _HungUpError(aiomqtt.MqttError):
    """The connection ended before the login and the subscription were through."""


class _Client(aiomqtt.Client):
    """All our use of the private parts of aiomqtt and paho-mqtt. pyproject.toml bounds both."""

    _taken: socket.socket | None = None

    async def hand_over(self, topics: list[str], timeout: float) -> socket.socket:
        """Log in and subscribe, and give up the socket."""
        self._client.connect_timeout = timeout
        await self.__aenter__()
        grants = await self.subscribe([(topic, 0) for topic in topics])
        if any(getattr(grant, "is_failure", False) for grant in grants):
            raise _DeniedError
        assert self._taken is not None
        return self._taken

    def give_up(self) -> None:
        """Make `hand_over` fail instead of waiting for a reply."""
        replies: list[asyncio.Future[Any]] = [self._connected, *self._pending_subscribes.values()]
        for reply in replies:
            if not reply.done():
                reply.set_exception(_HungUpError())
                reply.exception()  # Or asyncio reports it, if nobody waits.

    def abandon(self) -> None:
        """Close whatever was opened."""
        self._client._sock_close()
        if self._taken is not None:
            self._taken.close()
        if self._disconnected.done():
            self._disconnected.exception()

    def _on_disconnect(self, *_: Any, **__: Any) -> None:
        # aiomqtt would sit out its time-out.
        self.give_up()

    def _on_socket_register_write(self, *_: Any, **__: Any) -> None:
        # aiomqtt would watch the socket's number later, when a hang-up may have freed it.
        self._loop.call_soon_threadsafe(self._write_when_ready)

    def _write_when_ready(self) -> None:
        if sock := self._client.socket():
            self._loop.add_writer(sock.fileno(), self._client.loop_write)

    def _on_subscribe(self, *arguments: Any, **keywords: Any) -> None:
        # Only here is it certain that paho-mqtt has read no part of the next packet.
        sock, self._client._sock = self._client._sock, None
        assert isinstance(sock, socket.socket)
        self._loop.remove_writer(sock.fileno())
        self._on_socket_close(self._client, None, sock)
        self._taken = sock
        super()._on_subscribe(*arguments, **keywords)


def _explain(error: Exception, to: Connection) -> str:
    who = f'the login "{to.username}"' if to.username else "an anonymous login"
    if isinstance(error, MqttConnectError):
        return f"the broker at {to.url} refused {who}: {error.rc}"
    if isinstance(error, _DeniedError):
        return f"the broker at {to.url} does not let {who} read the run's topics"
    if isinstance(error, _HungUpError):
        hint = "" if to.tls else ". If that port is for TLS, write mqtts://"
        return f"the broker at {to.url} hung up on {who}{hint}"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        cause = str(error).partition("failed: ")[2].partition(" (_ssl")[0].rstrip(".")
        return (
            f"the certificate of the broker at {to.url} cannot be trusted: {cause}. "
            f"{certificate_advice(cause, to.host)}"
        )
    return f"the broker at {to.url} is unreachable: {error}"
