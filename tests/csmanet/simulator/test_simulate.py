"""`csmanet.simulate` against reference and textbook values, and at the edges."""

import math

import numpy as np
import pytest

import csmanet
from tests.analysis.polling.test_reference import SIMULATED
from tests.csmanet.simulator.test_against_theory import assert_means_agree, assert_within_interval
from tests.support.polling_models import ONE_LIMITED, exponential, model, queue


@pytest.mark.parametrize("case", SIMULATED, ids=lambda case: case["name"])
@pytest.mark.long
def test_the_simulated_reference_values(case):
    found = csmanet.simulate(case["model"], packets=30_000_000, seed=1)
    for key, expected in case["expect"].items():
        assert found[key] == pytest.approx(expected, rel=case["rtol"]), key


def test_one_queue_with_brief_switch_overs_has_the_waits_of_mm1():
    found = csmanet.simulate(model([queue(0.5, switchover=1e-9)]), packets=4_000_000, seed=1)
    # P(W > t) = ρ·exp(−(1 − ρ)t)
    assert_within_interval(found, "mean_wait", [1])
    assert found["wait_sd"] == pytest.approx([math.sqrt(3)], rel=0.02)
    assert found["wait_p95"] == pytest.approx([2 * math.log(10)], rel=0.02)
    assert found["wait_p99"] == pytest.approx([2 * math.log(50)], rel=0.02)


def test_k_limited_service_lies_between_one_limited_and_exhaustive():
    def first_wait(discipline):
        subject = model([queue(0.3, discipline, 0.2), queue(0.3, switchover=0.2)])
        return csmanet.simulate(subject, seed=1)["mean_wait"][0]

    limited = [first_wait({"kind": "k-limited", "k": k}) for k in (1, 3, 10**6)]
    assert limited[0] > 1.2 * limited[1] > 1.3 * limited[2]
    assert limited[2] == first_wait("exhaustive")


def test_a_dynamic_r_is_simulated_and_not_claimed_as_exact():
    def found(dynamic):
        discipline = {"kind": "binomial-exhaustive", "r": 0.3, "dynamic": dynamic}
        return csmanet.simulate(model([queue(0.4, discipline, 5)] * 2), seed=1)

    fixed, dynamic = found(False), found(True)
    assert dynamic["mean_wait_theory"] == [None, None]
    assert dynamic["wait_sd"][0] < fixed["wait_sd"][0]


def test_a_zero_switch_over():
    assert_means_agree(model([queue(0.3, switchover=0), queue(0.3, "gated", exponential(0.5))]))


def test_a_queue_without_arrivals_has_no_estimate():
    subject = model([queue(0.5), queue(0)])
    found = csmanet.simulate(subject, seed=1)
    assert found["mean_wait"][1] is None and "sent no packet" in found["reasons"]["mean_wait"]
    assert found["mean_wait"][0] == pytest.approx(found["mean_wait_theory"][0], rel=0.03)


def test_at_load_0999_a_run_too_short_gives_no_interval():
    with pytest.warns(csmanet.CsmanetWarning, match="too short"):
        found = csmanet.simulate(model([queue(0.4995)] * 2), seed=1)
    assert found["mean_wait_ci95"] == [None, None]
    # [5.31] in a symmetric system: ρ·E[B²]/(2(1 − ρ)) + r(1 − ρ/2)/(2(1 − ρ)), with r = 1.
    assert found["mean_wait_theory"] == pytest.approx([999 + 0.5005 / 0.002] * 2)


def test_a_very_light_load_is_quick_and_right():
    assert_means_agree(model([queue(1e-9), queue(2e-9, "gated", exponential(1))]), 100_000)


@pytest.mark.parametrize("load", [0.5, pytest.param(0.9, marks=pytest.mark.long)])
def test_the_intervals_cover_the_exact_wait(load):
    subject = model([queue(0.7 * load), queue(0.3 * load, "gated")], probabilities=[0.6, 0.4])
    packets, exact = 30_000 if load == 0.5 else 400_000, csmanet.solve(subject)["mean_wait"]
    runs = [csmanet.simulate(subject, packets=packets, seed=seed) for seed in range(200)]
    errors = np.abs(np.subtract([run["mean_wait"] for run in runs], exact))
    half_widths = np.array([run["mean_wait_ci95"] for run in runs], float)
    assert ((errors <= half_widths).mean(axis=0) >= 0.9).all()
    assert ((errors <= half_widths / 2).mean(axis=0) < 0.85).all(), "they are too wide"


def test_a_seed_repeats_a_run_and_a_drawn_one_is_recorded():
    first = csmanet.simulate("token-ring", packets=200_000)
    assert csmanet.simulate("token-ring", packets=200_000, seed=first["seed"]) == first
    assert csmanet.simulate("token-ring", packets=200_000, seed=first["seed"] + 1) != first


@pytest.mark.parametrize(
    ("subject", "options", "words"),
    [
        (model([queue(0.6), queue(0.5)]), {}, "total load"),
        (model([queue(0.45, ONE_LIMITED, 2)]), {}, r"queues\[0\]"),
        (model([queue(0)]), {}, "nothing to simulate"),
        ("token-ring", {"packets": 0}, "packets"),
        ("traffic", {}, "is a scenario"),
    ],
)
def test_refusals(subject, options, words):
    with pytest.raises(csmanet.InputError, match=words):
        csmanet.simulate(subject, **options)
