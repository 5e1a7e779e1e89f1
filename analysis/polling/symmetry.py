"""What Boxma and Weststrate derive from symmetry: single waits, and the price of random routing."""

from dataclasses import replace

import numpy as np

from analysis.polling.conservation import ConservationLaw, conservation_law
from analysis.polling.precision import Array
from analysis.polling.routing import RandomRouting, Tour
from analysis.polling.system import System
from csma_core.config.models import Model
from csma_core.config.schema import ROUNDING

# A comparison must not make a model too large to solve.
_LARGEST_STAR = 2_000


def _all_equal(items: list[object]) -> bool:
    return all(item == items[0] for item in items)


def _identical_traffic(model: Model) -> bool:
    return _all_equal([(queue.arrival_rate, queue.service) for queue in model.queues])


def is_symmetric(model: Model, system: System) -> bool:
    """Whether a rotation of the queues changes nothing, so that all have the same wait.

    Whole laws are compared: under limited service a wait depends on more than two moments.
    """
    size, route = system.size, system.route
    disciplines = np.array([system.r, system.join, system.leave])
    if not _identical_traffic(model) or np.any(disciplines != disciplines[:, :1]):
        return False
    if isinstance(route, Tour):
        moves = zip(route.order, np.roll(route.order, -1), strict=True)
        return route.cyclic and _all_equal([model.switchover(*move) for move in moves])
    if isinstance(route, RandomRouting) and model.switchover_matrix is None:
        return _routes_by(route, np.full(size, 1 / size)) and _one_switchover(model)
    matrix = route.as_chain().matrix
    return all(
        np.allclose(np.roll(matrix[i], -i), matrix[0], rtol=ROUNDING, atol=0)
        and model.switchover(i, (i + j) % size) == model.switchover(0, j)
        for j in np.flatnonzero(matrix[0]).tolist()
        for i in range(size)
    )


def _routes_by(route: RandomRouting, probabilities: Array) -> bool:
    return bool(np.all(np.abs(route.frequencies / probabilities - 1) <= ROUNDING))


def _one_switchover(model: Model) -> bool:
    rows = model.switchover_matrix or [[model.switchover(i, i) for i in range(len(model.queues))]]
    return _all_equal([law for row in rows for law in row])


def excess_over_cyclic(
    model: Model, system: System, law: ConservationLaw
) -> dict[str, float | None] | None:
    """Random minus cyclic polling, for identical traffic, equal p and one switch-over law."""
    size, route, total = system.size, system.route, system.total_load
    if not (
        isinstance(route, RandomRouting)
        and size > 1
        and total > 0
        and _routes_by(route, np.full(size, 1 / size))
        and _identical_traffic(model)
        and _one_switchover(model)
    ):
        return None
    rhs = (size - 1) * route.sigma * total / (2 * (1 - total))  # [5.36]
    wait = rhs / float(law.weights.sum()) if is_symmetric(model, system) else None  # [5.37], [5.38]
    return {"conservation_rhs": rhs, "mean_wait": wait}


def excess_over_star(model: Model, system: System, law: ConservationLaw) -> dict[str, float] | None:
    """Random minus star polling, [5.39] and [5.40]. Queue 0 is the hub, and gets half the polls."""
    size, route = system.size, system.route
    if not (
        isinstance(route, RandomRouting)
        and 1 < size <= _LARGEST_STAR
        and _routes_by(route, np.append(0.5, np.full(size - 1, 0.5 / (size - 1))))
        and _one_switchover(model)
        and system.leave[0] == 0
    ):
        return None
    order = np.column_stack([np.zeros(size - 1, np.intp), np.arange(1, size)]).ravel()
    star = Tour(order, route.s[order], route.s2[order])
    return {"conservation_rhs": law.rhs - conservation_law(replace(system, route=star)).rhs}
