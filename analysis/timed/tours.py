"""The order of one tour that serves the most jobs: §6 of Vlasiou and Yechiali."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from analysis.timed.infinite import InfiniteQueue
from analysis.timed.transform_points import Array


def best_tour(
    queues: Sequence[InfiniteQueue],
    lead_in: Array,
    lead_out: Array,
    start: Array | None,
    *,
    skip_empty: bool,
) -> dict[str, Any]:
    """Theorems 1 and 2. A stop takes its lead-in, its visit and its lead-out, and `start` holds
    the queue lengths now. They decide which queues are visited, but never in which order."""
    cycle = queues[0].cycle
    p = np.array([queue.success for queue in queues])
    m = np.array([queue.mean_attempt for queue in queues])
    duration = lead_in + cycle.visits + lead_out
    index = cycle.rates * p / duration
    order = np.argsort(index, kind="stable")
    if skip_empty and start is not None:
        order = order[start[order] > 0]

    def served(order: Array) -> float | None:
        """[6.1, 6.3]"""
        if start is None:
            return None
        rates = cycle.rates[order]
        before = np.cumsum(duration[order]) - duration[order] + lead_in[order]
        newcomers = rates * (cycle.visits - m)[order]
        return float(np.sum(p[order] * (start[order] + rates * before) + newcomers))

    return {
        "index": index,
        "best_order": order,
        "served_best": served(order),
        "served_worst": served(order[::-1]),
    }
