"""Opening a run folder, whole, cut short or damaged. Nothing named in it is ever run."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from csma_core.config.scenario import Scenario, default_record_every
from csma_core.errors import warn
from csma_core.run_folder import records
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
    """`scenario` ends where the statistics do. `missing` says what could not be read."""

    path: Path
    scenario: Scenario
    state: RunState
    slices: list[Slice]
    missing: list[str]

    @property
    def rounds(self) -> int:
        return self.slices[-1].last_round if self.slices else 0

    def trace(self, most_rows: int | None = None) -> pa.Table:
        """The columns of `export`. With `most_rows`, rows are thinned evenly to at most that."""
        batches: list[pa.RecordBatch] = []
        seen, stride = 0, 1
        for batch in trace_batches(self.path, self.scenario):
            batches.append(batch.take(np.arange(-seen % stride, len(batch), stride)))
            seen += len(batch)
            while most_rows and seen > most_rows * stride:
                table = pa.Table.from_batches(batches)
                batches = table.take(np.arange(0, len(table), 2)).to_batches()
                stride *= 2
        return pa.Table.from_batches(batches, None if batches else trace_schema(self.scenario))


def open_run(folder: Path) -> RunFolder:
    check_is_run(folder)
    missing = []
    if (state := read_state(folder)) is None:
        state = RunState(status="interrupted", engine="unknown")
        missing.append(f"{records.STATE_FILE} is missing or damaged: how the run ended is unknown")
    scenario = read_scenario(folder)
    slices = _read_slices(folder, scenario)
    rounds = slices[-1].last_round if slices else 0
    if state.open_slice and state.open_slice.first_round == rounds + 1:
        slices.append(state.open_slice)
        rounds = state.open_slice.last_round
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
    return RunFolder(folder, scenario.until(rounds) if rounds else scenario, state, slices, missing)


def _read_slices(folder: Path, scenario: Scenario) -> list[Slice]:
    """The slices up to the first that is damaged or does not follow on."""
    decode = msgspec.json.Decoder(Slice).decode
    sizes = {phase.first_round: len(phase.nodes) for phase in scenario.phases()}
    slices: list[Slice] = []
    size = 0
    try:
        with (folder / records.STATISTICS_FILE).open("rb") as file:
            for piece in map(decode, file):
                size = sizes.get(piece.first_round, size)
                if not len(piece.wins) == len(piece.p_sum) == len(piece.share_sum) == size:
                    break
                if piece.first_round != (slices[-1].last_round if slices else 0) + 1:
                    break
                slices.append(piece)
    except (OSError, ValueError, msgspec.DecodeError):
        pass
    return slices


def _open_parquet(folder: Path) -> pq.ParquetFile | None:
    try:
        return pq.ParquetFile(folder / records.TRACE_FILE, page_checksum_verification=True)
    except (OSError, ValueError, pa.ArrowException):
        return None


def has_trace(folder: Path) -> bool:
    return (folder / records.JOURNAL_FILE).exists() or _open_parquet(folder) is not None


def trace_batches(folder: Path, scenario: Scenario | None = None) -> Iterator[pa.RecordBatch]:
    """The trace, as far as it can be read."""
    if (folder / records.JOURNAL_FILE).exists():
        yield from read_journal(folder, scenario or read_scenario(folder))
    elif (file := _open_parquet(folder)) is not None:
        rows = 0
        try:
            for group in range(file.num_row_groups):
                for batch in file.read_row_group(group, use_threads=False).to_batches():
                    rows += len(batch)
                    yield batch
        except (OSError, ValueError, pa.ArrowException):
            warn(f"{folder / records.TRACE_FILE} is damaged after {rows:,} rows")


def seal(folder: Path, scenario: Scenario, state: RunState) -> None:
    """Give the folder of a run that has ended its final form."""
    shutil.rmtree(folder / records.GUESTS_FOLDER, ignore_errors=True)
    (folder / records.BROKER_PID_FILE).unlink(missing_ok=True)
    state.processes, state.waiting_for = [], []
    if state.round:
        scenario = scenario.until(state.round)
        stride = scenario.record_every or default_record_every(state.round, len(scenario.names))
        scenario = scenario.model_copy(update={"record_every": stride})
    write_scenario(folder, scenario)
    write_state(folder, state)
    if (folder / records.JOURNAL_FILE).exists():
        seal_journal(folder, scenario)


def recover(folder: Path, status: records.Status = "interrupted", error: str = CUT_SHORT) -> None:
    """Seal a folder whose recorder died before it could."""
    state = read_state(folder)
    if state is None or state.status != "running" or is_live(folder):
        return
    run = open_run(folder)
    if run.rounds >= state.round:
        state.status, state.error, state.round = status, error, run.rounds
        seal(folder, run.scenario, state)
        (folder / records.LOCK_FILE).unlink(missing_ok=True)
