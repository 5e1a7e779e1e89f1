"""Routing probabilities and exhaustiveness by formula."""

import math

import numpy as np

from analysis.polling import heavy_traffic
from analysis.polling.precision import Array, imprecise
from analysis.polling.tuning import Problem, Setting
from csma_core.config.disciplines import EXHAUSTIVE, optimal_gamma

_MOST_ALTERNATIONS = 10_000


def baseline(problem: Problem) -> Setting:
    """Equal probabilities, and equal shares of the budget."""
    size, (p, r) = problem.system.size, problem.given
    return Setting(
        np.full(size, 1 / size) if problem.tune_p else p,
        1 / np.maximum(problem.costs * size, 1) if problem.tune_r else r,
    )


def square_root_rules(problem: Problem) -> Setting:
    """Dorsman [34] and [35], in turn until they settle (Remark 4.2)."""
    p, r = problem.given
    for _ in range(_MOST_ALTERNATIONS):
        before = r
        p = _best_routing(problem, r) if problem.tune_p else p
        r = _best_r(problem, p) if problem.tune_r else r
        if np.abs(r / before - 1).max() <= 1e-13:
            return Setting(p, r)
    raise imprecise("the formulas for p and r do not settle")


def _best_routing(problem: Problem, r: Array) -> Array:
    queues = zip(problem.rules, r, problem.system.load, problem.weights, strict=True)
    gamma: Array = np.array([optimal_gamma(*queue) for queue in queues])
    return gamma / float(gamma.sum())


def _best_r(problem: Problem, p: Array) -> Array:
    """The least Σ κ_i/r_i within the budget, [28] to [32]. Only capped queues shrink the budget."""
    r, costs = np.ones(len(p)), problem.costs
    kappa = problem.weights / p * (1 - problem.system.load * (problem.rules == EXHAUSTIVE))
    free = (costs > 0) & problem.has_budget
    while free.any():
        shape = np.sqrt(kappa[free] / costs[free])
        r[free] = np.minimum(shape * (1 - costs[~free].sum()) / (costs[free] @ shape), 1)
        if r[free].max() < 1:
            break
        free &= r < 1
    return r


def best_in_heavy_traffic(problem: Problem) -> Setting:
    """The least Σ c_i ω_i of a cyclic system. It completes Theorem 4 of van der Mei.

    For a fixed S = Σ ρ_j u_j the cost is linear in u, so any u above its least value belongs to the
    queue with the least κ = c/ρ. The cost is then (G + κS)(A/S + D/2), where D is the switch-over
    time of a cycle.
    """
    p, r = problem.given.p, np.ones(problem.system.size)
    system = heavy_traffic.saturated(problem.system_at(Setting(p, r)))
    u = heavy_traffic.wait_shares(system)
    m = min(np.flatnonzero(system.load), key=lambda i: problem.weights[i] / system.load[i])
    load, least_s = float(system.load[m]), float(system.load @ u)
    kappa = problem.weights[m] / load
    g = max(problem.weights @ u - kappa * least_s, 0)
    best_s = math.sqrt(
        2 * g * heavy_traffic.residual_service(system) / (kappa * system.route.s.sum())
    )
    if best_s > least_s:
        f = 2 * (1 - load) / (u[m] + (best_s - least_s) / load + 1 - load)
        r[m] = heavy_traffic.r_for_exhaustiveness(problem.rules[m], f, load)
    return Setting(p, r)
