"""Moments at polling instants of a fixed tour, by descendant sets (van der Mei, section 3).

One backward pass over the tour, [13] to [15], traces every target back to the tour's start. The
targets are Y_i at each position's poll, and all of Y at the tour's end. Earlier tours add the
series [17] to [19], which is summed by repeated squaring: a load of 0.999 costs ten more steps.
"""

from typing import NamedTuple

import numpy as np

from analysis.polling.precision import Array, imprecise, require_agreement, require_memory
from analysis.polling.routing import Tour
from analysis.polling.system import Polls, System

_MOST_SQUARINGS = 64


class _Descendants(NamedTuple):
    """What one unit adds to each target. Columns are the polls, then the queues at the end."""

    of_queue: Array  # a unit of Y_k at the start of the tour: α of the paper
    of_switchover: Array  # a unit of time in the switch-over after a position
    of_visit: Array  # a unit of time in the visit at a position


def _trace_back(system: System, tour: Tour) -> _Descendants:
    size, length = system.size, len(tour.order)
    require_memory(
        (size + length) * (2 * size + 3 * length), f"a tour of {length:,} visits to {size:,} queues"
    )
    alpha = np.eye(size, length + size, k=length)
    total = alpha.sum(axis=0)
    of_switchover, of_visit = np.empty((2, length, length + size))
    for position in reversed(range(length)):
        i = tour.order[position]
        of_switchover[position] = total
        others = np.maximum(total - alpha[i], 0)
        of_visit[position] = others + (1 - system.join[i]) * alpha[i]
        alpha[i] *= 1 - system.exhaustiveness[i]
        alpha[i] += system.served[i] * system.load[i] * others  # [13]
        alpha[i, position] = 1
        total = others + alpha[i]
    return _Descendants(alpha, of_switchover, of_visit)


def _means(system: System, tour: Tour, traced: _Descendants) -> tuple[Array, Array]:
    """E[Y] at the start of the tour, and E[Y_i] at each position's poll [10]."""
    length = len(tour.order)
    fresh = tour.s @ traced.of_switchover
    try:
        start = np.linalg.solve(np.eye(system.size) - traced.of_queue[:, length:].T, fresh[length:])
    except np.linalg.LinAlgError:
        raise imprecise("the equations of the means are singular") from None
    found = start @ traced.of_queue[:, :length] + fresh[:length]
    require_agreement(tour.per_queue(found), system.found, "the balance of arrivals and services")
    return start, found


def visit_times(system: System, tour: Tour) -> Array:
    """The mean length of the visit at each position."""
    if tour.cyclic:
        return (system.load * system.cycle)[tour.order]
    _, found = _means(system, tour, _trace_back(system, tour))
    return found * (system.served * system.load)[tour.order]


def _sum_over_tours(step: Array, term: Array) -> Array:
    """Σ_c (stepᶜ)ᵀ term stepᶜ. Nothing in it is negative, so nothing cancels."""
    for _ in range(_MOST_SQUARINGS):
        earlier = step.T @ term @ step
        term = term + earlier
        if step.max() < 1e-9 and np.all(earlier.diagonal() <= 1e-15 * term.diagonal()):
            return term
        step = step @ step
    raise imprecise("the descendant sets do not die out")


def solve_tour(system: System, tour: Tour, *, joint: bool = False) -> Polls:
    """The moments at polls. `joint` adds those of all queues."""
    length = len(tour.order)
    traced = _trace_back(system, tour)
    start, found = _means(system, tour, traced)

    # `spread` is the factorial second moment less the product of the means [11].
    switchover_variance = np.maximum(tour.s2 - tour.s**2, 0)
    visit_noise = found * system.noise[tour.order]
    sources = (switchover_variance, traced.of_switchover), (visit_noise, traced.of_visit)
    one_tour = np.zeros((system.size, system.size))
    own_spread = np.zeros(length)
    for strength, effect in sources:
        one_tour += (effect[:, length:].T * strength) @ effect[:, length:]
        own_spread += strength @ effect[:, :length] ** 2
    spread = _sum_over_tours(traced.of_queue[:, length:], one_tour)
    to_polls = traced.of_queue[:, :length]
    own_spread += np.einsum("kp,kp->p", to_polls, spread @ to_polls)
    own_second = tour.per_queue(own_spread + found**2)
    if not joint:
        return Polls(own_second)
    return Polls(own_second, *_walk_forwards(system, tour, start, spread))


def _walk_forwards(system: System, tour: Tour, mean: Array, spread: Array) -> tuple[Array, Array]:
    means, seconds = np.zeros((system.size,) * 2), np.zeros((system.size,) * 3)
    for i, s, s2 in zip(tour.order, tour.s, tour.s2, strict=True):
        means[i] += mean / tour.visits[i]
        seconds[i] += (spread + np.outer(mean, mean)) / tour.visits[i]
        d, reach = system.visit_step(i)
        spread = spread + np.outer(d, spread[i])
        spread += np.outer(spread[:, i], d) + system.noise[i] * mean[i] * np.outer(reach, reach)
        spread += max(s2 - s**2, 0)
        mean = mean + d * mean[i] + s
    return means, seconds
