"""Refuse polling models that have no steady state."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from analysis.polling.routing import Chain, RandomRouting, Route, Tour
from analysis.polling.system import System, read_system
from csma_core.config.models import Model
from csma_core.config.schema import ROUNDING
from csma_core.errors import InputError


def check_stable(model: Model) -> None:
    """Raise InputError, with the cause, unless the queues settle down."""
    stable_system(model)


def stable_system(model: Model) -> System:
    """The model as arrays, after `check_stable`."""
    system = read_system(model)
    _check_load(model, system)
    _check_route(model, system.route)
    if system.leave.any():
        _check_limits(model, system)
    return system


def why_infinite_waits(model: Model, system: System) -> str:
    """Names a time of infinite variance, which a packet may have to wait out. Empty if none is."""
    route = system.route
    switchovers = np.isinf(route.s2).reshape(len(route.s2), -1).any(axis=1)
    if np.isinf(system.b2).any():
        what, index = "service time of", int(system.b2.argmax())
    elif switchovers.any():
        what, index = "switch-over after", int(switchovers.argmax())
        index = int(route.order[index]) if isinstance(route, Tour) else index
    else:
        return ""
    return (
        f"The {what} {model.label(index)} has an infinite variance, so the mean waits are "
        "infinite. A Pareto law needs a shape above 2 for finite ones."
    )


def _check_load(model: Model, system: System) -> None:
    if system.total_load >= 1 - ROUNDING:
        largest = int(system.load.argmax())
        raise InputError(
            f"the total load is {system.total_load:.6g}, so the model is unstable: the queues grow "
            f"without bound. The largest part is {model.label(largest)}, with "
            f"{system.load[largest]:.6g}. Lower arrival rates or service times to a total below 1"
        )


def _check_route(model: Model, route: Route) -> None:
    if isinstance(route, RandomRouting) and not route.frequencies.all():
        raise InputError(
            f"routing: is reducible: the server never visits "
            f"{model.label(int(route.frequencies.argmin()))}. Give it a probability above 0"
        )
    if isinstance(route, Chain) and (pair := _cut_off(route)):
        raise InputError(
            f"routing: the matrix is reducible: the server never gets from {model.label(pair[0])} "
            f"to {model.label(pair[1])}. Every queue must be reachable from every other"
        )
    if not (route.matrix * route.s if isinstance(route, Chain) else route.s).any():
        raise InputError(
            "every switch-over that the server makes takes no time, so an idle server would poll "
            'infinitely often. Give at least one "switchover" a mean above 0'
        )


def _cut_off(chain: Chain) -> tuple[int, int] | None:
    """Two queues with no path from the first to the second."""
    moves = csr_array(chain.matrix > 0)
    for forwards in (True, False):
        reached = breadth_first_order(moves if forwards else moves.T, 0, return_predecessors=False)
        if missed := set(range(len(chain.matrix))) - set(reached.tolist()):
            return (0, min(missed)) if forwards else (min(missed), 0)
    return None


def _check_limits(model: Model, system: System) -> None:
    """Boxma [3.6]: fewer packets arrive between visits than one visit can serve."""
    arrivals = system.arrival * system.cycle
    worst = int(np.argmax(arrivals * system.leave))
    if arrivals[worst] * system.leave[worst] >= 1 - ROUNDING:
        raise InputError(
            f"{model.label(worst)}, with load {system.load[worst]:.6g}, is unstable: on average "
            f"{arrivals[worst]:.6g} packets arrive between its visits, and "
            f"{model.queues[worst].discipline.kind} service sends at most "
            f"{1 / system.leave[worst]:.6g} per visit. Let it send more, visit it more often, or "
            "shorten the switch-overs or idle gaps"
        )
