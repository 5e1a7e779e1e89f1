"""The built-in policies, against their equations worked by hand."""

import math

import pytest

from csma_core.step_size import DECAYING
from nodes.attempts import COLLIDED, DROPPED, SENT
from nodes.policies import AdaptiveBackoff, ExponentialBackoff, IdleSense, TargetShare


def adaptive(**changes):
    fields = {"gamma": 0.2, "theta": 2.0, "M": 10, "alpha": 0.01, "step": 0.1, "backoff_rate": 4}
    return AdaptiveBackoff(**fields | changes)


def test_one_update_is_equation_38_with_the_gap_in_units_of_the_backoff_rate():
    policy = adaptive()
    policy.observe(0.5)
    assert policy.p == pytest.approx(0.2 * (0.9 * 2 + 0.1 * 10 * (4 * 0.5 - 1)))


def test_decaying_steps_count_the_nodes_own_updates_from_one():
    policy = adaptive(step=DECAYING)
    for _ in range(2):
        policy.observe(0.25)
    assert policy.theta == pytest.approx(2 * (1 - 1 / 101) * (1 - 1 / (102 + math.log(2))))


@pytest.mark.parametrize(("idle", "p"), [(0.0, 0.2 * 0.01), (100.0, 1.0)])
def test_theta_stays_within_its_bounds(idle, p):
    policy = adaptive(theta=0.5)
    policy.observe(idle)
    assert policy.p == pytest.approx(p)


@pytest.mark.parametrize(("gamma", "p"), [(0.1, 0.2), (2.0, 1.0)])
def test_a_new_gamma_keeps_theta_as_far_as_its_bounds_allow(gamma, p):
    policy = adaptive()
    policy.retune(gamma)
    assert policy.p == pytest.approx(p)


def test_dcf_doubles_its_window_up_to_the_largest_until_the_packet_is_gone():
    policy, windows = ExponentialBackoff(16, 64, 16), []
    for outcome in (COLLIDED, COLLIDED, COLLIDED, SENT, COLLIDED, DROPPED):
        policy.after_attempt(outcome)
        windows.append(policy.window)
    assert windows == [32, 64, 64, 16, 32, 16]


@pytest.mark.parametrize(("slots", "window"), [(3, 120), (5, 200 / 2.1)])
def test_idle_sense_moves_its_window_after_each_five_rounds(slots, window):
    policy = IdleSense(target=3.25, slot=2.0, window=100)
    for _ in range(5):
        assert policy.window == 100
        policy.observe((slots + 0.5) * 2)
    assert (policy.window, policy.rounds) == (pytest.approx(window), 0)


@pytest.mark.parametrize(("target", "share"), [(0.3, 0.3), (0, 1 / 4)])
def test_the_target_share_rule_weighs_the_time_due_against_the_time_taken(target, share):
    policy = TargetShare(target, gain=0.1, airtime=2, log_intensity=5, log_p=-1, updated=10)
    policy.after_gap(time=14, own=3)
    assert policy.p == pytest.approx(math.exp(-1 + 0.1 * (share * 4 - 3) / 2))
    policy.after_gap(time=1000, own=0)
    assert policy.p == 1
