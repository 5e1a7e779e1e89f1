"""How soon each node settles after an event, and how noisy its p then is.

Any band around the limit of p itself is entered early, and left again late, by noise alone. But
all nodes hear the same gaps, so their noise is common, and nearly cancels in a node's chance of
winning, p/Σp. That chance is also what the waits depend on, so settling is measured on it.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Floats
from analysis.backoff.mean_path import mean_path
from analysis.measure.phases import slices_by_phase
from analysis.measure.trajectory import Trajectory, traced
from csma_core.config.scenario import Scenario
from csma_core.run_folder.folder import RunFolder

TOLERANCE = 0.05
_SAMPLES_OF_A_PHASE = 1000


class Settling(NamedTuple):
    """One node in one phase. None where there is no limit, or the phase ended unsettled."""

    settling_rounds: float | None
    settling_rounds_theory: float | None
    p_sd: float | None
    p_sd_theory: float | None


def settling(run: RunFolder, summary: dict[str, Any]) -> Iterator[dict[str, Settling]]:
    """For each phase of the summary, by name. The measured and the predicted follow one rule."""
    scenario, phases = run.scenario, summary["phases"]
    column = {name: index for index, name in enumerate(scenario.names)}
    spans = list(islice(slices_by_phase(run), len(phases)))
    middles = [np.array([(s.first_round + s.last_round) // 2 for s in part]) for _, part in spans]
    halves = [_second_half(phase["first_round"], phase["last_round"]) for phase in phases]
    course = traced(run, np.concatenate(halves))
    rounds = np.union1d(np.concatenate(middles), course.rounds)
    path = mean_path(scenario, rounds)

    for (phase, pieces), entry, middle, half in zip(spans, phases, middles, halves, strict=True):
        names = [node.name for node in phase.nodes]
        columns = [column[name] for name in names]
        limits = {node["name"]: node["p_limit"] for node in entry["nodes"]}
        limit = np.array([limits[name] for name in names], dtype=float)
        chances = np.array([np.divide(piece.share_sum, piece.rounds) for piece in pieces])
        expected = path.p[np.searchsorted(rounds, middle)][:, columns]
        ages = middle - phase.first_round
        late = course.within(half[0], half[-1])
        at = np.searchsorted(rounds, late.rounds)
        figures = (
            settling_rounds(ages, chances, limit / limit.sum()),
            settling_rounds(ages, expected / expected.sum(1, keepdims=True), limit / limit.sum()),
            *_noise(late, columns, path.p[at][:, columns], path.sd[at][:, columns]),
        )
        yield {
            name: Settling(*(float(x) if np.isfinite(x) else None for x in values))
            for name, *values in zip(names, *figures, strict=True)
        }


def sufficient_stride(scenario: Scenario) -> int:
    """How thin a trace may be, if it serves only to measure the noise."""
    lengths = ((phase.last_round or 0) - phase.first_round + 1 for phase in scenario.phases())
    return max(1, min(lengths) // (2 * _SAMPLES_OF_A_PHASE))


def settling_rounds(ages: NDArray[np.int64], chances: Floats, limit: Floats) -> Floats:
    """For each column, the age from which it stays within TOLERANCE of its limit, or NaN."""
    excess = np.abs(chances / limit - 1) - TOLERANCE
    rounds = np.full(len(limit), np.nan)
    for node in np.flatnonzero((excess[-1] <= 0) & np.isfinite(excess).all(axis=0)):
        rounds[node] = 0
        if len(outside := np.flatnonzero(excess[:, node] > 0)):
            last = outside[-1]
            crossing = [excess[last + 1, node], excess[last, node]]
            rounds[node] = np.interp(0, crossing, [ages[last + 1], ages[last]])
    return rounds


def _second_half(first: int, last: int) -> NDArray[np.int64]:
    start = first + (last - first + 1) // 2
    return np.unique(np.linspace(start, last, _SAMPLES_OF_A_PHASE).astype(np.int64))


def _noise(late: Trajectory, columns: list[int], mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Taken about the mean path where there is one.

    About its own mean, a drift would pass for noise, and slow noise would seem too small.
    """
    if len(late.rounds) < 2:
        unknown = np.full(len(columns), np.nan)
        return unknown, unknown
    p = late.p[:, columns]
    centre = np.where(np.isnan(mean), p.mean(axis=0), mean)
    return np.sqrt(np.mean((p - centre) ** 2, axis=0)), np.sqrt(np.mean(sd**2, axis=0))
