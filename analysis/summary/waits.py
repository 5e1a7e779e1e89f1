"""The waits in the summary: of each node, and of each group of like nodes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from analysis.arrays import Floats, divide, known
from analysis.measure.queues.doubts import TICKS_IN_A_PERCENTILE
from analysis.measure.queues.waits import MeasuredQueues, Waits

WAIT_KEYS = (
    *("mean_wait", "mean_wait_ci95", "mean_wait_theory", "wait_sd", "wait_sd_theory"),
    *("wait_median", "wait_p95", "wait_p99", "mean_queue_length", "transient_wait"),
    *("throughput", "warmup", "wait_status", "wait_doubt"),
)
_NO_PERCENTILE = "a percentile is left out: it is too small for the clock, or beyond the bins"


def wait_rows(
    queues: MeasuredQueues, waits: Waits, judged: Callable[[str], str | None]
) -> dict[str, dict[str, Any]]:
    """`WAIT_KEYS` by name. `judged` gives the verdict's word on a wait, if it has one."""
    series, mean, exact = waits.series, waits.estimate.mean, queues.exact
    served, time = series.served.sum(axis=0), series.tallied.sum(axis=0)
    squares = np.maximum(series.wait_squares.sum(axis=0) - served * mean**2, 0)
    marks = np.array([doubt.mark if doubt else "" for doubt in waits.doubts])
    is_steady = ~np.isin(marks, ("growing", "rounded"))

    def steady(values: Floats) -> Floats:
        return np.where(is_steady, values, np.nan)

    played = queues.played
    spoilt = played.total("spoilt", played.slices[len(played.slices) - len(series.times) :])
    spoilt = spoilt[[node.has_traffic for node in played.phase.nodes]]
    least = TICKS_IN_A_PERCENTILE * np.spacing(played.late[-1].end_time)
    percentiles = [
        steady(np.where(values >= least, values, np.nan))
        for values in series.wait_percentiles().values()
    ]
    columns = (
        steady(mean),
        np.where(marks == "", waits.estimate.ci95, np.nan),
        waits.of_members(exact.wait),
        steady(np.sqrt(divide(squares, served - 1))),
        np.full(len(mean), np.nan) if exact.sd is None else waits.of_members(exact.sd),
        *percentiles,
        steady(divide(series.area.sum(axis=0), time)),
        np.where(marks == "growing", mean, np.nan),
        divide(np.maximum(served - waits.of_members(spoilt, np.add), 0), time),
    )
    lacking = np.isnan(np.sum(percentiles, axis=0))
    rows = {}
    for place, (name, doubt, *figures) in enumerate(
        zip(waits.names, waits.doubts, *map(known, columns), strict=True)
    ):
        status = cause = None
        if doubt:
            status, cause = doubt
        elif served[place]:
            status, cause = "measured", _NO_PERCENTILE if lacking[place] else None
        row = (*figures, queues.warmup, judged(name) or status, cause)
        rows[name] = dict(zip(WAIT_KEYS, row, strict=True))
    return rows
