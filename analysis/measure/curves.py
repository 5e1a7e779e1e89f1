"""Measurements that are curves: the distribution of waits, and throughput over time."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, divide
from analysis.measure.intervals import BIN_HIGH, BIN_LOW
from analysis.measure.phases import slices_by_phase
from csma_core.run_folder.folder import RunFolder


class WaitHistogram(NamedTuple):
    """`counts` waits lay from `low` to `high`. The bins that hold any, in order of size."""

    low: Floats
    high: Floats
    counts: Floats


class Throughput(NamedTuple):
    """`packets` per unit of time between the times `edges`: a column for each name, NaN if away."""

    edges: Floats
    packets: Floats


def wait_histogram(
    run: RunFolder, names: Iterable[str], first_round: int, last_round: int
) -> WaitHistogram:
    """The waits of these nodes together, in the slices that begin within those rounds."""
    first, after = (
        bisect_left(run.slices, bound, key=lambda piece: piece.first_round)
        for bound in (first_round, last_round + 1)
    )
    counts: Counter[int] = Counter()
    for name in names:
        for piece in run.slices[first:after]:
            if tally := piece.tallies.get(name):
                counts.update(tally.histogram)
    bins = np.array(sorted(counts, key=BIN_LOW.__getitem__), np.int64)
    return WaitHistogram(BIN_LOW[bins], BIN_HIGH[bins], np.array([counts[b] for b in bins], float))


def throughput_over_time(run: RunFolder) -> Throughput:
    """The packets that each node got through, by slice. Without traffic, a turn is one packet."""
    column = {name: index for index, name in enumerate(run.scenario.names)}
    sent, row = np.full((len(run.slices), len(column)), np.nan), 0
    for phase, pieces in slices_by_phase(run):
        columns = np.array([column[node.name] for node in phase.nodes])
        sending = np.array([node.has_traffic for node in phase.nodes])
        for piece in pieces:
            sent[row, columns] = np.where(sending, np.nan, piece.wins)
            for name, tally in piece.tallies.items():
                sent[row, column[name]] = tally.served
            if piece.spoilt:
                sent[row, columns] -= piece.spoilt
            row += 1
    starts = [piece.start_time for piece in run.slices]
    edges = np.array([*starts, run.slices[-1].end_time] if starts else [0.0])
    return Throughput(edges, divide(sent, np.diff(edges)[:, None]))
