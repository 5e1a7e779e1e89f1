"""A sweep's one tidy table: a row per grid point, seed, phase and node."""

from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from csma_core.config.sweep import spelled
from csma_core.files import as_text, replacing
from csmanet.sweeps.ledger import Ledger
from csmanet.sweeps.plan import Plan

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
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
    **dict.fromkeys(("verdict", "digest", "status", "error"), _TEXT),
}
_BATCH_ROWS = 10_000


def gather(plan: Plan, ledger: Ledger) -> pa.Table:
    """In the order of the grid and the seeds, whatever the order in which the runs ended."""
    grid = {key: _grid_column(values) for key, values in plan.grid.items()}
    measured = {key: kind for key, kind in _COLUMNS.items() if key not in grid}
    schema = pa.schema({key: column.type for key, column in grid.items()} | measured)
    rows = _rows(plan, ledger, {key: column.to_pylist() for key, column in grid.items()})
    batches = []
    while some := list(islice(rows, _BATCH_ROWS)):
        batches.append(pa.RecordBatch.from_pylist(some, schema))
    return pa.Table.from_batches(batches, schema).combine_chunks()


def _rows(plan: Plan, ledger: Ledger, grid: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    for point, values in enumerate(product(*grid.values())):
        for seed in plan.sweep.seed_list:
            outcome = ledger.get(point, seed)
            place = dict(zip(grid, values, strict=True), seed=seed)
            for row in outcome.rows or [{"status": "failed", "error": outcome.error}]:
                yield row | place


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
    with replacing(folder / "results.parquet") as draft:
        pyarrow.parquet.write_table(table, draft)
    with replacing(folder / "results.csv") as draft:
        names = [name and as_text(name) for name in table["name"].to_pylist()]
        place = table.column_names.index("name")
        pyarrow.csv.write_csv(table.set_column(place, "name", pa.array(names, _TEXT)), draft)
