"""Means of correlated observations, with their errors by batch means, and percentiles from bins.

A run comes in slices. Arrays have a row for each slice and a column for each series.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from analysis.arrays import Floats, Integers, divide
from csma_core.protocol.tally import OPEN_BINS, WAIT_BINS, bin_edges, bin_start

# A series' relaxation time is about how long it takes to forget its state. These are multiples.
WARMUP, _SHORTEST_BATCH = 10, 20
_BATCH_COUNTS = (5, 10, 20, 40)
SHORTEST_RUN = _BATCH_COUNTS[0] * _SHORTEST_BATCH
_FEWEST_BATCHES, _RANKED_BATCHES = 4, 20
_PACKETS_IN_A_BATCH = 10
_WIDEST_SHARE = 0.5

PERCENTILES = {"median": 0.5, "p95": 0.95, "p99": 0.99}
BIN_LOW, BIN_HIGH = np.array([bin_edges(index) for index in range(WAIT_BINS)]).T
_BINS_BY_SIZE = np.argsort(BIN_LOW)
_RANK_OF_BIN = np.argsort(_BINS_BY_SIZE)
# Beside waits of this size, whatever bin 0 may hold is as good as 0.
_FAR_ABOVE_BIN_0 = 1e6 * bin_start(1)


@dataclass(frozen=True)
class Estimate:
    """Means with their standard `error`. NaN stands for what the run is too short to tell."""

    mean: Floats
    error: Floats
    freedom: Floats

    def margin(self, risk: float) -> Floats:
        """Student's half-width, which is exceeded with chance `risk`."""
        return np.asarray(-stdtrit(self.freedom, risk / 2) * self.error)

    @property
    def ci95(self) -> Floats:
        """The half-width of a 95% interval.

        A queue that happened to be short also varied little, so Student's interval is too narrow
        just when it is too low. With the error in proportion to the true mean μ, the interval
        |mean − μ| ≤ share·μ reaches further up than down. This is the distance up.
        """
        margin = self.margin(0.05)
        share = np.where(margin == 0, 0.0, divide(margin, self.mean))
        return np.asarray(margin / (1 - np.minimum(share, _WIDEST_SHARE)))


def batch_means(
    sums: Floats, counts: Floats, times: Floats, relaxation: Floats, packets: Floats
) -> Estimate:
    """Σ sums / Σ counts of each series, from slices that lasted `times` and saw `packets` in all.

    Each series is cut into as many batches as leaves each far longer than its `relaxation`.
    """
    mean = divide(sums.sum(axis=0), counts.sum(axis=0))
    residuals = divide(sums - mean * counts, counts.sum(axis=0))
    error, freedom = np.full((2, len(mean)), np.nan)
    total = times.sum()
    most = batches_that_fit(total, relaxation, packets)
    for wanted in _BATCH_COUNTS if most.any() else ():
        starts = batch_starts(times, wanted)
        if len(starts) < _FEWEST_BATCHES:
            continue
        shares = np.add.reduceat(times, starts)[:, None] / total
        squares = np.add.reduceat(residuals, starts) ** 2 / shares
        fits = most >= wanted
        error[fits] = np.sqrt(squares.sum(axis=0) / (len(starts) - 1))[fits]
        freedom[fits] = len(starts) - 1
    return Estimate(mean, error, freedom)


def batches_that_fit(time: float, relaxation: Floats, packets: Floats) -> Integers:
    """Into how many batches each series can be cut, or 0 if it is too short for an interval."""
    most = np.zeros(len(packets), np.int64)
    for count in _BATCH_COUNTS:
        is_long = time >= count * _SHORTEST_BATCH * relaxation
        most[is_long & (packets >= count * _PACKETS_IN_A_BATCH)] = count
    return most


def batch_dependence(sums: Floats, counts: Floats, times: Floats) -> Floats:
    """For each series, by how many standard deviations its batch means look dependent.

    That is the larger of two correlations of their ranks: with time, and with the next batch.
    """
    if not times.any() or len(starts := batch_starts(times, _RANKED_BATCHES)) < _FEWEST_BATCHES:
        return np.zeros(sums.shape[1])
    means = divide(np.add.reduceat(sums, starts), np.add.reduceat(counts, starts))
    # Equal means share a rank, and a batch without packets gets the middle one.
    ranks = sum(np.nan_to_num(np.sign(means - other)) for other in means) * np.ones_like(means)
    size, squares = len(starts), (ranks**2).sum(axis=0)
    order = np.arange(size) - (size - 1) / 2
    with_time = np.abs(divide(order @ ranks, np.sqrt(squares * (order @ order))))
    with_next = divide((ranks[1:] * ranks[:-1]).sum(axis=0), squares) + 1 / size
    return np.asarray(np.nan_to_num(np.maximum(with_time, with_next)) * np.sqrt(size - 1))


def batch_starts(times: Floats, wanted: int) -> Integers:
    """The first slices of at most `wanted` batches of about equal length."""
    middles = (np.cumsum(times) - times / 2) / times.sum()
    batch = np.minimum(np.floor(middles * wanted), wanted - 1)
    return np.flatnonzero(np.diff(batch, prepend=-1))


def memory_of_queues(sojourn: Floats, loads: Floats, slack: Floats, shared_slack: Floats) -> Floats:
    """Each queue's relaxation time: that to clear its own backlog, and the work in all queues.

    `slack` is the share of each queue's capacity that is to spare, and `shared_slack` that of the
    channel, as each queue feels it.
    """
    sojourn = np.nan_to_num(sojourn)
    return np.asarray(np.maximum(sojourn / slack, loads @ (sojourn / shared_slack)))


def percentiles(series: Integers, bins: Integers, counts: Floats, size: int) -> dict[str, Floats]:
    """`PERCENTILES` of `size` series, from entries that say: this series has `counts` in `bins`.

    NaN for a series without entries, and for a percentile beyond the range of the bins.
    """
    cells, places = np.unique(series * WAIT_BINS + _RANK_OF_BIN[bins], return_inverse=True)
    bin_of_cell = _BINS_BY_SIZE[cells % WAIT_BINS]
    heights = np.bincount(places, counts, len(cells))
    totals = np.bincount(series, counts, size)
    cumulative, seen = np.cumsum(heights), totals > 0
    largest = bin_of_cell[np.searchsorted(cumulative, np.cumsum(totals)[seen])]
    zero = np.where(BIN_LOW[largest] >= _FAR_ABOVE_BIN_0, 0.0, np.nan)
    result = {}
    for name, level in PERCENTILES.items():
        rank = (np.cumsum(totals) - (1 - level) * totals)[seen]
        at = np.searchsorted(cumulative, rank)
        found = bin_of_cell[at]
        low, high = BIN_LOW[found], BIN_HIGH[found]
        inside = high - (high - low) * (cumulative[at] - rank) / heights[at]
        inside[(found == largest) & np.isin(found, OPEN_BINS)] = np.nan
        result[name] = np.full(size, np.nan)
        result[name][seen] = np.where(found > 0, inside, zero)
    return result
