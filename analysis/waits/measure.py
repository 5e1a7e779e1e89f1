"""The waits of one phase, once its warm-up is cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.intervals import Estimate, Floats, batch_means, divide, known
from analysis.waits.exact import Exact
from analysis.waits.series import Series
from analysis.waits.warmup import automatic_cut, memory
from csma_core.records import Slice
from csma_core.scenario import Phase
from csma_core.settings import NodeSettings

WAIT_KEYS = (
    *("mean_wait", "mean_wait_ci95", "mean_wait_theory", "wait_sd"),
    *("wait_median", "wait_p95", "wait_p99", "mean_queue_length", "throughput", "warmup"),
)


@dataclass(frozen=True)
class Measured:
    """`series` is what follows the `warmup` rounds. Arrays cover the `senders`."""

    phase: Phase
    senders: list[NodeSettings]
    warmup: int
    series: Series
    memory: Floats
    wait: Estimate
    exact: Exact

    def figures(self) -> list[dict[str, Any]]:
        """`WAIT_KEYS` for each sender."""
        series, mean = self.series, self.wait.mean
        served, time = series.served.sum(axis=0), series.tallied.sum(axis=0)
        squares = np.maximum(series.wait_squares.sum(axis=0) - served * mean**2, 0)
        columns = (
            *(mean, self.wait.ci95, self.exact.wait, np.sqrt(divide(squares, served - 1))),
            *series.wait_percentiles().values(),
            *(divide(series.area.sum(axis=0), time), divide(served, time)),
        )
        rows = zip(*map(known, columns), strict=True)
        return [dict(zip(WAIT_KEYS, (*row, self.warmup), strict=True)) for row in rows]


def measure(
    phase: Phase, slices: Sequence[Slice], exact: Exact, backlog: Floats, warmup: int | None
) -> Measured:
    """`backlog` is each sender's queue as the phase opens. With no `warmup`, one is chosen."""
    senders = [node for node in phase.nodes if node.has_traffic]
    whole = Series.of(phase.nodes, slices)
    memories = memory(senders, whole, exact.wait)
    if warmup is None:
        cut = automatic_cut(whole, memories, backlog)
    else:
        cut = sum(piece.first_round < phase.first_round + warmup for piece in slices)
    series = whole.after(cut)
    packets = series.served.sum(axis=0)
    wait = batch_means(series.wait_sum, series.served, series.times, memories, packets)
    return Measured(phase, senders, int(whole.rounds[:cut].sum()), series, memories, wait, exact)
