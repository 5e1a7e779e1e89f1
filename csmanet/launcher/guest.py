"""A node that joins a running emulation by hand."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from csma_core.config.reading import read_table
from csma_core.config.scenario import anchored, located
from csma_core.config.schema import respell_keys, validate
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError, warn
from csma_core.process.jobs import PortOptions
from csma_core.protocol.connection import Connection
from csma_core.protocol.link import run_loop
from csma_core.protocol.messages import End
from csma_core.run_folder.records import GUESTS_FOLDER
from csma_core.run_folder.state import is_live, read_state
from csmanet.launcher.deployment import guest_files, read_connection
from csmanet.launcher.interrupts import stopping_gently
from nodes.agent import Agent, new_peer
from nodes.custom_policy import load_policy_class
from nodes.host import Host
from nodes.ports.bridge import Bridge, open_bridge


def take_part(
    run: Path,
    name: str,
    gamma: str | None,
    config: Path | None,
    port: PortOptions | None,
    watch: Callable[[Host, Bridge | None], None],
) -> End:
    """Join, and stay until the run ends or Ctrl-C asks to leave. With a `port`, as a live node."""
    settings = _own_settings(name, gamma, config, port is not None)
    policies = [settings.algorithm.kind] if settings.algorithm.is_custom else []
    for kind in policies:
        load_policy_class(kind)
    given = settings.model_dump(mode="json", exclude_unset=True, exclude={"name"})
    with _free_login(run) as connection, open_bridge(settings.name, port) as bridge:
        peer = new_peer(connection)
        agent = Agent(connection, peer, policies, settings.name, given or None, bridge)
        with stopping_gently(agent.leave):
            return run_loop(agent.run(lambda host: watch(host, bridge)))


def _own_settings(
    name: str, gamma: str | None, config: Path | None, has_port: bool
) -> NodeSettings:
    label = str(config or "the node's options")
    table: dict[str, Any] = {}
    if config:
        table = read_table(config)
        with located(label):
            table = respell_keys(table, NodeSettings.model_fields)
    table |= {"name": name} | ({} if gamma is None else {"gamma": gamma})
    if has_port and "arrival_rate" not in table:
        table.setdefault("arrivals", {"kind": "live"})
    settings = validate(NodeSettings, table, label)
    if has_port and not settings.is_live:
        raise InputError(f"{label}: a live node's packets come from its application, not from here")
    if settings.is_live and not has_port:
        raise InputError(f"{label}: a live node needs --udp-listen, --udp-deliver or --tun")
    if keys := settings.algorithm.auto_keys:
        warn(
            f'{label}: a guest cannot see the network, so for "auto" it takes the run\'s own value'
        )
        settings = settings.model_copy(update={"algorithm": settings.algorithm.without(keys)})
    if config and settings.algorithm.is_custom:
        return settings.model_copy(
            update={"algorithm": anchored(settings.algorithm, config.parent)}
        )
    return settings


@contextmanager
def _free_login(run: Path) -> Iterator[Connection]:
    """The connection file `run`, or the first in that run folder which no guest here is using."""
    if not run.is_dir():
        yield read_connection(run)
        return
    if not is_live(run):
        cause = "has ended" if read_state(run) else "has not begun, or this is no run folder"
        raise InputError(f"{run}: the run {cause}")
    if not (files := guest_files(run / GUESTS_FOLDER)):
        raise InputError(f"{run}: takes no guests. They need --engine mqtt, and --guests above 0")
    for file in files:
        lock = FileLock(file.with_suffix(".lock"), mode=0o600)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            continue
        try:
            yield read_connection(file)
        finally:
            lock.release()
        return
    raise InputError(f"{run}: all {len(files)} guest logins are in use. Run with more --guests")
