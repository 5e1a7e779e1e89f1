"""NumPy arrays as Arrow columns and back, and reading Arrow and Parquet files that may be damaged.

`pa.array` and `to_numpy` would stall a run to import pandas, where that is installed.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from csma_core.errors import warn

_DAMAGE = OSError, ValueError, pa.ArrowException
# Reading a column of Parquet takes some 10 kB besides its values.
_COLUMNS_AT_ONCE = 500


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
    except (*_DAMAGE, MemoryError):
        return


def open_parquet(path: Path) -> pq.ParquetFile | None:
    """The file, or None if it is missing or its footer is damaged."""
    try:
        return pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False)
    except _DAMAGE:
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
    except _DAMAGE:
        warn(f"{path} is damaged after {rows:,} rows")
    pa.default_memory_pool().release_unused()
