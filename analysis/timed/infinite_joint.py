"""Queue-length distributions at polling instants, from the recursion [3.4–3.12] of Vlasiou et al.

A visit of length v keeps each waiting job with chance q(v) = P(B > v), and leaves a Poisson number
of newcomers with mean λ·E min(B, v). The other queues gain their arrivals during the same v.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import fft

from analysis.timed import grid
from analysis.timed.distributions import Rule
from analysis.timed.infinite import InfiniteQueue
from analysis.timed.transform_points import ROOT_STEP, Array, Torus

_NEGLIGIBLE = 1e-17


def _visit_rule(queue: InfiniteQueue, size: int, rate: float, most: int) -> Rule:
    """Visit lengths that resolve the thinning of `size` jobs, and up to `most` arrivals."""
    service, visit = queue.service, queue.visit
    v = np.sort(np.append(0, visit.rule(service.knots)[0]))
    # On the scale of square roots, Poisson and binomial counts have a constant spread.
    arrivals = np.sqrt(np.minimum(rate * v, 2 * most + 50))
    spread = arrivals + math.sqrt(size) * (1 - np.sqrt(service.exceeds(v)))
    knots = np.interp(np.arange(0, spread[-1], ROOT_STEP), spread, v)
    v, chance = visit.rule(np.append(knots, service.knots), service.jumps)
    likely = chance > _NEGLIGIBLE / len(chance)
    return v[likely], chance[likely] / chance[likely].sum()


def _left_behind(queue: InfiniteQueue, v: Array, size: int) -> Iterator[Array]:
    """For 0, 1, 2, … jobs found: [v][z] is the generating function of those left behind."""
    gap = Torus([1.0], [size]).s[: size // 2 + 1]
    pgf = np.exp(-queue.rate * np.outer(queue.service.capped_mean(v), gap))
    one_job = 1 - np.outer(queue.service.exceeds(v), gap)
    for _ in range(size):
        yield pgf
        pgf = pgf * one_job


def _law_when_polled(queue: InfiniteQueue, size: int, budget: grid.Budget) -> Array:
    """One queue alone is a Markov chain from visit to visit."""
    budget.check([size], memory=50.0 * size**2, seconds=0)
    v, chance = _visit_rule(queue, size, queue.rate, size)
    work = 4e-9 * len(v) * size**2 + 3e-11 * size**3
    budget.check([size], memory=50.0 * size * (size + len(v)), seconds=work)
    absence = queue.cycle.absence(queue.index, Torus([queue.rate], [size]))[0]
    rows = np.array([chance @ pgf for pgf in _left_behind(queue, v, size)])
    step = fft.irfft(rows * absence[: size // 2 + 1], size)
    return np.linalg.solve(np.eye(size) - step.T + 1 / size, np.full(size, 1 / size))


def laws_when_polled(
    queues: Sequence[InfiniteQueue], tail: float, budget: grid.Budget
) -> list[Array]:
    """The law of each queue as its own visit starts, when it is at its longest."""
    twins = queues[0].cycle.twins
    least = [math.floor(queue.mean_when_polled) + 1 for queue in queues]

    def law_on(index: int, size: int) -> Array:
        if budget.patient:  # the joint laws are next: refuse as soon as it is clear that we must
            try:
                _check(least, [1] * len(least), budget)
            except grid.TooLarge as error:
                raise grid.TooLarge(f"at least {error}") from None
        law = _law_when_polled(queues[index], size, budget.shared_by(len(set(twins))))
        least[index] = len(grid.trimmed(law, tail))
        return law

    found = {i: grid.grow(partial(law_on, i), queues[i].mean_when_polled, tail) for i in set(twins)}
    return [found[index] for index in twins]


class _Visit:
    """From the joint law as one visit starts to that as the next starts."""

    def __init__(self, queue: InfiniteQueue, rule: Rule, torus: Torus) -> None:
        self.i, (v, chance) = queue.index, rule
        size = torus.sizes[self.i]
        others = torus.s.take(0, axis=self.i).ravel()
        arrivals = np.exp(-np.outer(others, v)) * chance
        self._kernel = np.empty((len(others), size, size // 2 + 1), complex)
        for found, pgf in enumerate(_left_behind(queue, v, size)):
            self._kernel[:, found] = arrivals @ pgf
        switch = queue.cycle.stops[self.i].switchover.transforms(torus)[0]
        self._switch = np.moveaxis(switch, self.i, -1)[..., : size // 2 + 1]

    def __call__(self, law: Array) -> Array:
        law = np.moveaxis(law, self.i, -1)
        found = fft.fftn(law, axes=range(law.ndim - 1)).reshape(-1, 1, law.shape[-1])
        pgf = (found @ self._kernel).reshape(self._switch.shape) * self._switch
        return np.moveaxis(np.asarray(fft.irfftn(pgf, law.shape)), -1, self.i)


def joint_laws(
    queues: Sequence[InfiniteQueue],
    marginals: Sequence[Array],
    tolerance: float,
    budget: grid.Budget,
) -> list[Array]:
    """The joint law as each visit starts. `marginals` are those of `laws_when_polled`."""
    grid.check_axes(len(queues))
    rates, tail = queues[0].cycle.rates, grid.tail_for(tolerance, len(queues))
    sizes = [len(grid.trimmed(law, tail)) for law in marginals]
    rules = [_visit_rule(q, sizes[q.index], rates.sum(), sum(sizes)) for q in queues]
    _check(sizes, [len(v) for v, _ in rules], budget)
    torus = Torus(list(rates), sizes)
    visits = [_Visit(queue, rule, torus) for queue, rule in zip(queues, rules, strict=True)]

    def go_round(law: Array) -> list[Array]:
        laws = [law]
        for visit in visits:
            laws.append(visit(laws[-1]))
        return laws

    guess = grid.product([law[:size] for law, size in zip(marginals, sizes, strict=True)])
    # The chain forgets its past at the rate at which jobs leave.
    error = tolerance / 10 * min(queue.success for queue in queues) / math.sqrt(guess.size)
    first = grid.settle(lambda law: go_round(law)[-1] - law, guess / guess.sum(), error, budget)
    laws = go_round(first)[:-1]
    for i, law in enumerate(laws):
        grid.check_marginal(law, i, marginals[i], tolerance)
    return laws


def _check(sizes: Sequence[int], nodes: Sequence[int], budget: grid.Budget) -> None:
    cells = math.prod(map(float, sizes))
    listed = grid.BYTES_PER_LISTED_NUMBER * budget.patient
    memory = cells * (8 * (grid.KRYLOV_VECTORS + 20) + (40 + listed) * len(sizes) + 8 * sum(sizes))
    pairs = list(zip(sizes, nodes, strict=True))
    memory += max(48 * count * (cells / size + size) for size, count in pairs)
    work = sum(cells * size * (2e-10 * count + 3e-8) + 3e-6 * cells for size, count in pairs)
    budget.check(sizes, memory, work)
