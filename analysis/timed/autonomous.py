"""One queue of de Haan, Boucherie and van Ommeren, "A polling model with an autonomous server".

A visit lasts an exponential time of rate ξ whatever happens. A job that it cuts off starts again
at the next visit, with a fresh service time X. Numbers in brackets are the paper's equations.

The transforms are written with a = X̃(ξ+s), τ = (1 − a)/(ξ+s) and k = 1 + ξ(1 − D̃(s))/s, where D
is the absence. Lemma 1 then reads G̃ = a/(a + sτk), and no 0/0 is left at s = 0.
"""

from functools import lru_cache

import numpy as np

from analysis.timed import series
from analysis.timed.cycle import Cycle
from analysis.timed.distributions import Rule, Time
from analysis.timed.transform_points import Array, Points


@lru_cache(maxsize=1024)
def _attempt(service: Time, xi: float) -> tuple[Array, Array]:
    """The power series of a and τ."""
    law, tail = service.damped(xi)
    return series.of(law), series.of(tail)


class AutonomousQueue:
    """One queue of an autonomous server, which no other queue affects."""

    def __init__(self, cycle: Cycle, index: int) -> None:
        self.cycle, self.index = cycle, index
        self.rate, self.service, visit, _ = cycle.stops[index]
        self.xi = 1 / visit.mean
        self._a, self._tau = _attempt(self.service, self.xi)
        self.success = float(self._a[0])
        # Time under service per job, wasted attempts included.
        self._work = float(self._tau[0]) / self.success if self.success else np.inf
        self.rho = self.rate and self.rate * self._work
        self.zeta = visit.mean / cycle.mean
        self.generalised_load = self.rho / self.zeta

    @property
    def _g1(self) -> float:
        """The mean time from a job's first attempt to its departure."""
        return self._work / self.zeta

    @property
    def mean_wait(self) -> float:
        """Until the first attempt: an M/G/1 wait with service G, and the rest of an absence."""
        cycle, g1 = self.cycle, self._g1
        d1, d2 = cycle.d1[self.index], cycle.d2[self.index]
        cut_off, cut_off_time = self.xi * self._tau[0], -self.xi * self._tau[1]
        g2 = (2 * cut_off_time * (cycle.mean + g1) + cut_off * (d2 + 2 * d1 * g1)) / self.success
        return float(self.rate * g2 / (2 * (1 - self.generalised_load)) + d2 / (2 * cycle.mean))

    @property
    def mean_sojourn(self) -> float:
        return self.mean_wait + self._g1

    @property
    def mean_length_during_visit(self) -> float:
        residual_absence = self.cycle.d2[self.index] / (2 * self.cycle.mean)
        return float(self.rate * (self.mean_sojourn - residual_absence))

    @property
    def sojourn_second_moment(self) -> float:
        k = series.ONE + self.xi * self.cycle.absence_series(self.index)[1]
        bottom = self._a + series.times(series.S - self.rate * series.ONE, self._tau, k)
        return series.second_moment(self._idle_here * series.over(series.times(self._a, k), bottom))

    @property
    def _idle_here(self) -> float:
        """The share of time in which the server is at this queue and it is empty."""
        return self.zeta - self.rho

    def _factors(self, points: Points) -> tuple[Array, Array]:
        a, tau = self.service.transforms(points, self.xi)
        k = 1 + self.xi * self.cycle.absence(self.index, points)[1]
        return (1 - self.generalised_load) * a / (a + (points.s - self.rate) * tau * k), k

    def length_during_visit(self, points: Points) -> Array:
        """E[z^N | the server is here] at s = λ(1 − z) (§5.1.2)."""
        return self._factors(points)[0]

    def sojourn_transform(self, points: Points) -> Array:
        """§4.5. At s = λ(1 − z) it is also the generating function of the queue length [1]."""
        during_visit, k = self._factors(points)
        return np.asarray(during_visit * self.zeta * k)

    @property
    def sojourn_atoms(self) -> Rule:
        """A job that finds the server idle here, and is not cut off, stays for just its service."""
        values = self.service.jumps
        return values, self._idle_here * self.service.masses * np.exp(-self.xi * values)

    @property
    def events_per_cycle(self) -> dict[str, float]:
        """The paper's masses [10, 11, 13] and its constants pX, pI and κ are ratios of these."""
        served, ends_idle = self.rate * self.cycle.mean, 1 - self.generalised_load
        return {
            "visit_start": 1.0,
            "visit_end": 1.0,
            "attempt_start": served / self.success,
            "service_completion": served,
            "attempt_cut_off": self.generalised_load,
            "idle_start": ends_idle * (1 + self.rate / self.xi),
            "idle_end_by_arrival": ends_idle * self.rate / self.xi,
            "idle_cut_off": ends_idle,
        }
