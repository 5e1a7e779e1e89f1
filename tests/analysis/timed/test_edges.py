"""Odd models, large models, and refusals."""

import json
import math
import tracemalloc

import numpy as np
import pytest

from analysis.timed import grid
from analysis.timed.solve import solve_timed
from analysis.timed.stability import check_stable
from csma_core.errors import InputError
from tests.support.timed_models import (
    autonomous,
    erlang,
    exp,
    infinite,
    lognormal,
    model,
    moments,
    queue,
    uniform,
)

BOTH_KINDS = pytest.mark.parametrize("kind", [autonomous, infinite])
LIGHT = queue(0.1, exp(0.5), exp(1), 0.2)


def solve(system, **options):
    got = solve_timed(system, **{"percentiles": ()} | options)
    assert json.loads(json.dumps(got, allow_nan=False)) == got
    assert {key for key, value in got.items() if value is None} <= got["reasons"].keys()
    return got


@pytest.mark.parametrize("load", [0.5, 0.999])
def test_one_queue_without_a_switchover_is_mm1(load):
    got = solve(autonomous(queue(load, exp(1), exp(2))))
    assert got["mean_wait"] == pytest.approx([load / (1 - load)], rel=1e-10)
    assert got["sojourn_second_moment"] == pytest.approx([2 / (1 - load) ** 2], rel=1e-10)
    assert got["prob_all_empty"] == pytest.approx(1 - load, abs=1e-9)
    law = np.array(got["queue_length_pmf"][0])
    assert np.abs(law - (1 - load) * load ** np.arange(len(law))).sum() + load ** len(law) < 1e-8


def test_one_pool_without_a_switchover_is_mm_infinity():
    got = solve(infinite(queue(3, exp(2), uniform(1, 2))))
    assert (got["mean_wait"], got["mean_sojourn"]) == ([0], pytest.approx([2]))
    poisson = [math.exp(-6) * 6**n / math.factorial(n) for n in range(20)]
    assert got["polled_queue_pmf"][0][:20] == pytest.approx(poisson, abs=1e-9)


def test_load_0999_beside_a_light_queue():
    """The mean is that of Avi-Itzhak and Naor's M/M/1 queue with breakdowns."""
    rate, up, down = 0.4995, 1, 1
    got = solve(autonomous(queue(rate, exp(1), exp(up)), queue(1e-4, exp(1), exp(down))))
    share = up / (up + down)
    assert got["generalised_load"][0] == pytest.approx(0.999)
    assert got["mean_sojourn"][0] == pytest.approx(
        (1 + share * (1 - share) * down) / (share - rate)
    )
    law = got["queue_length_pmf"][0]
    assert law @ np.arange(len(law)) == pytest.approx(got["mean_queue_length"][0], rel=1e-7)
    assert got["prob_all_empty_given_server_at"][0] == pytest.approx(0.001, rel=1e-3)


@BOTH_KINDS
def test_a_queue_with_no_arrivals_is_a_switchover_to_the_others(kind):
    got = solve(kind(queue(0.1, 0.5, exp(1)), queue(0, 1, exp(2))), joint=True)
    alone = solve(kind(queue(0.1, 0.5, exp(1), exp(2))), joint=True)
    rare = solve(kind(queue(0.1, 0.5, exp(1)), queue(1e-9, 1, exp(2))))
    assert got["mean_sojourn"] == pytest.approx([alone["mean_sojourn"][0], rare["mean_sojourn"][1]])
    assert got["mean_queue_length"][1] == 0
    if kind is autonomous:
        joint, single, key = got["joint_pmf"], alone["joint_pmf"], "correlation"
        assert got["joint_pmf_after"]["service_completion"][1] is None
        assert got[key] == [[pytest.approx(1), None], [None, None]]
    else:
        joint, single = got["joint_pmf_at_polling"][0], alone["joint_pmf_at_polling"][0]
        key = "correlation_at_polling"
    assert np.ravel(joint)[:10] == pytest.approx(single[:10], abs=1e-8)
    assert "always empty" in got["reasons"][key]


@BOTH_KINDS
def test_no_arrivals_at_all(kind):
    got = solve(kind(queue(0, exp(1), exp(1))), joint=True)
    assert (got["mean_sojourn"], got["mean_sojourn_overall"]) == (pytest.approx([1]), None)


@BOTH_KINDS
@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.long
def test_the_unit_of_time_does_not_matter(kind, unit):
    def solved(t):
        first = queue(0.1 / t, lognormal(t, t), exp(2 * t), uniform(0, t))
        return solve(kind(first, queue(0.1 / t, t / 2, exp(t))), percentiles=[0.9])

    got, plain = solved(unit), solved(1)
    for key in "mean_wait", "mean_sojourn", "sojourn_percentiles":
        np.testing.assert_allclose(np.array(got[key]) / unit, plain[key], rtol=1e-8)


def test_nearly_constant_laws():
    """B − V is nearly normal, and the first Edgeworth term gives the chance that it is negative."""
    got = solve(infinite(queue(1, moments(1, 1e-8), moments(1, 2e-8))), joint=False)
    skewness = 2 * (1e-16 - 4e-16) / 3e-8**1.5
    want = 0.5 + skewness / (6 * math.sqrt(2 * math.pi))
    assert got["success_probability"] == pytest.approx([want], abs=1e-8)


def test_correlations_outlive_a_grid_that_is_too_large():
    got = solve(autonomous(*[LIGHT] * 5), tolerance=1e-10)
    assert got["theta_given_server_at"] is None
    assert "GiB" in got["reasons"]["theta_given_server_at"]
    pair = solve(autonomous(LIGHT, LIGHT, *[LIGHT | {"arrival_rate": 0}] * 3), tolerance=1e-10)
    assert got["correlation"][0][1] == pytest.approx(pair["correlation"][0][1], abs=1e-8)
    assert got["correlation"][2][3] == pytest.approx(got["correlation"][0][1], abs=1e-8)


def test_the_correlation_of_nearly_empty_queues_is_linear_in_their_traffic():
    def slope(rate):
        return solve(autonomous(*[LIGHT | {"arrival_rate": rate}] * 2))["correlation"][0][1] / rate

    assert slope(3e-6) == pytest.approx(slope(3e-4), rel=0.01)


@pytest.mark.parametrize(
    "system",
    [
        autonomous(*[queue(0.4995, exp(1), exp(1))] * 2),
        autonomous(*[queue(0.01, exp(0.5), exp(1))] * 40),
        infinite(*[LIGHT] * 8),
        infinite(*[queue(5000, 1, 2)] * 2),
    ],
    ids=["heavy", "many", "many pools", "crowds"],
)
def test_a_grid_that_cannot_fit_is_refused_before_it_is_made(system):
    tracemalloc.start()
    with pytest.raises(InputError, match=r"joint distribution needs .*grid .* above the limit"):
        solve(system, joint=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 2**20


@BOTH_KINDS
@pytest.mark.long
def test_the_estimate_of_memory_is_not_too_low(kind, monkeypatch):
    system = kind(*[queue(0.15, uniform(0, 1), exp(1), lognormal(0.2, 0.1))] * 3)
    tracemalloc.start()
    solve_timed(system, joint=True, tolerance=1e-4, percentiles=())
    monkeypatch.setattr(grid, "MEMORY", tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    with pytest.raises(InputError, match="memory"):
        solve(system, joint=True, tolerance=1e-4)


@BOTH_KINDS
@pytest.mark.long
def test_hundreds_of_different_queues_still_have_means(kind):
    queues = [queue(1e-4, exp(0.5), exp(1 + n / 1000), 0.1) for n in range(600)]
    got = solve(kind(*queues), percentiles=None)
    assert got["sojourn_percentiles"] is None
    assert min(got["mean_wait"]) > got["mean_cycle"] / 2 - 3


@BOTH_KINDS
def test_joint_chooses_what_is_computed(kind):
    skipped, default, full = (solve(kind(LIGHT, LIGHT), joint=how) for how in (False, None, True))
    assert skipped.keys() == default.keys() < full.keys()
    assert skipped["mean_sojourn"] == full["mean_sojourn"]
    assert any(key.startswith("prob_all_empty") for key in skipped["reasons"])
    assert default["reasons"] == full["reasons"] == {}


@BOTH_KINDS
def test_the_output_says_where_a_fit_stood_in(kind):
    fitted = solve(kind(LIGHT, LIGHT | {"name": "b", "service": moments(0.5, 0.5)}))
    [note] = fitted["notes"]
    assert 'fit stood in for the "service" of queues[1] ("b")' in note
    named = solve(kind(LIGHT, LIGHT | {"service": erlang(2, 0.5), "switchover": moments(0.2, 0)}))
    assert named["notes"] == []
    assert fitted["mean_sojourn"] == pytest.approx(named["mean_sojourn"])


@pytest.mark.parametrize("visit", [erlang(1, 0.3), moments(0.3, 1)])
def test_an_exponential_visit_by_another_name(visit):
    got, want = (solve(autonomous(LIGHT | {"visit": law})) for law in (visit, exp(0.3)))
    assert got["mean_sojourn"] == pytest.approx(want["mean_sojourn"])


@pytest.mark.parametrize(
    ("system", "words"),
    [
        (
            autonomous(LIGHT, queue(0.1, 1, 2, name="b")),
            r'queues\[1\] \("b"\).*must be exponential',
        ),
        (autonomous(queue(1, exp(1), exp(3))), "generalised load is 1,"),
        (autonomous(LIGHT, queue(0.1, 5000, exp(1))), r"queues\[1\]: no job ever leaves"),
        (infinite(LIGHT, queue(0.1, 2, 1.5)), r"queues\[1\]: no job ever leaves.* is 0\."),
        (infinite(queue(0.1, uniform(2, 3), uniform(1, 2))), "no job ever leaves"),
        (model({"queues": [{"arrival_rate": 0.1, "service": 1}]}), "no timed visits"),
    ],
)
def test_refused_models(system, words):
    with pytest.raises(InputError, match=words):
        check_stable(system)


@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": 0},
        {"tolerance": math.nan},
        {"transform_at": [-1]},
        {"transform_at": [math.inf]},
        {"transform_at": 0.5},
        {"percentiles": [95]},
        {"percentiles": 0.95},
    ],
)
def test_refused_options(options):
    with pytest.raises(InputError, match="must"):
        solve(autonomous(LIGHT), **options)


@BOTH_KINDS
def test_the_transform_at_its_ends(kind):
    got = solve(kind(queue(0.1, lognormal(1, 1), exp(2), 0.5), LIGHT), transform_at=[0, 1e-7, 1e50])
    at_zero, near_zero, far = got["sojourn_lst"][0]
    assert (at_zero, far) == pytest.approx((1, 0), abs=1e-14)
    assert (1 - near_zero) / 1e-7 == pytest.approx(got["mean_sojourn"][0], rel=1e-5)
