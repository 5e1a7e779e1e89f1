"""The mean visit times that make the mean sojourn of all jobs least. Each law keeps its shape.

With constant or measured times the objective jumps, and it is infinite where a queue is unstable.
So one mean is found by scanning its whole range and zooming in, not by following a slope.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from analysis.timed.autonomous import AutonomousQueue
from analysis.timed.cycle import Cycle
from analysis.timed.distributions import Time
from analysis.timed.infinite import InfiniteQueue
from analysis.timed.stability import SMALLEST_SUCCESS, overloaded
from analysis.timed.transform_points import Array

_RANGE = 1e4  # how far beyond the model's own times a best mean is looked for
_POINTS_PER_DECADE = 8
_MOST_TIES = 200
_ZOOMS = 3  # of the scan's local minima
_PRECISION = 1e-6
_GAIN = 1e-9  # less than this share of the objective is rounding
_ROUNDS = 6


class Best(NamedTuple):
    """Mean visit times, and the mean sojourn that they give."""

    means: Array
    objective: float


@lru_cache(maxsize=1024)
def _with_mean(visit: Time, mean: float) -> Time:
    return visit.with_mean(mean)


class VisitTimes:
    """The search for the mean visit times with the least mean sojourn."""

    def __init__(self, cycle: Cycle, *, autonomous: bool) -> None:
        self.cycle, self._autonomous = cycle, autonomous
        times = [*cycle.visits, *(stop.service.mean for stop in cycle.stops), cycle.mean]
        if cycle.switchovers.any():
            times.append(cycle.switchovers.sum())
        self._shortest, self._longest = min(times) / _RANGE, max(times) * _RANGE

    def objective(self, means: Array) -> float:
        pairs = zip(self.cycle.stops, means, strict=True)
        cycle = Cycle([stop._replace(visit=_with_mean(stop.visit, mean)) for stop, mean in pairs])
        sojourns = np.zeros(len(means))
        for index in map(int, np.flatnonzero(cycle.rates)):
            queue = (AutonomousQueue if self._autonomous else InfiniteQueue)(cycle, index)
            if queue.success < SMALLEST_SUCCESS:
                return np.inf
            if isinstance(queue, AutonomousQueue) and overloaded(queue):
                return np.inf
            sojourns[index] = queue.mean_sojourn
        return cycle.overall(sojourns)

    def best_for(self, index: int, means: Array) -> Best | None:
        """The other means stay. None if the objective falls, or is flat, towards 0 or infinity."""

        def trying(mean: float) -> Array:
            return np.where(np.arange(len(means)) == index, mean, means)

        def scan(candidates: Array) -> Array:
            return np.array([self.objective(trying(mean)) for mean in candidates])

        count = int(_POINTS_PER_DECADE * np.log10(self._longest / self._shortest))
        candidates = np.union1d(
            np.geomspace(self._shortest, self._longest, count), [means[index], *self._ties(index)]
        )
        values = scan(candidates)
        at_the_ends = min(values[0], values[-1])
        dips = 1 + np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] <= values[2:]))
        found = []
        for dip in sorted(dips[np.isfinite(values[dips])], key=lambda k: values[k])[:_ZOOMS]:
            (low, mean, high), least = candidates[dip - 1 : dip + 2], values[dip]
            while high - low > _PRECISION * mean:
                probe = (low + mean) / 2 if mean - low > high - mean else (mean + high) / 2
                if (value := self.objective(trying(probe))) < least:
                    mean, probe, least = probe, mean, value
                low, high = (probe, high) if probe < mean else (low, probe)
            found.append(Best(trying(mean), least))
        best = min(found, key=lambda each: each.objective, default=None)
        return best if best and best.objective < at_the_ends * (1 - _GAIN) else None

    def _ties(self, index: int) -> Array:
        """The means at which a fixed visit just holds a fixed service, and the objective drops."""
        _, service, visit, _ = self.cycle.stops[index]
        services, visits = (
            values[values > 0][:: -1 - len(values) // _MOST_TIES]
            for values in (service.jumps, visit.jumps)
        )
        ties = np.outer(services, visit.mean / visits).ravel()
        if len(visit.jumps) > 1:
            ties *= 1 + 1e-14  # scaling must not round a visit to just below the service
        ties = ties[(ties > self._shortest) & (ties < self._longest)]
        return ties[:: 1 + len(ties) // _MOST_TIES]

    def best_together(self) -> Best | None:
        """Means that no change to a single one, and no small change to several, improves."""
        best = Best(self.cycle.visits, self.objective(self.cycle.visits))
        for _ in range(_ROUNDS):
            before = best.objective
            best = self._descend(best)
            for index in range(len(best.means)):
                if (better := self.best_for(index, best.means)) is None:
                    return None
                best = better
            if best.objective > before * (1 - _GAIN):
                shrunk, stretched = (self.objective(best.means * scale) for scale in (0.5, 2))
                return best if min(shrunk, stretched) > best.objective * (1 + _GAIN) else None
        return None

    def _descend(self, start: Best) -> Best:
        size, limits = len(start.means), np.log([self._shortest, self._longest])
        corner = np.log(start.means)
        result = minimize(
            lambda logs: np.log(self.objective(np.exp(logs))),
            corner,
            method="Nelder-Mead",
            bounds=[limits] * size,
            options={
                "initial_simplex": corner + 0.1 * np.eye(size + 1, size, -1),
                "xatol": _PRECISION,
                "fatol": _GAIN / 100,
                "adaptive": size > 2,
            },
        )
        value = self.objective(means := np.exp(result.x))
        return Best(means, value) if value < start.objective * (1 - _GAIN / 100) else start
