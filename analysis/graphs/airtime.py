"""The law of a transmission's length, for the results that depend on more than its mean."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats


@dataclass(frozen=True, eq=False)
class Airtime:
    """Exponential if `values` is empty. Otherwise each of `values` has its chance in `weights`."""

    mean: float
    values: Floats
    weights: Floats

    @classmethod
    def exponential(cls, mean: float) -> Self:
        """The exponential law."""
        return cls(mean, np.empty(0), np.empty(0))

    @classmethod
    def discrete(cls, values: ArrayLike, weights: ArrayLike = 1.0) -> Self:
        """One value, a sample, or the nodes and weights of a quadrature rule for any other law."""
        values = np.atleast_1d(np.asarray(values, float))
        weights = np.full(len(values), weights, float)
        weights /= weights.sum()
        return cls(float(values @ weights), values, weights)

    @property
    def is_exponential(self) -> bool:
        """Whether the law has no memory."""
        return not len(self.values)

    def survival(self, rates: Floats) -> Floats:
        """Two rows, E[exp(−R·D)] and E[D·exp(−R·D)]/E[D], with a column for each R of `rates`.

        They are the parts of the transmissions, and of their time, that a Poisson stream misses.
        """
        if self.is_exponential:
            missed = 1 / (1 + rates * self.mean)
            return np.array([missed, missed**2])
        by_count_and_time = np.array([self.weights, self.weights * self.values / self.mean])
        return np.asarray(by_count_and_time @ np.exp(-np.outer(self.values, rates)))
