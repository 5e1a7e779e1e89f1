"""Opening a run folder, whole, cut short or damaged. Nothing named in it is ever run."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from csma_core.config.scenario import Scenario, default_record_every
from csma_core.errors import InputError, warn
from csma_core.run_folder import records
from csma_core.run_folder.arrow import (
    DAMAGE,
    column,
    open_parquet,
    parquet_batches,
    parquet_groups,
    release_memory,
    sample_rows,
)
from csma_core.run_folder.control import CONTROL_FOLDER
from csma_core.run_folder.history import Counts, History
from csma_core.run_folder.live_arrivals import remove_arrival_journals, with_recorded_arrivals
from csma_core.run_folder.packets import PACKET_SCHEMA, read_packet_journal, seal_packet_journal
from csma_core.run_folder.records import RunState, Slice
from csma_core.run_folder.state import (
    check_is_run,
    is_live,
    read_scenario,
    read_state,
    write_scenario,
    write_state,
)
from csma_core.run_folder.trace import read_journal, seal_journal, trace_schema

CUT_SHORT = "the run was cut short"


@dataclass(frozen=True)
class RunFolder:
    """A run, as far as it can be read. `missing` says what could not be.

    `scenario` ends where the statistics do, and each of its events has a `round`.
    """

    path: Path
    scenario: Scenario
    state: RunState
    slices: list[Slice]
    missing: list[str]
    history: History = field(repr=False, compare=False)

    @property
    def rounds(self) -> int:
        """How many rounds were played."""
        return self.slices[-1].last_round if self.slices else 0

    @property
    def time(self) -> float:
        """The virtual time at the end."""
        return self.history.time

    @cached_property
    def packet_counts(self) -> dict[str, Counts]:
        """Each node's packets over the whole run. The rows of `packets` add up to these."""
        return self.history.packet_counts()

    def trace(self, most_rows: int | None = None) -> pa.Table:
        """The columns of `export`. With `most_rows`, rows are thinned evenly to at most that."""
        batches: list[pa.RecordBatch] = []
        seen, stride = 0, 1
        for batch in trace_batches(self.path, self.scenario):
            kept = np.arange(-seen % stride, len(batch), stride)
            batches.append(batch if stride == 1 else batch.take(column(kept)))
            seen += len(batch)
            while most_rows and seen > most_rows * stride:
                table = pa.Table.from_batches(batches)
                batches = table.take(column(np.arange(0, len(table), 2))).to_batches()
                stride *= 2
        return pa.Table.from_batches(batches, None if batches else trace_schema(self.scenario))

    def trace_at(
        self, wanted: NDArray[np.int64], columns: list[str]
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The first row of the trace at or after each of the ascending rounds `wanted`.

        It gives their rounds, and a matrix of their `columns`, with NaN for what is empty.
        """
        path = self.path / records.TRACE_FILE
        groups = parquet_groups(path)
        if (self.path / records.JOURNAL_FILE).exists():
            batches = read_journal(self.path, self.scenario)
            groups = (pa.Table.from_batches([batch]).select for batch in batches)
        rounds, values = [np.zeros(0, np.int64)], [np.zeros((0, len(columns)))]
        try:
            for own, rows in sample_rows(groups, "round", wanted, self.rounds, columns):
                rounds.append(own)
                values.append(rows)
        except DAMAGE:
            warn(f"{path} is damaged, and only its first part is drawn")
        release_memory()
        return np.concatenate(rounds), np.concatenate(values)

    def packets(self) -> pa.Table:
        """A row for each packet, if the run recorded them."""
        return pa.Table.from_batches(list(packet_batches(self.path)), PACKET_SCHEMA)


def open_run(folder: Path) -> RunFolder:
    """Read a run's small files. Its trace and its packets are read when they are asked for."""
    check_is_run(folder)
    missing = []
    if (state := read_state(folder)) is None:
        state = RunState(status="interrupted", engine="unknown")
        missing.append(f"{records.STATE_FILE} is missing or damaged: how the run ended is unknown")
    scenario = read_scenario(folder)
    history = _read_history(folder, scenario, state)
    rounds = history.rounds
    if rounds < state.round:
        missing.append(
            f"{records.STATISTICS_FILE} is missing or damaged after round {rounds:,} "
            f"of {state.round:,}"
        )
    if state.status == "running":
        ended = "the run is still going" if is_live(folder) else CUT_SHORT
        missing.append(f"{ended}: it is recorded up to round {rounds:,}")
    if state.status == "running" or (state.status == "complete" and rounds < state.round):
        state.status = "interrupted"
    if not has_trace(folder):
        missing.append(f"{records.TRACE_FILE} is missing or damaged")
    if scenario.record_packets and not _has_packets(folder):
        missing.append(f"{records.PACKETS_FILE} is missing or damaged")
    return RunFolder(folder, history.played(), state, history.slices(), missing, history)


def _read_history(folder: Path, scenario: Scenario, state: RunState) -> History:
    history = History(scenario)
    try:
        with (folder / records.STATISTICS_FILE).open("rb") as file:
            history.extend(map(msgspec.json.Decoder(Slice).decode, file))
    except (OSError, ValueError, msgspec.DecodeError):
        pass
    if state.open_slice:
        history.extend([state.open_slice])
    return history


def has_trace(folder: Path) -> bool:
    """Whether there is a trace that can be opened."""
    return (folder / records.JOURNAL_FILE).exists() or open_parquet(
        folder / records.TRACE_FILE
    ) is not None


def trace_batches(folder: Path, scenario: Scenario | None = None) -> Iterator[pa.RecordBatch]:
    """The trace, as far as it can be read. `scenario` is that of the opened run, if at hand."""
    if (folder / records.JOURNAL_FILE).exists():
        return read_journal(folder, scenario or open_run(folder).scenario)
    return parquet_batches(folder / records.TRACE_FILE)


def _has_packets(folder: Path) -> bool:
    journal = folder / records.PACKET_JOURNAL_FILE
    return journal.exists() or open_parquet(folder / records.PACKETS_FILE) is not None


def packet_batches(folder: Path) -> Iterator[pa.RecordBatch]:
    """The packets, as far as they can be read."""
    if (folder / records.PACKET_JOURNAL_FILE).exists():
        run = open_run(folder)
        batches = read_packet_journal(folder, run.history.packet_rows, run.packet_counts)
        return (batch.cast(PACKET_SCHEMA) for batch in batches)
    if _has_packets(folder):
        return parquet_batches(folder / records.PACKETS_FILE)
    if read_scenario(folder).record_packets:
        raise InputError(f"{folder}: {records.PACKETS_FILE} is missing or damaged")
    raise InputError(
        f"{folder}: this run did not record its packets. "
        'Run it again with "record_packets = true" in the scenario'
    )


def seal(folder: Path, scenario: Scenario, state: RunState) -> None:
    """Give the folder of a run that has ended its final form. `scenario` is the one in it."""
    for passing in records.GUESTS_FOLDER, CONTROL_FOLDER:
        shutil.rmtree(folder / passing, ignore_errors=True)
    (folder / records.BROKER_PID_FILE).unlink(missing_ok=True)
    state.processes, state.waiting_for, state.levels = [], [], {}
    history = _read_history(folder, scenario, state)
    played = history.played()
    if state.round:
        stride = scenario.record_every or default_record_every(state.round, len(played.names))
        played = played.model_copy(update={"record_every": stride})
        scenario = _for_replay(scenario, played, state)
    state.format = write_scenario(folder, with_recorded_arrivals(folder, scenario))
    remove_arrival_journals(folder)
    write_state(folder, state)
    if (folder / records.JOURNAL_FILE).exists():
        release_memory()
        seal_journal(folder, played)
        release_memory()
    if (folder / records.PACKET_JOURNAL_FILE).exists():
        seal_packet_journal(folder, history.packet_rows, history.packet_counts())


def _for_replay(planned: Scenario, played: Scenario, state: RunState) -> Scenario:
    """The scenario that ends where the run did. Times stay times, to suit any other seed."""
    planned = planned.model_copy(update={"record_every": played.record_every})
    if state.status == "complete" and planned.duration:
        return planned
    if state.status == "complete" and planned.rounds:
        return planned.until(state.round)
    events = tuple(
        event if event.time is None else event.model_copy(update={"round": None})
        for event in played.events
    )
    return played.model_copy(update={"events": events})


def recover(folder: Path, status: records.Status = "interrupted", error: str = CUT_SHORT) -> None:
    """Seal a folder whose recorder died before it could."""
    state = read_state(folder)
    if state is None or state.status != "running" or is_live(folder):
        return
    scenario = read_scenario(folder)
    if (rounds := _read_history(folder, scenario, state).rounds) >= state.round:
        state.status, state.error, state.round = status, error, rounds
        seal(folder, scenario, state)
        (folder / records.LOCK_FILE).unlink(missing_ok=True)
