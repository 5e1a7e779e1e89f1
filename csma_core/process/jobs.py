"""What the launcher tells each process that it starts."""

from typing import Any

from msgspec import Struct

from csma_core.protocol.connection import Connection


class NodeJob(Struct):
    """A node process's job. `policies` are the users' own that it may load."""

    connection: Connection
    peer: str
    policies: list[str]


class MediumJob(Struct):
    """The medium's job. `placement` gives the peer of each node that the launcher has started."""

    connection: Connection
    scenario: dict[str, Any]
    folder: str
    placement: dict[str, str]
    timeout: float
    pace: float | None
