"""Exact mean waits of a system whose disciplines are all branching."""

from analysis.polling.descendant_sets import solve_tour
from analysis.polling.markovian import solve_chain
from analysis.polling.precision import Array
from analysis.polling.random_routing import RandomPolling
from analysis.polling.routing import RandomRouting, Tour
from analysis.polling.system import Polls, System


def solve_polls(system: System, *, joint: bool = False) -> Polls:
    """The moments at polls, by the solver that suits the routing."""
    route = system.route
    if isinstance(route, Tour):
        return solve_tour(system, route, joint=joint)
    if isinstance(route, RandomRouting):
        return RandomPolling(system, route).polls(joint=joint)
    return solve_chain(system, route, joint=joint)


def mean_waits(system: System, polls: Polls) -> Array:
    """Van der Mei [8], which equals Dorsman [18] to [21]."""
    f = system.exhaustiveness
    alone = system.arrival * system.b2 / (2 * (1 - system.load))
    left_by_visit = system.noise * (1 - system.join) ** 2 / (2 * f)
    return alone - left_by_visit + (2 - f) * polls.own_second / (2 * system.found)
