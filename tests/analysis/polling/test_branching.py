"""Exact moments against a dense solve, against classic formulas, and under invariances."""

import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.polling.solve import solve_polling
from csma_core.config.models import Model
from tests.support.polling_models import ROUTINGS, any_model, any_table, exponential, model, queue
from tests.support.polling_oracle import solve_densely

tables = st.builds(
    any_table,
    st.integers(0, 2**32),
    st.integers(1, 7),
    st.sampled_from(ROUTINGS),
    st.floats(0.01, 0.999),
    pairs=st.booleans(),
)


def waits(table):
    return np.array(solve_polling(Model.model_validate(table))["mean_wait"])


@pytest.mark.parametrize("routing", ROUTINGS)
@pytest.mark.parametrize(
    ("size", "load", "pairs"),
    [(1, 0.7, False), (2, 0.01, False), (3, 0.9, True), (4, 0.999, False), (6, 0.6, False)],
)
def test_all_moments_match_a_dense_solve(routing, size, load, pairs):
    polling = any_model(size, size, routing, load, pairs=pairs)
    result = solve_polling(polling, covariances=True)
    wait, means, covariances = solve_densely(polling)
    own = np.arange(size)
    for key, expected in {
        "mean_wait": wait,
        "mean_queues_at_polling": means,
        "covariances_at_polling": covariances,
        "mean_queue_at_polling": means[own, own],
        "variance_queue_at_polling": covariances[own, own, own],
    }.items():
        np.testing.assert_allclose(result[key], expected, 1e-8, 1e-12 * expected.max(), err_msg=key)
    assert json.loads(json.dumps(result, allow_nan=False)) == result


@given(tables)
def test_waits_obey_the_conservation_law(table):
    result = solve_polling(Model.model_validate(table))
    total = np.dot(result["conservation_weights"], result["mean_wait"])
    assert total == pytest.approx(result["conservation_rhs"], rel=1e-9)
    assert total == pytest.approx(result["weighted_wait_sum"], rel=1e-12)


@given(tables, st.randoms())
def test_relabelling_the_queues_relabels_the_waits(table, random):
    size = len(table["queues"])
    old = random.sample(range(size), size)

    def shuffled(matrix):
        return [[matrix[i][j] for j in old] for i in old]

    ((way, entries),) = table.get("routing", {"table": range(size)}).items()
    if way == "table":
        entries = [old.index(i) for i in entries]
    else:
        entries = shuffled(entries) if way == "matrix" else [entries[i] for i in old]
    relabelled = {"queues": [table["queues"][i] for i in old], "routing": {way: entries}}
    if "switchover_matrix" in table:
        relabelled["switchover_matrix"] = shuffled(table["switchover_matrix"])
    np.testing.assert_allclose(waits(relabelled), waits(table)[old], rtol=1e-9)


@given(tables, st.integers(-12, 12))
def test_rescaling_time_rescales_the_waits(table, exponent):
    unit = 10.0**exponent
    powers = {"arrival_rate": -1, "mean": 1, "second_moment": 2}

    def rescaled(part, key=None):
        if isinstance(part, dict):
            return {name: rescaled(inner, name) for name, inner in part.items()}
        if isinstance(part, list):
            return [rescaled(inner) for inner in part]
        return part * unit ** powers[key] if key in powers else part

    np.testing.assert_allclose(waits(rescaled(table)), unit * waits(table), rtol=1e-9)


@pytest.mark.parametrize(
    "matrix",
    [
        [[0.5, 0.5, 1e-12], [0.7, 0.3, 0], [1, 0, 0]],
        [[1 - 1e-9, 1e-9, 0], [0, 0, 1], [0.5, 0.5, 0]],
        [[1 - 1e-6, 1e-6, 0], [1 - 1e-6, 0, 1e-6], [0, 1, 0]],
        [[1 - 1e-7, 1e-7, 0], [0, 1 - 1e-7, 1e-7], [1e-7, 0, 1 - 1e-7]],
    ],
    ids=["a rare queue", "a sticky queue", "a steep ladder", "almost reducible"],
)
def test_ill_conditioned_routing_matches_rational_arithmetic(matrix):
    slow = {"kind": "binomial-gated", "r": 1e-5}
    polling = model([queue(0.9), queue(1e-9, "gated", 0), queue(0.099, slow, 1e3)], matrix=matrix)
    exact, _, _ = solve_densely(polling, Fraction)
    np.testing.assert_allclose(solve_polling(polling)["mean_wait"], exact, rtol=1e-7)


@pytest.mark.parametrize("routing", ROUTINGS)
def test_fifty_queues_at_load_0_999_keep_the_law(routing):
    result = solve_polling(any_model(0, 50, routing, 0.999))
    assert result["weighted_wait_sum"] == pytest.approx(result["conservation_rhs"], rel=1e-9)


@pytest.mark.parametrize("routing", ["cyclic", "random"])
def test_the_general_solver_agrees_with_the_special_ones_on_sixty_queues(routing):
    table = any_table(1, 60, routing, 0.99)
    if routing == "cyclic":
        matrix = np.roll(np.eye(60), 1, axis=1)
    else:
        matrix = np.tile(table["routing"]["probabilities"], (60, 1))
    matrix[0, 0] += 1e-13
    np.testing.assert_allclose(
        waits(table | {"routing": {"matrix": matrix.tolist()}}), waits(table), rtol=1e-8
    )


def test_a_thousand_queues_under_random_routing():
    size, load, s = 1000, 0.95, 0.5
    result = solve_polling(model([queue(load / size)] * size, probabilities=[1 / size] * size))
    expected = (load + (size - 1) * s) / (1 - load) + s / 2
    np.testing.assert_allclose(result["mean_wait"], expected, rtol=1e-9)
    assert len(json.dumps(result)) < 400_000
    assert "200 queues" in result["reasons"]["mean_interdeparture_times"]


@pytest.mark.parametrize(("discipline", "extra"), [("exhaustive", 0), ("gated", 0.6 * 2 / 0.4)])
def test_one_queue_is_a_queue_with_vacations(discipline, extra):
    result = solve_polling(model([queue(0.6, discipline, exponential(2))]))
    assert result["mean_wait"] == pytest.approx([0.6 / 0.4 + 2 + extra])
    assert result["mean_sojourn"] == pytest.approx([result["mean_wait"][0] + 1])


@pytest.mark.parametrize("routing", ROUTINGS)
def test_zero_switchovers(routing):
    table = any_table(2, 4, routing, 0.8)
    for entry in table["queues"][1:]:
        entry["switchover"] = 0
    exact, _, _ = solve_densely(Model.model_validate(table))
    np.testing.assert_allclose(waits(table), exact, rtol=1e-9)


@pytest.mark.parametrize("routing", ROUTINGS)
def test_a_queue_without_arrivals_gets_the_wait_of_a_lone_packet(routing):
    table = any_table(3, 3, routing, 0.8)
    table["queues"][1]["arrival_rate"] = 1e-7
    nearly, _, _ = solve_densely(Model.model_validate(table))
    table["queues"][1]["arrival_rate"] = 0
    result = solve_polling(Model.model_validate(table), covariances=True)
    np.testing.assert_allclose(result["mean_wait"], nearly, rtol=1e-5)
    assert result["mean_queue_length"][1] == result["mean_visit_times"][1] == 0


def test_without_any_arrivals_a_packet_would_wait_half_a_cycle():
    result = solve_polling(model([queue(0), queue(0, "gated")]))
    assert result["mean_wait"] == pytest.approx([0.5, 0.5])
    assert result["heavy_traffic_limit"] is None


def test_a_cycle_is_recognised_however_it_is_written():
    queues = [queue(0.3), queue(0.2, "gated"), queue(0.1, switchover=2)]
    cyclic = solve_polling(model(queues))
    assert solve_polling(model(queues, matrix=[[0, 1, 0], [0, 0, 1], [1, 0, 0]])) == cyclic
    assert solve_polling(model(queues, table=[0, 1, 2, 0, 1, 2])) == cyclic
