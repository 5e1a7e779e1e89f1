"""How far a run's mean p will be from its limit, before the run starts."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats
from analysis.backoff.band import Linearisation
from analysis.backoff.integrator import IntegrationStep, MeanPathIntegrator
from analysis.backoff.limit import BackoffParameters, keeping_theta
from csma_core.config.scenario import Phase, Scenario

# Chance is allowed so many standard deviations.
DEVIATIONS = 3
# In a long run, noise lifts θ to this many standard deviations above its mean.
_HIGHEST_SWING = 4
_FORGOTTEN = 0.01


class Forecast(NamedTuple):
    """The mean p of a phase's second half, for the node that is furthest from its limit.

    As parts of that limit: `bias` is the distance to expect, and `error` adds what chance may do.
    """

    phase: Phase
    node: str
    bias: float
    error: float


def forecasts(scenario: Scenario) -> Iterator[Forecast]:
    """One for each phase that has an end, a mean path and a node that adapts."""
    integrator = MeanPathIntegrator(scenario.medium)
    for phase in keeping_theta(scenario.phases()):
        integrator.enter(phase)
        if (parameters := integrator.parameters) is None or phase.last_round is None:
            continue
        for _ in integrator.advance((phase.first_round + phase.last_round - 1) // 2):
            pass
        if integrator.unpredicted.max() <= _FORGOTTEN and parameters.sense_probability.any():
            yield _forecast(phase, parameters, integrator.advance(phase.last_round))
        for _ in integrator.advance(phase.last_round):
            pass


def _forecast(
    phase: Phase, parameters: BackoffParameters, late: Iterator[IntegrationStep]
) -> Forecast:
    rounds, sums = 0, np.zeros((3, len(parameters.gamma)))
    for last in late:
        rounds += last.rounds
        common = last.linear.follow**2 * last.spread.total
        own = last.spread.rest(last.linear.follow) + last.coupling.variance
        sums += last.rounds * np.array([last.theta, common, own])
    (theta, common, own), linear, limit = sums / rounds, last.linear, parameters.limit()
    # Over n rounds, a deviation that fades at the rate k averages out to 2/(kn) of its variance.
    variance = common * min(1, 2 / (linear.rate * rounds))
    variance += own * np.minimum(1, 2 / np.maximum(linear.leak * rounds, 1))
    noise = math.sqrt(last.spread.total) / float(parameters.gamma @ limit)
    bias = np.abs(theta / limit - 1)
    error = bias + DEVIATIONS * np.sqrt(variance) / limit + min(noise, 1) ** 2
    worst = int(error.argmax())
    p = parameters.gamma * limit * (parameters.sense_probability > 0)
    clipped = clipping_error(p.max(), p.sum() - p.max(), noise, 2 * rounds * linear.rate)
    return Forecast(phase, phase.nodes[worst].name, bias.max(), float(error[worst] + clipped))


def relative_noise(parameters: BackoffParameters, theta: Floats, epsilon: Floats) -> float:
    """The standard deviation of Σp about its limit at `theta`, as a part of that limit."""
    total = float(parameters.gamma @ theta)
    linear = Linearisation.at(parameters, theta, epsilon, parameters.gaps.mean(total))
    if linear.rate >= 2:
        return math.inf
    return math.sqrt(linear.noise / (linear.rate * (2 - linear.rate))) / total


def clipping_error(
    largest: float, others: float, noise: Floats | float, relaxations: Floats | float
) -> Floats:
    """By what part the other nodes' p ends too high, where noise takes the `largest` p up to 1.

    That node's θ is then clipped and theirs is not, so they gain on it until it has room. Meanwhile
    they gain about 0.8·`noise` in each of the `relaxations` of Σp. A lone node just loses as much.
    `others` is the sum of their p.
    """
    lacking = np.maximum(_HIGHEST_SWING * noise - (1 / largest - 1), 0)
    if others <= 0:
        return np.asarray(0.8 * lacking / _HIGHEST_SWING)
    return np.asarray(np.minimum(lacking / others, 0.8 * noise * relaxations))
