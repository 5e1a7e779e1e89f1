"""Power series in s, cut after s². A transform's series holds the first two moments."""

import numpy as np

from analysis.timed.distributions import Rule
from analysis.timed.transform_points import Array

ONE = np.array([1.0, 0.0, 0.0])
S = np.array([0.0, 1.0, 0.0])


def of(measure: Rule) -> Array:
    """The series of ∫ exp(−s·x) measure(dx)."""
    x, weights = measure
    return np.array([weights.sum(), -(weights @ x), (weights * x) @ x / 2])


def times(*factors: Array) -> Array:
    """The product of series."""
    product = ONE
    for factor in factors:
        product = np.convolve(product, factor)[:3]
    return product


def over(top: Array, bottom: Array) -> Array:
    """The quotient of two series."""
    _, first, second = bottom / bottom[0]
    return times(top / bottom[0], np.array([1, -first, first**2 - second]))


def second_moment(transform: Array) -> float:
    """E[X²], from the series of its transform."""
    return float(2 * transform[2])
