import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.slotted.channel import SlottedChannel
from analysis.slotted.fixed_p import best_backoff_rate, best_throughput, fixed_p
from csma_core.wifi import best_attempt_rate
from tests.support.channel_cases import collision_case

CHANNEL = SlottedChannel(0.25, 1.5, 0.2)


@pytest.mark.parametrize("name", ["fixed p, three saturated nodes", "fixed p, waits at load 0.6"])
def test_reference(name):
    model, expect = collision_case(name)
    rounds = fixed_p(CHANNEL, 1.0, [node["p"] for node in model["nodes"]])
    if "throughput" in expect:
        throughput = rounds.throughput([node["airtime"] for node in model["nodes"]])
        assert throughput == pytest.approx(expect.pop("throughput"), rel=1e-9)
    expect.pop("mean_wait", None)
    for key, value in expect.items():
        assert getattr(rounds, key) == pytest.approx(value, rel=1e-9)


def test_simulated_rounds_agree():
    p, rate, count = np.array([0.9, 0.5, 0.2, 0.05]), 1.7, 500_000
    counters = np.random.default_rng(1).exponential(1 / (rate * p), (count, 4)) // CHANNEL.slot
    idle = counters.min(axis=1)
    starts = counters == idle[:, None]
    collided = starts.sum(axis=1) > 1
    lost = idle * CHANNEL.slot + np.where(collided, CHANNEL.collision_time, CHANNEL.overhead)
    switchovers = np.diff(np.cumsum(lost)[~collided])

    rounds = fixed_p(CHANNEL, rate, p)
    assert rounds.idle_slots == pytest.approx(idle.mean(), rel=0.01)
    assert rounds.collided_rounds == pytest.approx(collided.mean(), rel=0.01)
    assert rounds.shares == pytest.approx(starts[~collided].mean(axis=0), abs=0.003)
    failed = starts[collided].sum(axis=0) / starts.sum(axis=0)
    assert rounds.collided_attempts == pytest.approx(failed, rel=0.02)
    assert rounds.switchover_mean == pytest.approx(switchovers.mean(), rel=0.01)
    assert rounds.switchover_second_moment == pytest.approx((switchovers**2).mean(), rel=0.02)


@given(st.lists(st.floats(0.001, 1), min_size=2, max_size=8), st.floats(0.05, 100))
def test_no_other_rate_has_a_shorter_switchover(p, collision_time):
    channel = SlottedChannel(0.25, collision_time, 0.2)
    best = best_backoff_rate(channel, p)
    least = fixed_p(channel, best, p).switchover_mean
    for factor in 0.1, 0.99, 1.01, 10:
        assert fixed_p(channel, best * factor, p).switchover_mean > least


@pytest.mark.parametrize("nodes", [2, 5, 1000])
def test_the_best_rate_of_like_nodes(nodes):
    best = best_backoff_rate(CHANNEL, np.full(nodes, 1 / nodes)) * CHANNEL.slot
    assert best == pytest.approx(best_attempt_rate(0.25, 1.5, nodes), rel=1e-9)


def test_the_best_fixed_p_on_802_11a():
    channel = SlottedChannel(9, 282, 326 - 12000 / 54)
    mbps = [54 * best_throughput(channel, n, 12000 / 54) for n in (2, 5, 10, 20, 50, 100)]
    assert mbps == pytest.approx([31.88, 30.65, 30.31, 30.14, 30.05, 30.02], abs=0.005)


def test_a_short_slot_gives_the_channel_without_collisions():
    rounds = fixed_p(SlottedChannel(1e-10, 1.5, 0), 2, [0.3, 0.1])
    assert rounds.shares == pytest.approx([0.75, 0.25])
    assert rounds.switchover_mean == pytest.approx(1 / 0.8)
    assert rounds.switchover_second_moment == pytest.approx(2 / 0.8**2)


def test_a_lone_node_never_collides():
    assert fixed_p(CHANNEL, 1, [0.4, 0]).collided_rounds == pytest.approx(0, abs=1e-15)
    assert best_backoff_rate(CHANNEL, [0.4, 0]) == math.inf
    assert best_throughput(CHANNEL, 1, 1.8) == pytest.approx(0.9)


def test_a_swamped_channel_carries_nothing():
    rounds = fixed_p(CHANNEL, 4000, np.ones(1000))
    assert (rounds.collided_rounds, rounds.throughput(1)) == (1, 0)
    assert rounds.shares == pytest.approx(0.001)
