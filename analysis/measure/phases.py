"""A run's phases, each with its statistics cut in two."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from analysis.arrays import Floats
from analysis.backoff.limit import keeping_theta
from csma_core.config.scenario import Phase
from csma_core.run_folder.folder import RunFolder
from csma_core.run_folder.records import Slice


@dataclass(frozen=True)
class PlayedPhase:
    """A phase and its slices. `late` begins nearest the middle, and is never empty."""

    phase: Phase
    early: list[Slice]
    late: list[Slice]

    @property
    def slices(self) -> list[Slice]:
        return self.early + self.late

    @property
    def late_p(self) -> Floats:
        return self._late_mean([piece.p_sum for piece in self.late])

    @property
    def late_share(self) -> Floats:
        return self._late_mean([piece.wins for piece in self.late])

    def _late_mean(self, sums: list[list[float]] | list[list[int]]) -> Floats:
        mean: Floats = np.sum(sums, axis=0) / sum(piece.rounds for piece in self.late)
        return mean


def slices_by_phase(run: RunFolder) -> Iterator[tuple[Phase, list[Slice]]]:
    """Each phase that was played, with its slices."""
    starts = [piece.first_round for piece in run.slices]
    for phase in takewhile(lambda phase: phase.first_round <= run.rounds, run.scenario.phases()):
        after = (phase.last_round or run.rounds) + 1
        yield phase, run.slices[bisect_left(starts, phase.first_round) : bisect_left(starts, after)]


def played_phases(run: RunFolder) -> list[PlayedPhase]:
    """Each phase that was played, cut in two at its middle."""
    played = []
    phases = keeping_theta(run.scenario.phases())
    for (_, slices), phase in zip(slices_by_phase(run), phases, strict=False):
        middle = (phase.first_round + slices[-1].last_round + 1) // 2
        cut = int(np.argmin([abs(piece.first_round - middle) for piece in slices]))
        played.append(PlayedPhase(phase, slices[:cut], slices[cut:]))
    return played
