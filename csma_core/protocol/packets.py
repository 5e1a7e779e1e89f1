"""The little of MQTT 3.1.1's packet format that the link and the embedded broker need.

A packet is one byte for its kind, the length of its body in one to four bytes, and the body
(section 2.2 of the standard).
"""

from functools import lru_cache

CONNECT, PLAIN_PUBLISH = 0x10, 0x30
PINGREQ, DISCONNECT = b"\xc0\0", b"\xe0\0"
_LONGEST_PACKET = 5 + 2**28


class MalformedPacketError(Exception):
    """The stream is not MQTT, or announces a packet above the limit."""


class PacketCutter:
    """Cuts a stream into packets of at most `limit` bytes, however the stream was cut before."""

    def __init__(self, limit: int = _LONGEST_PACKET) -> None:
        self.limit = limit
        self._pending = bytearray()
        self._needed = 0

    def feed(self, data: bytes) -> list[tuple[bytes, int]]:
        """The packets that `data` completes, each with the index at which its body starts."""
        if self._pending:
            self._pending += data
            if len(self._pending) < self._needed:
                return []
            data, self._pending = bytes(self._pending), bytearray()
        packets, start, size = [], 0, len(data)
        while start < size:
            # Nearly every packet of a run is short enough for a length of one or two bytes.
            if start + 1 < size and data[start + 1] < 0x80:
                header, length = 2, data[start + 1]
            elif start + 2 < size and data[start + 2] < 0x80:
                header, length = 3, data[start + 1] - 0x80 + (data[start + 2] << 7)
            else:
                header, length = _lengths(data, start)
            if header + length > self.limit:
                raise MalformedPacketError
            end = start + header + length
            if end > size:
                self._pending += data[start:]
                self._needed = header + length
                break
            packets.append((data[start:end], header))
            start = end
        return packets


def _lengths(data: bytes, start: int) -> tuple[int, int]:
    """Those of a packet's header and body. Of a header that is cut short, the least it can be."""
    length, header = 0, 1
    for byte in data[start + 1 : start + 5]:
        length |= (byte & 0x7F) << 7 * (header - 1)
        header += 1
        if byte < 0x80:
            return header, length
    if header == 5:
        raise MalformedPacketError
    return header + 1, 0


@lru_cache(maxsize=1024)
def publish_header(topic: str, payload_length: int) -> bytes:
    """What comes before the payload in a PUBLISH at QoS 0 that is not retained."""
    name = topic.encode()
    length = 2 + len(name) + payload_length
    header = [PLAIN_PUBLISH]
    while length >= 0x80:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes((*header, length, *divmod(len(name), 256))) + name


def published(packet: bytes, body: int) -> tuple[bytes, int] | None:
    """The topic of a well-formed PUBLISH at QoS 0, and the index at which its payload starts."""
    # The low bit marks a retained message.
    if packet[0] & 0xFE != PLAIN_PUBLISH or len(packet) < body + 2:
        return None
    end = body + 2 + (packet[body] << 8 | packet[body + 1])
    return (packet[body + 2 : end], end) if end <= len(packet) else None
