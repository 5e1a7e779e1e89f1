"""The limit, the path and the band of Algorithm 5.1 on a slotted channel."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.backoff.gaps import GapLaw
from analysis.backoff.limit import limit_p
from analysis.backoff.mean_path import mean_path
from csma_core.config.scenario import resolve
from tests.support.channel_cases import collision_case, named
from tests.support.ensemble import simulated


def network(slot, rounds=6000, first=None, events=(), **algorithm):
    nodes = [{"gamma": 0.3} | (first or {}), {"gamma": 0.15}, {"gamma": 0.05}]
    medium = {"slot": slot, "collision_time": 3, "overhead": 0, "backoff_rate": 1} if slot else {}
    table = {"medium": medium, "algorithm": algorithm, "nodes": nodes, "events": list(events)}
    return resolve(named(table) | {"rounds": rounds}, "test")


def test_reference():
    table, expect = collision_case("Algorithm 5.1 on whole slots plus a half")
    scenario = resolve(named(table), "test")
    assert limit_p(scenario.nodes, scenario.medium) == pytest.approx(expect["p_limit"], rel=1e-9)
    path = mean_path(scenario, np.array([10**6]))
    assert path.p[0] == pytest.approx(expect["p_limit"], rel=1e-6)
    # The reference leaves out a factor 1/√(1 − εa/2), which is 1.0005.
    assert path.sd[0] == pytest.approx(expect["p_sd"], rel=1e-3)


@given(st.floats(0.05, 1.9), st.floats(0.1, 3))
def test_the_moments_are_those_of_a_geometric_count(y, total_p):
    slots = np.arange(20_000)
    chances = np.exp(-y * total_p * slots) * -math.expm1(-y * total_p)
    readings = y * (slots + 0.5)
    mean = chances @ readings
    assert GapLaw(y).mean(total_p) == pytest.approx(mean)
    assert GapLaw(y).sd_at(mean) ** 2 == pytest.approx(chances @ (readings - mean) ** 2)


def test_a_tiny_slot_gives_the_limit_of_the_paper():
    tiny, none = network(1e-9), network(0)
    assert limit_p(tiny.nodes, tiny.medium) == pytest.approx(limit_p(none.nodes, none.medium))


@pytest.mark.parametrize(
    "scenario",
    [
        network(1, step=2e-4, events=[{"round": 2000, "leave": "n1"}]),
        network(1.5, step=5e-4, first={"clock_skew": 0.01}),
    ],
    ids=["a leave", "skew"],
)
def test_path_and_band_match_many_simulated_paths(scenario):
    rounds = [300, 1000, 2001, 2500, 6000]
    mean, sd = simulated(scenario, rounds, paths=1000)
    path = mean_path(scenario, np.array(rounds))
    np.testing.assert_allclose(path.p, mean, rtol=0.015)
    np.testing.assert_allclose(path.sd, sd, rtol=0.1)
