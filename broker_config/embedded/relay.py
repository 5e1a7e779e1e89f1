"""The embedded broker's sockets, and its short way for the messages of a run.

amqtt takes a message through a dozen tasks. But a plain PUBLISH (QoS 0, not retained) leaves a
broker byte for byte as it came. So those are copied straight to their readers' sockets, and amqtt
gets every other packet.
"""

import asyncio
import time
from functools import lru_cache
from typing import Any, cast

from amqtt.adapters import StreamReaderAdapter
from paho.mqtt.client import topic_matches_sub

from broker_config.access import MAX_BACKLOG_BYTES, MAX_PACKET_BYTES, rights
from csma_core.protocol.packets import (
    CONNECT,
    PLAIN_PUBLISH,
    MalformedPacketError,
    PacketCutter,
    published,
)

LISTENER = "default"
# A CONNECT has at most five fields of 64 KiB.
MAX_BYTES_BEFORE_LOGIN = 6 * 2**16
LOGIN_SECONDS = 60.0


class Relay:
    """Finds who gets a message, from amqtt's subscriptions and the access rules."""

    def __init__(self, broker: Any) -> None:
        self.broker = broker
        self.clients: dict[str, Client] = {}
        self.readers = lru_cache(maxsize=4096)(self._find_readers)

    def forget_routes(self) -> None:
        """Call whenever a subscription has changed."""
        self.readers.cache_clear()

    def _find_readers(self, sender: str, encoded_topic: bytes) -> list["Client"]:
        topic = encoded_topic.decode(errors="replace")
        if topic.encode() != encoded_topic or not rights(sender).may_write(topic):
            return []
        entitled = {
            session.client_id
            for pattern, subscribers in self.broker.subscriptions.items()
            if topic_matches_sub(pattern, topic)
            for session, _ in subscribers
            if rights(session.username).may_read(topic)
        }
        return [self.clients[name] for name in entitled if name in self.clients]


class Client(asyncio.Protocol):
    """One connection. It cuts the stream into packets, and serves as amqtt's writer."""

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._cutter = PacketCutter(MAX_BYTES_BEFORE_LOGIN)
        self._for_amqtt = asyncio.StreamReader()
        self._login: str | None = None
        self._id = ""
        self._opened = False
        self._last_heard = time.monotonic()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._watchdog = asyncio.create_task(self._end_when_silent(LOGIN_SECONDS))
        self._served = asyncio.create_task(self._serve())

    def admit(self, session: Any) -> None:
        """The client has given its password: from now on, pass its messages on."""
        self._login, self._id = session.username, session.client_id
        self._relay.clients[self._id] = self
        self._cutter.limit = MAX_PACKET_BYTES
        self._watchdog.cancel()
        if session.keep_alive:
            self._watchdog = asyncio.create_task(self._end_when_silent(1.5 * session.keep_alive))
        # amqtt would only spend a timer a packet on it, and never hang up.
        session.keep_alive = 0

    def data_received(self, data: bytes) -> None:
        if not self._opened and data[0] != CONNECT:
            self._transport.abort()
            return
        self._opened = True
        self._last_heard = time.monotonic()
        try:
            packets = self._cutter.feed(data)
        except MalformedPacketError:
            self._transport.abort()
            return
        for packet, body in packets:
            if packet[0] != PLAIN_PUBLISH or not self._login:
                self._for_amqtt.feed_data(packet)
            elif found := published(packet, body):
                for reader in self._relay.readers(self._login, found[0]):
                    reader.write(packet)

    def connection_lost(self, error: Exception | None) -> None:
        self._for_amqtt.feed_eof()

    async def _serve(self) -> None:
        try:
            await self._relay.broker.external_connected(
                StreamReaderAdapter(self._for_amqtt), self, LISTENER
            )
        finally:
            self._watchdog.cancel()
            self._relay.clients.pop(self._id, None)
            await self.close()

    async def _end_when_silent(self, timeout: float) -> None:
        while (left := self._last_heard + timeout - time.monotonic()) > 0:
            await asyncio.sleep(left)
        self._transport.abort()

    # What follows is amqtt's WriterAdapter. Each write is one whole packet.

    def write(self, data: bytes) -> None:
        transport = self._transport
        if not transport.is_closing() and transport.get_write_buffer_size() < MAX_BACKLOG_BYTES:
            transport.write(data)

    async def drain(self) -> None:
        """Never wait for a slow client: `write` bounds what it can cost."""

    def get_peer_info(self) -> tuple[str, int] | None:
        peer = self._transport.get_extra_info("peername")
        return peer[:2] if peer else None

    def get_ssl_info(self) -> None:
        """Clients show no certificates."""

    async def close(self) -> None:
        self._transport.close()
