"""Compiled sums over the paths of a decision diagram, where taking a node has the weight σ.

A state's *forward* sum is over the paths that lead to it, and its *backward* sum over those that
lead on from it. Where Z could overflow, every number is kept as its logarithm. The flag `logs`
says so, and `_plus` and `_times` then act on logarithms.
"""

import math

import numpy as np

from analysis.arrays import Floats, Integers
from analysis.graphs.compiled import compiled
from analysis.graphs.diagram import Diagram

_LARGEST_LOG_Z = 600


@compiled
def free_chances(diagram: Diagram, sigma: Floats) -> tuple[float, Floats]:
    """ln Z, and the logarithm of the chance that each node is free."""
    logs, _, forward, backward = _both_ways(diagram, sigma)
    log_free = np.empty(len(sigma))
    for node in range(len(sigma)):
        log_free[node] = _log_free(diagram, node, forward, backward, logs)
    return backward[0] if logs else math.log(backward[0]), log_free


@compiled
def gap_endings(
    diagram: Diagram, starts: Integers, targets: Integers, sigma: Floats, rates: Floats
) -> tuple[Floats, Floats]:
    """Each node's chance f to be free, and the rate 1/g at which a gap of its own ends.

    Given that i is free, σ is 0 on N[i]. That changes the sums only between the first and the last
    level of N[i], so only those levels are summed again.
    """
    logs, weights, forward, backward = _both_ways(diagram, sigma)
    free, endings = np.empty(len(sigma)), rates.copy()
    ahead, behind, given = np.empty_like(forward), np.empty_like(forward), weights.copy()
    for node in range(len(sigma)):
        free[node] = math.exp(_log_free(diagram, node, forward, backward, logs))
        neighbours = targets[starts[node] : starts[node + 1]]
        low = high = diagram.level[node]
        given[node] = _zero(logs)
        for other in neighbours:
            low, high = min(low, diagram.level[other]), max(high, diagram.level[other])
            given[other] = _zero(logs)
        _copy_level(diagram, low, forward, ahead)
        _copy_level(diagram, high + 1, backward, behind)
        _forward(diagram, low, high, given, ahead, logs)
        _backward(diagram, low, high + 1, given, behind, logs)
        for other in neighbours:
            also_free = math.exp(_log_free(diagram, other, ahead, behind, logs))
            endings[node] += rates[other] * also_free
        for other in neighbours:
            given[other] = weights[other]
        given[node] = weights[node]
    return free, endings


@compiled
def log_silent(diagram: Diagram, starts: Integers, members: Integers, sigma: Floats) -> Floats:
    """For each set `members[starts[i]:starts[i + 1]]`, ln P(none of it transmits)."""
    logs, weights, forward, backward = _both_ways(diagram, sigma)
    result, ahead, given = np.zeros(len(starts) - 1), np.empty_like(forward), weights.copy()
    for index in range(len(result)):
        silent = members[starts[index] : starts[index + 1]]
        low, high = len(sigma), 0
        for node in silent:
            low, high = min(low, diagram.level[node]), max(high, diagram.level[node] + 1)
            given[node] = _zero(logs)
        _copy_level(diagram, low, forward, ahead)
        _forward(diagram, low, high, given, ahead, logs)
        part = whole = _zero(logs)
        for state in range(diagram.first[high], diagram.first[high + 1]):
            part = _plus(part, _times(ahead[state], backward[state], logs), logs)
            whole = _plus(whole, _times(forward[state], backward[state], logs), logs)
        result[index] = part - whole if logs else math.log(part / whole)
        for node in silent:
            given[node] = weights[node]
    return result


@compiled
def _both_ways(diagram: Diagram, sigma: Floats) -> tuple[bool, Floats, Floats, Floats]:
    """`logs`, the weights, and every state's forward and backward sum."""
    bound, weights = 0.0, sigma.copy()
    for value in sigma:
        bound += math.log1p(value)
    logs = bound > _LARGEST_LOG_Z
    if logs:
        for node in range(len(sigma)):
            weights[node] = np.log(sigma[node])
    forward, backward = np.empty(len(diagram.skip)), np.empty(len(diagram.skip))
    forward[0] = backward[-1] = 0.0 if logs else 1.0
    _forward(diagram, 0, len(sigma), weights, forward, logs)
    _backward(diagram, 0, len(sigma), weights, backward, logs)
    return logs, weights, forward, backward


@compiled
def _forward(
    diagram: Diagram, low: int, high: int, weights: Floats, sums: Floats, logs: bool
) -> None:
    """From the sums of level `low`, fill in those up to level `high`."""
    order, _, first, skip, take = diagram
    for state in range(first[low + 1], first[high + 1]):
        sums[state] = _zero(logs)
    for k in range(low, high):
        weight = weights[order[k]]
        for state in range(first[k], first[k + 1]):
            sums[skip[state]] = _plus(sums[skip[state]], sums[state], logs)
            if take[state] >= 0:
                taken = _times(sums[state], weight, logs)
                sums[take[state]] = _plus(sums[take[state]], taken, logs)


@compiled
def _backward(
    diagram: Diagram, low: int, high: int, weights: Floats, sums: Floats, logs: bool
) -> None:
    """From the sums of level `high`, fill in those down to level `low`."""
    order, _, first, skip, take = diagram
    for k in range(high - 1, low - 1, -1):
        weight = weights[order[k]]
        for state in range(first[k], first[k + 1]):
            total = sums[skip[state]]
            if take[state] >= 0:
                total = _plus(total, _times(sums[take[state]], weight, logs), logs)
            sums[state] = total


@compiled
def _log_free(diagram: Diagram, node: int, forward: Floats, backward: Floats, logs: bool) -> float:
    """ln of (∂Z/∂σ)/Z. Z is summed at the node's own level, so that rounding errors cancel."""
    _, level, first, _, take = diagram
    part = whole = _zero(logs)
    for state in range(first[level[node]], first[level[node] + 1]):
        whole = _plus(whole, _times(forward[state], backward[state], logs), logs)
        if take[state] >= 0:
            part = _plus(part, _times(forward[state], backward[take[state]], logs), logs)
    return float(part - whole if logs else math.log(part / whole))


@compiled
def _copy_level(diagram: Diagram, k: int, source: Floats, copy: Floats) -> None:
    for state in range(diagram.first[k], diagram.first[k + 1]):
        copy[state] = source[state]


@compiled
def _zero(logs: bool) -> float:
    return -math.inf if logs else 0.0


@compiled
def _times(a: float, b: float, logs: bool) -> float:
    return a + b if logs else a * b


@compiled
def _plus(a: float, b: float, logs: bool) -> float:
    if not logs:
        return a + b
    low, high = min(a, b), max(a, b)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))
