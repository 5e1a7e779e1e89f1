"""A phase's tallies as arrays: a row for each slice, and a column for each node with traffic."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import chain
from operator import attrgetter
from typing import Self

import numpy as np

from analysis.arrays import Floats, Integers
from analysis.measure.intervals import percentiles
from csma_core.config.settings import NodeSettings
from csma_core.protocol.tally import Tally
from csma_core.run_folder.records import Slice

_NOTHING = Tally(0, 0, 0, 0, 0.0, 0.0, 0.0, {})
_COUNTED = ("arrived", "served", "dropped", "queued", "wait_sum", "wait_squares", "area")


@dataclass(frozen=True)
class Series:
    """The statistics of successive slices.

    `tallied` is a slice's length in time, or 0 where the node's tally is missing. `wins` and `p`,
    the mean over the slice, have a column for every node, with traffic or without. A node
    with a window has a p of 1 here. `column_of` says in which column
    each of a row's `tallies` is counted, with -1 for none.
    """

    rounds: Floats
    times: Floats
    end_times: Floats
    p: Floats
    wins: Floats
    tallies: list[list[Tally]]
    column_of: Integers
    tallied: Floats
    arrived: Floats
    served: Floats
    dropped: Floats
    queued: Floats
    wait_sum: Floats
    wait_squares: Floats
    area: Floats

    @classmethod
    def of(cls, nodes: Sequence[NodeSettings], slices: Sequence[Slice]) -> Self:
        """From the slices of one phase."""
        names = [node.name for node in nodes if node.has_traffic]
        tallies = [[piece.tallies.get(name, _NOTHING) for name in names] for piece in slices]
        rounds = np.array([piece.rounds for piece in slices], float)
        times = np.array([piece.end_time - piece.start_time for piece in slices])
        present = np.array([[tally is not _NOTHING for tally in row] for row in tallies])
        counted = {
            key: np.array([list(map(attrgetter(key), row)) for row in tallies], float)
            for key in _COUNTED
        }
        p = np.array([piece.p_sum for piece in slices]) / rounds[:, None]
        return cls(
            rounds=rounds,
            times=times,
            end_times=np.array([piece.end_time for piece in slices]),
            p=np.where(p > 0, p, 1.0),
            wins=np.array([piece.wins for piece in slices], float),
            tallies=tallies,
            column_of=np.arange(len(names)),
            tallied=times[:, None] * present,
            **counted,
        )

    def after(self, cut: int) -> Self:
        """Without the first `cut` slices."""
        by_slice = (part.name for part in fields(self) if part.name != "column_of")
        return replace(self, **{name: getattr(self, name)[cut:] for name in by_slice})

    def pooled(self, groups: Sequence[Integers]) -> Self:
        """With one column for each group of columns, which holds their sums."""
        column_of = np.full(len(self.column_of), -1)
        for column, members in enumerate(groups):
            column_of[members] = column
        sums = {
            key: np.column_stack([getattr(self, key)[:, members].sum(axis=1) for members in groups])
            for key in (*_COUNTED, "tallied")
        }
        return replace(self, column_of=column_of, **sums)  # type: ignore[arg-type]

    @property
    def half(self) -> int:
        """How many slices lie wholly in the first half of the rounds."""
        return int(np.searchsorted(np.cumsum(self.rounds), self.rounds.sum() / 2, side="right"))

    def first_from(self, rounds: float) -> int:
        """The first slice that begins after that many rounds, but no later than halfway."""
        return min(int(np.searchsorted(np.cumsum(self.rounds) - self.rounds, rounds)), self.half)

    def wait_percentiles(self) -> dict[str, Floats]:
        """The median, the 95th and the 99th percentile of each column's waits."""
        histograms = [tally.histogram for row in self.tallies for tally in row]
        columns = np.tile(self.column_of, len(self.tallies))
        owners = np.repeat(columns, np.fromiter(map(len, histograms), int))
        bins = np.fromiter(chain.from_iterable(histograms), np.int64)
        counts = np.fromiter(chain.from_iterable(map(dict.values, histograms)), float)
        kept = (owners >= 0) & (counts > 0)
        return percentiles(owners[kept], bins[kept], counts[kept], self.served.shape[1])
