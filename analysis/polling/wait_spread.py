"""The standard deviation of waits, from the third moments of the queues at polling instants.

A visit and a switch-over each turn the first three factorial moments of Y into new ones. Each order
is linear in itself, given the lower ones, so the three are found in turn as fixed points. What a
visit takes from its own queue's moments then gives those of the wait, by the distributional form of
Little's law. That needs a wait not to depend on later arrivals, and so holds only where r = 1.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analysis.polling.fixed_point import fixed_point
from analysis.polling.precision import Array
from analysis.polling.routing import Chain, RandomRouting, Tour
from analysis.polling.system import System
from analysis.polling.third_moments import third_moment
from csma_core.config.models import Model

# The most queues: unasked, and on request. A routing matrix has N⁴ unknowns, and the rest N³.
_MOST_QUEUES, _MOST_QUEUES_UNDER_A_MATRIX = (20, 60), (10, 25)
_MOST_VISITS = 100, 1000

# Moments of the orders 1, 2, … so far. The last is the one being solved for.
_Moments = Sequence[Array]


class _Move(NamedTuple):
    """A way into a poll: from the end of the visit at `origin`, by a switch-over with `moments`.

    `chance` is that of this way, given the poll.
    """

    origin: int
    chance: float
    moments: Array


class _Poll(NamedTuple):
    """A place in the route, and the ways into it."""

    queue: int
    moves: list[_Move]


def too_large(system: System, asked: bool) -> str:
    """Why the spread is not worked out for a system of this size. Empty if it is."""
    route = system.route
    limits = [(system.size, "queues", _MOST_QUEUES)]
    if isinstance(route, Chain):
        limits = [(system.size, "queues under a routing matrix", _MOST_QUEUES_UNDER_A_MATRIX)]
    elif isinstance(route, Tour):
        limits.append((len(route.order), "visits in a table", _MOST_VISITS))
    for size, what, (_, most) in limits:
        if size > most:
            return f"It is given for up to {most:,} {what}."
    for size, what, (unasked, _) in limits:
        if size > unasked and not asked:
            return f"For more than {unasked} {what} it takes a while, so ask for it: --wait-sd."
    return ""


def why_no_third_moments(model: Model, system: System) -> str:
    """Names a time whose third moment is infinite or not given. Empty if there is none."""
    times = [("service time", i, q.service) for i, q in enumerate(model.queues) if q.arrival_rate]
    times += [("switch-over", i, model.switchover(i, j)) for i, j in _moves_made(system)]
    for what, index, law in times:
        if not math.isfinite(third := third_moment(law)):
            fault = "is not given" if math.isnan(third) else "is infinite"
            return (
                f"It needs the third moment of the {what} of {model.label(index)}, which {fault}."
            )
    return ""


def _moves_made(system: System) -> list[tuple[int, int]]:
    route = system.route
    if isinstance(route, Tour):
        return list(zip(route.order.tolist(), np.roll(route.order, -1).tolist(), strict=True))
    return [(i, j) for i, j in np.argwhere(route.as_chain().matrix).tolist()]


def wait_moments(model: Model, system: System) -> tuple[Array, Array]:
    """E[W] and E[W²] of a branching system. The second is right only for queues with r = 1."""
    equations = _Equations(model, system)
    for order in (1, 2, 3):
        equations.solve(order)
    second, third = equations.taken_by_visits(2), equations.taken_by_visits(3)
    spare = 1 - system.load
    mean = (second / system.cycle + system.arrival * system.b2) / (2 * spare)
    service = system.arrival * (mean * system.b2 + equations.b3 / 3)
    return mean, (third / (3 * system.cycle) + service) / spare


class _Equations:
    """The moments at the start and at the end of each visit in the route."""

    def __init__(self, model: Model, system: System) -> None:
        self._system, self._polls = system, _read_polls(model, system)
        self.b3 = np.array([third_moment(q.service) if q.arrival_rate else 0 for q in model.queues])
        # λE[T³], where T is the time that one packet found adds to the visit.
        spare, joining = 1 - system.join * system.load, system.join * system.arrival
        self._skew = system.arrival * system.r * (self.b3 + 3 * joining * system.b2**2 / spare)
        self._skew /= spare**4
        self._shared = isinstance(system.route, RandomRouting)
        self._starts: list[list[Array]] = [[] for _ in self._polls]
        self._ends: list[list[Array]] = [[] for _ in self._polls]
        # A sweep works out the polls in turn. Only those that a later visit leads to are unknown.
        self._unknown = [0] if self._shared else self._led_to_by_later_visits()

    def _led_to_by_later_visits(self) -> list[int]:
        places = enumerate(self._polls)
        return [at for at, poll in places if any(move.origin >= at for move in poll.moves)]

    def solve(self, order: int) -> None:
        system = self._system
        typical = functools.reduce(np.multiply.outer, [system.found] * order)
        floor = np.array([typical] * len(self._unknown))
        guess = np.abs(self._step(np.zeros_like(floor), True))
        x = fixed_point(self._step, guess, floor, 1 - system.total_load)
        _, starts, ends = self._sweep(x, True)
        for at in range(len(self._polls)):
            self._starts[at].append(starts[at])
            self._ends[at].append(ends[at])

    def taken_by_visits(self, order: int) -> Array:
        """For each queue, by how much its visit lowers its own moment, on average."""
        queues = [poll.queue for poll in self._polls]
        taken = [
            (start[order - 1] - end[order - 1])[(queue,) * order]
            for queue, start, end in zip(queues, self._starts, self._ends, strict=True)
        ]
        return np.bincount(queues, taken) / np.bincount(queues)

    def _step(self, x: Array, sources: bool) -> Array:
        return self._sweep(x, sources)[0]

    def _sweep(self, x: Array, sources: bool) -> tuple[Array, list[Array], list[Array]]:
        """The unknowns that `x` implies, and the moments at each visit's start and end."""
        given = dict(zip(self._unknown, x, strict=True))
        starts: list[Array] = []
        ends: list[Array] = []
        for at, poll in enumerate(self._polls):
            start = x[0] if self._shared else given.get(at)
            starts.append(self._arriving(poll, ends, sources) if start is None else start)
            lower = self._starts[at] if sources else None
            ends.append(self._after_visit(poll.queue, starts[at], lower))
        implied = np.array([self._arriving(self._polls[at], ends, sources) for at in self._unknown])
        if self._shared:
            # A visit changes few entries. Dividing by how fast each drains evens out the equations.
            drain = self._system.route.frequencies * self._system.exhaustiveness
            implied = x + (implied - x) / functools.reduce(np.add.outer, [drain] * (x.ndim - 1))
        return implied, starts, ends

    def _arriving(self, poll: _Poll, ends: Sequence[Array], sources: bool) -> Array:
        total: Array = np.zeros(())
        for origin, chance, moments in poll.moves:
            total = total + chance * ends[origin]
            if sources:
                total += chance * _added_by_switchover(self._ends[origin], moments)
        return total

    def _after_visit(self, queue: int, moment: Array, lower: _Moments | None) -> Array:
        """With the `lower` orders at the visit's start, the spread of its length is added too."""
        system = self._system
        d, reach = system.visit_step(queue)
        for axis in range(moment.ndim):
            along = d.reshape([-1 if other == axis else 1 for other in range(moment.ndim)])
            moment = moment + along * moment.take([queue], axis)
        if not lower:
            return moment
        pairs, found = system.noise[queue] * np.outer(reach, reach), lower[0][queue]
        if len(lower) == 1:
            return np.asarray(moment + found * pairs)
        others = lower[1][queue] + d * lower[1][queue, queue]
        triples = np.multiply.outer(reach, np.outer(reach, reach))
        return np.asarray(moment + _symmetric(others, pairs) + found * self._skew[queue] * triples)


def _symmetric(vector: Array, matrix: Array) -> Array:
    """The tensor v_a·H_bc + v_b·H_ac + v_c·H_ab."""
    product = np.multiply.outer(vector, matrix)
    return np.asarray(product + product.transpose(1, 0, 2) + product.transpose(1, 2, 0))


def _added_by_switchover(lower: _Moments, s: Array) -> Array:
    """What the `lower` orders and a switch-over with the moments `s` add to the next order."""
    if not lower:
        return np.asarray(s[0])
    if len(lower) == 1:
        return np.asarray(s[0] * np.add.outer(lower[0], lower[0]) + s[1])
    ones = np.ones_like(lower[1])
    return np.asarray(
        s[0] * _symmetric(ones[0], lower[1]) + s[1] * _symmetric(lower[0], ones) + s[2]
    )


def _read_polls(model: Model, system: System) -> list[_Poll]:
    def move(place: int, chance: float, origin: int, target: int) -> _Move:
        law = model.switchover(origin, target)
        return _Move(place, chance, np.array([law.mean, law.second_moment, third_moment(law)]))

    route, queues = system.route, range(system.size)
    if isinstance(route, Tour):
        order = route.order.tolist()
        return [
            _Poll(queue, [move((at - 1) % len(order), 1.0, order[at - 1], queue)])
            for at, queue in enumerate(order)
        ]
    if isinstance(route, RandomRouting):
        moves = [move(i, route.frequencies[i], i, i) for i in queues]
        for i in queues if model.switchover_matrix else ():
            # The targets agree in two moments, but may differ in the third.
            moves[i].moments[2] = route.frequencies @ [move(i, 1, i, j).moments[2] for j in queues]
        return [_Poll(queue, moves) for queue in queues]
    back = route.reverse(route.matrix)
    return [_Poll(j, [move(i, back[j, i], i, j) for i in queues if back[j, i]]) for j in queues]
