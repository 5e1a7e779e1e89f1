"""One connection to the broker after its login: messages go straight to and from the socket.

paho-mqtt makes three system calls to read a packet, and aiomqtt wakes a task for each. Together
that would take most of a round.
"""

import asyncio
import select
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress

from csma_core.protocol.packets import (
    DISCONNECT,
    PINGREQ,
    MalformedPacketError,
    PacketCutter,
    publish_header,
    published,
)

OnMessage = Callable[[str, bytes], None]

_READ_BYTES = 2**16
_CLOSING_SECONDS = 0.5
_NOT_YET = (BlockingIOError, InterruptedError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class PacketStream:
    """Owns a non-blocking socket, plain or TLS, which must stand between two packets.

    `closed` is done once the connection is over, for whatever cause.
    """

    def __init__(self, sock: socket.socket, on_message: OnMessage, keep_alive: float) -> None:
        self._loop = asyncio.get_running_loop()
        self.closed: asyncio.Future[None] = self._loop.create_future()
        self._socket, self._on_message, self._keep_alive = sock, on_message, keep_alive
        self._cutter = PacketCutter()
        self._unsent = bytearray()
        self._heard = True
        # TLS may hold bytes that it has decrypted, of which the socket gives no sign.
        self._decrypted = sock.pending if isinstance(sock, ssl.SSLSocket) else None
        self._loop.add_reader(sock.fileno(), self._read)
        self._loop.call_soon(self._read)
        self._next_ping = self._loop.call_later(keep_alive / 2, self._ping)

    def publish(self, topic: str, payload: bytes) -> None:
        """Send a message, or keep it until the socket has room."""
        self._write(publish_header(topic, len(payload)) + payload)

    def publish_all(self, messages: list[tuple[str, bytes]]) -> None:
        """Send messages in one write, so that the broker and each reader wake only once."""
        self._write(b"".join([publish_header(topic, len(data)) + data for topic, data in messages]))

    def wait_for_data(self, seconds: float) -> bool:
        """Block until there is something to read, or for `seconds`. Say if there is."""
        try:
            return bool(select.select([self._socket], [], [], seconds)[0])
        except (OSError, ValueError):  # The connection is over.
            time.sleep(seconds)
            return False

    def close(self) -> None:
        """Send what is left and say goodbye, for half a second at most."""
        if self.closed.done():
            return
        deadline = time.monotonic() + _CLOSING_SECONDS
        with suppress(OSError):
            self._socket.settimeout(_CLOSING_SECONDS)
            self._socket.sendall(self._unsent + DISCONNECT)
            # Closing with bytes unread resets the connection, which can cost our last message.
            while time.monotonic() < deadline and self._socket.recv(_READ_BYTES):
                pass
        self._abort()

    def _abort(self) -> None:
        if self.closed.done():
            return
        self._next_ping.cancel()
        self._loop.remove_reader(self._socket.fileno())
        self._loop.remove_writer(self._socket.fileno())
        self._socket.close()
        self._unsent.clear()
        self.closed.set_result(None)

    def _read(self) -> None:
        try:
            data = self._socket.recv(_READ_BYTES)
            while self._decrypted and self._decrypted():
                data += self._socket.recv(_READ_BYTES)
            packets = self._cutter.feed(data)
        except _NOT_YET:
            return
        except (OSError, MalformedPacketError):
            data = b""
        if not data:
            self._abort()
            return
        self._heard = True
        for packet, body in packets:
            if found := published(packet, body):
                self._on_message(found[0].decode("utf-8", "replace"), packet[found[1] :])

    def _write(self, packet: bytes) -> None:
        if self._unsent:
            self._unsent += packet
        elif (sent := self._send(packet)) < len(packet):
            self._unsent += memoryview(packet)[sent:]
            self._loop.add_writer(self._socket.fileno(), self._write_rest)

    def _write_rest(self) -> None:
        del self._unsent[: self._send(self._unsent)]
        if not self._unsent and not self.closed.done():
            self._loop.remove_writer(self._socket.fileno())

    def _send(self, data: bytes | bytearray) -> int:
        """How many bytes are dealt with. On a broken connection that is all of them."""
        try:
            return self._socket.send(data)
        except _NOT_YET:
            return 0
        except OSError:
            self._abort()
            return len(data)

    def _ping(self) -> None:
        """Show the broker that we live, and give up on one that left the last ping unanswered."""
        self._read()
        if not self._heard:
            self._abort()
        elif not self.closed.done():
            self._heard = False
            self._next_ping = self._loop.call_later(self._keep_alive / 2, self._ping)
            self._write(PINGREQ)
