"""The waits of one phase, once its warm-up is cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.arrays import Floats, divide, known
from analysis.measure.effective_samples import effective_packets
from analysis.measure.intervals import Estimate, batch_means
from analysis.measure.series import Series
from analysis.measure.warmup import Past, automatic_cut, memory
from analysis.scenario.exact_waits import Exact
from csma_core.config.scenario import Phase
from csma_core.config.settings import NodeSettings
from csma_core.run_folder.records import Slice

WAIT_KEYS = (
    *("mean_wait", "mean_wait_ci95", "mean_wait_theory", "wait_sd"),
    *("wait_median", "wait_p95", "wait_p99", "mean_queue_length", "throughput", "warmup"),
)


@dataclass(frozen=True)
class Measured:
    """`series` follows the `warmup` rounds. `ages` covers all nodes, and the rest the `senders`."""

    phase: Phase
    senders: list[NodeSettings]
    ages: Floats
    warmup: int
    series: Series
    memory: Floats
    packets: Floats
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
    phase: Phase, slices: Sequence[Slice], exact: Exact, past: Past, warmup: int | None
) -> Measured:
    """With no `warmup`, one is chosen."""
    senders = [node for node in phase.nodes if node.has_traffic]
    whole = Series.of(phase.nodes, slices)
    memories = memory(phase.nodes, whole, exact.wait)
    if warmup is None:
        cut = automatic_cut(phase.nodes, whole, memories, past)
    else:
        cut = sum(piece.first_round < phase.first_round + warmup for piece in slices)
    series = whole.after(cut)
    packets = _effective_packets(phase, series, exact)
    wait = batch_means(series.wait_sum, series.served, series.times, memories, packets)
    rounds = int(whole.rounds[:cut].sum())
    return Measured(phase, senders, past.ages, rounds, series, memories, packets, wait, exact)


def _effective_packets(phase: Phase, series: Series, exact: Exact) -> Floats:
    served: Floats = series.served.sum(axis=0)
    if not (time := series.times.sum()):
        return served
    sending = np.array([node.has_traffic for node in phase.nodes])
    holds = series.wins.sum(axis=0)
    holds[sending] = served
    laws = [node.service or node.airtime for node in phase.nodes]
    slack = 1 - sum(node.load for node in phase.nodes)
    wait = np.fmax(divide(series.wait_sum.sum(axis=0), served), exact.wait)
    return effective_packets(laws, holds / time, wait * slack, served, time)
