import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.slotted.adaptive import GapLaw, limit_p, noise_figure, stationary_sd
from tests.support.channel_cases import collision_case

GAMMA = np.array([0.3, 0.15, 0.05])


def test_reference():
    _, expect = collision_case("Algorithm 5.1 on whole slots plus a half")
    assert limit_p(GapLaw(0.25), GAMMA, 35, 0.001) == pytest.approx(expect["p_limit"], rel=1e-9)
    sd = stationary_sd(GapLaw(0.25), GAMMA, 35, 0.001, 1e-4)
    assert sd == pytest.approx(expect["p_sd"], rel=1e-9)


@given(st.floats(0.05, 1.9), st.floats(0.1, 20))
def test_the_moments_are_those_of_a_geometric_count(y, total_p):
    slots = np.arange(20_000)
    chances = np.exp(-y * total_p * slots) * -math.expm1(-y * total_p)
    readings = y * (slots + 0.5)
    mean = chances @ readings
    assert GapLaw(y).mean(total_p) == pytest.approx(mean)
    assert GapLaw(y).variance(total_p) == pytest.approx(chances @ (readings - mean) ** 2)


@pytest.mark.parametrize("y", [0, 1e-9])
def test_without_slots_the_limit_is_the_papers(y):
    theta = 2 / (0.5 * (1 + math.sqrt(1 + 4 / (35 * 0.5))))
    assert limit_p(GapLaw(y), GAMMA, 35, 0.001) == pytest.approx(GAMMA * theta, rel=1e-12)
    assert GapLaw(y).variance(0.5) == pytest.approx(4)


def simulated(y, skew, step, rounds):
    """The p of 400 networks, after they have settled."""
    random, theta = np.random.default_rng(1), np.full((400, 3), 1.9)
    kept = []
    for index in range(rounds):
        slots = random.exponential(1 / (theta @ GAMMA)) // y
        target = 35 * (np.outer(y * (slots + 0.5), 1 + skew) - 1)
        theta = np.clip(theta + step * (target - theta), 0.001, 1 / GAMMA)
        if index > rounds / 2 and index % 100 == 0:
            kept.append(GAMMA * theta)
    return np.concatenate(kept)


def test_simulated_updates_agree():
    p, gaps = simulated(1.0, np.zeros(3), 1e-4, 12_000), GapLaw(1.0)
    assert p.mean(axis=0) == pytest.approx(limit_p(gaps, GAMMA, 35, 0.001), rel=0.004)
    assert p.std(axis=0) == pytest.approx(stationary_sd(gaps, GAMMA, 35, 0.001, 1e-4), rel=0.04)


@pytest.mark.long
def test_simulated_clock_skew_agrees():
    skew = np.array([0.01, -0.01, 0])
    p = simulated(1.0, skew, 2e-4, 50_000).mean(axis=0)
    assert p == pytest.approx(limit_p(GapLaw(1.0), GAMMA, 35, 0.001, skew), rel=0.005)


def test_a_node_at_a_bound_has_no_band():
    assert limit_p(GapLaw(2.5), GAMMA, 35, 0.001)[0] == 1
    assert limit_p(GapLaw(0.25), GAMMA, 35, 3) == pytest.approx(3 * GAMMA)
    assert np.isnan(stationary_sd(GapLaw(0.25), GAMMA, 35, 3, 1e-4)).all()
    assert np.isnan(stationary_sd(GapLaw(0.25), GAMMA, 35, 0.001, 0.1)).all()


def test_the_noise_figure_is_twice_the_relative_variance():
    gamma, gaps = np.full(50, 0.1), GapLaw(0.23)
    relative = stationary_sd(gaps, gamma, 35, 0.001, 1e-4) / limit_p(gaps, gamma, 35, 0.001)
    assert noise_figure(gamma, 35, 1e-4) == pytest.approx(2 * relative[0] ** 2, rel=0.02)
