"""Sums over every round of a slice, and the digest of the whole run."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from csma_core.run_folder.records import GAP_BIN_WIDTH, GAP_BINS, Slice
from csma_core.run_folder.trace import Block

_WHOLE_COUNTS = ("collisions", "discarded", "spoilt", "gaps")


class RaceCounts(NamedTuple):
    """What `count_races` adds to: by node, by node, and by the size of the gap."""

    wins: Any
    airtime: Any
    gap_histogram: Any


def count_races(
    columns: tuple[Any, ...], counts: RaceCounts, backoff_rate: float, clock: float
) -> tuple[float, int]:
    """Count the first five columns of `Rounds`. Give the sum of the scaled gaps, and the overlaps.

    Also compiled for the `fast` engine, where one pass takes a fifth of the time of NumPy's ten.
    """
    starts, idles, durations, winners, totals = columns
    gap_sum, overlaps = 0.0, 0
    for row in range(len(starts)):
        counts.wins[winners[row]] += 1
        counts.airtime[winners[row]] += durations[row]
        gap = backoff_rate * totals[row] * idles[row]
        gap_sum += gap
        counts.gap_histogram[int(min(gap / GAP_BIN_WIDTH, GAP_BINS - 1))] += 1
        overlaps += starts[row] < clock
        clock = starts[row] + durations[row]
    return gap_sum, overlaps


def _count_in_python(
    columns: tuple[Any, ...], counts: RaceCounts, backoff_rate: float, clock: float
) -> tuple[float, int]:
    lists, views = tuple(column.tolist() for column in columns), (own.data for own in counts)
    return count_races(lists, RaceCounts._make(views), backoff_rate, clock)


class Rounds(NamedTuple):
    """Consecutive rounds of one phase, with p summed: over the nodes, and over the rounds.

    The first five have an entry for each round. `p_sum` and `share_sum` have one for each node.
    Only `RaceSums` reads those from `total_p` on. The winner of a collision is -1.
    """

    start: NDArray[np.float64]
    idle: NDArray[np.float64]
    duration: NDArray[np.float64]
    winner: NDArray[np.int64]
    total_p: NDArray[np.float64]
    p_sum: NDArray[np.float64]
    share_sum: NDArray[np.float64]
    count_races: Callable[..., tuple[float, int]] = _count_in_python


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


class SliceSums(ABC):
    """The statistics of the slice in progress. Each channel has a kind of its own."""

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

    @abstractmethod
    def add(self, rounds: Rounds) -> None:
        """Count the next rounds."""

    def record(self, digest: str, seconds: float) -> Slice:
        """The slice so far."""
        fields: dict[str, Any] = {"overlaps": self._overlaps}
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

    @abstractmethod
    def _own_fields(self) -> dict[str, Any]:
        """The fields of `Slice` that depend on the channel."""

    def _move_on(self, rounds: Rounds, clock: float) -> None:
        self.last_round += len(rounds.start)
        self.clock = float(clock)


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
        counts = RaceCounts(self._wins, self._airtime, self._gap_histogram)
        gap_sum, overlaps = rounds.count_races(rounds[:5], counts, self._backoff_rate, self.clock)
        self._gap_sum += gap_sum
        self._overlaps += overlaps
        self._p_sum += rounds.p_sum
        self._share_sum += rounds.share_sum
        self._move_on(rounds, rounds.start[-1] + rounds.duration[-1])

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
        ends, idle_slots = rounds.start + rounds.duration, np.rint(rounds.idle / self._slot)
        self._overlaps += int(np.count_nonzero(rounds.start < np.append(self.clock, ends[:-1])))
        self._wins += np.bincount(rounds.winner + 1, minlength=len(self._wins) + 1)[1:]
        self._gap_sum += float(idle_slots.sum())
        bins = np.minimum(idle_slots, GAP_BINS - 1).astype(np.int64)
        self._gap_histogram += np.bincount(bins, minlength=GAP_BINS)
        self._move_on(rounds, ends[-1])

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
        self._wins += np.bincount(rounds.winner, minlength=len(self._wins))
        self._move_on(rounds, rounds.start[-1])

    def _own_fields(self) -> dict[str, Any]:
        p_sum = self._counts["p_sum"] + self._p * (self.last_round - self._p_counted_to)
        overlaps = int(self._counts["overlaps"].sum())
        return super()._own_fields() | {"p_sum": p_sum.tolist(), "overlaps": overlaps}
