"""`--pcap`: the packets that a live node takes in and hears, in a file that Wireshark opens."""

import ipaddress
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import dpkt

from csma_core.errors import InputError, warn
from nodes.ports.port import Port

_LINKTYPE_RAW_IP, _SNAP_LENGTH = 101, 2**17
_MAGIC_NUMBERS = (b"\xa1\xb2\xc3\xd4", b"\xd4\xc3\xb2\xa1")


class CapturedPort:
    """A port whose packets are also written to a file, one by one, so that a kill loses none."""

    def __init__(self, port: Port, file: BinaryIO) -> None:
        self._port, self._name = port, file.name
        self._writer = dpkt.pcap.Writer(file, _SNAP_LENGTH, _LINKTYPE_RAW_IP)
        self.fileno, self.overflowed, self.as_ip = port.fileno, port.overflowed, port.as_ip

    def __str__(self) -> str:
        return str(self._port)

    def read(self) -> bytes | None:
        if (payload := self._port.read()) is not None:
            self._record(payload, heard=False)
        return payload

    def write(self, payload: bytes) -> None:
        self._port.write(payload)
        self._record(payload, heard=True)

    def _record(self, payload: bytes, heard: bool) -> None:
        if self._writer is None:
            return
        try:
            self._writer.writepkt(self._port.as_ip(payload, heard))
        except OSError as error:
            self._writer = None
            warn(f"--pcap {self._name}: {error.strerror}. The capture ends, and the node goes on")


@contextmanager
def capturing(port: Port, path: Path) -> Iterator[Port]:
    """Capture to `path`, which only its owner can read. It replaces only an earlier capture."""
    try:
        if path.is_file():
            with path.open("rb") as old:
                if old.read(4) not in (b"", *_MAGIC_NUMBERS):
                    raise InputError(f"--pcap {path}: this file is there, and is no capture")
        file = open(path, "wb", 0, opener=_for_owner_only)  # noqa: SIM115
        captured = CapturedPort(port, file)
    except OSError as error:
        raise InputError(f"--pcap {path}: cannot be written: {error.strerror}") from None
    try:
        yield captured
    finally:
        with suppress(OSError):
            file.close()


def _for_owner_only(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def udp_packet(source: tuple[Any, ...], target: tuple[Any, ...], payload: bytes) -> bytes:
    """The IP packet of a datagram between two socket addresses."""
    datagram = dpkt.udp.UDP(sport=source[1], dport=target[1])
    # A datagram heard from an IPv6 node can be a few bytes longer than IPv4 allows.
    datagram.data = payload[: 2**16 - 29]
    datagram.ulen = len(datagram)
    src, dst = (ipaddress.ip_address(address[0]).packed for address in (source, target))
    protocol = dpkt.ip.IP_PROTO_UDP
    if len(src) == 4:
        return bytes(dpkt.ip.IP(src=src, dst=dst, p=protocol, data=datagram))
    header = {"nxt": protocol, "hlim": 64, "plen": len(datagram)}
    return bytes(dpkt.ip6.IP6(src=src, dst=dst, data=datagram, **header))
