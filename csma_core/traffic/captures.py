"""Packet captures: pcap and pcapng.

dpkt supplies the formats' headers and blocks. Its own readers are not used: they drop a packet's
original length, give every interface the clock of the first, and stop in silence at damage.
"""

import struct
from array import array
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from dpkt import UnpackError, pcap, pcapng

from csma_core.traffic.link_layers import Sender, addresses, sender_reader
from csma_core.traffic.packets import MOST_PACKETS, Packets, check_count

_NANOSECONDS = 10**9
# As in Wireshark. A larger length is damage, and must not be allocated.
_LARGEST_BLOCK = 2**27
_SECTION = pcapng.PCAPNG_BT_SHB.to_bytes(4)
_BYTE_ORDERS = {
    pcapng.BYTE_ORDER_MAGIC.to_bytes(4): ">",
    pcapng.BYTE_ORDER_MAGIC_LE.to_bytes(4): "<",
}
_CUT_SHORT = "the file is cut short. `editcap FILE NEW` keeps the packets before this place"

# Time in ns, original length, link type, and the bytes that were captured.
_Frame = tuple[int, int, int, bytes]


class _Interface(NamedTuple):
    """How a capture's packets are framed, and how its clock counts."""

    link_type: int
    ticks_per_second: int
    offset_ns: int


def is_capture(start: bytes) -> bool:
    """Whether a file that begins with these four bytes is pcap or pcapng."""
    return start == _SECTION or int.from_bytes(start) in pcap.MAGIC_TO_PKT_HDR


def read_capture(file: BinaryIO, with_senders: bool) -> Packets:
    """Every packet's time since the earliest, its original length and, if asked, its sender."""
    start = file.read(4)
    file.seek(0)
    times, sizes, sender_of = array("q"), array("I"), array("I")
    senders: dict[Sender, int] = {}
    try:
        for time, size, link_type, data in (_pcapng if start == _SECTION else _pcap)(file):
            if not size:
                raise ValueError("is damaged: its length is 0")
            if with_senders:
                sender = sender_reader(link_type)(data)
                sender_of.append(senders.setdefault(sender, len(senders)))
            times.append(time)
            sizes.append(size)
            if len(times) > MOST_PACKETS:
                break
    except OverflowError:
        raise ValueError(f"packet {len(times) + 1}: is damaged: its time is no date") from None
    except ValueError as error:
        raise ValueError(f"packet {len(times) + 1}: {error}") from None
    check_count(len(times))
    if not times:
        raise ValueError("holds no packets")
    # Subtract in whole nanoseconds: a float of seconds since 1970 cannot hold them.
    stamps = np.asarray(times)
    stamps -= stamps.min()
    return Packets(
        stamps.view(np.uint64) / _NANOSECONDS,
        np.asarray(sizes, np.float64),
        np.asarray(sender_of),
        [*map(addresses, senders)],
    )


def _read(file: BinaryIO, size: int) -> bytes:
    if len(data := file.read(size)) < size:
        raise ValueError(_CUT_SHORT)
    return data


def _pcap(file: BinaryIO) -> Iterator[_Frame]:
    start = _read(file, pcap.FileHdr.__hdr_len__)
    layout = pcap.MAGIC_TO_PKT_HDR[pcap.FileHdr(start).magic].__hdr_fmt__
    header = (pcap.LEFileHdr if layout.startswith("<") else pcap.FileHdr)(start)
    tick = 1 if header.magic == pcap.TCPDUMP_MAGIC_NANO else 1000
    link_type = header.linktype & 0xFFFF  # The higher bits describe the checksum.
    record = struct.Struct(layout)
    while head := file.read(record.size):
        if len(head) < record.size:
            raise ValueError(_CUT_SHORT)
        seconds, ticks, captured, size = record.unpack(head)[:4]
        if captured > size or size > _LARGEST_BLOCK or ticks * tick > _NANOSECONDS:
            raise ValueError("is damaged: its header gives an impossible length or time")
        yield seconds * _NANOSECONDS + ticks * tick, size, link_type, _read(file, captured)


def _pcapng(file: BinaryIO) -> Iterator[_Frame]:
    interfaces: list[_Interface] = []
    for order, kind, block in _blocks(file):
        if kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
            if len(block) < 32:
                raise ValueError("is damaged: its block is too short")
            layout = "IIIII" if kind == pcapng.PCAPNG_BT_EPB else "HxxIIII"
            number, high, low, captured, size = struct.unpack_from(order + layout, block, 8)
            if captured > size or captured > len(block) - 32 or size > _LARGEST_BLOCK:
                raise ValueError("is damaged: its header gives an impossible length")
            if number >= len(interfaces):
                raise ValueError(f"is damaged: the file describes no interface {number}")
            link_type, ticks_per_second, offset = interfaces[number]
            time = (high << 32 | low) * _NANOSECONDS // ticks_per_second + offset
            yield time, size, link_type, block[28 : 28 + captured]
        elif kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(order, block))
        elif kind == pcapng.PCAPNG_BT_SHB:
            interfaces = []
        elif kind == pcapng.PCAPNG_BT_SPB:
            raise ValueError("was saved without its time, as a simple packet block")


def _blocks(file: BinaryIO) -> Iterator[tuple[str, int, bytes]]:
    """The byte order, type and bytes of each block. Each section has a byte order of its own."""
    order: str | None = None
    while head := file.read(12):
        if len(head) < 12:
            raise ValueError(_CUT_SHORT)
        if head[:4] == _SECTION:
            order = _BYTE_ORDERS.get(head[8:])
        if order is None:
            raise ValueError("is damaged: the section's header before it gives no byte order")
        kind, length = struct.unpack_from(order + "II", head)
        if length % 4 or not 12 <= length <= _LARGEST_BLOCK:
            raise ValueError(f"is damaged: a block gives its length as {length:,} bytes")
        block = head + _read(file, length - 12)
        if block[-4:] != head[4:8]:
            raise ValueError("is damaged: the two lengths of a block differ")
        yield order, kind, block


def _interface(order: str, block: bytes) -> _Interface:
    parse = pcapng.InterfaceDescriptionBlock
    if order == "<":
        parse = pcapng.InterfaceDescriptionBlockLE
    try:
        described = parse(block)
        options: dict[int, Any] = {option.code: option.data for option in described.opts}
        (resolution,) = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, [6])
        (offset,) = struct.unpack(order + "q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    except (UnpackError, struct.error, ValueError):
        raise ValueError("the description of an interface before it is damaged") from None
    base = 2 if resolution & 0x80 else 10
    return _Interface(described.linktype, base ** (resolution & 0x7F), offset * _NANOSECONDS)
