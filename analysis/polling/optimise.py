"""The best routing and exhaustiveness, as the dict that `csmanet optimise --json` prints."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from analysis.polling import closed_forms, heavy_traffic, search
from analysis.polling.conservation import conservation_law
from analysis.polling.precision import require_agreement
from analysis.polling.routing import Chain, RandomRouting, Route, Tour, random_route
from analysis.polling.stability import stable_system, why_infinite_waits
from analysis.polling.system import System
from analysis.polling.tuning import Problem, Setting
from csma_core.config.disciplines import is_dynamic
from csma_core.config.models import Model
from csma_core.config.schema import choose
from csma_core.errors import InputError, warn

Over = Literal["both", "routing", "exhaustiveness"]


def optimise_polling(model: Model, *, over: Over = "both") -> dict[str, Any]:
    """Minimise Σ weight·E[W] subject to Σ cost·r ≤ 1. `gap` and `gain` are fractions.

    Routing that is not random is kept, unless `over` is "routing": that asks for the best random
    routing in its place.
    """
    with np.errstate(all="ignore"):
        system = stable_system(model)
        if infinite := why_infinite_waits(model, system):
            raise InputError(f"there is nothing to optimise. {infinite.rstrip('.')}")
        problem = read_problem(model, system, over)
        reasons = {}
        if not _is_random(problem.system.route):
            reasons["probabilities"] = (
                "The routing is not random, so it was kept. Optimise over routing alone to get "
                "the best random routing."
            )
        closed, extras = _closed_form(problem)
        naive = closed_forms.baseline(problem)
        as_given = replace(problem, system=system, tune_p=False)
        result: dict[str, Any] = {
            "closed_form": _describe(problem, closed),
            "numerical": None,
            "baseline": _describe(problem, naive),
            "given": _describe(as_given, as_given.given),
            "gap": None,
        }
        if system.size > (limit := search.most_queues(problem)):
            reasons["numerical"] = reasons["gap"] = (
                f"A search of this kind is made for up to {limit} queues. The gain is that of the "
                "closed form."
            )
        else:
            minima = (search.minimise(problem, start) for start in (closed, naive))
            result["numerical"] = _describe(problem, min(minima, key=problem.objective))
            result["gap"] = (
                result["closed_form"]["objective"] / result["numerical"]["objective"] - 1
            )
    best = result["numerical"] or result["closed_form"]
    result["gain"] = 1 - best["objective"] / result["baseline"]["objective"]
    return result | extras | {"reasons": reasons}


def _is_random(route: Route) -> bool:
    if isinstance(route, Chain):
        return bool(np.all(route.matrix == route.matrix[0]))
    return isinstance(route, RandomRouting)


def read_problem(model: Model, system: System, over: str = "both") -> Problem:
    """What may be tuned, and at which weights and costs. It refuses what cannot be optimised."""
    try:
        over = choose(over, ("both", "routing", "exhaustiveness"), "thing to optimise over")
    except ValueError as error:
        raise InputError(str(error)) from None
    if over == "routing" and not _is_random(system.route):
        system = replace(system, route=random_route(model, system.route.frequencies))
    problem = Problem(
        system,
        rules=np.array([queue.discipline.rule for queue in model.queues]),
        weights=np.array([queue.weight or queue.load for queue in model.queues]),
        costs=np.array([queue.cost or 0.0 for queue in model.queues]),
        tune_p=over != "exhaustiveness" and _is_random(system.route),
        tune_r=over != "routing",
    )
    for index, queue in enumerate(model.queues):
        if not queue.discipline.branching:
            raise InputError(
                f"{model.label(index)}: has {queue.discipline.kind} service, under which no exact "
                "waits are known to optimise. Use a gated or exhaustive kind, or `simulate`"
            )
        starved = problem.tune_p or (problem.has_budget and queue.cost) or not problem.weights.any()
        if problem.weights[index] == 0 and starved:
            raise InputError(
                f"{model.label(index)}: has no arrivals, so its weight is 0 and the optimum would "
                'never serve it. Give it a "weight", or remove it'
            )
    if over == "routing" and problem.costs.any():
        warn('"cost" plays no part with --over routing: it limits r, which is kept')
    if any(is_dynamic(queue.discipline) for queue in model.queues):
        warn("dynamic service has no exact waits, so its static form was optimised")
    return problem


def _closed_form(problem: Problem) -> tuple[Setting, dict[str, Any]]:
    route = problem.system.route
    if isinstance(route, Tour) and route.cyclic and heavy_traffic.has_two_sources(problem.system):
        setting = closed_forms.best_in_heavy_traffic(problem)
        if problem.costs @ setting.r <= 1:
            system = problem.system_at(setting)
            limit = {
                "exhaustiveness": heavy_traffic.saturated(system).exhaustiveness.tolist(),
                "objective": float(problem.weights @ heavy_traffic.heavy_traffic_limit(system)),
            }
            return setting, {"heavy_traffic": limit}
    return closed_forms.square_root_rules(problem), {}


def _describe(problem: Problem, setting: Setting) -> dict[str, Any]:
    system, waits = problem.system_at(setting), problem.waits(setting)
    law = conservation_law(system)
    require_agreement(float(law.weights @ waits), law.rhs, "the conservation law")
    return {
        "probabilities": setting.p.tolist() if _is_random(system.route) else None,
        "r": setting.r.tolist(),
        "objective": float(problem.weights @ waits),
        "mean_wait": waits.tolist(),
    }
