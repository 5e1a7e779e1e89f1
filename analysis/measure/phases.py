"""A run's phases, each with its statistics cut in two."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np

from analysis.arrays import Floats, Integers
from analysis.backoff.limit import keeping_theta, limit_p
from csma_core.config.scenario import MediumSettings, Phase
from csma_core.config.settings import NodeSettings
from csma_core.run_folder.folder import RunFolder
from csma_core.run_folder.records import Slice


@dataclass(frozen=True)
class PlayedPhase:
    """A phase and its slices. `late` begins nearest the middle, and is never empty."""

    phase: Phase
    medium: MediumSettings
    early: list[Slice]
    late: list[Slice]

    @property
    def slices(self) -> list[Slice]:
        return self.early + self.late

    @property
    def rounds(self) -> int:
        return self.late[-1].last_round - self.phase.first_round + 1

    @cached_property
    def wins(self) -> Integers:
        """Each node's turns in the whole phase."""
        return np.asarray(np.sum([piece.wins for piece in self.slices], axis=0))

    @cached_property
    def limit(self) -> Floats:
        """Where each node's p settles. NaN if theory cannot say."""
        return np.array(limit_p(self.phase.nodes, self.medium), float)

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """The places of each `count` group's like nodes. One that an event changed is left out."""
        kinds: defaultdict[str, dict[object, list[int]]] = defaultdict(dict)
        for place, node in enumerate(self.phase.nodes):
            if node.group:
                kinds[node.group].setdefault(_kind(node), []).append(place)
        largest = {group: max(found.values(), key=len) for group, found in kinds.items()}
        return {group: places for group, places in largest.items() if len(places) > 1}

    @property
    def late_p(self) -> Floats:
        """Each node's mean p in the second half."""
        return self._late_mean([piece.p_sum for piece in self.late])

    @property
    def late_share(self) -> Floats:
        """Each node's share of the rounds in the second half."""
        return self._late_mean([piece.wins for piece in self.late])

    def _late_mean(self, sums: list[list[float]] | list[list[int]]) -> Floats:
        mean: Floats = np.sum(sums, axis=0) / sum(piece.rounds for piece in self.late)
        return mean


def _kind(node: NodeSettings) -> object:
    """Equal for like nodes. A policy's own options need not be hashable, so they go as text."""
    own = vars(node) | {"name": None, "theta0": None}
    if node.algorithm.is_custom:
        own["algorithm"] = node.algorithm.model_dump_json()
    return tuple(own.values())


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
        played.append(PlayedPhase(phase, run.scenario.medium, slices[:cut], slices[cut:]))
    return played
