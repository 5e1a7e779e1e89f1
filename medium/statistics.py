"""Sums over every round of a slice, and the digest of the whole run."""

from typing import NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from csma_core.run_folder.records import GAP_BIN_WIDTH, GAP_BINS, Slice
from csma_core.run_folder.trace import Block


class Rounds(NamedTuple):
    """Consecutive rounds of one phase, with p summed: over the nodes, and over the rounds.

    The first five have an entry for each round. `p_sum` and `share_sum` have one for each node.
    """

    start: NDArray[np.float64]
    idle: NDArray[np.float64]
    duration: NDArray[np.float64]
    winner: NDArray[np.int64]
    total_p: NDArray[np.float64]
    p_sum: NDArray[np.float64]
    share_sum: NDArray[np.float64]

    @classmethod
    def of(cls, block: Block) -> "Rounds":
        rounds, nodes = block.p.shape
        total = block.p @ np.ones(nodes)
        return cls(*block[:4], total, np.ones(rounds) @ block.p, (1 / total) @ block.p)


class Digest:
    """A hash of every round's idle gap, winner and duration, however the rounds are grouped."""

    def __init__(self) -> None:
        self._columns = [xxhash.xxh3_128() for _ in range(3)]

    def add(self, rounds: Rounds, identities: NDArray[np.int64]) -> None:
        """`identities` numbers the phase's nodes by the first appearance of their names."""
        columns = rounds.idle, identities.take(rounds.winner), rounds.duration
        for running, column in zip(self._columns, columns, strict=True):
            running.update(column.astype(column.dtype.newbyteorder("<"), copy=False).data)

    def __str__(self) -> str:
        return xxhash.xxh3_128_hexdigest(b"".join(running.digest() for running in self._columns))


class SliceSums:
    """The statistics of the slice in progress."""

    def __init__(self, after_round: int, clock: float, nodes: int, backoff_rate: float) -> None:
        self.first_round, self.last_round = after_round + 1, after_round
        self._start_time = self.clock = clock
        self._backoff_rate = backoff_rate
        self._wins = np.zeros(nodes, np.int64)
        self._p_sum, self._share_sum, self._airtime = np.zeros((3, nodes))
        self._gap_histogram = np.zeros(GAP_BINS, np.int64)
        self._gap_sum = 0.0
        self._overlaps = 0

    @property
    def is_empty(self) -> bool:
        return self.last_round < self.first_round

    def add(self, rounds: Rounds) -> None:
        nodes = len(self._wins)
        self._p_sum += rounds.p_sum
        self._share_sum += rounds.share_sum
        self._wins += np.bincount(rounds.winner, minlength=nodes)
        self._airtime += np.bincount(rounds.winner, rounds.duration, minlength=nodes)

        gaps = self._backoff_rate * rounds.total_p * rounds.idle
        self._gap_sum += float(gaps.sum())
        bins = np.minimum(gaps * (1 / GAP_BIN_WIDTH), GAP_BINS - 1).astype(np.int64)
        self._gap_histogram += np.bincount(bins, minlength=GAP_BINS)

        ends = rounds.start + rounds.duration
        self._overlaps += int(rounds.start[0] < self.clock)
        self._overlaps += int(np.count_nonzero(rounds.start[1:] < ends[:-1]))
        self.last_round += len(ends)
        self.clock = float(ends[-1])

    def record(self, digest: str, seconds: float) -> Slice:
        return Slice(
            first_round=self.first_round,
            last_round=self.last_round,
            start_time=self._start_time,
            end_time=self.clock,
            wins=self._wins.tolist(),
            p_sum=self._p_sum.tolist(),
            share_sum=self._share_sum.tolist(),
            gap_sum=self._gap_sum,
            gap_histogram=self._gap_histogram.tolist(),
            overlaps=self._overlaps,
            digest=digest,
            seconds=seconds,
            airtime=self._airtime.tolist(),
        )
