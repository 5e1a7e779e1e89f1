"""How one process reaches a run: the broker, its login, and the run's topics."""

from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import msgspec

from csma_core.errors import InputError

MEDIUM_LOGIN = "medium"


class Connection(msgspec.Struct, frozen=True):
    """The content of a connection file. `ca` is a PEM certificate to trust for TLS."""

    host: str
    port: int
    tls: bool = False
    ca: str | None = None
    username: str | None = None
    password: str | None = None
    run: str | None = None

    def __repr__(self) -> str:
        return f"Connection({self.url}, username={self.username!r})"

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_url(url: str) -> Connection:
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError as error:
        raise InputError(f"--broker: {error}") from None
    if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname:
        raise InputError("--broker: write the address as mqtt://HOST:PORT or mqtts://HOST:PORT")
    if parts.password is not None:
        raise InputError(
            "--broker: other users can read a command line, so it takes no password. "
            "Set CSMANET_USERNAME and CSMANET_PASSWORD instead"
        )
    tls = parts.scheme == "mqtts"
    username = unquote(parts.username) if parts.username else None
    return Connection(parts.hostname, port or (8883 if tls else 1883), tls, username=username)


class Topics(NamedTuple):
    """A *peer* is one node process, written LOGIN/SESSION. It picks the session at random."""

    run: str

    @property
    def broadcast(self) -> str:
        return f"csmanet/{self.run}/all"

    def inbox(self, peer: str) -> str:
        return f"csmanet/{self.run}/to/{peer}"

    def outbox(self, peer: str) -> str:
        return f"csmanet/{self.run}/from/{peer}"
