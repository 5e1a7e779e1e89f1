"""The pseudo-conservation law Σ w_k E[W_k] = H (Boxma, Theorem 5.1; Dorsman [22] to [25]).

It needs only first moments, so it also checks the solvers of the second.
"""

from typing import NamedTuple

import numpy as np

from analysis.polling.descendant_sets import visit_times
from analysis.polling.markovian import interdeparture_times
from analysis.polling.precision import Array
from analysis.polling.routing import RandomRouting, Tour
from analysis.polling.system import System


class ConservationLaw(NamedTuple):
    """Σ weights·E[W] = rhs."""

    weights: Array
    rhs: float


def conservation_law(system: System) -> ConservationLaw:
    """For branching, 1-limited and Bernoulli queues. A table may list a limited one only once."""
    route, total = system.route, system.total_load
    without_switching = total * (system.arrival @ system.b2) / (2 * (1 - total))
    during_switching = total * route.sigma2 / (2 * route.sigma)
    rhs = without_switching + during_switching + _work_as_switching_starts(system)
    weights = system.load * (1 - system.arrival * system.leave * system.cycle)  # [5.31], [5.47]
    return ConservationLaw(weights, float(rhs))


def _work_as_switching_starts(system: System) -> float:
    """The mean work in the system when a switch-over begins, weighted by that one's length."""
    route, load = system.route, system.load
    if isinstance(route, Tour):
        return _work_on_tour(system, route)
    if isinstance(route, RandomRouting):  # Boxma [5.34], Dorsman [25]
        own_visit = (1 - system.total_load) * load * system.cycle
        return float(load @ system.found - (route.frequencies * route.s / route.sigma) @ own_visit)
    since_departure = interdeparture_times(system, route)
    np.fill_diagonal(since_departure, 0)
    left_behind = load @ ((1 - system.exhaustiveness) * system.found)  # Σ Z_k
    switching = route.frequencies * (route.matrix * route.s).sum(axis=1) / route.sigma
    return float(left_behind + load @ since_departure @ switching)


def _work_on_tour(system: System, tour: Tour) -> float:
    """Follow each queue's work from one of its visits to the next. Cyclic: van der Mei [32]."""
    visits = visit_times(system, tour)
    left_behind = visits * ((1 - system.exhaustiveness) / system.served)[tour.order]
    length = len(visits)
    work = 0.0
    for queue in range(system.size):
        positions = np.flatnonzero(tour.order == queue)
        ends = np.append(positions[1:], positions[0] + length)
        for position, end in zip(positions, ends, strict=True):
            away = np.arange(position, end) % length
            arrived = system.load[queue] * np.cumsum(tour.s[away[:-1]] + visits[away[1:]])
            work += left_behind[position] * tour.s[away].sum() + arrived @ tour.s[away[1:]]
    return work / float(tour.s.sum())
