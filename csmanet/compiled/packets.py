"""What stands in for a node's `Storage` in compiled code: linked lists in one shared pool."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method
from numpy.typing import NDArray

from csma_core.limits import NETWORK_BACKLOG

# Kernels allocate nothing, so reference counting would be pure cost.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
INLINE = OPTIONS | {"forceinline": True}

ENDS = np.dtype([("head", np.int64), ("tail", np.int64)], align=True)
_CELL = np.dtype([("time", np.float64), ("next", np.int64)], align=True)
# Two cells keep the pool's own books. Cell 0 also stands for the end of a list.
_FREED, _UNUSED = 0, 1


class PoolExhausted(Exception):
    """All queues together have outgrown their limit."""


class PacketList(NamedTuple):
    """One queue's arrival times. In a kernel it has a deque's `append` and `popleft`."""

    ends: Any
    pool: Any


def new_pool() -> NDArray[np.void]:
    """Freed cells are used first, so the system supplies memory only as the backlog grows."""
    pool = np.zeros(NETWORK_BACKLOG, _CELL)
    pool[_UNUSED]["next"] = 2
    return pool


def free(line: PacketList) -> None:
    if line.ends["head"]:
        line.pool[line.ends["tail"]]["next"] = line.pool[_FREED]["next"]
        line.pool[_FREED]["next"] = line.ends["head"]


def _append(line: Any, time: Any) -> None:
    ends, pool = line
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
    ends, pool = line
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
