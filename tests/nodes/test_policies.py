"""The built-in policies, against their equations worked by hand."""

import math

import pytest

from csma_core.step_size import DECAYING
from nodes.policies import AdaptiveBackoff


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
