"""A scenario's live nodes: with `--namespaces` the launcher starts them, and else guests do."""

import ipaddress
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from csma_core.config.scenario import Scenario
from csma_core.errors import InputError
from csma_core.process.jobs import PortOptions
from nodes.ports.port import check_has_tun

_DEVICE = "csma0"
_NETWORK = ipaddress.IPv4Address("10.9.0.0")
_MOST_NAMESPACES = 254


def live_names(scenario: Scenario) -> list[str]:
    """The names that are a live node's at some time, in the scenario's order."""
    return list(dict.fromkeys(node.name for node in scenario.all_nodes if node.is_live))


@contextmanager
def namespaces(names: list[str], prefix: str | None) -> Iterator[dict[str, PortOptions]]:
    """A namespace PREFIX-NAME for each name during the block, and the port to open in it."""
    if prefix is None:
        yield {}
        return
    check_has_tun("--namespaces")
    if not 1 <= len(names) <= _MOST_NAMESPACES:
        raise InputError(
            f"--namespaces: the scenario needs 1 to {_MOST_NAMESPACES} nodes with "
            f'arrivals = "live", and has {len(names)}'
        )
    from nodes.ports.namespaces import namespace

    ports = {
        name: PortOptions(tun=_DEVICE, address=f"{_NETWORK + n}/24", netns=f"{prefix}-{name}")
        for n, name in enumerate(names, 1)
    }
    with ExitStack() as stack:
        for name, port in ports.items():
            stack.enter_context(namespace(f"{prefix}-{name}"))
            print(f"{name} is {port.address} in the namespace {port.netns}", file=sys.stderr)
        yield ports
