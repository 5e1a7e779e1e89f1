"""Every node's p over a run, at no more rounds than are wanted."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.measure.phases import slices_by_phase
from csma_core.run_folder.folder import RunFolder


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
    return Trajectory(*run.trace_at(wanted, [f"p:{name}" for name in run.scenario.names]))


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
