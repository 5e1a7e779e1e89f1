"""What stands in for a node's `Storage` in compiled code: shared arrays of records."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload, overload_method
from numpy.typing import NDArray

from csma_core.limits import NETWORK_BACKLOG
from nodes.packet_log import log_packet

# Kernels allocate nothing, so reference counting would be pure cost.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
INLINE = OPTIONS | {"forceinline": True}

ENDS = np.dtype([("head", np.int64), ("tail", np.int64)], align=True)
_CELL = np.dtype([("time", np.float64), ("next", np.int64)], align=True)
_NUMBERS = [(name, np.float64) for name in ("arrival", "start", "end", "size")]
_ROW = np.dtype([("node", np.int32), ("fate", np.int32), *_NUMBERS], align=True)
# Two cells keep the pool's own books. Cell 0 also stands for the end of a list.
_FREED, _UNUSED = 0, 1


class PoolExhausted(Exception):
    """All queues together have outgrown their limit."""


class PacketList(NamedTuple):
    """One queue's arrival times. In a kernel it has a deque's `append` and `popleft`."""

    ends: Any
    place: int
    pool: Any


class PacketLog(NamedTuple):
    """Takes the rows of `log_packet`. `block` has the `node` at work, and counts them."""

    block: Any
    rows: Any


def new_log(is_used: bool) -> NDArray[np.void]:
    """Room for the rows of the longest turn. The system supplies memory only as they come."""
    return np.empty(2 * NETWORK_BACKLOG * is_used, _ROW)


def new_pool() -> NDArray[np.void]:
    """Freed cells are used first, so the system supplies memory only as the backlog grows."""
    pool = np.zeros(NETWORK_BACKLOG, _CELL)
    pool[_UNUSED]["next"] = 2
    return pool


def entries(line: PacketList) -> Iterator[float]:
    """The list's packets, oldest first."""
    cell = line.ends[line.place]["head"]
    while cell:
        entry, cell = line.pool[cell].item()
        yield entry


def free(line: PacketList) -> None:
    """Give the list's cells back to the pool."""
    if line.ends[line.place]["head"]:
        line.pool[line.ends[line.place]["tail"]]["next"] = line.pool[_FREED]["next"]
        line.pool[_FREED]["next"] = line.ends[line.place]["head"]


def _append(line: Any, time: Any) -> None:
    ends, pool = line.ends[line.place], line.pool
    cell = pool[_FREED].next
    if cell:
        pool[_FREED].next = pool[cell].next
    else:
        cell = pool[_UNUSED].next
        if cell == len(pool):
            raise PoolExhausted
        pool[_UNUSED].next += 1
    pool[cell].time, pool[cell].next = time, 0
    if ends.head:
        pool[ends.tail].next = cell
    else:
        ends.head = cell
    ends.tail = cell


def _popleft(line: Any) -> Any:
    ends, pool = line.ends[line.place], line.pool
    cell = ends.head
    ends.head = pool[cell].next
    pool[cell].next, pool[_FREED].next = pool[_FREED].next, cell
    return pool[cell].time


def _compile_append(line: Any, time: Any) -> Any:
    return _append if line.instance_class is PacketList else None


def _compile_popleft(line: Any) -> Any:
    return _popleft if line.instance_class is PacketList else None


for _name, _compile in (("append", _compile_append), ("popleft", _compile_popleft)):
    overload_method(types.NamedTuple, _name, jit_options=INLINE)(_compile)


def _log(log: Any, arrival: Any, start: Any, end: Any, size: Any, fate: Any) -> None:
    block, rows = log.block[0], log.rows
    if block.packets == len(rows):
        raise PoolExhausted
    row = rows[block.packets]
    row.node, row.fate = block.node, fate
    row.arrival, row.start, row.end, row.size = arrival, start, end, size
    block.packets += 1


def _log_nothing(log: Any, arrival: Any, start: Any, end: Any, size: Any, fate: Any) -> None:
    pass


@overload(log_packet, jit_options=INLINE)  # type: ignore[untyped-decorator]
def _compile_log_packet(log: Any, arrival: Any, start: Any, end: Any, size: Any, fate: Any) -> Any:
    return _log_nothing if isinstance(log, types.NoneType) else _log
