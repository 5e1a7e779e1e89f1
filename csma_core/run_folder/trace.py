"""The trace: a journal while the run goes, and one Parquet file afterwards.

Parquet is unreadable until it is closed, and its columns are fixed when it is opened. The journal,
an Arrow stream, can be read up to wherever it stops, and allows for nodes that are yet to join.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from csma_core.config.scenario import Scenario
from csma_core.files import replacing, writing
from csma_core.run_folder.records import JOURNAL_FILE, TRACE_FILE

_TIMES = [(name, pa.float64()) for name in ("start", "idle", "duration")]
_JOURNAL = pa.schema(
    [("round", pa.int64()), *_TIMES, ("winner", pa.int64()), ("p", pa.large_list(pa.float64()))]
)
_GROUP_VALUES, _GROUP_ROWS = 2**20, 2**14
# A batch of the journal that is cut short, as on a full disk, is lost whole.
_BATCH_ROWS = 2**10


class Block(NamedTuple):
    """Rounds of one phase. `winner` indexes its nodes, and `p` has a row for each round."""

    start: NDArray[np.float64]
    idle: NDArray[np.float64]
    duration: NDArray[np.float64]
    winner: NDArray[np.int64]
    p: NDArray[np.float64]

    def rows(self, which: slice | NDArray[np.int64]) -> "Block":
        return Block._make(column[which] for column in self)


class Journal:
    def __init__(self, folder: Path) -> None:
        self._path = folder / JOURNAL_FILE
        self._unsaved: list[tuple[NDArray[np.int64], Block]] = []
        self._unsaved_values = 0
        with writing(self._path):
            self._path.write_bytes(_JOURNAL.serialize())

    def add(self, rounds: NDArray[np.int64], block: Block) -> None:
        if len(rounds):
            self._unsaved.append((rounds, block))
            self._unsaved_values += block.p.size + len(block) * len(rounds)
        if self._unsaved_values >= _GROUP_VALUES // 4:
            self.save()

    def save(self) -> None:
        """Append what was added, which must all be of one phase."""
        if not self._unsaved:
            return
        numbers, blocks = zip(*self._unsaved, strict=True)
        *columns, p = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        offsets = np.arange(len(p) + 1) * p.shape[1]
        rows = pa.LargeListArray.from_arrays(_column(offsets), _column(p.ravel()))
        flat = map(_column, [np.concatenate(numbers), *columns])
        batch = pa.record_batch([*flat, rows], schema=_JOURNAL)
        self._unsaved, self._unsaved_values = [], 0
        with writing(self._path), self._path.open("ab") as file:
            for first in range(0, len(batch), _BATCH_ROWS):
                file.write(batch.slice(first, _BATCH_ROWS).serialize())


def _column(values: NDArray[Any]) -> pa.Array:
    """`pa.array` would stall the run for a second to import pandas, where that is installed."""
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def trace_schema(scenario: Scenario) -> pa.Schema:
    p = [(f"p:{name}", pa.float64()) for name in scenario.names]
    return pa.schema([("round", pa.int64()), *_TIMES, ("winner", pa.string()), *p])


def read_journal(folder: Path, scenario: Scenario) -> Iterator[pa.RecordBatch]:
    """The trace in its final columns, as far as the journal is whole and the scenario goes."""
    schema, names = trace_schema(scenario), scenario.names
    phases = scenario.phases()
    phase = next(phases)
    for batch in _whole_batches(folder / JOURNAL_FILE):
        while phase.last_round is not None and batch["round"][0].as_py() > phase.last_round:
            if (following := next(phases, None)) is None:
                return
            phase = following
        rounds = batch["round"].to_numpy()
        wanted = (rounds % (scenario.record_every or 1) == 0) & (
            rounds <= (phase.last_round or np.inf)
        )
        if not wanted.any():
            continue
        batch = batch.take(_column(np.flatnonzero(wanted)))
        present = [node.name for node in phase.nodes]
        p = batch["p"].flatten().to_numpy()
        if len(p) != len(batch) * len(present):
            return
        columns = dict(zip(present, p.reshape(len(batch), -1).T.copy(), strict=True))
        away = pa.nulls(len(batch), pa.float64())
        winners = pa.array(present).take(batch["winner"])
        p_columns = (columns.get(name, away) for name in names)
        yield pa.record_batch([*batch.columns[:4], winners, *p_columns], schema=schema)


def _whole_batches(path: Path) -> Iterator[pa.RecordBatch]:
    try:
        with path.open("rb") as file:
            for batch in pa.ipc.open_stream(file):
                batch.validate(full=True)
                yield batch
    except (OSError, MemoryError, pa.ArrowException):
        return


def seal_journal(folder: Path, scenario: Scenario) -> None:
    """Turn the journal into Parquet. The journal goes only once that has succeeded."""
    schema = trace_schema(scenario)
    group_rows = min(_GROUP_ROWS, max(256, _GROUP_VALUES // len(schema)))
    with (
        replacing(folder / TRACE_FILE) as draft,
        pq.ParquetWriter(
            draft, schema, use_dictionary=["winner"], write_page_checksum=True
        ) as writer,
    ):
        group: list[pa.RecordBatch] = []
        for batch in read_journal(folder, scenario):
            group.append(batch)
            if sum(map(len, group)) >= group_rows:
                writer.write_table(pa.Table.from_batches(group), group_rows)
                group.clear()
        if group:
            writer.write_table(pa.Table.from_batches(group))
    (folder / JOURNAL_FILE).unlink()
