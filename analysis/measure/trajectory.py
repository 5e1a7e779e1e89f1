"""Every node's p over a run, at no more rounds than are wanted."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from analysis.measure.phases import slices_by_phase
from csma_core.run_folder import arrow
from csma_core.run_folder.folder import RunFolder, trace_batches

_COLUMNS_AT_ONCE = 500


class Trajectory(NamedTuple):
    """`p` has a row for each of `rounds` and a column for each name, with NaN for no p."""

    rounds: NDArray[np.int64]
    p: NDArray[np.float64]

    def within(self, first: int, last: int) -> "Trajectory":
        """The part from round `first` to round `last`."""
        rows = slice(*np.searchsorted(self.rounds, [first, last + 1]))
        return Trajectory(self.rounds[rows], self.p[rows])


def traced(run: RunFolder, wanted: NDArray[np.int64]) -> Trajectory:
    """The first row of the trace at or after each of the ascending rounds `wanted`."""
    names = run.scenario.names
    rounds, p = [np.zeros(0, np.int64)], [np.zeros((0, len(names)))]
    before, columns = 0, [f"p:{name}" for name in names]
    for batch in trace_batches(run.path, run.scenario):
        numbers = arrow.numbers(batch["round"])
        if not len(numbers := numbers[numbers <= run.rounds]):
            continue
        due = wanted[slice(*np.searchsorted(wanted, [before + 1, numbers[-1] + 1]))]
        before = numbers[-1]
        if len(rows := np.unique(np.searchsorted(numbers, due))):
            rounds.append(numbers[rows])
            p.append(_rows_of(batch, rows, columns))
    # A large network's trace is often one batch, which need not be copied.
    return Trajectory(np.concatenate(rounds), p[1] if len(p) == 2 else np.concatenate(p))


def _rows_of(batch: pa.RecordBatch, rows: NDArray[Any], names: list[str]) -> NDArray[np.float64]:
    """Arrow's `to_numpy` and `take` would import pandas, which takes longer than all else here."""
    values = np.empty((len(rows), len(names)))
    for first in range(0, len(names), _COLUMNS_AT_ONCE):
        some = slice(first, first + _COLUMNS_AT_ONCE)
        tensor = batch.select(names[some]).to_tensor(null_to_nan=True, row_major=False)
        values[:, some] = np.asarray(tensor)[rows]
    return values


def averaged(run: RunFolder) -> Trajectory:
    """The mean of each slice, set at its middle. This needs no trace."""
    column = {name: index for index, name in enumerate(run.scenario.names)}
    p, row = np.full((len(run.slices), len(column)), np.nan), 0
    for phase, pieces in slices_by_phase(run):
        columns = [column[node.name] for node in phase.nodes]
        p[row : row + len(pieces), columns] = [np.divide(s.p_sum, s.rounds) for s in pieces]
        if pieces[0].window_sum:
            p[row : row + len(pieces), np.array(columns)[np.flatnonzero(pieces[0].window_sum)]] = (
                np.nan
            )
        row += len(pieces)
    return Trajectory(
        np.array([(s.first_round + s.last_round) // 2 for s in run.slices], np.int64), p
    )
