import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from analysis.backoff.integrator import MeanPathIntegrator
from analysis.backoff.limit import limit_p
from analysis.backoff.mean_path import mean_path
from csma_core.config.scenario import resolve
from tests.support.ensemble import simulated
from tests.support.random_scenarios import random_scenario
from tests.support.runs import example

SILENT = {"name": "s", "arrival_rate": 0.1, "service": 1, "when_empty": "silent"}


def network(*own, events=(), rounds=6000, **algorithm):
    nodes = [
        {"name": name, "gamma": gamma, "theta0": 3} | keys
        for name, gamma, keys in zip("abc", (0.1, 0.05, 0.15), [*own, {}, {}, {}], strict=False)
    ]
    table = {"rounds": rounds, "nodes": nodes, "events": list(events)}
    return resolve(table | {"algorithm": {"step": 0.0005} | algorithm}, "test")


def test_the_figures_of_the_first_example():
    path = mean_path(resolve(example("convergence"), "test"), np.array([21, 2001, 20001]))
    assert_allclose(path.p[:, 0], [0.539, 0.595, 0.589], atol=6e-4)
    assert_allclose(path.sd[:, 0], [0.101, 0.055, 0.0206], rtol=0.006)


def test_the_band_of_the_second_example():
    path = mean_path(resolve(example("join-leave"), "test"), np.array([5000]))
    assert path.sd[0, 0] == pytest.approx(0.0188, abs=5e-5)


def test_long_strides_follow_the_recursion_round_by_round():
    gamma = np.array([0.3, 0.15, 0.05])
    theta, variance, p, sd = gamma.copy(), 0.0, [], []
    for n in range(1, 20001):
        p.append(gamma * theta)
        sd.append(gamma * math.sqrt(variance))
        epsilon, total = 1 / (n + math.log(n) + 1000), gamma @ theta
        variance = (1 - epsilon * (1 + 50 / total**2)) ** 2 * variance + (
            epsilon * 100 / total
        ) ** 2
        theta = theta + epsilon * (100 * (1 / total - 1) - theta)
    path = mean_path(resolve(example("convergence"), "test"), np.arange(1, 20001))
    assert_allclose(path.p, p, rtol=0.002)
    assert_allclose(path.sd, sd, rtol=0.015)


NETWORKS = {
    "skew": network({"clock_skew": 0.02}, {"clock_skew": -0.01}),
    "misses": network({"miss_probability": 0.5}, {"miss_probability": 0.2}),
    "misses with decaying steps": network({"miss_probability": 0.6}, step="decaying"),
    "one very slow node": network({"miss_probability": 0.95}, step=0.001),
    "own M and step": network({"algorithm": {"M": 60}}, {"algorithm": {"step": 0.0001}}),
    "weak feedback": network({"miss_probability": 0.3}, M=1, step=0.003),
    "fixed and deaf": network({"algorithm": {"kind": "fixed"}, "p": 0.3}, {"miss_probability": 1}),
    "events": network(
        step="decaying",
        events=[
            {"round": 1000, "leave": "a"},
            {"round": 2000, "join": {"name": "a", "gamma": 0.1, "theta0": 2}},
            {"round": 4000, "set": {"name": "b", "gamma": 0.1}},
        ],
    ),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_path_and_band_match_many_simulated_paths(name):
    scenario, rounds = NETWORKS[name], [1, 300, 1000, 1001, 1500, 2001, 2500, 4001, 4200, 6000]
    # With unequal steps the band is up to 12% off, so the sample's own error must be about 1%.
    mean, sd = simulated(scenario, rounds, paths=4000 if name == "events" else 1000)
    path = mean_path(scenario, np.array(rounds))
    assert_allclose(path.p, mean, rtol=0.025)
    assert_allclose(path.sd, sd, rtol=0.15, atol=1e-9)


def test_theta_stays_at_a_bound_that_the_drift_presses_against():
    scenario = network({"clock_skew": -0.3}, {"clock_skew": 0.9}, rounds=10**6)
    path = mean_path(scenario, np.array([10**6]))
    assert_allclose(path.p[0], [0.1 * 0.001, 1, 0.15 * 0.001])
    assert_allclose(path.sd, 0, atol=1e-12)


def test_the_path_is_blank_beyond_theory_until_that_is_forgotten():
    events = [{"round": 100, "join": SILENT}, {"round": 200, "leave": "s"}]
    path = mean_path(network(events=events, rounds=20000), np.array([100, 150, 300, 20000]))
    assert np.isfinite(path.p[:, :3]).all(axis=1).tolist() == [True, False, False, True]
    assert np.isnan(path.p[:, 3]).all()
    assert (np.isnan(path.p) == np.isnan(path.sd)).all()


def test_rounds_may_come_in_any_order_and_the_run_need_not_end():
    endless = mean_path(network(rounds=None), np.array([6000, 1, 70]))
    assert_allclose(endless.p, mean_path(network(), np.array([1, 70, 6000])).p[[2, 0, 1]])
    assert mean_path(network(), np.array([], int)).p.shape == (0, 3)


@pytest.mark.parametrize(("count", "gamma"), [(3, 0.1), (10_000, 0.05)])
def test_a_billion_rounds_take_few_strides(count, gamma):
    nodes = [{"name": "n", "gamma": gamma, "count": count}]
    scenario = resolve({"rounds": 10**9, "nodes": nodes}, "test")
    integrator = MeanPathIntegrator(scenario.medium)
    integrator.enter(next(scenario.phases()))
    assert sum(1 for _ in integrator.advance(10**9)) < 400
    assert_allclose(gamma * integrator.theta, limit_p(scenario.nodes, scenario.medium), rtol=1e-4)


@pytest.mark.parametrize("seed", range(25))
def test_any_path_is_finite_and_ends_at_the_limit(seed):
    table = random_scenario(seed) | {"rounds": 10**15}
    scenario = resolve(table, "test")
    nodes = list(scenario.phases())[-1].nodes
    path = mean_path(scenario, np.array([10**15]))
    columns = [scenario.names.index(node.name) for node in nodes]
    assert np.isfinite(path.sd[0, columns]).all()
    if all(node.miss_probability < 1 for node in nodes):
        assert_allclose(path.p[0, columns], limit_p(nodes, scenario.medium), rtol=1e-3)
