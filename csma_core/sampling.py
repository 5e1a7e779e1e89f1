"""Drawing from a law. A law is flattened to a *recipe* of floats, which compiled code can read."""

import math
from collections.abc import Sequence

from csma_core.streams import Stream, erlang, exponential, normal, uniform

EXPONENTIAL = 0.0  # then the mean
CONSTANT = 1.0  # then the value
UNIFORM = 2.0  # then low and high
LOGNORMAL = 3.0  # then the mean and standard deviation of the logarithm
EMPIRICAL = 4.0  # then the number of values, and the values
ERLANG_MIXTURE = 5.0  # then the number of branches, and each one's chance, stages and stage mean
PARETO = 6.0  # then the least value and the shape


def draw(recipes: Sequence[float], at: int, stream: Stream) -> float:
    """One value of the law whose recipe begins at `recipes[at]`."""
    form, first = recipes[at], recipes[at + 1]
    if form == EXPONENTIAL:
        return first * exponential(stream)
    if form == CONSTANT:
        return first
    if form == UNIFORM:
        return first + (recipes[at + 2] - first) * uniform(stream)
    if form == LOGNORMAL:
        return math.exp(first + recipes[at + 2] * normal(stream))
    if form == EMPIRICAL:
        return recipes[at + 2 + int(first * uniform(stream))]
    if form == PARETO:
        return first * math.exp(exponential(stream) / recipes[at + 2])
    branch, last = at + 2, at + 3 * int(first) - 1
    chance = uniform(stream)
    while branch < last and chance >= recipes[branch]:
        chance -= recipes[branch]
        branch += 3
    return recipes[branch + 2] * erlang(stream, int(recipes[branch + 1]))
