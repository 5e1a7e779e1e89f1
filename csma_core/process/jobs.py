"""What the launcher tells each process that it starts."""

from typing import Any

from msgspec import Struct

from csma_core.protocol.connection import Connection


class NodeJob(Struct):
    """`policies` are the users' own that the process may load."""

    connection: Connection
    peer: str
    policies: list[str]


class MediumJob(Struct):
    """`placement` gives the peer of each node that the launcher has started a process for."""

    connection: Connection
    scenario: dict[str, Any]
    folder: str
    placement: dict[str, str]
    timeout: float
    pace: float | None
