"""The predicted p of every node in any round of a scenario, and how far a run strays from it."""

import functools
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Floats
from analysis.backoff.integrator import MeanPathIntegrator
from analysis.backoff.limit import keeping_theta
from csma_core.config.scenario import Scenario

# After a phase that theory does not cover, the path resumes once that phase is this far forgotten.
_FORGOTTEN = 0.01
# So many values are interpolated at once, which bounds the memory beyond the result's own.
_BLOCK = 2**17


@dataclass(frozen=True)
class MeanPath:
    """A row for each round and a column for each name. NaN: away, or beyond theory."""

    p: Floats
    sd: Floats


@dataclass(frozen=True)
class _Piece:
    """A phase's path at the ends of its intervals, for the nodes in `columns`."""

    rounds: NDArray[np.int64]
    columns: NDArray[np.int64]
    p: Floats
    variance: Floats


@dataclass(frozen=True)
class _Unseeded:
    """A scenario that equals any other with the same mean path."""

    text: str
    scenario: Scenario = field(compare=False)


def mean_path(scenario: Scenario, rounds: NDArray[np.int64]) -> MeanPath:
    """The p in force during each of `rounds`, and its standard deviation over many runs."""
    rounds = np.asarray(rounds, np.int64)
    p, variance = np.full((2, len(rounds), len(scenario.names)), np.nan)
    if len(rounds):
        scenario = scenario.until(max(scenario.rounds or 1, int(rounds.max())))
        for piece in _pieces(_Unseeded(scenario.model_dump_json(exclude={"seed"}), scenario)):
            covered = np.flatnonzero((piece.rounds[0] <= rounds) & (rounds <= piece.rounds[-1]))
            for rows in np.array_split(covered, 1 + len(covered) * len(piece.columns) // _BLOCK):
                place = np.interp(rounds[rows], piece.rounds, np.arange(len(piece.rounds)))
                left, right = np.floor(place).astype(int), np.ceil(place).astype(int)
                part, cells = (place - left)[:, None], np.ix_(rows, piece.columns)
                for result, known in (p, piece.p), (variance, piece.variance):
                    result[cells] = (1 - part) * known[left] + part * known[right]
    # No quantity within [0, 1] has a greater variance.
    np.minimum(variance, 0.25, out=variance)
    return MeanPath(p, np.sqrt(variance, out=variance))


@functools.lru_cache(maxsize=2)
def _pieces(key: _Unseeded) -> list[_Piece]:
    column_of = {name: column for column, name in enumerate(key.scenario.names)}
    integrator, pieces = MeanPathIntegrator(key.scenario.medium), []
    for phase in keeping_theta(key.scenario.phases()):
        assert phase.last_round is not None
        integrator.enter(phase)
        if integrator.parameters is None:
            continue
        gamma = integrator.parameters.gamma
        points = [_point(integrator, gamma)]
        points += [_point(integrator, gamma) for _ in integrator.advance(phase.last_round - 1)]
        list(integrator.advance(phase.last_round))
        rounds, p, variance = map(np.array, zip(*points, strict=True))
        columns = np.array([column_of[node.name] for node in phase.nodes])
        pieces.append(_Piece(rounds, columns, p, variance))
    return pieces


def _point(integrator: MeanPathIntegrator, gamma: Floats) -> tuple[int, Floats, Floats]:
    if integrator.unpredicted.max() > _FORGOTTEN:
        gamma = gamma * np.nan
    return integrator.round + 1, gamma * integrator.theta, gamma**2 * integrator.variance
