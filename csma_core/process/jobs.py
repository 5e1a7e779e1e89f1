"""What the launcher tells each process that it starts."""

from typing import Any

from msgspec import Struct

from csma_core.protocol.connection import Connection

# How the medium's note on a run that is late begins. The launcher shows it as a warning.
FELL_BEHIND = "the emulation fell behind"


class PortOptions(Struct, frozen=True):
    """How an application reaches a live node, by the names of `csmanet node`'s options."""

    udp_listen: str | None = None
    udp_deliver: str | None = None
    tun: str | None = None
    address: str | None = None
    netns: str | None = None
    pcap: str | None = None


class NodeJob(Struct):
    """A node process's job. `policies` are the users' own that it may load.

    `live` has the name and the port of its live node, if it has one.
    """

    connection: Connection
    peer: str
    policies: list[str]
    live: tuple[str, PortOptions] | None = None


class MediumJob(Struct):
    """The medium's job. `placement` gives the peer of each node that the launcher has started."""

    connection: Connection
    scenario: dict[str, Any]
    folder: str
    placement: dict[str, str]
    timeout: float
    pace: float | None
