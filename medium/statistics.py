"""Sums over every round of a slice, and the digest of the whole run."""

from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from csma_core.run_folder.records import GAP_BIN_WIDTH, GAP_BINS, Slice
from csma_core.run_folder.trace import Block

_WHOLE_COUNTS = ("collisions", "discarded", "spoilt", "gaps")


class Rounds(NamedTuple):
    """Consecutive rounds of one phase, with p summed: over the nodes, and over the rounds.

    The first five have an entry for each round. `p_sum` and `share_sum` have one for each node.
    Only `RaceSums` reads the last three. The winner of a collision is -1.
    """

    start: NDArray[np.float64]
    idle: NDArray[np.float64]
    duration: NDArray[np.float64]
    winner: NDArray[np.int64]
    total_p: NDArray[np.float64]
    p_sum: NDArray[np.float64]
    share_sum: NDArray[np.float64]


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
    """The statistics of the slice in progress. Each channel adds those of its own."""

    def __init__(self, after_round: int, clock: float, nodes: int) -> None:
        self.first_round, self.last_round = after_round + 1, after_round
        self._start_time = self.clock = clock
        self._wins = np.zeros(nodes, np.int64)
        self._gap_histogram = np.zeros(GAP_BINS, np.int64)
        self._gap_sum = 0.0
        self._overlaps = 0

    @property
    def is_empty(self) -> bool:
        return self.last_round < self.first_round

    def rounds_of(self, block: Block) -> Rounds:
        """Those rounds, as `add` takes them."""
        return Rounds(*block[:4], *np.zeros((3, 0)))

    def add(self, rounds: Rounds) -> None:
        """Count rounds that follow one another, with none starting before the last has ended."""
        ends = rounds.start + rounds.duration
        self._overlaps += int(rounds.start[0] < self.clock)
        self._overlaps += int(np.count_nonzero(rounds.start[1:] < ends[:-1]))
        self._count(rounds.winner, len(ends), ends[-1])

    def record(self, digest: str, seconds: float) -> Slice:
        """The slice so far."""
        fields: dict[str, Any] = {"p_sum": [], "share_sum": [], "overlaps": self._overlaps}
        return Slice(
            first_round=self.first_round,
            last_round=self.last_round,
            start_time=self._start_time,
            end_time=self.clock,
            wins=self._wins.tolist(),
            gap_sum=self._gap_sum,
            gap_histogram=self._gap_histogram.tolist(),
            digest=digest,
            seconds=seconds,
            **fields | self._own_fields(),
        )

    def _own_fields(self) -> dict[str, Any]:
        return {}

    def _count(self, winners: NDArray[np.int64], rounds: int, clock: float) -> None:
        self._wins += np.bincount(winners, minlength=len(self._wins))
        self.last_round += rounds
        self.clock = float(clock)

    def _add_gaps(self, gaps: NDArray[np.float64], bin_width: float) -> None:
        self._gap_sum += float(gaps.sum())
        bins = np.minimum(gaps * (1 / bin_width), GAP_BINS - 1).astype(np.int64)
        self._gap_histogram += np.bincount(bins, minlength=GAP_BINS)


class RaceSums(SliceSums):
    """On the paper's channel."""

    def __init__(self, after_round: int, clock: float, nodes: int, backoff_rate: float) -> None:
        super().__init__(after_round, clock, nodes)
        self._backoff_rate = backoff_rate
        self._p_sum, self._share_sum, self._airtime = np.zeros((3, nodes))

    def rounds_of(self, block: Block) -> Rounds:
        rounds, nodes = block.p.shape
        total = block.p @ np.ones(nodes)
        return Rounds(*block[:4], total, np.ones(rounds) @ block.p, (1 / total) @ block.p)

    def add(self, rounds: Rounds) -> None:
        super().add(rounds)
        self._p_sum += rounds.p_sum
        self._share_sum += rounds.share_sum
        self._airtime += np.bincount(rounds.winner, rounds.duration, minlength=len(self._wins))
        self._add_gaps(self._backoff_rate * rounds.total_p * rounds.idle, GAP_BIN_WIDTH)

    def _own_fields(self) -> dict[str, Any]:
        sums = {"p_sum": self._p_sum, "share_sum": self._share_sum, "airtime": self._airtime}
        return {name: values.tolist() for name, values in sums.items()}


class _CountedSums(SliceSums):
    """For a channel that adds to `counts` itself, round by round. They start again from 0."""

    def __init__(self, after_round: int, clock: float, counts: dict[str, NDArray[Any]]) -> None:
        super().__init__(after_round, clock, len(counts["p_sum"]))
        self._counts = counts
        for values in counts.values():
            values[:] = 0

    def _own_fields(self) -> dict[str, Any]:
        return {
            name: (values.astype(np.int64) if name in _WHOLE_COUNTS else values).tolist()
            for name, values in self._counts.items()
        }


class SlotSums(_CountedSums):
    """On the slotted channel, where gaps are counted in slots."""

    def __init__(
        self, after_round: int, clock: float, counts: dict[str, NDArray[Any]], slot: float
    ) -> None:
        super().__init__(after_round, clock, counts)
        self._slot = slot

    def add(self, rounds: Rounds) -> None:
        super().add(rounds)
        self._add_gaps(np.rint(rounds.idle / self._slot), 1)

    def _count(self, winners: NDArray[np.int64], rounds: int, clock: float) -> None:
        super()._count(winners[winners >= 0], rounds, clock)

    def _own_fields(self) -> dict[str, Any]:
        rounds = self.last_round - self.first_round + 1
        return super()._own_fields() | {"collided": rounds - int(self._wins.sum())}


class GraphSums(_CountedSums):
    """On a graph, where a node's `p` is added up only when it may change."""

    def __init__(
        self,
        after_round: int,
        clock: float,
        counts: dict[str, NDArray[Any]],
        p: NDArray[np.float64],
        p_counted_to: NDArray[np.int64],
    ) -> None:
        super().__init__(after_round, clock, counts)
        self._p, self._p_counted_to = p, p_counted_to

    def add(self, rounds: Rounds) -> None:
        self._count(rounds.winner, len(rounds.start), rounds.start[-1])

    def _own_fields(self) -> dict[str, Any]:
        p_sum = self._counts["p_sum"] + self._p * (self.last_round - self._p_counted_to)
        overlaps = int(self._counts["overlaps"].sum())
        return super()._own_fields() | {"p_sum": p_sum.tolist(), "overlaps": overlaps}
