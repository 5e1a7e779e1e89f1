"""A run's phases, each with its statistics cut in two."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np

from analysis.arrays import Floats, Integers
from analysis.backoff.limit import keeping_theta
from analysis.scenario.prediction import Prediction, predict
from csma_core.config.scenario import MediumSettings, Phase, Scenario
from csma_core.config.settings import NodeSettings
from csma_core.run_folder.folder import RunFolder
from csma_core.run_folder.records import Slice


@dataclass(frozen=True)
class PlayedPhase:
    """A phase and its slices. `late` begins nearest the middle, and is never empty."""

    phase: Phase
    scenario: Scenario
    early: list[Slice]
    late: list[Slice]

    @property
    def medium(self) -> MediumSettings:
        return self.scenario.medium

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
    def prediction(self) -> Prediction:
        """What theory says of the phase in the long run."""
        return predict(self.scenario, self.phase.nodes)

    @property
    def limit(self) -> Floats:
        """Where each node's p settles. NaN if theory cannot say."""
        return self.prediction.p

    def by_slice(self, field: str, slices: Sequence[Slice]) -> Floats:
        """One of the slices' lists, with a row for each. 0 where this channel has no such list."""
        nothing = [0] * len(self.phase.nodes)
        rows = [getattr(piece, field) or nothing for piece in slices]
        return np.array(rows, float).reshape(len(slices), len(nothing))

    def total(self, field: str, slices: Sequence[Slice]) -> Floats:
        """The sum over those slices, for each node."""
        rows = [row for piece in slices if (row := getattr(piece, field))]
        return np.asarray(np.sum(rows, axis=0, dtype=float) + np.zeros(len(self.phase.nodes)))

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """The places of each `count` group's like nodes. One that an event changed is left out."""
        if self.medium.channel == "graph":
            # There, a node's lot depends on its place.
            return {}
        kinds: defaultdict[str, dict[object, list[int]]] = defaultdict(dict)
        for place, node in enumerate(self.phase.nodes):
            if node.group:
                kinds[node.group].setdefault(_kind(node), []).append(place)
        largest = {group: max(found.values(), key=len) for group, found in kinds.items()}
        return {group: places for group, places in largest.items() if len(places) > 1}

    @property
    def late_p(self) -> Floats:
        """Each node's mean p in the second half. NaN for a node that has a window instead."""
        p = self.late_mean("p_sum")
        return np.where(p > 0, p, np.nan)

    def late_mean(self, field: str) -> Floats:
        """Each node's mean per round of one of the slices' lists, in the second half."""
        return self.total(field, self.late) / sum(piece.rounds for piece in self.late)


def _kind(node: NodeSettings) -> object:
    """Equal for like nodes. A policy's own options need not be hashable, so they go as text."""
    own = vars(node) | dict.fromkeys(("name", "theta0"))
    if node.algorithm.model_extra:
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
        played.append(PlayedPhase(phase, run.scenario, slices[:cut], slices[cut:]))
    return played
