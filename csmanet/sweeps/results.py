"""A sweep's one tidy table: a row per grid point, seed, phase and node."""

import json
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from csma_core.config.sweep import spelled
from csma_core.errors import warn
from csma_core.files import as_text, replacing
from csmanet.sweeps.earlier_rows import brought_up_to_date, is_from_earlier_version
from csmanet.sweeps.ledger import Ledger
from csmanet.sweeps.plan import Plan, point_name

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
_USE = ("airtime", "goodput", "mbps", "collided_attempts")
_NETWORK = (
    *("utilisation", "throughput", "mbps", "loss", "fairness"),
    *("collided", "idle_slots", "mean_wait"),
)
# New columns go at the end, so that the released ones keep their places.
_COLUMNS = {
    **dict.fromkeys(("seed", "phase", "first_round", "last_round"), _WHOLE),
    "name": _TEXT,
    **dict.fromkeys(("gamma", "p_optimal", "p_limit", "p_mean", "share"), _REAL),
    **dict.fromkeys(("p_sd", "p_sd_theory", "settling_rounds", "settling_rounds_theory"), _REAL),
    **dict.fromkeys(("arrived", "served", "queued", "dropped", "warmup"), _WHOLE),
    **dict.fromkeys(("mean_wait", "mean_wait_ci95", "mean_wait_theory"), _REAL),
    **dict.fromkeys(("wait_sd", "wait_median", "wait_p95", "wait_p99"), _REAL),
    **dict.fromkeys(("mean_queue_length", "throughput"), _REAL),
    **dict.fromkeys(("rounds", "packets"), _WHOLE),
    **dict.fromkeys(("verdict", "digest", "status", "error", "warning"), _TEXT),
    **dict.fromkeys(("time", "start_time", "end_time"), _REAL),
    "stable": pa.bool_(),
    **dict.fromkeys(("group", "wait_status", "wait_doubt"), _TEXT),
    **dict.fromkeys(("transient_wait", "wait_sd_theory", "throughput_theory"), _REAL),
    "spoilt": _WHOLE,
    **{f"{key}{end}": _REAL for key in _USE for end in ("", "_theory")},
    "window_mean": _REAL,
    "network.approximate": pa.bool_(),
    "network.offered_load": _REAL,
    **{f"network.{key}{end}": _REAL for key in _NETWORK for end in ("", "_theory")},
    **dict.fromkeys(("network.wait_status", "packets_file"), _TEXT),
}
_AXES = b"csmanet.axes"
_BATCH_ROWS = 10_000


def gather(plan: Plan, ledger: Ledger) -> pa.Table:
    """In the order of the grid and the seeds, whatever the order in which the runs ended."""
    grid = {key: _grid_column(values) for key, values in plan.grid.items()}
    measured = {key: kind for key, kind in _COLUMNS.items() if key not in grid}
    schema = pa.schema(
        {key: column.type for key, column in grid.items()} | measured,
        {_AXES: json.dumps([axis.columns for axis in plan.axes])},
    )
    rows = _rows(plan, ledger, {key: column.to_pylist() for key, column in grid.items()})
    batches = []
    while some := list(islice(rows, _BATCH_ROWS)):
        batches.append(pa.RecordBatch.from_pylist(some, schema))
    return pa.Table.from_batches(batches, schema).combine_chunks()


def axes_of(table: pa.Table) -> list[list[str]]:
    """The grid's keys in a sweep's table, with those that move together in one list."""
    return list(json.loads(table.schema.metadata[_AXES]))


def _rows(plan: Plan, ledger: Ledger, grid: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    steps = [zip(*(grid[key] for key in axis.columns), strict=True) for axis in plan.axes]
    earlier = 0
    for number, values in enumerate(product(*steps)):
        place = dict(zip(grid, (value for row in values for value in row), strict=True))
        name = point_name(plan.point(number))
        for seed in plan.sweep.seed_list:
            outcome = ledger.get(name, seed)
            rows = outcome.rows or [{"status": "failed", "error": outcome.error}]
            if outcome.rows and is_from_earlier_version(rows):
                rows, earlier = brought_up_to_date(rows, plan.scenario(number)), earlier + 1
            for row in rows:
                yield row | place | {"seed": seed}
    if earlier:
        warn(
            f"{earlier:,} of the runs were made by an earlier csmanet, and lack the packet counts "
            "and the newer figures. To have those too, name a new folder"
        )


def _grid_column(values: list[Any]) -> pa.Array:
    """Numbers if all are numbers, and otherwise text."""
    if all(isinstance(value, bool) for value in values):
        return pa.array(values)
    if all(type(value) is int and abs(value) < 2**63 for value in values):
        return pa.array(values, _WHOLE)
    if all(type(value) in (int, float) and abs(value) < 1e300 for value in values):
        return pa.array(map(float, values), _REAL)
    return pa.array(map(spelled, values), _TEXT)


def write_table(table: pa.Table, folder: Path) -> None:
    """Write results.parquet and results.csv."""
    with replacing(folder / "results.parquet") as draft:
        pyarrow.parquet.write_table(table, draft)
    for column in ("name", "group"):
        names = [name and as_text(name) for name in table[column].to_pylist()]
        table = table.set_column(table.column_names.index(column), column, pa.array(names, _TEXT))
    with replacing(folder / "results.csv") as draft:
        pyarrow.csv.write_csv(table, draft)
