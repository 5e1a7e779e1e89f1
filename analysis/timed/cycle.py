"""What both timed models share: the round of visits, and the absence that one queue sees."""

from collections import Counter
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from analysis.timed.distributions import Time, as_time
from analysis.timed.transform_points import Array, Points
from csma_core.config.models import Model

Transforms = tuple[Array, Array]


class Stop(NamedTuple):
    """One queue. Queues with equal laws share their `Time`s, so equal stops compare equal."""

    rate: float
    service: Time
    visit: Time
    switchover: Time


class Cycle:
    """The stops in their order, and the mean time that one round of them takes."""

    def __init__(self, stops: Sequence[Stop]) -> None:
        self.stops = list(stops)
        self.rates = np.array([stop.rate for stop in stops])
        self.visits = np.array([stop.visit.mean for stop in stops])
        self.switchovers = np.array([stop.switchover.mean for stop in stops])
        self.mean = float(self.visits.sum() + self.switchovers.sum())
        # The first two moments of each queue's absence: all switch-overs and all other visits.
        self.d1 = self._absence_cumulant("mean")
        self.d2 = self._absence_cumulant("variance") + self.d1**2

    @classmethod
    def of(cls, model: Model) -> "Cycle":
        time, size = cache(as_time), len(model.queues)
        stops = []
        for index, queue in enumerate(model.queues):
            assert queue.visit is not None
            switchover = model.switchover(index, (index + 1) % size)
            laws = time(queue.service), time(queue.visit), time(switchover)
            stops.append(Stop(queue.arrival_rate, *laws))
        return cls(stops)

    def _absence_cumulant(self, name: str) -> Array:
        visits = np.array([getattr(stop.visit, name) for stop in self.stops])
        # Summed from both sides: the total less one's own would lose a short absence.
        before = np.append(0, np.cumsum(visits[:-1]))
        after = np.append(np.cumsum(visits[:0:-1])[::-1], 0)
        switching = sum(getattr(stop.switchover, name) for stop in self.stops)
        return np.asarray(before + after + switching)

    @cached_property
    def _d3(self) -> Array:
        cumulant = self._absence_cumulant("third_cumulant")
        return np.asarray(cumulant + 3 * self.d1 * self.d2 - 2 * self.d1**3)

    def absence_series(self, index: int) -> Transforms:
        """The power series of `absence`."""
        d1, d2, d3 = self.d1[index], self.d2[index], self._d3[index]
        return np.array([1, -d1, d2 / 2]), np.array([d1, -d2 / 2, d3 / 6])

    def absence(self, index: int, points: Points) -> Transforms:
        """Ã(s) and (1 − Ã(s))/s for the absence A from queue `index`."""
        parts = Counter(stop.switchover for stop in self.stops if stop.switchover.mean > 0)
        parts.update(stop.visit for other, stop in enumerate(self.stops) if other != index)
        total = np.ones_like(points.s), np.zeros_like(points.s)
        for time, count in parts.items():
            power = time.transforms(points)
            for bit in reversed(f"{count:b}"):
                if bit == "1":
                    total = _in_turn(total, power)
                power = _in_turn(power, power)
        return total

    @cached_property
    def twins(self) -> list[int]:
        """For each queue, the first one equal to it. Their own laws are the same."""
        first: dict[Stop, int] = {}
        return [first.setdefault(stop, index) for index, stop in enumerate(self.stops)]

    def since_visit(self) -> Array:
        """[i][j] is the mean time from the end of a visit to j until the next visit to i starts."""
        starts = np.append(0, np.cumsum(self.visits + self.switchovers)[:-1])
        gaps = starts[:, None] - (starts + self.visits)
        return np.asarray(gaps + self.mean * np.triu(np.ones_like(gaps)))

    def overall(self, per_queue: Array) -> float:
        """The mean over all jobs."""
        return float(self.rates @ per_queue / self.rates.sum())


def _in_turn(first: Transforms, second: Transforms) -> Transforms:
    return first[0] * second[0], first[1] + first[0] * second[1]
