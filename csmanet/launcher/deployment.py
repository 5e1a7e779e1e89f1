"""Where the parts of an emulation run: which broker, which logins, which nodes in which process."""

import ipaddress
import os
import secrets
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from broker_config.broker import KINDS, Broker
from csma_core.config.schema import suggestion
from csma_core.errors import InputError, warn
from csma_core.protocol.connection import MEDIUM_LOGIN, Connection, parse_url
from csma_core.protocol.messages import DEFAULT_TIMEOUT

_MOST_LONE_NODES, _MOST_SHARED_PROCESSES = 16, 4


@dataclass(frozen=True)
class Deployment:
    """The `mqtt` engine's options. With `processes` = 0, the nodes are started by hand."""

    broker: str = "auto"
    processes: int | None = None
    timeout: float = DEFAULT_TIMEOUT
    guests: int = 8
    listen: str | None = None
    certificate: Path | None = None
    key: Path | None = None
    ca: Path | None = None
    namespaces: str | None = None

    @property
    def starts_broker(self) -> bool:
        """Whether `broker` is a kind to start, and not the address of one that runs."""
        return self.broker.lower() in KINDS

    def check(self) -> None:
        """Refuse or warn about the options, before anything starts or connects."""
        if not 1 <= self.timeout <= 86_400:
            raise InputError(f"--timeout: must be from 1 to 86,400 seconds, not {self.timeout:g}")
        if not self.starts_broker:
            _warn_about_login(_existing_broker(self, 0)[0], self)

    def groups(self, names: list[str]) -> list[list[str]]:
        """The names in each node process."""
        count = self.processes
        if count is None:
            shared = min(max(os.cpu_count() or 2, 2), _MOST_SHARED_PROCESSES)
            count = len(names) if len(names) <= _MOST_LONE_NODES else shared
        count = min(count, len(names))
        return [names[first::count] for first in range(count)]


class Logins(NamedTuple):
    """A way to the broker for each process. `broker` is None unless it is the launcher's own."""

    broker: Broker | None
    medium: Connection
    nodes: list[Connection]
    guests: list[Connection]


@contextmanager
def logins(deployment: Deployment, processes: int) -> Iterator[Logins]:
    """Start a broker if need be, and give every process a way to a new run's topics on it."""
    run = secrets.token_hex(6)

    def share_out(broker: Broker | None, medium: Connection, others: list[Connection]) -> Logins:
        medium, *others = (replace(connection, run=run) for connection in (medium, *others))
        return Logins(broker, medium, others[:processes], others[processes:])

    if not deployment.starts_broker:
        yield share_out(None, *_existing_broker(deployment, processes))
        return
    names = [f"node-{number + 1}" for number in range(processes)]
    names += [f"guest-{number + 1}" for number in range(deployment.guests)]
    with Broker(
        deployment.broker.lower(),
        names,
        host=deployment.listen or "127.0.0.1",
        certificate=deployment.certificate,
        key=deployment.key,
        ca=deployment.ca,
    ) as broker:
        broker.listener.warn_if_exposed()
        yield share_out(broker, broker.connection(MEDIUM_LOGIN), [*map(broker.connection, names)])


def _existing_broker(deployment: Deployment, processes: int) -> tuple[Connection, list[Connection]]:
    if deployment.listen or deployment.certificate or deployment.key:
        raise InputError("--listen, --certificate and --key are for a broker that csmanet starts")
    if "://" in deployment.broker:
        shared = _at_url(deployment.broker, deployment.ca)
        return shared, [shared] * (processes + deployment.guests)
    path = Path(deployment.broker)
    if path.is_dir():
        path /= f"{MEDIUM_LOGIN}.json"
    if not path.is_file():
        raise InputError(
            f'--broker: "{deployment.broker}" is no URL such as mqtt://HOST:PORT, no connection '
            f"file and no kind of broker. {suggestion(deployment.broker, KINDS)}"
        )
    others = [read_connection(file) for file in guest_files(path.parent)]
    if len(others) < processes:
        raise InputError(
            f"{path.parent}: has {len(others)} guest logins for {processes} node processes. "
            "Lower --processes, or make a broker with more --guests"
        )
    return read_connection(path), others


def _warn_about_login(connection: Connection, deployment: Deployment) -> None:
    if "://" not in deployment.broker:
        if deployment.ca:
            warn("--ca is ignored: a connection file holds its own authority")
        return
    if connection.password and not connection.username:
        warn("CSMANET_PASSWORD is ignored without CSMANET_USERNAME: the login is anonymous")
    if not connection.tls:
        exposed = "the password and the messages" if connection.password else "the messages"
        advice = f"{exposed} go in the clear. For TLS, write mqtts:// with the broker's TLS port"
        if deployment.ca:
            warn(f"--ca has no effect on {connection.url}, so {advice}")
        elif connection.password and not _is_loopback(connection.host):
            warn(f"{connection.url} has no TLS, so {advice}")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _at_url(url: str, ca: Path | None) -> Connection:
    connection = parse_url(url)
    authority = None
    if ca is not None:
        try:
            authority = ca.read_text(encoding="ascii", errors="ignore")
            ssl.create_default_context(cadata=authority)
        except (OSError, ValueError) as error:
            raise InputError(f"--ca: {ca} is no readable PEM certificate: {error}") from None
    username = connection.username or os.environ.get("CSMANET_USERNAME")
    password = os.environ.get("CSMANET_PASSWORD")
    return replace(connection, username=username, password=password, ca=authority)


def guest_files(folder: Path) -> list[Path]:
    """The guests' connection files in a folder, in the order of their numbers."""
    return sorted(folder.glob("guest-*.json"), key=lambda file: (len(file.name), file.name))


def read_connection(path: Path) -> Connection:
    """Read a connection file, or say what is wrong with it."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=Connection)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (msgspec.DecodeError, ValueError) as error:
        raise InputError(f"{path}: is not a connection file: {error}") from None
