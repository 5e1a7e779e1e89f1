"""Copies dataclasses to NumPy records and back. A kernel reads both with the same `x.field`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csma_core.streams import Stream

# A number within a record: its dotted path, its type and its offset.
_Leaf = tuple[str, np.dtype[Any], int]


class _Layout(NamedTuple):
    """A dataclass's fields in a row, and how to read and write them."""

    flat: np.dtype[Any]
    values_of: Callable[[object], tuple[Any, ...]]
    owners: Sequence[tuple[Callable[[object], object] | None, str]]


@cache
def record_type(kind: Any) -> np.dtype[Any]:
    if kind is Stream:
        return np.dtype([("state", np.uint64), ("ahead", np.float64)], align=True)
    if is_dataclass(kind):
        parts: dict[str, Any] = {part.name: part.type for part in fields(kind)}
        return np.dtype([(name, record_type(part)) for name, part in parts.items()], align=True)
    return np.dtype({int: np.int64, float: np.float64, bool: np.bool_}[kind])


def _leaves(record: np.dtype[Any], prefix: str = "", start: int = 0) -> Iterator[_Leaf]:
    for name, (part, offset, *_) in (record.fields or {}).items():
        if part.names:
            yield from _leaves(part, f"{prefix}{name}.", start + offset)
        else:
            yield prefix + name, part, start + offset


@cache
def _layout(kind: Any) -> _Layout:
    """The same bytes as one flat record, which NumPy converts to and from a tuple in one call."""
    record = record_type(kind)
    paths, formats, offsets = map(list, zip(*_leaves(record), strict=True))
    flat = {"names": paths, "formats": formats, "offsets": offsets, "itemsize": record.itemsize}
    places = [path.rpartition(".") for path in paths]
    owners = [(attrgetter(owner) if owner else None, name) for owner, _, name in places]
    return _Layout(np.dtype(flat), attrgetter(*paths), owners)  # type: ignore[call-overload]


def pack(kind: type, objects: Sequence[object]) -> NDArray[np.void]:
    """A record for each of these objects of the dataclass `kind`."""
    layout = _layout(kind)
    return np.array(list(map(layout.values_of, objects)), layout.flat).view(record_type(kind))


def unpack(records: NDArray[np.void], objects: Sequence[object]) -> None:
    """Copy each record into its object."""
    kind: Any = type(objects[0])
    layout = _layout(kind)
    for item, values in zip(objects, records.view(layout.flat).tolist(), strict=True):
        for (owner_in, name), value in zip(layout.owners, values, strict=True):
            setattr(owner_in(item) if owner_in else item, name, value)
