"""The numbers behind `alpha = "auto"` and `step = "auto"`.

docs/theory/adaptive-backoff.md gives the method. Every step is tried at once, so the arrays here
have an entry either for each node or for each step.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Floats
from analysis.backoff.band import Linearisation
from analysis.backoff.forecast import DEVIATIONS, clipping_error
from analysis.backoff.limit import BackoffParameters, for_each
from analysis.scenario.round_numbers import descending
from csma_core.config.scenario import Phase, Scenario
from csma_core.config.settings import AUTO, Algorithm, NodeSettings
from csma_core.topology import hearing_graph

# With these settings, the mean p is to come within this part of its limit.
TOLERANCE = 0.05

_ALPHA_PER_LIMIT, _START_PER_LIMIT = 0.1, 0.5
# The standard deviation of Σp as a part of its mean: the most allowed, and what does no harm.
_MOST_NOISE, _HARMLESS_NOISE = 0.1, 0.01
_LARGEST_STEP, _STEPS_TRIED = 0.01, 45
# A phase without an end is planned as one of this many rounds.
_OPEN_ROUNDS = 20_000
_TINY = 1e-100


class _Plan(NamedTuple):
    """A phase in which some θ moves. Each rate and variance is that for a step of 1.

    `level` is the mean of the limits θ̂, weighted by γ. `imbalance` is how unequally far the nodes
    start from their own limits, as a part of `level`. `has_newcomers` if only some have just come.
    `other_p` is the sum of p over the nodes that adapt, but for the one with the `largest_p`.
    """

    first_round: int
    rounds: int
    level: float
    lowest_limit: float
    rate: float
    slowest_rate: float
    variance: float
    own_variance: float
    imbalance: float
    has_newcomers: bool
    largest_p: float
    other_p: float


def _is_auto(algorithm: Algorithm) -> bool:
    """Whether its alpha or its step is still to be worked out."""
    return AUTO in (algorithm.alpha, algorithm.step)


def with_auto_settings(scenario: Scenario) -> Scenario:
    """A resolved scenario with a number for each "auto", and a first θ for the nodes that had one.

    A scenario without any "auto" comes back as the same object.
    """
    if not scenario.has_auto:
        return scenario
    planned = scenario.estimated()
    plans = list(_plans(planned))
    step, levels = _best_step(plans)
    gammas = [gamma for node in scenario.all_nodes if (gamma := node.first_gamma)]
    gammas += [event.set.gamma for event in scenario.events if event.set and event.set.gamma]
    lowest = min([1 / max(gammas, default=1), *(plan.lowest_limit for plan in plans)])
    numbers = {"alpha": next(descending(_ALPHA_PER_LIMIT * lowest)), "step": step}
    algorithms: dict[int, Algorithm] = {}

    def numeric(algorithm: Algorithm) -> Algorithm:
        if id(algorithm) not in algorithms:
            changes = {
                key: value for key, value in numbers.items() if getattr(algorithm, key) == AUTO
            }
            algorithms[id(algorithm)] = algorithm.model_copy(update=changes)
        return algorithms[id(algorithm)]

    def completed(node: NodeSettings, level: float | None) -> NodeSettings:
        changes: dict[str, Any] = {"algorithm": numeric(node.algorithm)}
        if level and _starts_at_level(node) and (gamma := node.first_gamma):
            changes["theta0"] = min(
                max(float(f"{level:.4g}"), changes["algorithm"].alpha), 1 / gamma
            )
        return node.model_copy(update=changes)

    # An event that the plan leaves out, as too late, gets the last level.
    rounds = {id(event.join): event.after_round + 1 for event in planned.events if event.join}
    starts = [plan.first_round for plan in plans]

    def level_at(first_round: float) -> float | None:
        return levels[int(np.searchsorted(starts, first_round))] if plans else None

    first_level = level_at(1)
    events = tuple(
        event.model_copy(
            update={"join": completed(event.join, level_at(rounds.get(id(event.join), math.inf)))}
        )
        if event.join
        else event
        for event in scenario.events
    )
    nodes = tuple(completed(node, first_level) for node in scenario.nodes)
    return scenario.model_copy(
        update={"algorithm": numeric(scenario.algorithm), "nodes": nodes, "events": events}
    )


def _starts_at_level(node: NodeSettings) -> bool:
    """A node that misses every round keeps its first θ for good, so that is left alone."""
    adapts = node.algorithm.kind == "adaptive" and node.miss_probability < 1
    return adapts and _is_auto(node.algorithm) and node.theta0 is None


def _stand_in(node: NodeSettings) -> NodeSettings | None:
    """The nearest node that theory covers. One with neither a γ nor a fixed p is left out."""
    if node.algorithm.kind == "fixed":
        changes: dict[str, Any] = {}
    elif node.algorithm.is_tuned and (gamma := node.true_gamma or node.first_gamma):
        changes = {"gamma": gamma}
    else:
        return None
    algorithm = Algorithm.model_construct(
        kind="adaptive" if changes else "fixed",
        M=node.algorithm.M,
        alpha=_TINY if node.algorithm.alpha == AUTO else node.algorithm.alpha,
        step=1.0,
    )
    return node.model_copy(update=changes | {"algorithm": algorithm})


def _busiest_cell(scenario: Scenario, phase: Phase) -> Phase:
    """On a graph: the node that hears the most γ and its neighbours, for their part of the run."""
    gammas = [node.true_gamma or 0.0 for node in phase.nodes]
    cells = [
        [own, *near] for own, near in enumerate(hearing_graph(scenario, phase.nodes).neighbours)
    ]
    cell = max(cells, key=lambda places: sum(gammas[place] for place in places))
    last = phase.last_round
    if last is not None:
        last = phase.first_round + (last - phase.first_round) * len(cell) // len(cells)
    return replace(phase, nodes=tuple(phase.nodes[place] for place in cell), last_round=last)


def _plans(scenario: Scenario) -> Iterator[_Plan]:
    limits: dict[str, float] = {}
    level = None
    for whole in scenario.phases():
        phase = _busiest_cell(scenario, whole) if scenario.medium.channel == "graph" else whole
        pairs = [
            (node, other)
            for node, other in zip(phase.nodes, for_each(_stand_in, phase.nodes), strict=True)
            if other
        ]
        if not any(other.algorithm.kind == "adaptive" for _, other in pairs):
            continue
        for event in phase.opening_events:
            if event.join:
                limits.pop(event.name, None)
        parameters = BackoffParameters.of([other for _, other in pairs], scenario.medium)
        theta = parameters.limit()
        # Skew, or fixed nodes that fill the channel, can drive a θ down to any alpha.
        moves = (parameters.sense_probability > 0) & (theta > parameters.lowest)
        if not moves.any():
            continue
        now = float(np.average(theta[moves], weights=parameters.gamma[moves]))
        shared = level or _START_PER_LIMIT * now
        first = [
            limits.get(node.name, shared if _starts_at_level(node) else own)
            for (node, _), own in zip(pairs, parameters.first_theta, strict=True)
        ]
        stayed = sum(node.name in limits for node, _ in pairs)
        imbalance = float(np.ptp((parameters.bounded(np.array(first)) - theta)[moves])) / now
        yield _plan(phase, parameters, theta, moves, now, imbalance, 0 < stayed < len(pairs))
        limits, level = dict(zip((node.name for node, _ in pairs), theta, strict=True)), now


def _plan(
    phase: Phase,
    parameters: BackoffParameters,
    theta: Floats,
    moves: NDArray[np.bool_],
    level: float,
    imbalance: float,
    has_newcomers: bool,
) -> _Plan:
    total = float(parameters.gamma @ theta)
    # The upper bound is left to `clipping_error`.
    free = replace(parameters, highest=np.where(moves, np.inf, parameters.highest))
    linear = Linearisation.at(free, theta, np.ones_like(theta), parameters.gaps.mean(total))
    p = parameters.gamma * theta * moves
    return _Plan(
        first_round=phase.first_round,
        rounds=phase.last_round - phase.first_round + 1 if phase.last_round else _OPEN_ROUNDS,
        level=level,
        lowest_limit=float(theta[moves].min()),
        rate=linear.rate,
        slowest_rate=float(linear.leak[moves].min()),
        variance=linear.noise / (2 * linear.rate * total**2),
        own_variance=float((linear.own_noise[moves] / (2 * (linear.leak * theta**2)[moves])).max()),
        imbalance=imbalance,
        has_newcomers=has_newcomers,
        largest_p=p.max(),
        other_p=p.sum() - p.max(),
    )


def _best_step(plans: Sequence[_Plan]) -> tuple[float, list[float]]:
    """The step, and the level of θ as each phase starts and after the last."""
    if not plans:
        return _LARGEST_STEP, []
    largest = min(_LARGEST_STEP, *(_MOST_NOISE**2 / plan.variance for plan in plans))
    steps = np.array(list(islice(descending(largest), _STEPS_TRIED)))
    levels = [np.full_like(steps, _START_PER_LIMIT * plans[0].level)]
    # `apart` is how far the θ lie from each other, and `swing` how far chance moves them all.
    cost, apart, swing = np.zeros((3, len(steps)))
    for plan in plans:
        noise = np.sqrt(steps * plan.variance)
        relaxations, fading = steps * plan.rounds * np.array([[plan.rate], [plan.slowest_rate]])
        start = levels[-1] / plan.level - 1
        apart = apart + plan.imbalance * plan.level + plan.has_newcomers * swing
        error = (
            np.abs(_left_of(start, relaxations / 2))
            + np.abs(_left_of(start, relaxations / 10)) / 5
            + apart / plan.level * np.exp(-fading / 2)
            + DEVIATIONS * noise * np.minimum(1, 2 / np.sqrt(relaxations))
            + DEVIATIONS * np.sqrt(steps * plan.own_variance * np.minimum(1, 4 / fading))
            + 4 * np.maximum(noise, _HARMLESS_NOISE) ** 2
            + clipping_error(plan.largest_p, plan.other_p, noise, relaxations)
        )
        # On this scale, a phase that no step can serve does not outweigh the others.
        cost += np.log1p(error / TOLERANCE)
        levels.append(plan.level * (1 + _left_of(start, relaxations)))
        apart, swing = apart * np.exp(-fading), DEVIATIONS * noise * plan.level
    best = int(np.flatnonzero(cost <= cost.min() * (1 + 1e-6))[0])
    return float(steps[best]), [float(level[best]) for level in levels]


def _left_of(start: Floats, relaxations: Floats) -> Floats:
    """What is left of Σp's relative distance D from its limit, which follows D' = −D/(1 + D).

    From above, D·e^D falls exponentially, and Winitzki's formula inverts it within 2%.
    """
    above = np.maximum(start, _TINY)
    soft = np.logaddexp(0, above + np.log(above) - relaxations)
    falling = np.minimum(soft * (1 - np.log1p(soft) / (2 + soft)), above)
    return np.where(start > 0, falling, start * np.exp(-relaxations))
