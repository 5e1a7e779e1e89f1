"""Numerical minimisation of the exact cost, over the logarithms of p and r."""

import math
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from analysis.polling.precision import Array
from analysis.polling.tuning import Problem, Setting
from csma_core.errors import CsmanetError

# Slopes of the logarithm of the cost. About the square of one is left to gain.
_FLAT = 1e-6
_FLAT_WHEN_STALLED = 1e-3
_STALLED = 1e-10
_MOST_RESTARTS = 30
# One descent changes no p or r by more than e to this power, so it stays where solving is safe.
_REACH = 4.0
_MOST_QUEUES_BY_DIFFERENCES = 50
_MOST_QUEUES_WITH_BUDGET = 300


def most_queues(problem: Problem) -> float:
    """Beyond this size a search would take many minutes."""
    if not problem.has_gradient:
        return _MOST_QUEUES_BY_DIFFERENCES
    return _MOST_QUEUES_WITH_BUDGET if problem.has_budget else math.inf


def minimise(problem: Problem, start: Setting) -> Setting:
    """A local minimum, judged by its slope and not by what the optimiser reports."""
    best, least = start, problem.objective(start)
    for _ in range(_MOST_RESTARTS):
        setting, slope = _Descent(problem, best).run()
        value = problem.objective(setting)
        gain = 1 - value / least
        if gain > 0:
            best, least = setting, value
        if slope <= (_FLAT_WHEN_STALLED if gain <= _STALLED else _FLAT):
            return best
    raise CsmanetError(
        "the search for the optimum did not converge. Look for a weight, a cost or a switch-over "
        "that is many orders of magnitude from the others"
    )


class _Descent:
    """x holds the changes of log p and log r, scaled so that all curvatures are near 1."""

    def __init__(self, problem: Problem, start: Setting) -> None:
        self._problem, self._start = problem, np.array(start)
        shares = problem.weights * problem.waits(start)
        self._unit = float(shares.sum())
        self._scale = np.sqrt(np.maximum(shares / self._unit, 1e-8))
        self._tuned = [problem.tune_p, problem.tune_r]

    def _setting(self, x: Array) -> Setting:
        values = self._start.copy()
        values[self._tuned] *= np.exp(x.reshape(-1, len(self._scale)) / self._scale)
        return Setting(values[0] / values[0].sum(), np.minimum(values[1], 1))

    def _by_x(self, by_log_p: Array, by_log_r: Array) -> Array:
        return np.ravel(np.array([by_log_p, by_log_r])[self._tuned] / self._scale)

    def _cost(self, x: Array) -> float:
        return math.log(self._problem.objective(self._setting(x)) / self._unit)

    def _cost_and_gradient(self, x: Array) -> tuple[float, Array]:
        p, r = setting = self._setting(x)
        value, slope = self._problem.objective_and_gradient(setting)
        gradient = self._by_x(p * (slope.p - p @ slope.p), r * slope.r) / value
        return math.log(value / self._unit), gradient

    def _budget(self) -> dict[str, Any]:
        costs = self._problem.costs
        return {
            "type": "ineq",
            "fun": lambda x: 1 - costs @ self._setting(x).r,
            "jac": lambda x: self._by_x(0 * costs, -costs * self._setting(x).r),
        }

    def _steepest_slope(self, setting: Setting, gradient: Array) -> float:
        """The largest violation of the Karush–Kuhn–Tucker conditions."""
        r, costs = setting.r, self._problem.costs
        capped = self._by_x(0 * r, 1.0 * (r > 1 - 1e-7)) > 0
        spending = self._by_x(0 * r, costs * r)
        free = spending * ~capped
        if self._problem.has_budget and costs @ r > 1 - 1e-7 and free.any():
            gradient = gradient + max(-float(gradient @ free / (free @ free)), 0) * spending
        return float(np.where(capped, gradient, np.abs(gradient)).max())

    def run(self) -> tuple[Setting, float]:
        problem = self._problem
        reach = np.full(self._start.shape, _REACH)
        lower = np.ravel((-reach * self._scale)[self._tuned])
        reach[1] = np.minimum(-np.log(self._start[1]), _REACH)
        upper = np.ravel((reach * self._scale)[self._tuned])
        method: dict[str, Any] = (
            {"method": "SLSQP", "constraints": self._budget(), "options": {"ftol": 1e-13}}
            if problem.has_budget
            else {"method": "L-BFGS-B", "options": {"ftol": 1e-13, "gtol": 1e-8}}
        )
        found = minimize(
            self._cost_and_gradient if problem.has_gradient else self._cost,
            np.zeros(len(lower)),
            jac=True if problem.has_gradient else "3-point",
            bounds=Bounds(lower, upper),
            **method,
        )
        p, r = self._setting(found.x)
        if problem.has_budget and (spent := problem.costs @ r) > 1:
            r = np.where(problem.costs > 0, r / spent, r)
        return Setting(p, r), self._steepest_slope(Setting(p, r), found.jac)
