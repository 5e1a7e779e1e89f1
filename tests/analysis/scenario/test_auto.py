"""`alpha = "auto"` and `step = "auto"`, tried in real runs."""

import numpy as np
import pytest

import csmanet
from analysis.scenario.advice import advice
from analysis.scenario.auto import with_auto_settings
from csma_core.config.scenario import resolve
from tests.support.networks import with_traffic
from tests.support.theory_runs import AUTO, distances_from_the_limit, like_nodes

long = pytest.mark.long


def assert_settles(table, folder):
    assert not any("too short" in warning for warning in advice(resolve(table, "test")))
    assert max(distances_from_the_limit(table, folder)) < 0.05


def unlike_nodes(gammas, rounds):
    nodes = [{"name": f"n{index}", "gamma": gamma} for index, gamma in enumerate(gammas)]
    return {"rounds": rounds, "algorithm": AUTO, "nodes": nodes}


@pytest.mark.parametrize("gamma", [0.001, 1, 100])
@pytest.mark.parametrize(
    "count", [3, 100, pytest.param(1000, marks=long), pytest.param(10_000, marks=long)]
)
def test_like_nodes_reach_their_limit(count, gamma, tmp_path):
    assert_settles(like_nodes(count, gamma, 20_000, **AUTO), tmp_path)


@pytest.mark.parametrize(
    ("gammas", "rounds"),
    [
        ((0.001, 1, 100), 500_000),
        ((0.001, 0.001, 100), 500_000),
        (np.geomspace(0.001, 100, 100).tolist(), 20_000),
        pytest.param(np.geomspace(0.001, 100, 10_000).tolist(), 20_000, marks=long),
    ],
    ids=["far apart", "one dominates", "100", "10,000"],
)
def test_unlike_nodes_reach_their_limits(gammas, rounds, tmp_path):
    assert_settles(unlike_nodes(gammas, rounds), tmp_path)


def test_without_a_common_first_theta_unlike_nodes_would_not(tmp_path):
    table = unlike_nodes(np.geomspace(0.001, 1, 100).tolist(), 20_000)
    for node in table["nodes"]:
        node["theta0"] = max(node["gamma"], 0.01)
    assert "no theta0" in advice(resolve(table, "test"))[0]
    assert max(distances_from_the_limit(table, tmp_path)) > 0.5


@pytest.mark.parametrize(("count", "rounds"), [(3, 50_000), pytest.param(100, 200_000, marks=long)])
def test_the_step_follows_events(count, rounds, tmp_path):
    events = [
        {"round": rounds, "join": {"name": "late", "gamma": 0.5, "count": count // 3}},
        {"round": 2 * rounds, "set": {"name": "n-1", "gamma": 3}},
        {"round": 3 * rounds, "leave": "n-2"},
    ]
    assert_settles(like_nodes(count, 1, 4 * rounds, **AUTO) | {"events": events}, tmp_path)


@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 60), marks=long)], ids=str)
def test_a_random_run_either_settles_or_was_called_too_short(seeds, tmp_path):
    settled = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        gammas = 10 ** rng.uniform(*sorted(rng.uniform(-3, 2, 2)), rng.choice([3, 4, 10, 40]))
        table = unlike_nodes(gammas.tolist(), int(10 ** rng.uniform(3.5, 5.7))) | {"seed": seed}
        half = table["rounds"] // 2
        table["events"] = [
            [],
            [{"round": half, "leave": "n0"}],
            [{"round": half, "join": {"name": "late", "gamma": gammas[0]}}],
        ][seed % 3]
        if not any("too short" in warning for warning in advice(resolve(table, "test"))):
            assert max(distances_from_the_limit(table, tmp_path / str(seed))) < 0.05, seed
            settled += 1
    assert settled >= len(seeds) / 3


def test_numbers_that_were_written_stay():
    nodes = [
        {"name": "a", "gamma": 1, "theta0": 0.3},
        {"name": "b", "gamma": 1, "algorithm": {"alpha": 0.002, "step": 1e-4}},
        {"name": "c", "gamma": 1, "algorithm": {"step": "decaying"}},
    ]
    scenario = with_auto_settings(resolve({"algorithm": AUTO, "nodes": nodes}, "test"))
    a, b, c = scenario.nodes
    assert (a.theta0, b.theta0, b.algorithm.alpha, b.algorithm.step) == (0.3, None, 0.002, 1e-4)
    assert (c.algorithm.step, c.algorithm.alpha) == ("decaying", 0.02)
    assert c.theta0 == pytest.approx(1 / 6, rel=0.02)
    assert with_auto_settings(scenario) is scenario


@pytest.mark.parametrize(
    "node",
    [
        with_traffic("b", 0.2, when_empty="silent"),
        with_traffic("b", 2, gamma="estimate", buffer=5, discipline="gated"),
        {"name": "b", "algorithm": {"kind": "fixed"}, "p": 1},
        {"name": "b", "gamma": 50, "miss_probability": 1},
        {"name": "b", "gamma": 1, "clock_skew": -0.5},
    ],
    ids=["silent", "overloaded", "fixed", "deaf", "skewed"],
)
def test_the_numbers_are_valid_also_beyond_theory(node):
    table = {"algorithm": AUTO, "nodes": [{"name": "a", "gamma": 1}, node]}
    numeric = with_auto_settings(resolve(table, "test"))
    assert not resolve(numeric.model_dump(), "saved").has_auto


def test_solve_works_them_out_too():
    solved = csmanet.solve(like_nodes(2000, 1, None, **AUTO))
    assert sum(solved["p_limit"]) == pytest.approx(1, rel=1e-4)
