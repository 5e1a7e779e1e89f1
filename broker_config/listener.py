"""Where a broker listens, and what its clients are told."""

import errno
import ipaddress
import os
import socket
from contextlib import suppress
from pathlib import Path

from broker_config.tls import checked_tls
from csma_core.errors import CsmanetError, InputError, warn
from csma_core.protocol.connection import Connection


class PortInUseError(CsmanetError):
    """Another program listens there."""


class Listener:
    """A broker's endpoint: it binds `address`, and clients dial `host`. Port 0 is not yet set."""

    def __init__(
        self, host: str, port: int, certificate: Path | None, key: Path | None, ca: Path | None
    ) -> None:
        if not 0 <= port <= 65535:
            raise InputError(f"port {port}: give one from 1 to 65535, or 0 for any that is free")
        if host.startswith("[") and host.endswith("]"):  # An IPv6 address, as a URL writes it.
            host = host[1:-1]
        self.address = _own_address(host)
        self.host = _own_name(self.address) if self.address.is_unspecified else host
        self.port = port
        self.tls = checked_tls(self.host, certificate, key, ca)

    @property
    def url(self) -> str:
        """The address that clients dial."""
        return Connection(self.host, self.port, self.tls is not None).url

    def connection(self, login: str, password: str) -> Connection:
        """How a client with this login reaches the broker."""
        ca = self.tls.ca if self.tls else None
        return Connection(self.host, self.port, self.tls is not None, ca, login, password)

    def warn_if_exposed(self) -> None:
        """Warn if other hosts could read the passwords."""
        if not self.address.is_loopback and not self.tls:
            warn(
                f"listening on {self.address} without TLS: anyone on the network can read the "
                "passwords and the messages. Give --certificate and --key"
            )

    def free_port(self, wanted: int = 0) -> int:
        """`wanted`, or for 0 any port, if it could be listened on just now."""
        try:
            with socket.create_server(
                (str(self.address), wanted), family=_family(self.address)
            ) as s:
                return int(s.getsockname()[1])
        except OSError as error:
            kind = PortInUseError if error.errno == errno.EADDRINUSE else CsmanetError
            raise kind(
                f"cannot listen on port {wanted} of {self.address}: {os.strerror(error.errno or 0)}"
            ) from None


Address = ipaddress.IPv4Address | ipaddress.IPv6Address


def _family(address: Address) -> socket.AddressFamily:
    return socket.AF_INET if address.version == 4 else socket.AF_INET6


def _own_address(host: str, family: socket.AddressFamily = socket.AF_UNSPEC) -> Address:
    """An address of this machine that `host` stands for, IPv4 if there is one."""
    with suppress(OSError, UnicodeError):
        for found, *_, where in sorted(socket.getaddrinfo(host, 0, family, socket.SOCK_STREAM)):
            with suppress(OSError), socket.socket(found) as probe:
                probe.bind(where)
                return ipaddress.ip_address(where[0])
    raise InputError(
        f"cannot listen on {host!r}: it is not an address of this machine. "
        "Give one that is, or 0.0.0.0 for all of them"
    )


def _own_name(everywhere: Address) -> str:
    """What to dial for a broker on all interfaces: the machine's name, if that leads here."""
    name = socket.gethostname()
    try:
        _own_address(name, _family(everywhere))
    except InputError:
        return "127.0.0.1" if everywhere.version == 4 else "::1"
    return name
