"""The third moment of a law, which the spread of waits needs."""

import math

from csma_core.config import laws
from csma_core.config.laws import Law


class ThreeMoments(laws.Moments):
    """A law known by three moments."""

    third_moment: float


def third_moment(law: Law) -> float:
    """E[X³]. It is NaN for a law that does not fix it."""
    match law:
        case ThreeMoments():
            return law.third_moment
        case laws.Deterministic() | laws.Moments(branches=()):
            return law.mean**3
        case laws.Uniform(low=low, high=high):
            return (low + high) * (low**2 + high**2) / 4
        case laws.Lognormal():
            ratio = law.second_moment / law.mean
            return ratio * ratio * ratio
        case laws.Pareto():
            return law.moment(3)
        case laws.Empirical():
            return math.fsum(value**3 for value in law.values) / len(law.values)
        case laws.Exponential() | laws.Erlang() | laws.Hyperexponential():
            return math.fsum(c * k * (k + 1) * (k + 2) * t**3 for c, k, t in law.branches)
    return math.nan
