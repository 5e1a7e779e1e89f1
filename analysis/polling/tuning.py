"""The problem that `optimise` solves: least Σ c_i E[W_i], subject to Σ d_i r_i ≤ 1."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.polling.precision import Array
from analysis.polling.random_routing import RandomPolling
from analysis.polling.routing import Chain, RandomRouting
from analysis.polling.system import System
from analysis.polling.waits import mean_waits, solve_polls
from csma_core.config.disciplines import FRACTIONAL


class Setting(NamedTuple):
    """`p` is each queue's share of the visits: under random routing, its probability."""

    p: Array
    r: Array


@dataclass(frozen=True)
class Problem:
    """What is not tuned stays as it is in `system`. Tuning p needs a system with random routing."""

    system: System
    rules: NDArray[np.intp]
    weights: Array
    costs: Array
    tune_p: bool
    tune_r: bool

    @property
    def given(self) -> Setting:
        return Setting(self.system.route.frequencies, self.system.r)

    @property
    def has_budget(self) -> bool:
        return self.tune_r and bool(self.costs.sum() > 1)

    @property
    def has_gradient(self) -> bool:
        return isinstance(self.system.route, RandomRouting)

    def system_at(self, setting: Setting) -> System:
        system, route = self.system, self.system.route
        if self.tune_p and isinstance(route, RandomRouting):
            route = replace(route, frequencies=setting.p)
        elif self.tune_p and isinstance(route, Chain):
            route = replace(route, matrix=np.tile(setting.p, (system.size, 1)))
        join = np.where(self.rules == FRACTIONAL, setting.r, system.join)
        return replace(system, r=setting.r, join=join, route=route)

    def objective(self, setting: Setting) -> float:
        return float(self.weights @ self.waits(setting))

    def waits(self, setting: Setting) -> Array:
        system = self.system_at(setting)
        return mean_waits(system, solve_polls(system))

    def objective_and_gradient(self, setting: Setting) -> tuple[float, Setting]:
        system = self.system_at(setting)
        assert isinstance(system.route, RandomRouting)
        solved = RandomPolling(system, system.route)
        slopes = solved.slopes(self.weights)
        by_r = slopes.r + slopes.join * (self.rules == FRACTIONAL)
        return float(self.weights @ mean_waits(system, solved.polls())), Setting(slopes.p, by_r)
