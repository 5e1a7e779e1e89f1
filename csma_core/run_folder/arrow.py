"""NumPy arrays as Arrow columns and back, and reading Arrow and Parquet files that may be damaged.

`pa.array` and `to_numpy` would stall a run to import pandas, where that is installed.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from csma_core.errors import warn

DAMAGE = OSError, ValueError, pa.ArrowException
# Reading a column of Parquet takes some 10 kB besides its values.
_COLUMNS_AT_ONCE = 500

# Gives the columns of these names, for one group of rows.
ColumnReader = Callable[[list[str]], pa.Table]


def column(values: NDArray[Any]) -> pa.Array:
    """A column that shares the memory of an array of numbers."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def columns_with_nulls(rows: NDArray[np.float64]) -> list[pa.Array]:
    """A column for each row of a C-ordered matrix, with null in place of NaN."""
    valid = np.packbits(~np.isnan(rows), axis=1, bitorder="little")
    kind, length = pa.float64(), rows.shape[1]
    return [
        pa.Array.from_buffers(kind, length, [pa.py_buffer(bits), pa.py_buffer(row)])
        for bits, row in zip(valid, rows, strict=True)
    ]


def text_column(texts: Sequence[str]) -> pa.Array:
    """A column of strings."""
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def numbers(values: pa.Array) -> NDArray[Any]:
    """A column of numbers without nulls, as an array that shares its memory."""
    return np.from_dlpack(values)


def stream_batches(path: Path) -> Iterator[pa.RecordBatch]:
    """The batches of an Arrow stream, up to wherever it stops or is damaged."""
    try:
        with path.open("rb") as file:
            for batch in pa.ipc.open_stream(file):
                batch.validate(full=True)
                yield batch
    except (*DAMAGE, MemoryError):
        return


def open_parquet(path: Path) -> pq.ParquetFile | None:
    """The file, or None if it is missing or its footer is damaged."""
    try:
        return pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False)
    except DAMAGE:
        return None


def parquet_batches(path: Path) -> Iterator[pa.RecordBatch]:
    """The rows of a Parquet file, as far as they can be read. Damage brings a warning."""
    if (file := open_parquet(path)) is None:
        return
    rows = 0
    try:
        schema = file.schema_arrow
        names = schema.names
        for group in range(file.num_row_groups):
            columns: list[pa.ChunkedArray] = []
            for first in range(0, len(schema), _COLUMNS_AT_ONCE):
                some = names[first : first + _COLUMNS_AT_ONCE]
                columns += file.read_row_group(group, some, use_threads=False).columns
            for batch in pa.Table.from_arrays(columns, schema=schema).to_batches():
                rows += len(batch)
                yield batch
    except DAMAGE:
        warn(f"{path} is damaged after {rows:,} rows")
    release_memory()


def sample_rows(
    groups: Iterator[ColumnReader], key: str, wanted: NDArray[np.int64], last: int, names: list[str]
) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
    """From each group, the first row whose ascending `key` reaches each of `wanted`, up to `last`.

    It gives their keys, and a matrix of the columns `names`, without ever holding all columns.
    """
    before = 0
    for read in groups:
        keys = np.concatenate([numbers(part) for part in read([key])[key].chunks])
        if not len(keys := keys[keys <= last]):
            continue
        due = wanted[slice(*np.searchsorted(wanted, [before + 1, keys[-1] + 1]))]
        before = keys[-1]
        if not len(rows := np.unique(np.searchsorted(keys, due))):
            continue
        values = np.empty((len(rows), len(names)))
        for first in range(0, len(names), _COLUMNS_AT_ONCE):
            some = slice(first, first + _COLUMNS_AT_ONCE)
            [batch] = read(names[some]).combine_chunks().to_batches()
            values[:, some] = np.asarray(batch.to_tensor(null_to_nan=True, row_major=False))[rows]
        yield keys[rows], values


def parquet_groups(path: Path) -> Iterator[ColumnReader]:
    """A reader for each row group of a Parquet file. One that meets damage raises `DAMAGE`."""
    if (file := open_parquet(path)) is not None:
        for group in range(file.num_row_groups):
            yield partial(file.read_row_group, group, use_threads=False)


def release_memory() -> None:
    """Give the system back what Arrow and the C library have kept after a large job."""
    pa.default_memory_pool().release_unused()
    with suppress(AttributeError, OSError, TypeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)
