"""A live node's UDP port: each datagram is one packet. It needs no special rights."""

import ipaddress
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

from csma_core.errors import CsmanetError, InputError, warn

_READ_BYTES = 2**16
# Room for a burst, as far as the system allows it.
_BUFFER_BYTES = 2**22
# Linux's SO_MEMINFO gives nine counts, of which the last is the datagrams dropped.
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("9I")


class _Endpoint(NamedTuple):
    """A socket address, with its family."""

    family: socket.AddressFamily
    address: tuple[Any, ...]

    @property
    def ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
        return ipaddress.ip_address(self.address[0])

    def __str__(self) -> str:
        host, port = self.address[:2]
        return f"[{host}]:{port}" if self.family == socket.AF_INET6 else f"{host}:{port}"


class UdpPort:
    """Takes datagrams on one socket, and sends those that the node hears on to one address.

    They are sent from the listening socket where that can reach it. So an application's reply to
    the sender goes back through the channel.
    """

    def __init__(
        self, listener: socket.socket | None, sender: socket.socket, deliver: _Endpoint | None
    ) -> None:
        self._listener, self._sender, self._deliver = listener, sender, deliver
        self._last_source: tuple[Any, ...] = ()

    def __str__(self) -> str:
        parts = [f"takes datagrams at {_own(self._listener)}"] if self._listener else []
        parts += [f"delivers to {self._deliver}"] if self._deliver else []
        return " and ".join(parts)

    def fileno(self) -> int:
        return (self._listener or self._sender).fileno()

    def read(self) -> bytes | None:
        try:
            payload, self._last_source = (self._listener or self._sender).recvfrom(_READ_BYTES)
        except OSError:  # On Windows that includes word of an earlier datagram that nobody took.
            return None
        return payload if self._listener else None

    def write(self, payload: bytes) -> None:
        if self._deliver:
            with suppress(OSError):
                self._sender.sendto(payload, self._deliver.address)

    def overflowed(self) -> int:
        if sys.platform == "linux" and self._listener:
            with suppress(OSError, struct.error):
                counts = self._listener.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
                return int(_MEMINFO.unpack(counts)[-1])
        return 0

    def as_ip(self, payload: bytes, heard: bool) -> bytes:
        from nodes.ports.capture import udp_packet

        if heard:
            own = self._sender.getsockname()
            return udp_packet(own, self._deliver.address if self._deliver else own, payload)
        assert self._listener is not None
        return udp_packet(self._last_source, self._listener.getsockname(), payload)


@contextmanager
def open_udp(listen: str | None, deliver: str | None) -> Iterator[UdpPort]:
    """Each is HOST:PORT, or a port on loopback. A node without one only sends, or only receives."""
    here = None if listen is None else _resolve("--udp-listen", listen, least_port=0)
    there = None if deliver is None else _resolve("--udp-deliver", deliver, least_port=1)
    if here and there and _leads_to(there, here):
        raise InputError(
            f"--udp-deliver {deliver}: this is the node's own --udp-listen, so every packet that "
            "it hears would be sent again. Give the application's port"
        )
    with ExitStack() as sockets:
        sender = listener = sockets.enter_context(_listening(here)) if here else None
        if there and not (here and _can_reach(here, there)):
            sender = sockets.enter_context(socket.socket(there.family, socket.SOCK_DGRAM))
            if there.ip.is_loopback:
                sender.bind((there.address[0], 0))
            sender.setblocking(False)
        assert sender is not None
        yield UdpPort(listener, sender, there)


def _resolve(option: str, text: str, least_port: int) -> _Endpoint:
    host, _, port = text.strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and least_port <= int(port[:6]) <= 65535):
        raise InputError(f'{option} "{text}": write HOST:PORT, with a port from 1 to 65535')
    try:
        found = socket.getaddrinfo(host.strip("[]") or "127.0.0.1", port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        raise InputError(f'{option} "{text}": no host is known by that name') from None
    family, *_, address = min(found)  # IPv4, if there is a choice
    return _Endpoint(family, address)


def _listening(here: _Endpoint) -> socket.socket:
    if not here.ip.is_loopback:
        warn(
            f"listening on {here}: anyone who can reach it can send packets through the channel "
            "as this node. Use 127.0.0.1 unless you mean that"
        )
    with ExitStack() as unless_bound:
        try:
            sock = unless_bound.enter_context(socket.socket(here.family, socket.SOCK_DGRAM))
            sock.bind(here.address)
        except OSError as error:
            raise CsmanetError(f"--udp-listen: cannot listen on {here}: {error.strerror}") from None
        unless_bound.pop_all()
    with suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    sock.setblocking(False)
    return sock


def _own(sock: socket.socket) -> _Endpoint:
    return _Endpoint(sock.family, sock.getsockname())


def _leads_to(there: _Endpoint, here: _Endpoint) -> bool:
    is_here = there.ip == here.ip or there.ip.is_unspecified
    is_here |= here.ip.is_unspecified and there.ip.is_loopback
    return is_here and there.address[1] == here.address[1]


def _can_reach(here: _Endpoint, there: _Endpoint) -> bool:
    return here.family == there.family and (there.ip.is_loopback or not here.ip.is_loopback)
