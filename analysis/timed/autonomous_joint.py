"""Queue-length distributions under an autonomous server: §4 and §5 of de Haan et al.

Generating functions are arrays over roots of unity z, as in the paper's Algorithm 1. α_i and β_i
are those at the start and at the end of a visit to i. β_i also holds throughout that visit.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft

from analysis.timed import grid
from analysis.timed.autonomous import AutonomousQueue
from analysis.timed.cycle import Cycle
from analysis.timed.transform_points import Array, Torus

_EPOCHS = 8


def _probabilities(pgf: Array) -> Array:
    return np.asarray(fft.ifftn(pgf).real / pgf.flat[0].real)


class Marginal:
    """The laws of one queue's length, on a circle that has less than `tail` beyond it."""

    def __init__(self, queue: AutonomousQueue, tail: float, budget: grid.Budget) -> None:
        self.queue = queue
        cycle, index = queue.cycle, queue.index

        def law_when_polled(size: int) -> Array:
            budget.check([size], memory=400 * size, seconds=2e-6 * size * len(cycle.stops))
            points = Torus([queue.rate], [size])
            absence = cycle.absence(index, points)[0]
            return _probabilities(queue.length_during_visit(points) * absence)

        # A queue is at its longest when the server comes back.
        mean = queue.mean_length_during_visit + queue.rate * cycle.d1[index]
        longest = grid.grow(law_when_polled, mean, tail)
        self._circle = Torus([queue.rate], [len(longest)])
        # One more place, for the job that an arrival or an attempt is sure to see.
        self.size = len(grid.trimmed(longest, tail)) + 1 if queue.rate else 1

    @cached_property
    def time_average(self) -> Array:
        """[1]"""
        return _probabilities(self.queue.sojourn_transform(self._circle))

    @cached_property
    def by_position(self) -> list[Array]:
        """The law given that the server is this many queues further on (§5.1.2)."""
        stops, first = self.queue.cycle.stops, self.queue.index
        pgf = self.queue.length_during_visit(self._circle)
        laws = [_probabilities(pgf)]
        for k in range(first, first + len(stops) - 1):
            for time in stops[k % len(stops)].switchover, stops[(k + 1) % len(stops)].visit:
                pgf = pgf * time.transforms(self._circle)[0]
            laws.append(_probabilities(pgf))
        return laws


def given_server_at(marginals: Sequence[Marginal], j: int) -> list[Array]:
    """The factors of the independence approximation [26]."""
    return [each.by_position[j - i] for i, each in enumerate(marginals)]


class _Visit:
    """Lemma 9, with its series summed. A trailing 0 in a name means z_i = 0."""

    def __init__(self, cycle: Cycle, i: int, torus: Torus) -> None:
        _, service, visit, switchover = cycle.stops[i]
        rate, xi, self.i = torus.rates[i], 1 / visit.mean, i
        self.z = 1 - torus.gaps[i]
        others = torus.s.take([0], axis=i)
        self.e = rate / (rate + xi + others)  # an idle spell ended by an arrival [21]
        self.f = xi / (rate + xi + others)  # an idle spell cut off [23]
        self.a, tail = service.transforms(torus, xi)  # an attempt completed [22]
        self.b = xi * tail  # an attempt cut off [24]
        self.r = 1 / (1 - self.a / self.z)
        self.rt = self.r * self.a * (self.e - 1 / self.z)
        self._returns = 1 / (1 - self._at_zero(self.rt))
        self.switch, self.switch_tail = switchover.transforms(torus)

    def _at_zero(self, pgf: Array) -> Array:
        return np.asarray(pgf.mean(axis=self.i, keepdims=True))

    def idle_and_attempt_starts(self, alpha: Array) -> tuple[Array, Array]:
        """Φ° and Φ − Φ° + z·e·Φ°, where Φ sums α and the states after each completion [20]."""
        free = self.r * alpha
        phi0 = self._at_zero(free) * self._returns
        return phi0, free + phi0 * (self.rt + (self.z * self.e - 1))

    def end(self, alpha: Array) -> Array:
        """β, the sum of [19]."""
        idle, attempts = self.idle_and_attempt_starts(alpha)
        return np.asarray(idle * self.f + attempts * self.b)


class Joint:
    """The joint laws of the queues in `kept`. Any other queue gets an axis of length 1."""

    def __init__(
        self,
        marginals: Sequence[Marginal],
        kept: Sequence[int],
        tolerance: float,
        budget: grid.Budget,
    ) -> None:
        self.cycle = cycle = marginals[0].queue.cycle
        sizes = _sizes(marginals, kept, budget)
        torus = Torus([rate * (i in kept) for i, rate in enumerate(cycle.rates)], sizes)
        self._visits = [_Visit(cycle, i, torus) for i in range(len(sizes))]
        # If no queue were ever empty, a cycle would just multiply by a factor. Dividing by 1 minus
        # that factor undoes the slow drift of long queues: the change then measures the error.
        slow = 1 - math.prod(visit.r * visit.b * visit.switch for visit in self._visits)
        speed_up = np.divide(1, slow, out=np.zeros_like(torus.s), where=torus.s != 0)

        def change(beta: Array) -> Array:
            return np.asarray((self._go_round(beta)[-1] - beta) * speed_up)

        factors = given_server_at(marginals, len(sizes) - 1)
        guess = grid.product([grid.fitted(*pair) for pair in zip(factors, sizes, strict=True)])
        start = fft.fftn(guess / guess.sum())
        # The 2-norm of a generating function bounds the 1-norm of its probabilities. The
        # correlation of a queue that is seldom occupied needs more, as far as rounding allows.
        occupied = min((1 - factors[i][0] for i in kept if sizes[i] > 1), default=1)
        rounding = 1e-14 * np.linalg.norm(start * speed_up)
        error = min(tolerance / 10, max(tolerance / 10 * occupied, rounding, 1e-14))
        last = grid.settle(change, start, error, budget)
        self._betas = self._go_round(last)
        self.given_server_at = [_probabilities(beta) for beta in self._betas]
        for j, law in enumerate(self.given_server_at):
            for i in kept:
                grid.check_marginal(law, i, marginals[i].by_position[j - i], tolerance)

    def _go_round(self, beta: Array) -> list[Array]:
        betas = []
        for i, visit in enumerate(self._visits):
            beta = visit.end(beta * self._visits[i - 1].switch)  # [18]
            betas.append(beta)
        return betas

    @cached_property
    def time_average(self) -> Array:
        """[25], with each switch-over following the visit before it."""
        parts = zip(self._betas, self.cycle.visits, self._visits, strict=True)
        weighted = sum(beta * (mean + visit.switch_tail) for beta, mean, visit in parts)
        return _probabilities(np.asarray(weighted))

    def after_events(self, i: int, events: Sequence[str]) -> dict[str, Array]:
        """The law just after each of these kinds of event at queue i [12, 14–17, Lemma 7]."""
        visit = self._visits[i]
        alpha = self._betas[i - 1] * self._visits[i - 1].switch
        idle, attempts = visit.idle_and_attempt_starts(alpha)
        idle = idle * np.ones_like(alpha)
        pgfs = {
            "visit_start": alpha,
            "visit_end": self._betas[i],
            "attempt_start": attempts,
            "service_completion": attempts * visit.a / visit.z,
            "attempt_cut_off": attempts * visit.b,
            "idle_start": idle,
            "idle_end_by_arrival": idle * visit.e * visit.z,
            "idle_cut_off": idle * visit.f,
        }
        return {event: _probabilities(pgfs[event]) for event in events}


def _sizes(marginals: Sequence[Marginal], kept: Sequence[int], budget: grid.Budget) -> list[int]:
    count = len(marginals)
    grid.check_axes(count)
    sizes = [fft.next_fast_len(each.size) if i in kept else 1 for i, each in enumerate(marginals)]
    cells = math.prod(map(float, sizes))
    working = 16 * (grid.KRYLOV_VECTORS + 20 + 9 * count)
    listed = grid.BYTES_PER_LISTED_NUMBER * (1 + _EPOCHS * count) * budget.patient
    budget.check(sizes, memory=cells * (working + listed), seconds=1.5e-6 * cells * count)
    return sizes
