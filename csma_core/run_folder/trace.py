"""The trace: a journal while the run goes, and one Parquet file afterwards.

Parquet is unreadable until it is closed, and its columns are fixed when it is opened. The journal,
an Arrow stream, can be read up to wherever it stops, and allows for nodes that are yet to join.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from csma_core.config.scenario import Scenario
from csma_core.files import replacing, writing
from csma_core.run_folder.arrow import (
    column,
    columns_with_nulls,
    numbers,
    stream_batches,
    text_column,
)
from csma_core.run_folder.records import JOURNAL_FILE, TRACE_FILE

_TIMES = [(name, pa.float64()) for name in ("start", "idle", "duration")]
_JOURNAL = pa.schema(
    [("round", pa.int64()), *_TIMES, ("winner", pa.int64()), ("p", pa.large_list(pa.float64()))]
)
_UNSAVED_VALUES = 2**18
# A row group holds its values in memory, but each takes a footer of 1.5 kB for every column.
_GROUP_VALUES, _GROUP_ROWS, _FEWEST_GROUP_ROWS = 2**20, 2**14, 512
# A batch of the journal that is cut short, as on a full disk, is lost whole.
_BATCH_ROWS = 2**10


class Block(NamedTuple):
    """Rounds of one phase. `winner` indexes its nodes, and is -1 in a collision.

    `p` has a row for each round. On a slotted channel, the nodes' windows follow their p in it.
    """

    start: NDArray[np.float64]
    idle: NDArray[np.float64]
    duration: NDArray[np.float64]
    winner: NDArray[np.int64]
    p: NDArray[np.float64]

    def rows(self, which: slice | NDArray[np.int64]) -> "Block":
        """Some of the rounds."""
        return Block._make(values[which] for values in self)


class Journal:
    """Appends traced rounds to an Arrow stream."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / JOURNAL_FILE
        self._unsaved: list[tuple[NDArray[np.int64], Block]] = []
        self._unsaved_values = 0
        with writing(self._path):
            self._path.write_bytes(_JOURNAL.serialize())

    def add(self, rounds: NDArray[np.int64], block: Block) -> None:
        """Take the rows of `block`, whose numbers are `rounds`."""
        if len(rounds):
            self._unsaved.append((rounds, block))
            self._unsaved_values += block.p.size + len(block) * len(rounds)
        if self._unsaved_values >= _UNSAVED_VALUES:
            self.save()

    def save(self) -> None:
        """Append what was added, which must all be of one phase."""
        if not self._unsaved:
            return
        rounds, blocks = zip(*self._unsaved, strict=True)
        *columns, p = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        offsets = np.arange(len(p) + 1) * p.shape[1]
        rows = pa.LargeListArray.from_arrays(column(offsets), column(p.ravel()))
        flat = map(column, [np.concatenate(rounds), *columns])
        batch = pa.record_batch([*flat, rows], schema=_JOURNAL)
        self._unsaved, self._unsaved_values = [], 0
        with writing(self._path), self._path.open("ab") as file:
            for first in range(0, len(batch), _BATCH_ROWS):
                file.write(batch.slice(first, _BATCH_ROWS).serialize())


def trace_schema(scenario: Scenario) -> pa.Schema:
    """The columns of the trace."""
    p = [
        (f"{offer}:{name}", pa.float64()) for offer in _offers(scenario) for name in scenario.names
    ]
    return pa.schema([("round", pa.int64()), *_TIMES, ("winner", pa.string()), *p])


def _offers(scenario: Scenario) -> tuple[str, ...]:
    return ("p", "window") if scenario.medium.slots else ("p",)


class _Rows(NamedTuple):
    """Rounds of one phase, whose nodes have the `places` among all names."""

    rounds: NDArray[np.int64]
    block: Block
    places: NDArray[np.int64]


class _RowGroup:
    """Rounds on their way to the final columns, of which it has room for `size`."""

    def __init__(self, size: int, offers: int, names: list[str]) -> None:
        self.length, self._size, self._names = 0, size, names
        self._rounds, self._winners = np.empty((2, size), np.int64)
        self._times = np.empty((len(_TIMES), size))
        self._offers = np.full((offers, len(names), size), np.nan)

    @property
    def is_full(self) -> bool:
        return self.length == self._size

    def fill(self, rows: _Rows) -> _Rows:
        """Take as many rows as fit, and return the rest."""
        count = min(len(rows.rounds), self._size - self.length)
        block, into = rows.block.rows(slice(count)), slice(self.length, self.length + count)
        self._rounds[into], self._times[:, into] = rows.rounds[:count], block[:3]
        self._winners[into] = np.append(rows.places, -1)[block.winner]
        self._offers[:, rows.places, into] = block.p.T.reshape(len(self._offers), -1, count)
        self.length += count
        return _Rows(rows.rounds[count:], rows.block.rows(slice(count, None)), rows.places)

    def as_batch(self, schema: pa.Schema) -> pa.RecordBatch:
        filled = slice(self.length)
        if len(self._offers) > 1:
            p, windows = self._offers
            p[windows > 0], windows[windows == 0] = np.nan, np.nan
        winners = self._winners[filled]
        texts = text_column(
            [self._names[place] if place >= 0 else "" for place in winners.tolist()]
        )
        valid = pa.py_buffer(np.packbits(winners >= 0, bitorder="little"))
        winner = pa.Array.from_buffers(pa.string(), len(texts), [valid, *texts.buffers()[1:]])
        plain = map(column, [self._rounds[filled], *self._times[:, filled]])
        offers = columns_with_nulls(self._offers.reshape(-1, self._size)[:, filled])
        return pa.record_batch([*plain, winner, *offers], schema=schema)


def read_journal(folder: Path, scenario: Scenario) -> Iterator[pa.RecordBatch]:
    """The trace in its final columns, as far as the journal is whole and the scenario goes.

    A batch costs time and memory for each column, so small ones are gathered first.
    """
    schema, names = trace_schema(scenario), scenario.names
    size = min(_GROUP_ROWS, max(_FEWEST_GROUP_ROWS, _GROUP_VALUES // len(schema)))
    if scenario.rounds:
        size = min(size, scenario.rounds // (scenario.record_every or 1))
    group = None
    for whole in _journal_rows(folder, scenario):
        rows = whole
        while len(rows.rounds):
            group = group or _RowGroup(size, len(_offers(scenario)), names)
            rows = group.fill(rows)
            if group.is_full:
                yield group.as_batch(schema)
                group = None
    if group:
        yield group.as_batch(schema)


def _journal_rows(folder: Path, scenario: Scenario) -> Iterator[_Rows]:
    place_of = {name: place for place, name in enumerate(scenario.names)}
    phases = scenario.phases()
    last_round, places = 0.0, np.zeros(0, np.int64)
    for batch in stream_batches(folder / JOURNAL_FILE):
        rounds, start, idle, duration, winner = map(numbers, batch.columns[:5])
        while rounds[0] > last_round:
            if (phase := next(phases, None)) is None:
                return
            last_round = phase.last_round or np.inf
            places = np.array([place_of[node.name] for node in phase.nodes], np.int64)
        lists = batch["p"]
        first, end = numbers(lists.offsets)[[0, -1]]
        if end - first != len(batch) * len(places) * len(_offers(scenario)):
            return
        p = numbers(lists.values)[first:end].reshape(len(batch), -1)
        wanted = (rounds % (scenario.record_every or 1) == 0) & (rounds <= last_round)
        if len(kept := np.flatnonzero(wanted)):
            yield _Rows(rounds[kept], Block(start, idle, duration, winner, p).rows(kept), places)


def seal_journal(folder: Path, scenario: Scenario) -> None:
    """Turn the journal into Parquet. The journal goes only once that has succeeded."""
    with (
        replacing(folder / TRACE_FILE) as draft,
        pq.ParquetWriter(
            draft,
            trace_schema(scenario),
            use_dictionary=["winner"],
            write_statistics=["round", "start"],
            store_schema=False,
            write_page_checksum=True,
        ) as writer,
    ):
        for batch in read_journal(folder, scenario):
            writer.write_table(pa.Table.from_batches([batch]))
            del batch
    (folder / JOURNAL_FILE).unlink()
