"""Means of correlated observations, with their errors by batch means, and percentiles from bins.

A run comes in slices. Arrays have a row for each slice and a column for each series.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from analysis.arrays import Floats, Integers, divide
from csma_core.protocol.tally import OPEN_BINS, WAIT_BINS, bin_edges, bin_start

# A series' relaxation time is about how long it takes to forget its state. These are multiples.
WARMUP, SHORTEST_RUN = 10, 100
_SHORTEST_BATCH = 20
_BATCH_COUNTS = (5, 10, 20, 40)
_FEWEST_BATCHES = 4
FEWEST_PACKETS = 50
_WIDEST_SHARE = 0.5

PERCENTILES = {"median": 0.5, "p95": 0.95, "p99": 0.99}
BIN_LOW, BIN_HIGH = np.array([bin_edges(index) for index in range(WAIT_BINS)]).T
_BINS_BY_SIZE = np.argsort(BIN_LOW)
_RANK_OF_BIN = np.argsort(_BINS_BY_SIZE)
# Beside waits of this size, whatever bin 0 may hold is as good as 0.
_FAR_ABOVE_BIN_0 = 1e6 * bin_start(1)


@dataclass(frozen=True)
class Estimate:
    """`error` is the standard error. NaN stands for what the run is too short to tell."""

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
    sums: Floats, counts: Floats, times: Floats, memory: Floats, packets: Floats
) -> Estimate:
    """Σ sums / Σ counts of each series, from slices that lasted `times` and saw `packets` in all.

    Each series is cut into as many batches as leaves each far longer than its `memory`.
    """
    mean = divide(sums.sum(axis=0), counts.sum(axis=0))
    residuals = divide(sums - mean * counts, counts.sum(axis=0))
    error, freedom = np.full((2, len(mean)), np.nan)
    total = times.sum()
    usable = (total >= SHORTEST_RUN * memory) & (packets >= FEWEST_PACKETS)
    for wanted in _BATCH_COUNTS if usable.any() else ():
        starts = _batch_starts(times, wanted)
        if len(starts) < _FEWEST_BATCHES:
            continue
        shares = np.add.reduceat(times, starts)[:, None] / total
        squares = np.add.reduceat(residuals, starts) ** 2 / shares
        fits = usable & (total >= wanted * _SHORTEST_BATCH * memory)
        fits &= packets >= wanted * FEWEST_PACKETS / _BATCH_COUNTS[0]
        error[fits] = np.sqrt(squares.sum(axis=0) / (len(starts) - 1))[fits]
        freedom[fits] = len(starts) - 1
    return Estimate(mean, error, freedom)


def _batch_starts(times: Floats, wanted: int) -> Integers:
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
