"""Copies dataclasses to NumPy records and back. A kernel reads both with the same `x.field`."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csma_core.streams import Stream


@cache
def record_type(kind: Any) -> np.dtype[Any]:
    if kind is Stream:
        return np.dtype([("state", np.uint64), ("ahead", np.float64)], align=True)
    if is_dataclass(kind):
        parts: dict[str, Any] = {part.name: part.type for part in fields(kind)}
        return np.dtype([(name, record_type(part)) for name, part in parts.items()], align=True)
    return np.dtype({int: np.int64, float: np.float64, bool: np.bool_}[kind])


def pack(kind: type, objects: Sequence[object]) -> NDArray[np.void]:
    records = np.zeros(len(objects), record_type(kind))
    _fill(records, objects)
    return records


def _fill(records: NDArray[np.void], objects: Sequence[object]) -> None:
    for name in records.dtype.names or ():
        values = [getattr(item, name) for item in objects]
        if records[name].dtype.names:
            _fill(records[name], values)
        else:
            records[name] = values


def unpack(records: NDArray[np.void], objects: Sequence[object]) -> None:
    """Copy each record into its object."""
    for name in records.dtype.names or ():
        if records[name].dtype.names:
            unpack(records[name], [getattr(item, name) for item in objects])
        else:
            for item, value in zip(objects, records[name].tolist(), strict=True):
                setattr(item, name, value)
