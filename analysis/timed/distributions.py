"""The laws of csma_core as objects to integrate against. The laws fall into five families."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from analysis.timed.transform_points import ROOT_STEP, Array, Points, decay_knots
from csma_core.config import laws
from csma_core.config.laws import Branch, Law

Rule = tuple[Array, Array]
NOTHING = np.empty(0)

_GAUSS = {order: np.polynomial.legendre.leggauss(order) for order in (2, 4, 16)}
_MANY_JUMPS = 1000
_FEW_ATOMS = 8


def gauss(top: float, knots: Array, jumps: Array) -> Rule:
    """Nodes and weights on (0, top) for a function that is smooth between knots and jumps."""
    smooth = np.unique(np.concatenate([[0, top], knots[knots < top]]))
    edges = np.union1d(smooth, jumps[jumps < top])
    left, width = edges[:-1], np.diff(edges)
    orders = np.full(len(width), 16)
    if len(jumps) > _MANY_JUMPS:  # they cut the panels into slivers, which few nodes resolve
        share = width / np.diff(smooth)[np.searchsorted(smooth, left, "right") - 1]
        orders = np.select([share < 1 / 1000, share < 1 / 16], [2, 4], 16)
    nodes, weights = [], []
    for order, (x, w) in _GAUSS.items():
        chosen = orders == order
        nodes.append((left[chosen, None] + np.outer(width[chosen], (x + 1) / 2)).ravel())
        weights.append(np.outer(width[chosen], w / 2).ravel())
    return np.concatenate(nodes), np.concatenate(weights)


class Time(ABC):
    """A random time X. Its law is smooth between its `knots`, but for atoms at `jumps`."""

    mean: float
    variance: float
    knots: Array
    jumps: Array = NOTHING
    masses: Array = NOTHING

    @property
    def top(self) -> float:
        """A time that X exceeds with a chance below 1e-30."""
        return float(self.knots.max())

    @abstractmethod
    def with_mean(self, mean: float) -> "Time":
        """The law of the same shape with another mean."""

    @abstractmethod
    def at_most(self, x: Array) -> Array:
        """P(X ≤ x)"""

    @abstractmethod
    def exceeds(self, x: Array) -> Array:
        """P(X > x)"""

    def reaches(self, x: Array) -> Array:
        """P(X ≥ x)"""
        return self.exceeds(x)

    @abstractmethod
    def mean_below(self, x: Array) -> Array:
        """E[X; X ≤ x]"""

    def capped_mean(self, x: Array) -> Array:
        """E min(X, x)"""
        return np.asarray(self.mean_below(x) + x * self.exceeds(x))

    @abstractmethod
    def excess(self, x: Array) -> Array:
        """E (X − x)⁺"""

    @abstractmethod
    def rule(self, knots: Array = NOTHING, jumps: Array = NOTHING) -> Rule:
        """Nodes and weights for E f(X), where f is smooth between these knots and jumps."""

    @cached_property
    def third_cumulant(self) -> float:
        x, weights = self.rule()
        return float(weights @ (x - self.mean) ** 3)

    def damped(self, rate: float, knots: Array = NOTHING) -> tuple[Rule, Rule]:
        """The measures exp(−rate·x)·P(X ∈ dx) and exp(−rate·x)·P(X > x)dx."""
        knots = np.concatenate([knots, decay_knots(rate)])
        x, weights = self.rule(knots)
        y, dy = gauss(self.top, np.concatenate([knots, self.knots]), self.jumps)
        return (x, weights * np.exp(-rate * x)), (y, dy * self.exceeds(y) * np.exp(-rate * y))

    def transforms(self, points: Points, shift: float = 0.0) -> tuple[Array, Array]:
        """X̃(s) and the tail's transform (1 − X̃(s))/s, at s = shift + each point."""
        law, tail = self.damped(shift, points.knots(self.top))
        return points.sum(*law), points.sum(*tail)


def _tail_from(complement: Array, s: Array, mean: float) -> Array:
    tiny = np.abs(s) * mean < 1e-100
    return np.where(tiny, mean, complement / np.where(tiny, 1, s))


class Atoms(Time):
    """A law on finitely many values."""

    def __init__(self, values: Array, masses: Array) -> None:
        self.jumps, self.masses, self.knots = values, masses, values[-1:]
        self.mean = float(masses @ values)
        self.variance = float(masses @ (values - self.mean) ** 2)
        self._chance_below, self._chance_above = self._partial_sums(masses)
        self._mean_below, self._mean_above = self._partial_sums(masses * values)

    @staticmethod
    def _partial_sums(terms: Array) -> tuple[Array, Array]:
        return np.append(0, np.cumsum(terms)), np.append(np.cumsum(terms[::-1])[::-1], 0)

    def _rank(self, x: Array) -> Array:
        return np.searchsorted(self.jumps, x, "right")

    def with_mean(self, mean: float) -> Time:
        return Atoms(self.jumps / self.mean * mean, self.masses)

    def at_most(self, x: Array) -> Array:
        return np.asarray(self._chance_below[self._rank(x)])

    def exceeds(self, x: Array) -> Array:
        return np.asarray(self._chance_above[self._rank(x)])

    def reaches(self, x: Array) -> Array:
        return self._chance_above[np.searchsorted(self.jumps, x, "left")]

    def mean_below(self, x: Array) -> Array:
        return np.asarray(self._mean_below[self._rank(x)])

    def excess(self, x: Array) -> Array:
        return np.asarray(self._mean_above[self._rank(x)] - x * self.exceeds(x))

    def rule(self, knots: Array = NOTHING, jumps: Array = NOTHING) -> Rule:
        return self.jumps, self.masses

    def transforms(self, points: Points, shift: float = 0.0) -> tuple[Array, Array]:
        if len(self.jumps) > _FEW_ATOMS:
            return super().transforms(points, shift)
        s = points.s + shift
        law, complement = np.zeros_like(s), np.zeros_like(s)
        for value, mass in zip(self.jumps, self.masses, strict=True):
            law += mass * np.exp(-s * value)
            complement -= mass * np.expm1(-s * value)
        return law, _tail_from(complement, s, self.mean)


class Continuous(Time):
    """A law with a density."""

    @abstractmethod
    def density(self, x: Array) -> Array: ...

    def rule(self, knots: Array = NOTHING, jumps: Array = NOTHING) -> Rule:
        x, dx = gauss(self.top, np.concatenate([knots, self.knots]), jumps)
        weights = dx * self.density(x)
        held = weights > 0
        return x[held], weights[held] / weights.sum()


class Flat(Continuous):
    """The uniform law."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high, self.knots = low, high, np.array([low, high])
        self.mean, self.variance = (low + high) / 2, (high - low) ** 2 / 12

    def with_mean(self, mean: float) -> Time:
        return Flat(self.low / self.mean * mean, self.high / self.mean * mean)

    def density(self, x: Array) -> Array:
        return ((x >= self.low) & (x <= self.high)) / (self.high - self.low)

    def at_most(self, x: Array) -> Array:
        return np.clip((x - self.low) / (self.high - self.low), 0, 1)

    def exceeds(self, x: Array) -> Array:
        return np.clip((self.high - x) / (self.high - self.low), 0, 1)

    def mean_below(self, x: Array) -> Array:
        return np.asarray(self.at_most(x) * (self.low + np.minimum(x, self.high)) / 2)

    def excess(self, x: Array) -> Array:
        return np.asarray(self.exceeds(x) * ((np.maximum(x, self.low) + self.high) / 2 - x))


class ErlangMixture(Continuous):
    """One of several Erlang laws, picked at random."""

    def __init__(self, branches: Sequence[Branch]) -> None:
        self.branches = branches
        self.mean = math.fsum(chance * k * stage for chance, k, stage in branches)
        self.variance = math.fsum(
            chance * (k * stage**2 + (k * stage - self.mean) ** 2) for chance, k, stage in branches
        )
        steps = ROOT_STEP * np.arange(-6, 7)
        self.knots = np.concatenate(
            [stage * np.maximum(0, math.sqrt(k) + steps) ** 2 for _, k, stage in branches]
        )

    def with_mean(self, mean: float) -> Time:
        scale = mean / self.mean
        return ErlangMixture([Branch(c, k, stage * scale) for c, k, stage in self.branches])

    def density(self, x: Array) -> Array:
        total = np.zeros_like(x)
        for chance, k, stage in self.branches:
            # Centred on the mean, with Stirling's series, to stay exact for millions of stages.
            y = x / (k * stage)
            if k < 100:
                level = k * math.log(k) - k - math.lgamma(k)
            else:
                level = math.log(k / (2 * math.pi)) / 2 - 1 / (12 * k) + 1 / (360 * k**3)
            total += chance * np.exp(level + k * (np.log(y) - (y - 1))) / x
        return total

    def at_most(self, x: Array) -> Array:
        return np.asarray(sum(c * special.gammainc(k, x / t) for c, k, t in self.branches))

    def exceeds(self, x: Array) -> Array:
        return np.asarray(sum(c * _erlang_tail(k, x / t) for c, k, t in self.branches))

    def mean_below(self, x: Array) -> Array:
        below = sum(c * k * t * special.gammainc(k + 1, x / t) for c, k, t in self.branches)
        return np.asarray(below)

    def excess(self, x: Array) -> Array:
        above = sum(c * k * t * _erlang_tail(k + 1, x / t) for c, k, t in self.branches)
        return np.asarray(above - x * self.exceeds(x))

    def transforms(self, points: Points, shift: float = 0.0) -> tuple[Array, Array]:
        s = points.s + shift
        law, complement = np.zeros_like(s), np.zeros_like(s)
        for chance, k, stage in self.branches:
            if k == 1:
                part = chance / (1 + s * stage)
                law += part
                complement += part * s * stage
            else:
                exponent = -k * special.log1p(s * stage)
                law += chance * np.exp(exponent)
                complement -= chance * np.expm1(exponent)
        return law, _tail_from(complement, s, self.mean)


def _erlang_tail(stages: int, x: Array) -> Array:
    if stages <= 2:  # many times faster than the general function
        return np.asarray(np.exp(-x) * (1 + (stages - 1) * x))
    return np.asarray(special.gammaincc(stages, x))


class Lognormal(Continuous):
    """A time whose logarithm is normal."""

    def __init__(self, mean: float, log_sd: float) -> None:
        self.mean, self.log_sd = mean, log_sd
        self.variance = mean**2 * math.expm1(log_sd**2)
        # The third moment has its weight 3·log_sd standard deviations up.
        scores = np.arange(-12, 13 + 3 * log_sd, min(1.5, 0.7 / log_sd))
        self.knots = mean * np.exp(log_sd * scores - log_sd**2 / 2)

    def _score(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(x / self.mean) / self.log_sd + self.log_sd / 2)

    def with_mean(self, mean: float) -> Time:
        return Lognormal(mean, self.log_sd)

    def density(self, x: Array) -> Array:
        height = np.exp(-(self._score(x) ** 2) / 2) / math.sqrt(2 * math.pi)
        return np.asarray(height / (x * self.log_sd))

    def at_most(self, x: Array) -> Array:
        return np.asarray(special.ndtr(self._score(x)))

    def exceeds(self, x: Array) -> Array:
        return np.asarray(special.ndtr(-self._score(x)))

    def mean_below(self, x: Array) -> Array:
        return np.asarray(self.mean * special.ndtr(self._score(x) - self.log_sd))

    def excess(self, x: Array) -> Array:
        above = self.mean * special.ndtr(self.log_sd - self._score(x))
        return np.asarray(above - x * self.exceeds(x))


class Pareto(Continuous):
    """P(X > x) = (scale/x)^shape, from `scale` up."""

    def __init__(self, law: laws.Pareto) -> None:
        self._law, self.mean, self.scale, self.shape = law, law.mean, law.scale, law.shape
        self.variance = (
            self.mean**2 / (self.shape * (self.shape - 2)) if self.shape > 2 else math.inf
        )
        # Far enough for a chance of 1e-30 and, from a shape of 4, for the third moment.
        reach = 70 / self.shape if self.shape < 4 else max(70 / self.shape, 28 / (self.shape - 3))
        steps = math.ceil(reach / min(0.7, 4 / self.shape))
        self.knots = self.scale * np.exp(np.linspace(0, reach, steps + 1))

    def _log_ratio(self, x: Array) -> Array:
        return np.asarray(np.log(np.maximum(x / self.scale, 1)))

    def with_mean(self, mean: float) -> Time:
        return Pareto(self._law.model_copy(update={"mean": mean}))

    def density(self, x: Array) -> Array:
        return np.asarray((x >= self.scale) * self.shape * self.exceeds(x) / x)

    def at_most(self, x: Array) -> Array:
        return np.asarray(-np.expm1(-self.shape * self._log_ratio(x)))

    def exceeds(self, x: Array) -> Array:
        return np.asarray(np.exp(-self.shape * self._log_ratio(x)))

    def mean_below(self, x: Array) -> Array:
        return np.asarray(-self.mean * np.expm1((1 - self.shape) * self._log_ratio(x)))

    def excess(self, x: Array) -> Array:
        above = np.maximum(x, self.scale) * self.exceeds(x) / (self.shape - 1)
        return np.asarray(above + np.maximum(self.scale - x, 0))


# A law narrower than this share of its mean has too few floats in it for a quadrature.
_NARROWEST = 1e-12


def as_time(law: Law) -> Time:
    """The law in the form that the solvers integrate against."""
    if isinstance(law, laws.Empirical):
        values, counts = np.unique(law.values, return_counts=True)
        return Atoms(values, counts / counts.sum())
    if isinstance(law, laws.Uniform):
        if law.high - law.low > _NARROWEST * law.mean:
            return Flat(law.low, law.high)
    elif isinstance(law, laws.Lognormal):
        if law.log_sd > _NARROWEST:
            return Lognormal(law.mean, law.log_sd)
    elif isinstance(law, laws.Pareto):
        if 1 / law.shape > _NARROWEST:
            return Pareto(law)
    elif not isinstance(law, laws.Deterministic) and law.branches:
        return ErlangMixture(law.branches)
    return Atoms(np.array([float(law.mean)]), np.ones(1))
