"""Where p should be, and where Algorithm 5.1 takes it. Equation numbers are Dorsman et al.'s."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Self, TypeVar

import numpy as np

from analysis.arrays import Floats
from analysis.assumptions import Result, why_not_covered
from analysis.backoff.gaps import GapLaw
from csma_core.config.scenario import MediumSettings, Phase
from csma_core.config.settings import NodeSettings

T = TypeVar("T")


@dataclass(frozen=True)
class BackoffParameters:
    """The constants of equation (38), with an entry for each node.

    `sense_probability` is the chance that a node notices a round. One that never does has both
    bounds at its first θ. A fixed node is such a node, with γ = p and θ = 1.
    """

    gamma: Floats
    first_theta: Floats
    lowest: Floats
    highest: Floats
    M: Floats
    skew: Floats
    sense_probability: Floats
    step: Floats
    gaps: GapLaw

    @classmethod
    def of(cls, nodes: Sequence[NodeSettings], medium: MediumSettings) -> Self:
        """The nodes must be ones that have a limit."""
        columns: Any = np.array(for_each(_constants, nodes)).T.copy()
        return cls(*columns, gaps=GapLaw.on(medium))  # type: ignore[misc]

    def target(self, excess: float) -> Floats:
        """Where each θ is drawn while the gaps ν0·X have the mean 1 + `excess`."""
        return self.M * (excess + self.skew * (1 + excess))

    def bounded(self, theta: Floats) -> Floats:
        """Each θ clipped to its own bounds."""
        return np.minimum(np.maximum(theta, self.lowest), self.highest)

    def limit(self) -> Floats:
        """θ̂: the rest point of the mean path (44), at which the gaps have the mean R(Σγθ).

        For like nodes inside their bounds, without slots, this is (40): 2/(Γ(1 + √(1 + 4/(MΓ)))).
        The unknown is the excess of the mean gap over 1, which keeps its digits at any M.
        """
        if not self.gaps.scaled_slot and (theta := self._limit_within_bounds()) is not None:
            return theta
        low, high = -1.0, self.gaps.mean(max(float(self.gamma @ self.lowest), 1e-300))
        while low < (excess := _between(low, high)) < high:
            total = float(self.gamma @ self.bounded(self.target(excess)))
            if 1 + excess < self.gaps.mean(max(total, 1e-300)):
                low = excess
            else:
                high = excess
        return self.bounded(self.target(high))

    def _limit_within_bounds(self) -> Floats | None:
        """While no θ meets a bound, Σγθ is linear in the excess, which then solves a quadratic."""
        moves = self.lowest < self.highest
        slope = float(self.gamma @ (moves * self.M * (1 + self.skew)))
        at_zero = float(self.gamma @ np.where(moves, self.M * self.skew, self.lowest))
        if not 0 < slope < 1e100 or slope + at_zero <= 0:
            return None
        root = math.sqrt((slope - at_zero) ** 2 + 4 * slope)
        free = self.target(2 * (1 - at_zero) / (slope + at_zero + root))
        theta = self.bounded(free)
        return theta if (theta == free)[moves].all() else None


def for_each(compute: Callable[[NodeSettings], T], nodes: Sequence[NodeSettings]) -> list[T]:
    """`compute` of each node. Neighbours that differ only in their names share one result."""
    results: list[T] = []
    for _, group in groupby(nodes, lambda node: vars(node) | {"name": None}):
        like = list(group)
        results += [compute(like[0])] * len(like)
    return results


def _between(low: float, high: float) -> float:
    """The middle, except that a far upper end comes down by square roots."""
    return math.sqrt(high) if high > 4 and low < 1 else (low + high) / 2


def _constants(node: NodeSettings) -> tuple[float, ...]:
    algorithm = node.algorithm
    if algorithm.kind == "fixed":
        assert node.p is not None
        return node.p, 1, 1, 1, algorithm.M, 0, 0, algorithm.step_code
    gamma, sense_probability = node.true_gamma, 1 - node.miss_probability
    assert gamma is not None
    first = min(node.first_theta, 1 / gamma)
    bounds = (min(algorithm.alpha, 1 / gamma), 1 / gamma) if sense_probability else (first, first)
    return (
        gamma,
        first,
        *bounds,
        algorithm.M,
        node.clock_skew,
        sense_probability,
        algorithm.step_code,
    )


def keeping_theta(phases: Iterable[Phase]) -> Iterator[Phase]:
    """The phases, with `theta0` filled in for nodes that miss every round.

    A `set` event clears `theta0`, but the limit of such a node still depends on it.
    """
    thetas: dict[str, float] = {}
    for phase in phases:
        for event in phase.opening_events:
            if event.join:
                thetas.pop(event.name, None)
        nodes = tuple(
            node.model_copy(update={"theta0": thetas[node.name]}) if node.name in thetas else node
            for node in phase.nodes
        )
        deaf = (n for n in nodes if n.miss_probability == 1 and n.algorithm.kind == "adaptive")
        thetas = {node.name: node.first_theta for node in deaf}
        yield replace(phase, nodes=nodes)


def optimal_p(nodes: Sequence[NodeSettings]) -> list[float | None]:
    """γ/Σγ, equation (37). None for all if one of the nodes has no γ."""
    gammas = [gamma for node in nodes if (gamma := node.true_gamma) is not None]
    if len(gammas) < len(nodes):
        return [None] * len(nodes)
    total = math.fsum(gammas)
    return [gamma / total for gamma in gammas]


def limit_p(nodes: Sequence[NodeSettings], medium: MediumSettings) -> list[float | None]:
    """γθ̂, where each node's p settles. None for all if `why_no_limit` gives a reason."""
    if not nodes or why_no_limit(nodes, medium):
        return [None] * len(nodes)
    parameters = BackoffParameters.of(nodes, medium)
    return list((parameters.gamma * parameters.limit()).tolist())


def why_no_limit(nodes: Sequence[NodeSettings], medium: MediumSettings) -> str | None:
    """Why theory cannot say where p settles, as a clause. None if it can."""
    return why_not_covered(Result.LIMIT, nodes, medium)
