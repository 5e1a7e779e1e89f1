"""The step size ε of Algorithm 5.1, which the nodes use and the analysis follows."""

import math

DECAYING = 0.0


def step_size(step: float, M: float, update: float) -> float:
    """ε for a node's own `update`-th update, counted from 1. `step` is a constant, or DECAYING."""
    if step == DECAYING:
        return 1 / (update + math.log(update) + 10 * M)
    return step
