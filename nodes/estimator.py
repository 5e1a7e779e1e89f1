"""A node's estimate of its own load, for `gamma = "estimate"`. Also compiled for `fast`."""

import math
from dataclasses import dataclass

from csma_core.config.disciplines import optimal_gamma
from nodes.queue import QueueState

# γ falls to 0 as the load nears 1, and the node would never be heard again.
_HIGHEST_LOAD = 0.99


@dataclass(slots=True)
class LoadEstimator:
    """Four sums that fade by a factor e with every `window` packets. A `weight` of 0: the load."""

    window: float
    weight: float
    updated: float
    offered_then: int = 0
    sent_then: int = 0
    arrivals: float = 0.0
    time: float = 0.0
    packets: float = 0.0
    work: float = 0.0


def estimate_gamma(
    estimator: LoadEstimator, queue: QueueState, now: float, duration: float
) -> float:
    """Learn from the visit of `duration` that ended `now`, and give γ by equation (34)."""
    arrivals, packets = queue.offered - estimator.offered_then, queue.sent - estimator.sent_then
    fade = math.exp(-arrivals / estimator.window)
    estimator.arrivals = fade * estimator.arrivals + arrivals
    estimator.time = fade * estimator.time + (now - estimator.updated)
    fade = math.exp(-packets / estimator.window)
    estimator.packets = fade * estimator.packets + packets
    estimator.work = fade * estimator.work + duration
    estimator.updated, estimator.offered_then, estimator.sent_then = now, queue.offered, queue.sent
    if estimator.work > 0:
        load = estimator.arrivals / estimator.time * estimator.work / estimator.packets
        queue.load = min(load, _HIGHEST_LOAD)
    weight = estimator.weight if estimator.weight > 0 else queue.load
    return optimal_gamma(queue.rule, queue.parameter, queue.load, weight)
