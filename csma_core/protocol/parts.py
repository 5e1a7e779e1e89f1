"""What the carriers of the protocol say among themselves: large messages in parts, and `Busy`.

A message above the broker's packet limit goes one `Part` at a time, and each `Receipt` asks for the
next. So a repeat costs one part and not the whole, and no queue in the broker can overflow.
"""

from collections.abc import Callable
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from csma_core.protocol.messages import ToMedium, ToNode, encode

# In `Hello.features`: the process can take a message in parts.
PARTS = "parts"
# Bytes of a part besides its data, at most.
_ENVELOPE = 100

_Count = Annotated[int, Meta(ge=0, le=2**53)]


class Part(Struct, tag_field="type", tag="part"):
    """The bytes from `offset` on of the sender's `message`-th large message, which has `size`."""

    message: _Count
    size: _Count
    offset: _Count
    data: bytes


class Receipt(Struct, tag_field="type", tag="receipt"):
    """The receiver holds the first `offset` bytes of that message."""

    message: _Count
    offset: _Count


class Busy(Struct, tag_field="type", tag="busy"):
    """The process is working on `step`, and has got further since it last said so."""

    step: int


decode_at_medium = msgspec.json.Decoder(ToMedium | Part | Receipt | Busy).decode
decode_at_node = msgspec.json.Decoder(ToNode | Part | Receipt).decode


class PartExchange:
    """The large messages to and from one other process, one at a time in each direction.

    Parts and receipts may be lost, repeated or late. `progress` rises only as new bytes get across.
    """

    def __init__(self, send: Callable[[bytes], None], payload_limit: Callable[[], int]) -> None:
        self.progress = 0
        self._send, self._payload_limit = send, payload_limit
        self._outgoing, self._outgoing_number, self._confirmed = b"", 0, 0
        self._incoming, self._incoming_number = bytearray(), 0

    def send(self, payload: bytes) -> None:
        """Begin to send a message. If it is the one under way, repeat its current part."""
        if payload != self._outgoing:
            self._outgoing, self._confirmed = payload, 0
            self._outgoing_number += 1
        self._send_part()

    def receive(self, message: Part | Receipt) -> bytearray | None:
        """Give the whole message at its last part, and again at each repeat of a part."""
        if isinstance(message, Part):
            return self._add(message)
        is_news = self._confirmed < message.offset < len(self._outgoing)
        if is_news and message.message == self._outgoing_number:
            self._confirmed = message.offset
            self.progress += 1
            self._send_part()
        return None

    def _send_part(self) -> None:
        # Base64 makes four bytes of three.
        start, length = self._confirmed, (self._payload_limit() - _ENVELOPE) // 4 * 3
        data = self._outgoing[start : start + length]
        self._send(encode(Part(self._outgoing_number, len(self._outgoing), start, data)))

    def _add(self, part: Part) -> bytearray | None:
        if part.message < self._incoming_number:
            return None
        if part.message > self._incoming_number:
            self._incoming, self._incoming_number = bytearray(), part.message
        held = self._incoming
        if part.offset <= len(held) < part.offset + len(part.data) <= part.size:
            held += part.data[len(held) - part.offset :]
            self.progress += 1
        if len(held) == part.size:
            return held
        self._send(encode(Receipt(part.message, len(held))))
        return None
