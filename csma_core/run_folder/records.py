"""The records of a run folder, as the recorder writes them and the analysis reads them."""

from typing import Literal

import msgspec
from msgspec import Struct

from csma_core.protocol.tally import Tally

# The newest format. A run that uses nothing of it is written in the first.
FORMAT, FIRST_FORMAT = 2, 1

STATE_FILE = "run.json"
SCENARIO_FILE = "scenario.json"
STATISTICS_FILE = "statistics.jsonl"
TRACE_FILE = "trace.parquet"
JOURNAL_FILE = "trace.arrows"
PACKETS_FILE = "packets.parquet"
PACKET_JOURNAL_FILE = "packets.arrows"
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

    In format 2 a slice may have no round: the channel idled until an event, or until the end.
    `timed_events` is how many of the scenario's events at a time happened at its end.
    `packet_rows` counts the packets on record so far. `listed` has the packets served and dropped
    in this slice by each node that lacks its tally, as far as they are on record.

    The fields from `wasted` on belong to the slotted channel and the graph, which also give
    `share_sum` and the gaps a meaning of their own: see docs/run-folder.md.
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
    timed_events: int = 0
    packet_rows: int = 0
    listed: dict[str, tuple[int, int]] = msgspec.field(default_factory=dict)
    wasted: list[float] = msgspec.field(default_factory=list)
    collided: int = 0
    collisions: list[int] = msgspec.field(default_factory=list)
    discarded: list[int] = msgspec.field(default_factory=list)
    window_sum: list[float] = msgspec.field(default_factory=list)
    counter_sum: list[float] = msgspec.field(default_factory=list)
    counter_variance: list[float] = msgspec.field(default_factory=list)
    spoilt: list[int] = msgspec.field(default_factory=list)
    gaps: list[int] = msgspec.field(default_factory=list)
    gap_time: list[float] = msgspec.field(default_factory=list)

    @property
    def rounds(self) -> int:
        return self.last_round - self.first_round + 1


class Transmission(Struct, omit_defaults=True):
    """One turn on the channel, or a collision, which has no `winner`."""

    start: float
    duration: float
    winner: str | None
    spoilt: bool = False


class Process(Struct):
    """A process of a live run, and the nodes that it speaks for."""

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
    in progress, which joins the statistics file once it is whole. When a run on a slotted channel
    has ended, `last_winners` has the places of the nodes that last got through, in their order.
    `levels` has, while the run goes, each node's packets served in the open slice, and its queue.
    """

    format: int = FIRST_FORMAT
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
    last_winners: list[int] = msgspec.field(default_factory=list)
    levels: dict[str, tuple[int, int]] = msgspec.field(default_factory=dict)
