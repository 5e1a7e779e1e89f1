"""A row for each packet: a journal while the run goes, and one Parquet file afterwards.

On a hearing graph, a packet that is on record as sent may be spoilt later in its turn. The journal
then gets a *correction*, which names the node and the turn. They are applied when it is read.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from csma_core.files import replacing, writing
from csma_core.protocol.messages import PacketFate, PacketRow
from csma_core.run_folder.arrow import (
    column,
    columns_with_nulls,
    numbers,
    stream_batches,
    text_column,
)
from csma_core.run_folder.history import Counts
from csma_core.run_folder.records import PACKET_JOURNAL_FILE, PACKETS_FILE

_NUMBERS = [(name, pa.float64()) for name in ("arrival", "start", "end", "size")]
_NAME = pa.dictionary(pa.int32(), pa.string())
PACKET_SCHEMA = pa.schema([("node", pa.string()), *_NUMBERS, ("outcome", pa.string())])
_CODED = pa.schema([("node", _NAME), *_NUMBERS, ("outcome", _NAME)])
_OUTCOMES = text_column([fate.name.lower() for fate in PacketFate])
_FATES = len(PacketFate)
_BATCH_ROWS, _GROUP_ROWS = 2**14, 2**17
# The `arrival` throughout a batch of corrections.
_CORRECTION = -1.0


class Packets(NamedTuple):
    """Rows of packets, with NaN for what a row lacks. `fate` holds `PacketFate` values."""

    node: NDArray[np.integer]
    arrival: NDArray[np.float64]
    start: NDArray[np.float64]
    end: NDArray[np.float64]
    size: NDArray[np.float64]
    fate: NDArray[np.integer]


class PacketJournal:
    """Appends packets to an Arrow stream, and never holds more than a batch of them.

    Nodes are known by number. `rows` counts what has been written, with the corrections.
    """

    def __init__(self, folder: Path) -> None:
        self.rows = 0
        self._path = folder / PACKET_JOURNAL_FILE
        self._names: list[str] = []
        self._dictionary = text_column([])
        self._nodes: list[int] = []
        self._tuples: list[PacketRow] = []
        self._spoilt_turns: list[NDArray[np.float64]] = []
        self._unsaved_turns = 0
        self._listed = np.zeros(0, np.int64)
        with writing(self._path):
            self._file = pa.OSFile(str(self._path), "wb")
        options = pa.ipc.IpcWriteOptions(emit_dictionary_deltas=True)
        self._writer = pa.ipc.new_stream(self._file, _CODED, options=options)

    def set_names(self, names: list[str]) -> None:
        """Give the names of all nodes so far, in the order of their numbers."""
        if len(names) > len(self._names):
            self._names, self._dictionary = names, text_column(names)
            self._listed = np.pad(self._listed, (0, _FATES * len(names) - len(self._listed)))

    def add_rows(self, node: int, rows: list[PacketRow]) -> None:
        """Take the packets that one node lists in an answer."""
        self._nodes += [node] * len(rows)
        self._tuples += rows
        if len(self._tuples) >= _BATCH_ROWS:
            self.save()

    def add(self, packets: Packets) -> None:
        """Write many packets at once."""
        self.save()
        self._write(packets)

    def spoil(
        self, node: NDArray[np.integer], start: NDArray[np.float64], end: NDArray[np.float64]
    ) -> None:
        """Mark the packets of these turns as spoilt. They must not have ended yet."""
        self._spoilt_turns.append(np.array([node, start, end], np.float64))
        self._unsaved_turns += len(node)
        if self._unsaved_turns >= _BATCH_ROWS:
            self.save()

    def save(self) -> None:
        """Write the packets and the corrections that are held."""
        turns, self._spoilt_turns, self._unsaved_turns = self._spoilt_turns, [], 0
        if self._tuples:
            arrival, start, end, size, fate = np.array(self._tuples, np.float64).T
            nodes, self._nodes, self._tuples = np.array(self._nodes), [], []
            self._write(Packets(nodes, arrival, start, end, size, fate.astype(np.int32)))
        if turns:
            node, start, end = np.concatenate(turns, axis=1)
            mark, fates = np.full(len(node), _CORRECTION), np.full(len(node), PacketFate.SPOILT)
            self._write(Packets(node.astype(np.int32), mark, start, end, mark, fates))

    def listed(self) -> dict[str, tuple[int, int]]:
        """The packets served and dropped since `start_counting`, by each node with a queue."""
        self.save()
        counts = self._listed.reshape(-1, _FATES)
        served = counts[:, PacketFate.SENT] + counts[:, PacketFate.SPOILT]
        dropped = counts[:, PacketFate.DROPPED]
        return {
            self._names[node]: (int(served[node]), int(dropped[node]))
            for node in np.flatnonzero(served + dropped).tolist()
        }

    def start_counting(self) -> None:
        """Let `listed` count from now."""
        self._listed[:] = 0

    def close(self) -> None:
        """Let go of the file."""
        self._file.close()

    def _write(self, packets: Packets) -> None:
        if not len(packets.node):
            return
        nodes, fates = packets.node.astype(np.int32), packets.fate.astype(np.int32)
        kinds = (nodes * _FATES + fates)[packets.arrival >= 0]
        self._listed += np.bincount(kinds, minlength=len(self._listed))
        batch = _coded(nodes, self._dictionary, list(map(column, packets[1:5])), fates)
        with writing(self._path):
            self._writer.write_batch(batch)
        self.rows += len(batch)


def _coded(
    nodes: NDArray[np.integer], names: pa.Array, values: list[pa.Array], fates: NDArray[np.integer]
) -> pa.RecordBatch:
    node = pa.DictionaryArray.from_arrays(column(nodes), names, safe=False)
    outcome = pa.DictionaryArray.from_arrays(column(fates), _OUTCOMES, safe=False)
    return pa.record_batch([node, *values, outcome], schema=_CODED)


class _Corrections:
    """Reads the journal's corrections just as far ahead as the rows at hand need."""

    def __init__(self, batches: Iterator[pa.RecordBatch]) -> None:
        self._batches = filter(_is_correction, batches)
        self._turns = np.zeros((3, 0))
        self._latest_start = -np.inf

    def apply(self, packets: Packets) -> NDArray[np.int32]:
        """The fates of a batch of whole turns. Batches must come in the journal's order."""
        fates = packets.fate.astype(np.int32)
        if not len(sent := np.flatnonzero(fates == PacketFate.SENT)):
            return fates
        node, start = packets.node[sent], packets.start[sent]
        turn_node, turn_start, turn_end = self._turns_within(start.min(), packets.end[sent].max())
        if turns := len(turn_node):
            # Sorted by node and start, each packet follows the only turn that can hold it.
            order = np.lexsort((np.append(turn_start, start), np.append(turn_node, node)))
            is_turn = order < turns
            latest = np.maximum.accumulate(np.where(is_turn, np.arange(len(order)), 0))
            turn, row = order[latest[~is_turn]], order[~is_turn] - turns
            turn, row = turn[turn < turns], row[turn < turns]
            within = (turn_node[turn] == node[row]) & (start[row] < turn_end[turn])
            fates[sent[row[within]]] = PacketFate.SPOILT
        return fates

    def _turns_within(self, first: float, last: float) -> NDArray[np.float64]:
        parts = [self._turns]
        # A turn is spoilt before it ends, so its correction precedes those of later turns.
        while self._latest_start <= last and (batch := next(self._batches, None)) is not None:
            turns = _unpacked(batch)
            parts.append(np.array([turns.node, turns.start, turns.end], np.float64))
            self._latest_start = max(self._latest_start, turns.start.max())
        held = np.concatenate(parts, axis=1)
        self._turns = held[:, held[2] > first]
        return self._turns


def _is_correction(batch: pa.RecordBatch) -> bool:
    return bool(numbers(batch["arrival"])[0] == _CORRECTION)


def _unpacked(batch: pa.RecordBatch) -> Packets:
    node, *values, outcome = batch.columns
    return Packets._make(map(numbers, [node.indices, *values, outcome.indices]))


def _first_rows(folder: Path, rows: int) -> Iterator[pa.RecordBatch]:
    for whole in stream_batches(folder / PACKET_JOURNAL_FILE):
        if not len(batch := whole.slice(0, rows)):
            return
        rows -= len(batch)
        yield batch


def read_packet_journal(
    folder: Path, rows: int, counts: Mapping[str, Counts]
) -> Iterator[pa.RecordBatch]:
    """The journal's first `rows`, and then the packets in `counts` that their node never listed.

    Those were in the queue of a node that was lost, or of a run that was cut short.
    """
    is_corrected = any(own.spoilt for own in counts.values())
    corrections = _Corrections(_first_rows(folder, rows)) if is_corrected else None
    names: list[str] = []
    seen, read = np.zeros(0, np.int64), 0
    for batch in _first_rows(folder, rows):
        read += len(batch)
        if _is_correction(batch):
            continue
        packets, dictionary = _unpacked(batch), batch["node"].dictionary
        if len(dictionary) > len(names):
            names = dictionary.to_pylist()
            seen = np.pad(seen, (0, _FATES * len(names) - len(seen)))
        fates = corrections.apply(packets) if corrections else packets.fate
        seen += np.bincount(packets.node * _FATES + fates, minlength=len(seen))
        yield _coded(packets.node, dictionary, columns_with_nulls(np.stack(packets[1:5])), fates)
    if read < rows:
        return  # the journal is damaged, and what it lacks may have been listed
    seen_of = dict(zip(names, seen.reshape(-1, _FATES).tolist(), strict=True))
    for name, own in counts.items():
        for fate, due in (PacketFate.DROPPED, own.dropped), (PacketFate.QUEUED, own.queued):
            if (unlisted := due - seen_of.get(name, [0] * _FATES)[fate]) > 0:
                unknown = [pa.nulls(unlisted, pa.float64())] * len(_NUMBERS)
                fates = np.full(unlisted, fate, np.int32)
                yield _coded(np.zeros_like(fates), text_column([name]), unknown, fates)


def seal_packet_journal(folder: Path, rows: int, counts: Mapping[str, Counts]) -> None:
    """Turn the journal into Parquet. The journal goes only once that has succeeded."""
    with (
        replacing(folder / PACKETS_FILE) as draft,
        pq.ParquetWriter(
            draft,
            _CODED,
            use_dictionary=["node", "outcome"],
            # Times do not compress, and without Arrow's own schema the names read as plain text.
            compression="none",
            store_schema=False,
            write_statistics=False,
            write_page_checksum=True,
        ) as writer,
    ):
        group: list[pa.RecordBatch] = []
        held = 0
        for batch in read_packet_journal(folder, rows, counts):
            group.append(batch)
            if (held := held + len(batch)) >= _GROUP_ROWS:
                writer.write_table(pa.Table.from_batches(group))
                group, held = [], 0
        if group:
            writer.write_table(pa.Table.from_batches(group))
    (folder / PACKET_JOURNAL_FILE).unlink()
