import json

import numpy as np
import pytest
from scipy.optimize import minimize

from analysis.polling import search
from analysis.polling.optimise import optimise_polling, read_problem
from analysis.polling.solve import solve_polling
from analysis.polling.stability import stable_system
from analysis.polling.tuning import Setting
from csma_core.config.models import Model
from csma_core.errors import CsmanetError, CsmanetWarning, InputError
from tests.support.polling_models import ONE_LIMITED, any_model, any_table, model, queue
from tests.support.polling_oracle import solve_densely

KINDS = "binomial-gated", "binomial-exhaustive", "fractional-exhaustive"
RATES = 0.45, 0.3, 0.05


def three_queues(p=(0.2, 0.3, 0.5), r=(0.5, 0.6, 0.7), weights=None, costs=None, kinds=KINDS):
    """Random routing, or cyclic where p is None."""
    columns = zip(RATES, kinds, r, weights or [None] * 3, costs or [None] * 3, strict=True)
    queues = [
        queue(rate, {"kind": kind, "r": chance}, 0.05, weight=weight, cost=cost)
        for rate, kind, chance, weight, cost in columns
    ]
    return model(queues) if p is None else model(queues, probabilities=list(p))


def unit(x):
    return 1 / (1 + np.exp(-np.asarray(x)))


def simplex_search(cost, size):
    options = {"xatol": 1e-3, "fatol": 1e-9, "initial_simplex": np.eye(size + 1, size)}
    return minimize(cost, np.zeros(size), method="Nelder-Mead", options=options).fun


@pytest.mark.parametrize("over", ["both", "routing", "exhaustiveness"])
@pytest.mark.parametrize("costs", [None, (0.2, 0.3, 0.1), (0.1, 0.6, 0.9), (2, 0, 3)])
def test_the_closed_forms_are_optimal_for_the_least_work(over, costs):
    result = optimise_polling(three_queues(costs=costs), over=over)
    assert result["gap"] == pytest.approx(0, abs=1e-9)
    closed = result["closed_form"]
    if over == "routing":
        assert closed["r"] == [0.5, 0.6, 0.7]
    elif costs and sum(costs) > 1:
        assert np.dot(costs, closed["r"]) == pytest.approx(1)
    else:
        assert closed["r"] == [1, 1, 1]
    if over == "exhaustiveness":
        assert closed["probabilities"] == pytest.approx([0.2, 0.3, 0.5])


def test_every_setting_has_the_cost_that_a_dense_solve_gives_it():
    weights, costs = (1, 8, 0.2), (0.2, 0.9, 0.8)
    result = optimise_polling(three_queues(weights=weights, costs=costs))
    for name in "closed_form", "numerical", "baseline", "given":
        setting = result[name]
        waits, _, _ = solve_densely(three_queues(setting["probabilities"], setting["r"]))
        assert setting["mean_wait"] == pytest.approx(waits)
        assert setting["objective"] == pytest.approx(waits @ weights)
    assert result["baseline"]["r"] == pytest.approx([1, 1 / 2.7, 1 / 2.4])
    assert np.dot(costs, result["numerical"]["r"]) <= 1 + 1e-12
    least = result["numerical"]["objective"]
    assert result["closed_form"]["objective"] == pytest.approx(least * (1 + result["gap"]))
    assert least == pytest.approx(result["baseline"]["objective"] * (1 - result["gain"]))
    assert json.loads(json.dumps(result, allow_nan=False)) == result


def test_a_search_without_gradients_finds_the_same_minimum():
    weights, costs = np.array([1, 8, 0.2]), np.array([1.5, 2, 1])

    def cost(x):
        p, spent = (np.exp([0, *part]) / np.exp([0, *part]).sum() for part in (x[:2], x[2:]))
        return weights @ solve_polling(three_queues(p, spent / costs))["mean_wait"]

    result = optimise_polling(three_queues(weights=list(weights), costs=list(costs)))
    assert result["gap"] > 1e-4
    assert result["numerical"]["objective"] == pytest.approx(simplex_search(cost, 4), rel=1e-7)


def test_the_gradient_matches_differences():
    polling = any_model(5, 7, "random", 0.9)
    problem = read_problem(polling, stable_system(polling))
    rng = np.random.default_rng(0)
    problem.weights[:] = rng.uniform(0.1, 3, 7)
    here = np.array(problem.given)
    _, gradient = problem.objective_and_gradient(problem.given)
    for step in 1e-6 * rng.normal(size=(5, 2, 7)):
        step[0] -= step[0].mean()
        rise = problem.objective(Setting(*here + step)) - problem.objective(Setting(*here - step))
        assert np.sum(gradient * step) == pytest.approx(rise / 2, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_the_best_exhaustiveness_in_heavy_traffic_matches_a_search(kind):
    weights, kinds = (0.2, 3, 2), (kind, *KINDS[:2])

    def cost(x):
        limits = solve_polling(three_queues(None, unit(x) ** 4, kinds=kinds))["heavy_traffic_limit"]
        return np.dot(weights, limits)

    result = optimise_polling(three_queues(None, weights=weights, kinds=kinds))
    first, *others = result["closed_form"]["r"]
    assert first < 1
    assert others == [1, 1]
    assert result["heavy_traffic"]["objective"] == pytest.approx(simplex_search(cost, 3), rel=1e-6)
    assert result["closed_form"]["probabilities"] is None
    assert result["numerical"]["objective"] <= result["closed_form"]["objective"]


def test_the_heavy_traffic_optimum_is_the_exact_one_near_load_1():
    queues = [queue(0.5, weight=0.1), queue(0.3, weight=2), queue(0.1999, "gated", weight=3)]
    result = optimise_polling(model(queues))
    assert result["closed_form"]["r"][0] < 0.9
    assert result["numerical"]["r"] == pytest.approx(result["closed_form"]["r"], rel=0.01)


@pytest.mark.parametrize("routing", ["cyclic", "sparse"])
def test_a_budget_under_fixed_routing(routing):
    table = any_table(1, 3, routing, 0.7, pairs=True)
    for entry, cost in zip(table["queues"], (0.3, 1, 2), strict=True):
        entry["cost"] = cost
    result = optimise_polling(Model.model_validate(table))
    assert np.dot((0.3, 1, 2), result["closed_form"]["r"]) == pytest.approx(1)
    assert result["gap"] == pytest.approx(0, abs=1e-8)
    assert "kept" in result["reasons"]["probabilities"]


@pytest.mark.parametrize("pairs", [False, True])
def test_asking_for_routing_alone_makes_it_random(pairs):
    table = any_table(2, 3, "cyclic", 0.7, pairs=pairs)
    result = optimise_polling(Model.model_validate(table), over="routing")
    random = table | {"routing": {"probabilities": result["numerical"]["probabilities"]}}
    for name, written in ("numerical", random), ("given", table):
        waits, _, _ = solve_densely(Model.model_validate(written))
        assert result[name]["mean_wait"] == pytest.approx(waits)


def test_one_queue():
    result = optimise_polling(model([queue(0.5, cost=4)], probabilities=[1]))
    assert result["numerical"]["r"] == pytest.approx([0.25])
    assert result["gain"] == pytest.approx(0, abs=1e-9)


def test_a_search_too_large_leaves_the_closed_form():
    result = optimise_polling(any_model(0, 51, "cyclic", 0.5))
    assert result["numerical"] is result["gap"] is None
    assert "up to 50 queues" in result["reasons"]["numerical"]
    assert result["closed_form"]["r"] == [1] * 51


def test_a_search_that_stops_short_gives_no_number(monkeypatch):
    def no_steps(*arguments, **options):
        return minimize(*arguments, **options | {"options": {"gtol": 1e9}})

    monkeypatch.setattr(search, "minimize", no_steps)
    with pytest.raises(CsmanetError, match="did not converge"):
        optimise_polling(three_queues(weights=(1, 8, 0.2)))


def test_dynamic_service_is_optimised_as_static_with_a_warning():
    dynamic = {"kind": "binomial-gated", "r": 0.5, "dynamic": True}
    with pytest.warns(CsmanetWarning, match="static form"):
        optimise_polling(model([queue(0.3, dynamic), queue(0.2)]))


@pytest.mark.parametrize(
    ("second", "over", "message"),
    [
        (queue(0.1, ONE_LIMITED), "both", r"queues\[1\]: has k-limited"),
        (queue(0), "both", r"queues\[1\]: has no arrivals"),
        (queue(0.9), "both", "total load is 1.2"),
        (queue(0.1), "routes", 'Did you mean "routing"'),
    ],
)
def test_refusals(second, over, message):
    with pytest.raises(InputError, match=message):
        optimise_polling(model([queue(0.3), second], probabilities=[0.5, 0.5]), over=over)
