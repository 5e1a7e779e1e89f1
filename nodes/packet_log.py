"""A row for each packet that leaves a node's queue, for runs with `record_packets`."""

import math

from csma_core.protocol.messages import PacketFate, PacketRow

# Plain numbers, which compiled code can read.
SENT_ROW, DROPPED_ROW, QUEUED_ROW = map(
    int, (PacketFate.SENT, PacketFate.DROPPED, PacketFate.QUEUED)
)
UNKNOWN = math.nan


def log_packet(
    log: list[PacketRow], arrival: float, start: float, end: float, size: float, fate: int
) -> None:
    """Add a row. Compiled code has a stand-in for this, in `csmanet.compiled.packets`."""
    log.append((_known(arrival), _known(start), _known(end), _known(size), fate))


def _known(number: float) -> float | None:
    return None if math.isnan(number) else number
