"""Sets of points s at which Laplace transforms are wanted, each with its own fast summation.

A transform with no closed form is a quadrature sum Σ w·exp(−s·x). A set of points says where the
panels of the quadrature must break (`knots`), and then adds the sum up at all of its points.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import gammaln, xlogy

Array = NDArray[Any]

# The square root of a Poisson count has standard deviation 1/2, whatever its mean.
ROOT_STEP = 1.5
_ROOT_REACH = 7.0


class Points(Protocol):
    """The points `s` at which transforms are wanted."""

    s: Array

    def knots(self, top: float) -> Array:
        """Breaks between 0 and `top` that make every exp(−s·x) smooth on each panel."""

    def sum(self, x: Array, weights: Array) -> Array:
        """Σ weights·exp(−s·x) at each s."""


def decay_knots(rate: float) -> Array:
    """Breaks for exp(−rate·x), as far as it is a float."""
    return 2.0 ** np.arange(11) / rate if rate > 0 else np.empty(0)


class Axis:
    """A few real points s ≥ 0."""

    def __init__(self, values: Sequence[float]) -> None:
        self.s = np.array(values, dtype=float)

    def knots(self, top: float) -> Array:
        powers = [np.floor(np.log2(decay_knots(s))) for s in self.s]
        return np.asarray(2.0 ** np.unique(np.concatenate(powers)))

    def sum(self, x: Array, weights: Array) -> Array:
        return np.array([weights @ np.exp(-s * x) for s in self.s])


class Line:
    """The points (DAMPING + 2πik)/period for k < `terms`, where an inversion reads a transform."""

    DAMPING = 20.0
    _OVERSAMPLING = 4
    _TAYLOR_TERMS = 13
    _RADIANS_PER_PANEL = 16

    def __init__(self, period: float, terms: int) -> None:
        self.period = period
        self.s = (self.DAMPING + 2j * np.pi * np.arange(terms)) / period

    def knots(self, top: float) -> Array:
        width = self._RADIANS_PER_PANEL / self.s[-1].imag
        return np.arange(0, min(top, self.period) + width, width)

    def sum(self, x: Array, weights: Array) -> Array:
        """An FFT of the nodes moved onto a lattice, with the move undone by a Taylor series."""
        # Times beyond the period cannot change a distribution function within it.
        inside = x < self.period
        phase = x[inside] / self.period
        term = weights[inside] * np.exp(-self.DAMPING * phase)
        size = self._OVERSAMPLING * len(self.s)
        nearest = np.rint(phase * size)
        cell, offset = nearest.astype(np.intp) % size, phase * size - nearest
        turn = -2j * np.pi * np.arange(len(self.s)) / size
        total, factor = np.zeros_like(self.s), np.ones_like(self.s)
        for order in range(1, self._TAYLOR_TERMS + 1):
            total += factor * fft.rfft(np.bincount(cell, term, size))[: len(self.s)]
            term = term * offset
            factor = factor * turn / order
        return total


class Torus:
    """The points σ = Σ λ_j(1 − z_j), where z_j runs over the roots of unity of order sizes[j].

    A transform at σ is the generating function of the arrivals during that time.
    """

    def __init__(self, rates: Sequence[float], sizes: Sequence[int]) -> None:
        self.rates, self.sizes = list(rates), tuple(sizes)
        self.counts = np.ix_(*(np.arange(size) for size in sizes))
        # Signed frequencies and expm1 keep 1 − z exact where z is near 1.
        self.gaps = np.ix_(*(-np.expm1(-2j * np.pi * fft.fftfreq(size)) for size in sizes))
        self.s = np.zeros(self.sizes, complex)
        for rate, gap in zip(rates, self.gaps, strict=True):
            self.s += rate * gap
        self._rate = math.fsum(rates)
        self._most = sum(sizes) - len(sizes)

    def knots(self, top: float) -> Array:
        if self._rate == 0:
            return np.empty(0)
        reach = min(math.sqrt(self._rate * top), math.sqrt(self._most) + _ROOT_REACH)
        return np.arange(0, reach + ROOT_STEP, ROOT_STEP) ** 2 / self._rate

    def sum(self, x: Array, weights: Array) -> Array:
        """The FFT of the law of the arrivals: Poisson in all, and multinomial among the queues."""
        arrivals, split = self._split
        law = self._mixed_poisson(self._rate * x, weights)[arrivals] * split
        law.flat[-1] += weights.sum() - law.sum()  # what overflows the grid stays on it
        return np.asarray(fft.fftn(law))

    @cached_property
    def _split(self) -> tuple[Array, Array]:
        arrivals, log_chance = np.zeros(self.sizes, np.intp), np.zeros(self.sizes)
        for rate, count in zip(self.rates, self.counts, strict=True):
            arrivals += count
            log_chance += xlogy(count, rate and rate / self._rate) - gammaln(count + 1)
        return arrivals, np.exp(log_chance + gammaln(arrivals + 1))

    def _mixed_poisson(self, means: Array, weights: Array) -> Array:
        law, roots = np.zeros(self._most + 1), np.sqrt(means)
        block = max(1, min(512, 2**22 // max(1, len(means))))
        for first in range(0, len(law), block):
            if math.sqrt(first) > roots.max(initial=0) + _ROOT_REACH:
                break
            n = np.arange(first, min(first + block, len(law)))[:, None]
            near = (roots > n[0] ** 0.5 - _ROOT_REACH) & (roots < n[-1] ** 0.5 + _ROOT_REACH)
            chances = np.exp(xlogy(n, means[near]) - means[near] - gammaln(n + 1))
            law[first : first + block] = chances @ weights[near]
        return law
