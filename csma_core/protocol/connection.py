"""How one process reaches a run: the broker, its login, and the run's topics."""

from typing import Annotated, NamedTuple
from urllib.parse import quote, unquote, urlsplit

import msgspec

from csma_core.errors import InputError

MEDIUM_LOGIN = "medium"


class Connection(msgspec.Struct, frozen=True):
    """The content of a connection file. `ca` is a PEM certificate to trust for TLS."""

    host: str
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)]
    tls: bool = False
    ca: str | None = None
    username: str | None = None
    password: str | None = None
    run: str | None = None

    def __repr__(self) -> str:
        return f"Connection({self.url}, username={self.username!r})"

    @property
    def url(self) -> str:
        """The broker's address, as `--broker` takes it."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_url(url: str) -> Connection:
    """The connection that `--broker mqtt://USER@HOST:PORT` stands for."""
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


def certificate_advice(cause: str, host: str) -> str:
    """What to do about a broker's certificate that OpenSSL refuses for `cause`."""
    cause = cause.lower()
    if any(word in cause for word in ("key usage", "key identifier", "marked critical")):
        return (
            "Python 3.13 and later hold certificates to RFC 5280. Make the authority again with "
            "`openssl req -x509 -addext keyUsage=critical,keyCertSign`, and sign the broker's "
            "certificate with authorityKeyIdentifier=keyid in its -extfile"
        )
    if "mismatch" in cause:
        return f"Its subjectAltName must name {host}"
    if "expired" in cause or "not yet valid" in cause:
        return "It must be in date, and so must its authority"
    return "Give the certificate of the authority that signed it with --ca"


def topic_level(login: str) -> str:
    """A login as it is spelt in a topic. NATS and RabbitMQ take no dot there."""
    return quote(login, safe="@").replace(".", "%2E")


class Topics(NamedTuple):
    """A run's topics. A *peer* is one node process, written LOGIN/SESSION."""

    run: str

    @property
    def broadcast(self) -> str:
        """From the medium to all."""
        return f"csmanet/{self.run}/all"

    def inbox(self, peer: str) -> str:
        """From the medium to one peer."""
        return f"csmanet/{self.run}/to/{peer}"

    def outbox(self, peer: str) -> str:
        """From one peer to the medium."""
        return f"csmanet/{self.run}/from/{peer}"
