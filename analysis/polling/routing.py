"""The three ways in which a server moves, each with the moments of its switch-overs.

Each has the visit `frequencies` q, and the raw moments `sigma` and `sigma2` of one switch-over.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from analysis.polling.precision import Array, require_memory
from csma_core.config.laws import Law
from csma_core.config.models import Model
from csma_core.errors import CsmanetError

# Rounding errors grow with the number of returns to a queue between visits to the busiest one.
_MOST_RETURNS = 1e9
_RAREST_VISIT = 1e-100
# How many N × N arrays markovian.py holds at once when N is large.
_SOLVER_MATRICES = 34


@dataclass(frozen=True)
class Chain:
    """Markovian routing. Entry [i, j] of each matrix is about the move from i to j."""

    matrix: Array
    s: Array
    s2: Array

    @cached_property
    def _excursions(self) -> tuple[int, Array]:
        """The most visited queue, and the mean visits [i, j] to j from i before reaching it.

        Unlike the fundamental matrix, this keeps its relative accuracy at rarely visited queues.
        """
        size = len(self.matrix)
        require_memory(_SOLVER_MATRICES * size**2, f"Markovian routing of {size:,} queues")
        generator = -self.matrix
        np.fill_diagonal(generator, 0)
        np.fill_diagonal(generator, -generator.sum(axis=1))
        try:
            home = int(np.linalg.solve(generator.T + 1, np.ones(size)).argmax())
            generator[home] = generator[:, home] = 0
            generator[home, home] = 1
            # The transpose is dominant by columns, so its elimination swaps no rows.
            visits = np.linalg.inv(generator.T).T
        except np.linalg.LinAlgError:
            raise _almost_reducible() from None
        visits[home, home] = 0
        if not np.abs(visits).max() <= _MOST_RETURNS:
            raise _almost_reducible()
        return home, visits

    @cached_property
    def frequencies(self) -> Array:
        home, visits = self._excursions
        q: Array = self.matrix[home] @ visits
        q[home] = 1
        if not q.min() >= _RAREST_VISIT:
            raise _almost_reducible()
        return q / float(q.sum())

    def reverse(self, matrix: Array) -> Array:
        """The time reversal of a matrix: from p_ij it makes p̃_ij, Boxma [2.3]."""
        return matrix.T * self.frequencies / self.frequencies[:, None]

    @cached_property
    def green(self) -> Array:
        """Γ: where q·b = 0, x = Γb solves x = P̃x + b, and so does x plus any constant."""
        return self.reverse(self._excursions[1])

    @cached_property
    def sigma(self) -> float:
        return float(self.frequencies @ (self.matrix * self.s).sum(axis=1))

    @cached_property
    def sigma2(self) -> float:
        return float(self.frequencies @ (self.matrix * self.s2).sum(axis=1))

    def as_chain(self) -> "Chain":
        return self


def _almost_reducible() -> CsmanetError:
    return CsmanetError(
        "routing: the server moves between some groups of queues so rarely that rounding would "
        "spoil the answer. Raise the smallest routing probabilities"
    )


@dataclass(frozen=True)
class RandomRouting:
    """The next queue is drawn afresh, and a switch-over depends only on the queue just left."""

    frequencies: Array
    s: Array
    s2: Array

    @property
    def sigma(self) -> float:
        return float(self.frequencies @ self.s)

    @property
    def sigma2(self) -> float:
        return float(self.frequencies @ self.s2)

    def as_chain(self) -> Chain:
        return Chain(np.tile(self.frequencies, (len(self.s), 1)), self.s[:, None], self.s2[:, None])


@dataclass(frozen=True)
class Tour:
    """A fixed table of queues, with the switch-over after each of its positions."""

    order: NDArray[np.intp]
    s: Array
    s2: Array

    @cached_property
    def visits(self) -> NDArray[np.intp]:
        return np.bincount(self.order)

    @property
    def cyclic(self) -> bool:
        return len(self.order) == len(self.visits)

    @property
    def frequencies(self) -> Array:
        return self.visits / len(self.order)

    @property
    def sigma(self) -> float:
        return float(self.s.mean())

    @property
    def sigma2(self) -> float:
        return float(self.s2.mean())

    def per_queue(self, by_position: Array) -> Array:
        """The mean over each queue's positions."""
        return np.bincount(self.order, by_position) / self.visits

    def as_chain(self) -> Chain:
        """Only a cyclic tour is a Markov chain on the queues."""
        place = np.argsort(self.order)
        matrix = np.eye(len(place))[np.roll(self.order, -1)[place]]
        return Chain(matrix, self.s[place, None], self.s2[place, None])


Route = Chain | RandomRouting | Tour


def moments_of(laws: Iterable[Law]) -> tuple[Array, Array]:
    """The laws' means and raw second moments."""
    first, second = np.array([(law.mean, law.second_moment) for law in laws]).T
    return first, second


def read_route(model: Model) -> Route:
    """The most special of the three that describes the model, however the file spells it."""
    routing, size = model.routing, len(model.queues)
    if routing is None:
        return _tour(model, list(range(size)))
    if routing.table is not None:
        return _tour(model, _shortest_period(list(routing.table)))
    if routing.probabilities is not None:
        return random_route(model, np.array(routing.probabilities))
    matrix = np.array(routing.matrix)
    matrix /= matrix.sum(axis=1, keepdims=True)
    if order := _only_cycle(matrix):
        return _tour(model, order)
    if np.all(matrix == matrix[0]):
        return random_route(model, matrix[0])
    s, s2 = _switchovers(model)
    # The law of a move that is never made plays no part, even if its variance is infinite.
    return Chain(matrix, s, np.where(matrix > 0, s2, s**2) if model.switchover_matrix else s2)


def random_route(model: Model, probabilities: Array) -> Chain | RandomRouting:
    """Random routing. It is a general chain if a switch-over depends on its target."""
    p = probabilities / probabilities.sum()
    s, s2 = _switchovers(model)
    if np.all(s == s[:, :1]) and np.all(s2 == s2[:, :1]):
        return RandomRouting(p, s[:, 0], s2[:, 0])
    return Chain(np.tile(p, (len(p), 1)), s, s2)


def _switchovers(model: Model) -> tuple[Array, Array]:
    """Rows are origins. There is one column if the target makes no difference."""
    size = len(model.queues)
    targets = range(size if model.switchover_matrix else 1)
    s, s2 = moments_of(model.switchover(i, j) for i in range(size) for j in targets)
    return s.reshape(size, -1), s2.reshape(size, -1)


def _tour(model: Model, order: list[int]) -> Tour:
    moves = zip(order, order[1:] + order[:1], strict=True)
    return Tour(np.array(order), *moments_of(model.switchover(*move) for move in moves))


def _shortest_period(table: list[int]) -> list[int]:
    length = len(table)
    periods = (n for n in range(1, length + 1) if length % n == 0 and table[n:] == table[:-n])
    return table[: next(periods)]


def _only_cycle(matrix: Array) -> list[int] | None:
    if np.count_nonzero(matrix) != len(matrix):
        return None
    order = [0]
    for _ in matrix:
        order.append(int(matrix[order[-1]].argmax()))
    return order[:-1] if order[-1] == 0 and len(set(order)) == len(matrix) else None
