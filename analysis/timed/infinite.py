"""Moments and sojourns in Vlasiou and Yechiali, "M/G/∞ polling systems with random visit times".

During a visit V every job at the queue is served at once. One whose service time B outlasts the
visit draws a fresh one at the next; a tie counts as finished. Brackets are the paper's equations.
"""

from functools import lru_cache

import numpy as np

from analysis.timed import series
from analysis.timed.cycle import Cycle
from analysis.timed.distributions import NOTHING, Rule, Time, gauss
from analysis.timed.transform_points import Array, Points


def _attempts(service: Time, visit: Time, knots: Array = NOTHING) -> tuple[Rule, Rule, Rule]:
    """The measures whose transforms are u, g and f.

    u(s) = E[exp(−sB); B ≤ V]               a whole visit that succeeds
    g(s) = E[exp(−sB)·(V − B)⁺]             success within the visit in which the job arrives
    f(s) = ∫ exp(−sx)·P(B > x)P(V > x) dx   failure within that visit
    """
    knots = np.concatenate([knots, service.knots, visit.knots])
    b, chance = service.rule(knots, visit.jumps)
    x, dx = gauss(min(service.top, visit.top), knots, np.append(service.jumps, visit.jumps))
    return (
        (b, chance * visit.reaches(b)),
        (b, chance * visit.excess(b)),
        (x, dx * service.exceeds(x) * visit.exceeds(x)),
    )


@lru_cache(maxsize=1024)
def _attempt_series(service: Time, visit: Time) -> list[Array]:
    return [series.of(measure) for measure in _attempts(service, visit)]


class InfiniteQueue:
    """One queue whose jobs are all served at once during a visit."""

    def __init__(self, cycle: Cycle, index: int) -> None:
        self.cycle, self.index = cycle, index
        self.rate, self.service, self.visit, _ = cycle.stops[index]
        self._u, self._g, self._f = _attempt_series(self.service, self.visit)
        self.success = min(1.0, float(self._u[0]))  # p = P(B ≤ V)
        self.mean_attempt = float(self._f[0])  # m = E min(B, V)

    @property
    def mean_when_polled(self) -> float:
        """[3.2]"""
        return float(self.rate * (self.cycle.d1[self.index] + self.mean_attempt) / self.success)

    @property
    def mean_left_behind(self) -> float:
        return (1 - self.success) * self.mean_when_polled + self.rate * self.mean_attempt

    @property
    def mean_wait(self) -> float:
        """Until the first attempt: the rest of the absence in which the job arrives, if any."""
        return float(self.cycle.d2[self.index] / (2 * self.cycle.mean))

    @property
    def mean_sojourn(self) -> float:
        """[4.2–4.5], collected."""
        d1, m, p = self.cycle.d1[self.index], self.mean_attempt, self.success
        h = -self._g[1] - self._f[1]  # time spent within the visit of arrival, times C
        later = (d1**2 * (1 - p) + m * (2 * d1 + m)) / p
        return float((h + later) / self.cycle.mean) + self.mean_wait

    @property
    def sojourn_second_moment(self) -> float:
        absence, tail = self.cycle.absence_series(self.index)
        u, g, f = self._u, self._g, self._f
        to_polling = series.times(f, absence) + tail
        onwards = series.over(u, series.times(series.S, to_polling) + series.times(u, absence))
        return series.second_moment(g + series.times(to_polling, onwards)) / self.cycle.mean

    def sojourn_transform(self, points: Points) -> Array:
        """Replaces [4.6, 4.9, 4.11, 4.12], which take dependent times as independent."""
        knots = points.knots(min(self.service.top, self.visit.top))
        u, g, f = (points.sum(*part) for part in _attempts(self.service, self.visit, knots))
        absence, tail = self.cycle.absence(self.index, points)
        to_polling = f * absence + tail
        # R = u/(1 − wÃ), where w = 1 − u − sf is a whole visit that fails.
        onwards = u / (points.s * to_polling + u * absence)
        return np.asarray((g + to_polling * onwards) / self.cycle.mean)

    @property
    def sojourn_atoms(self) -> Rule:
        """A job that finishes within the visit in which it arrives stays for just its service."""
        values = self.service.jumps
        return values, self.service.masses * self.visit.excess(values) / self.cycle.mean


def mean_lengths(queues: list[InfiniteQueue]) -> tuple[Array, Array]:
    """[i][j] is the mean length of queue j as the visit to i starts, and as it ends [3.1–3.3]."""
    cycle = queues[0].cycle
    left_behind = np.array([queue.mean_left_behind for queue in queues])
    at_start = left_behind + cycle.rates * cycle.since_visit()
    at_end = at_start + np.outer(cycle.visits, cycle.rates)
    np.fill_diagonal(at_end, left_behind)
    return at_start, at_end


def covariances(queues: list[InfiniteQueue]) -> Array:
    """[i][j][k] is the covariance of the lengths of queues j and k as the visit to i starts.

    Given all visit and switch-over times, the lengths are independent and Poisson. So the
    covariance is that of their means, which each visit maps linearly, plus the Poisson variance.
    """
    steps = [_covariance_step(queue) for queue in queues]
    from_nothing, lost = np.zeros((2, len(queues), len(queues)))
    for loss, gain in steps:
        from_nothing = (1 - loss) * from_nothing + gain
        lost += (1 - lost) * loss
    of_means, result = from_nothing / lost, []
    for (loss, gain), means in zip(steps, mean_lengths(queues)[0], strict=True):
        result.append(of_means + np.diag(means))
        of_means = (1 - loss) * of_means + gain
    return np.array(result)


def _covariance_step(queue: InfiniteQueue) -> tuple[Array, Array]:
    """One visit and its switch-over take a covariance c to (1 − loss)·c + gain."""
    i, service, visit, rates = queue.index, queue.service, queue.visit, queue.cycle.rates
    v, chance = visit.rule(service.knots, service.jumps)
    finish = service.at_most(v)
    change = queue.rate * service.capped_mean(v) - finish * queue.mean_when_polled
    change -= chance @ change
    gain = np.outer(rates, rates) * visit.variance
    gain[i, :] = gain[:, i] = rates * (chance @ (change * (v - visit.mean)))
    gain[i, i] = chance @ change**2
    loss = np.zeros_like(gain)
    loss[i, :] = loss[:, i] = queue.success
    loss[i, i] = chance @ (finish * (2 - finish))
    return loss, gain + np.outer(rates, rates) * queue.cycle.stops[i].switchover.variance
