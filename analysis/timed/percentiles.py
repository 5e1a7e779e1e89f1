"""Percentiles of a sojourn time, by inverting its transform, each with a bound on its error.

A plain Fourier series rings at the jumps and kinks that constant times leave in the distribution
function. So the jumps are taken out and added back exactly, and the rest is inverted with a little
Gaussian noise added to the time. That series converges for every law. The noise hardly ever moves
a job by more than a known amount, which puts the true distribution function between two curves.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft

from analysis.timed.distributions import Rule
from analysis.timed.transform_points import Array, Line, Points

WORST_RELATIVE_ERROR = 0.01

_COARSE, _FINE = 512, 8192
_NOISE_TIMES_TERMS = 1.2  # of the period: the last term is then damped by exp(−28)
_NOISE_REACH = 5.5  # standard deviations, passed with a chance of 2e-8
_SLACK = 1e-7  # covers that chance, the aliasing of exp(−20), and rounding
_SAMPLES_PER_TERM = 8


class Sojourn(Protocol):
    """What the search for a percentile needs of a queue."""

    @property
    def mean_sojourn(self) -> float: ...

    @property
    def sojourn_atoms(self) -> Rule: ...

    def sojourn_transform(self, points: Points) -> Array: ...


class Percentile(NamedTuple):
    """A value, and the range that its numerical error leaves open."""

    low: float
    value: float
    high: float

    @property
    def error(self) -> float:
        return max(self.high - self.value, self.value - self.low)


def percentile(sojourn: Sojourn, level: float) -> Percentile | None:
    """The least t with P(sojourn ≤ t) ≥ level, or None if it cannot be pinned down."""
    ceiling = sojourn.mean_sojourn / (1 - level)  # Markov's inequality
    while True:
        found = _invert(sojourn, level, ceiling, _COARSE)
        if found.low == found.high:
            return found
        zoomed, ceiling = found.high < 0.8 * ceiling, min(ceiling, found.high)
        if not zoomed or ceiling < 1e-100:
            break
    found = _invert(sojourn, level, ceiling, _FINE)
    pinned = math.isfinite(found.high) and found.error <= WORST_RELATIVE_ERROR * found.value
    return found if pinned else None


def _invert(sojourn: Sojourn, level: float, ceiling: float, terms: int) -> Percentile:
    line = Line(2 * ceiling, terms)
    noise = _NOISE_TIMES_TERMS * line.period / terms
    values, masses = sojourn.sojourn_atoms
    transform = sojourn.sojourn_transform(line)
    if len(values):
        transform = transform - line.sum(values, masses)
    size = _SAMPLES_PER_TERM * terms
    damped = fft.irfft(transform * np.exp((noise * line.s) ** 2 / 2) / line.s, size)
    phase = np.arange(int(0.55 * size)) / size  # further on, undamping magnifies the rounding
    t = phase * line.period
    smooth = damped[: len(t)] * np.exp(Line.DAMPING * phase) * size / line.period

    def crossing(delay: float, lift: float) -> float:
        """Where the smooth part, delayed and lifted, and the jumps together reach the level."""
        jumps = values[values < t[-1]]
        times = np.union1d(t, np.concatenate([jumps, np.nextafter(jumps, 0)]))
        steps = np.append(0, np.cumsum(masses))[np.searchsorted(values, times, "right")]
        chance = np.interp(times - delay, t, smooth, left=0) + lift + steps
        after = int(np.argmax(chance >= level))
        if after == 0:
            return 0.0 if chance[0] >= level else math.inf
        if steps[after] > steps[after - 1]:
            return float(times[after])
        return float(np.interp(level, chance[after - 1 : after + 1], times[after - 1 : after + 1]))

    reach = _NOISE_REACH * noise + t[1]
    return Percentile(crossing(-reach, _SLACK), crossing(0, 0), crossing(reach, -_SLACK))
