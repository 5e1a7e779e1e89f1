"""The records of a run folder, as the recorder writes them and the analysis reads them."""

from typing import Literal

import msgspec
from msgspec import Struct

from csma_core.protocol.tally import Tally

FORMAT = 1

STATE_FILE = "run.json"
SCENARIO_FILE = "scenario.json"
STATISTICS_FILE = "statistics.jsonl"
TRACE_FILE = "trace.parquet"
JOURNAL_FILE = "trace.arrows"
LOCK_FILE = "run.lock"
GUESTS_FOLDER = "guests"
BROKER_PID_FILE = "broker.pid"

# Gaps, scaled by ν0·Σp, are counted in bins of this width. The last bin is open-ended.
GAP_BIN_WIDTH, GAP_BINS = 0.125, 65

Status = Literal["running", "complete", "interrupted", "failed"]


class Slice(Struct, omit_defaults=True):
    """Statistics of every round from `first_round` to `last_round`, all within one phase.

    Lists follow the phase's nodes. `share_sum` adds up each node's chance of winning, p/Σp, and
    `gap_sum` the gaps scaled by ν0·Σp. `digest` and `seconds` cover the run up to `last_round`.
    `tallies` lacks a node that was lost, and all nodes if the run was cut short in this slice.
    `airtime` is each node's time in its own turns. Folders of the first release lack it.
    """

    first_round: int
    last_round: int
    start_time: float
    end_time: float
    wins: list[int]
    p_sum: list[float]
    share_sum: list[float]
    gap_sum: float
    gap_histogram: list[int]
    overlaps: int
    digest: str
    seconds: float
    tallies: dict[str, Tally] = msgspec.field(default_factory=dict)
    airtime: list[float] = msgspec.field(default_factory=list)

    @property
    def rounds(self) -> int:
        return self.last_round - self.first_round + 1


class Transmission(Struct):
    start: float
    duration: float
    winner: str


class Process(Struct):
    role: Literal["broker", "medium", "node"]
    names: list[str]
    pid: int | None


class Lateness(Struct):
    """By how many seconds the rounds of a paced run began late."""

    mean: float
    most: float


class RunState(Struct, kw_only=True):
    """run.json, rewritten twice a second.

    `recent` holds the last rounds, however thin the trace. `refused` counts refused messages by
    cause. `notes` tell of live happenings that the events do not explain. `open_slice` is the one
    in progress, which joins the statistics file once it is whole.
    """

    format: int = FORMAT
    version: str = ""
    engine: str = ""
    status: Status = "running"
    error: str | None = None
    round: int = 0
    p: dict[str, float] = msgspec.field(default_factory=dict)
    waiting_for: list[str] = msgspec.field(default_factory=list)
    processes: list[Process] = msgspec.field(default_factory=list)
    refused: dict[str, int] = msgspec.field(default_factory=dict)
    notes: list[str] = msgspec.field(default_factory=list)
    lateness: Lateness | None = None
    recent: list[Transmission] = msgspec.field(default_factory=list)
    open_slice: Slice | None = None
