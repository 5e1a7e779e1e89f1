"""Limited service, symmetry and the comparisons of Boxma and Weststrate."""

import numpy as np
import pytest

from analysis.polling.solve import solve_polling
from csma_core.config.models import Model
from tests.support.polling_models import ONE_LIMITED, any_model, exponential, model, queue

UNIFORM = {"probabilities": [0.25] * 4}


def bernoulli(p):
    return {"kind": "bernoulli", "p": p}


def test_symmetric_random_polling_has_the_closed_form_waits():
    n, rate, r, r2 = 4, 0.1, 0.3, 0.18
    load = n * rate
    exhaustive = (load + (n - 1) * r) / (1 - load) + r2 / (2 * r)
    gated = exhaustive + r * load / (1 - load)
    limited = gated * (1 - load) / (1 - load - load * r)
    for discipline, wait in ("exhaustive", exhaustive), ("gated", gated), (ONE_LIMITED, limited):
        result = solve_polling(model([queue(rate, discipline, exponential(r))] * n, **UNIFORM))
        assert result["mean_wait"] == pytest.approx([wait] * n)


@pytest.mark.parametrize("discipline", ["exhaustive", "gated", ONE_LIMITED, bernoulli(0.4)])
def test_excess_over_cyclic_is_the_difference_of_the_two_systems(discipline):
    queues = [queue(0.1, discipline, exponential(0.3))] * 4
    random, cyclic = solve_polling(model(queues, **UNIFORM)), solve_polling(model(queues))
    assert random["excess_over_cyclic"] == pytest.approx(
        {
            "conservation_rhs": random["conservation_rhs"] - cyclic["conservation_rhs"],
            "mean_wait": random["mean_wait"][0] - cyclic["mean_wait"][0],
        }
    )


def test_mixed_disciplines_have_an_excess_in_the_law_only():
    queues = [
        queue(0.1, discipline) for discipline in ("exhaustive", "gated", ONE_LIMITED, "gated")
    ]
    random, cyclic = solve_polling(model(queues, **UNIFORM)), solve_polling(model(queues))
    excess = random["conservation_rhs"] - cyclic["conservation_rhs"]
    assert random["excess_over_cyclic"] == {
        "conservation_rhs": pytest.approx(excess),
        "mean_wait": None,
    }


def test_comparisons_are_absent_where_they_do_not_apply():
    result = solve_polling(model([queue(0.1)] * 3 + [queue(0.2)], **UNIFORM))
    assert not {"excess_over_cyclic", "excess_over_star", "heavy_traffic_limit"} & set(result)


def test_the_star_with_uneven_loads_follows_its_positions():
    r, loads = 0.25, np.array([0.3, 0.05, 0.15, 0.1])
    queues = [queue(load, ONE_LIMITED if i else "exhaustive", r) for i, load in enumerate(loads)]
    order, total = [0, 1, 0, 2, 0, 3], loads.sum()
    cycle = 6 * r / (1 - total)
    visits = [loads[k] * cycle for k in order]
    for hub in 0, 2, 4:
        visits[hub] = loads[0] * (2 * r + visits[hub - 1]) / (1 - loads[0])
    since, work = np.zeros(4), []
    for k, visit in 2 * list(zip(order, visits, strict=True)):
        since += r + visit
        since[k] = 0
        work.append(loads @ since)
    rhs = (
        total**2 / (1 - total) + cycle * (loads[1:] ** 2).sum() + total * r / 2 + np.mean(work[6:])
    )

    star = solve_polling(model(queues, table=order))
    random = solve_polling(model(queues, probabilities=[1 / 2, 1 / 6, 1 / 6, 1 / 6]))
    assert star["conservation_rhs"] == pytest.approx(rhs)
    assert star["conservation_weights"] == pytest.approx(random["conservation_weights"])
    assert star["mean_cycle_times"] == pytest.approx([cycle / 3, cycle, cycle, cycle])
    excess = random["conservation_rhs"] - rhs
    assert random["excess_over_star"] == {"conservation_rhs": pytest.approx(excess)}


def test_bernoulli_under_markovian_routing_is_one_limited_with_self_loops():
    stay, rates, s = np.array([0.7, 0.2, 0.5]), [0.2, 0.1, 0.15], np.full((3, 3), 0.2)
    matrix = np.array([[0, 0.9, 0.1], [0.3, 0, 0.7], [0.5, 0.5, 0]])
    np.fill_diagonal(s, 0)
    schedule, loops = (
        solve_polling(
            Model.model_validate(
                {
                    "queues": [queue(*pair, None) for pair in zip(rates, rules, strict=True)],
                    "routing": {"matrix": moves.tolist()},
                    "switchover_matrix": s.tolist(),
                }
            )
        )
        for rules, moves in [
            (map(bernoulli, stay), matrix),
            ([ONE_LIMITED] * 3, np.diag(stay) + (1 - stay)[:, None] * matrix),
        ]
    )
    for key in "conservation_weights", "conservation_rhs":
        assert schedule[key] == pytest.approx(loops[key])


@pytest.mark.parametrize(("p", "same"), [(1, "exhaustive"), (0, ONE_LIMITED)])
def test_the_ends_of_the_bernoulli_schedule(p, same):
    first, second = (
        solve_polling(model([queue(0.2, rule), queue(0.3)])) for rule in (bernoulli(p), same)
    )
    for key in "mean_wait", "conservation_weights", "conservation_rhs":
        assert first[key] == second[key]


def test_interdeparture_times_agree_with_lemma_5_1():
    polling = any_model(4, 5, "sparse", 0.7, pairs=True)
    result = solve_polling(polling)
    q, matrix = np.array(result["visit_frequencies"]), np.array(polling.routing.matrix)
    np.testing.assert_allclose(q @ matrix, q)
    backwards = matrix.T * q / q[:, None]
    s = np.array([[law.mean for law in row] for row in polling.switchover_matrix])
    f = result["mean_visit_times"] + (backwards * s.T).sum(axis=1)
    others = 1 - np.eye(5)
    v = np.array([np.linalg.solve(np.eye(5) - backwards * row, np.ones(5)) for row in others]).T
    expected = [f + (v[:, [k]] + v[k] - v) @ (others[k] * f * q) for k in range(5)]
    np.testing.assert_allclose(result["mean_interdeparture_times"], expected, rtol=1e-10)


def test_a_ring_walk_is_symmetric():
    matrix = [np.roll([0.1, 0.6, 0, 0.3], i).tolist() for i in range(4)]
    result = solve_polling(model([queue(0.1, ONE_LIMITED)] * 4, matrix=matrix))
    wait = result["conservation_rhs"] / sum(result["conservation_weights"])
    assert result["mean_wait"] == pytest.approx([wait] * 4)


@pytest.mark.parametrize(
    ("change", "routing"),
    [
        ({"arrival_rate": 0.11}, {}),
        ({"switchover": 0.6}, {}),
        ({"switchover": 0.6}, {"probabilities": ["1/3"] * 3}),
        ({"service": {"kind": "uniform", "low": 0, "high": 2}}, {}),
        ({"discipline": "gated"}, {}),
        ({}, {"probabilities": [0.3, 0.3, 0.4]}),
        ({}, {"matrix": [[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]}),
    ],
)
def test_limited_service_without_symmetry_has_the_law_but_no_waits(change, routing):
    same = queue(0.1, ONE_LIMITED)
    result = solve_polling(model([same, same, same | change], **routing))
    assert result["mean_wait"] is None
    assert result["conservation_rhs"] > 0


@pytest.mark.parametrize(
    ("discipline", "routing", "cause"),
    [
        ({"kind": "k-limited", "k": 3}, {}, "3-limited"),
        ({"kind": "binomial-gated", "r": 0.5, "dynamic": True}, {}, "dynamic"),
        (ONE_LIMITED, {"table": [0, 0, 1]}, "several places"),
    ],
)
def test_without_a_law_only_the_visit_times_remain(discipline, routing, cause):
    result = solve_polling(model([queue(0.2, discipline)] * 2, **routing), covariances=True)
    assert cause in result["reasons"]["conservation_rhs"]
    assert result["mean_wait"] is result["conservation_rhs"] is None
    assert {key for key, value in result.items() if value is None} <= set(result["reasons"])
    assert result["mean_visit_times"][1] == pytest.approx(0.2 * (1.5 if routing else 1) / 0.6)


def test_a_limit_does_not_bind_without_arrivals():
    limited, gated = (
        solve_polling(model([queue(0.5), queue(0, rule)])) for rule in (ONE_LIMITED, "gated")
    )
    assert limited["mean_wait"] == gated["mean_wait"]
