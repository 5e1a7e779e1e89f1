"""Whether a run has seen enough of the rare, long times that may decide a mean wait.

Batches cannot show the spread of what never happened. The laws can.
"""

import math
from collections.abc import Sequence

import numpy as np

from analysis.arrays import Floats, divide
from csma_core.config.laws import Deterministic, Empirical, Law, Lognormal, Pareto, Uniform

_ORDERS = np.array([2.0, 3.0, 4.0])


def higher_moments(law: Law) -> Floats:
    """E[X²], E[X³] and E[X⁴] of the law as it is sampled."""
    if isinstance(law, Lognormal):
        return np.asarray(np.exp(_ORDERS * law.log_mean + (_ORDERS * law.log_sd) ** 2 / 2))
    if isinstance(law, Pareto):
        return np.array([law.moment(order) for order in (2, 3, 4)])
    if isinstance(law, Empirical):
        return np.asarray(np.mean(np.array(law.values)[:, None] ** _ORDERS, axis=0))
    if isinstance(law, Uniform):
        spread = law.high ** (_ORDERS + 1) - law.low ** (_ORDERS + 1)
        return np.asarray(spread / (_ORDERS + 1) / (law.high - law.low))
    if isinstance(law, Deterministic) or not law.branches:
        return np.asarray(law.mean**_ORDERS)
    return np.array(
        [
            sum(
                chance * math.prod(mean * (stages + step) for step in range(order))
                for chance, stages, mean in law.branches
            )
            for order in (2, 3, 4)
        ]
    )


def effective_packets(
    laws: Sequence[Law], rates: Floats, scale: Floats, served: Floats, time: float
) -> Floats:
    """How many ordinary packets each queue's `served` ones are worth.

    Times of the `laws` begin at `rates`, and each holds up the packets that arrive in it. On
    average that costs Σ rate·E[X²]/2. The run must estimate it well beside `scale`: the mean wait,
    with the share taken out by which the load magnifies it.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        # Like nodes share one law, and there may be thousands of them.
        moments = {key: higher_moments(law) for key, law in {id(x): x for x in laws}.items()}
        terms = np.array([moments[id(law)] for law in laws])
        second, third, fourth = rates[rates > 0] @ terms[rates > 0]
        if np.isinf(fourth):
            return np.zeros_like(served)
        variance = fourth / (4 * time) + divide(third / 3, served)
        return np.asarray(np.fmin(served, divide(2 * np.fmax(scale, second / 2) ** 2, variance)))
