"""Every value of tests/reference/timed-visits.json."""

import re

import numpy as np
import pytest

from analysis.timed.optimise import optimise_timed
from analysis.timed.solve import solve_timed
from analysis.timed.stability import check_stable
from csma_core.errors import InputError
from tests.support.timed_models import CASES, model

TOUR_INPUTS = ("start", "outbound_mean", "return_mean")
RENAMED = {
    "marginal_pmf_0_to_3": lambda got: [law[:4] for law in got["queue_length_pmf"]],
    "polled_queue_pmf_0_to_3": lambda got: [law[:4] for law in got["polled_queue_pmf"]],
    "corr_01": lambda got: got["correlation"][0][1],
    "corr_01_given_server_at": lambda got: [c[0][1] for c in got["correlation_given_server_at"]],
    "corr_01_at_polling": lambda got: [c[0][1] for c in got["correlation_at_polling"]],
}


def cases(wanted):
    chosen = [case for case in CASES if wanted(case["expect"])]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["name"][:2])


def assert_meets(got, want, case, key):
    assert np.shape(got) == np.shape(want), key
    np.testing.assert_allclose(got, want, rtol=case["rtol"], atol=case["atol"], err_msg=key)


@cases(lambda expect: expect.get("stable", True))
def test_solved_values(case):
    expect = case["expect"]
    got = solve_timed(model(case["model"]), transform_at=expect["sojourn_lst_points"])
    assert got["reasons"] == {}
    for key in expect.keys() - {"stable", "tour", "central_tour"}:
        assert_meets(RENAMED[key](got) if key in RENAMED else got[key], expect[key], case, key)


@cases(lambda expect: "tour" in expect)
@pytest.mark.parametrize("tour", ["tour", "central_tour"])
def test_tours(case, tour):
    expect = case["expect"][tour]
    queues = [
        queue | {key: expect[key][index] for key in TOUR_INPUTS if key in expect}
        for index, queue in enumerate(case["model"]["queues"])
    ]
    got = optimise_timed(model(case["model"] | {"queues": queues}))[tour]
    for key in expect.keys() - set(TOUR_INPUTS):
        assert_meets(got[key], expect[key], case, key)


@cases(lambda expect: not expect.get("stable", True))
@pytest.mark.parametrize("verb", [check_stable, solve_timed, optimise_timed])
def test_the_refusal_holds_the_figures(case, verb):
    with pytest.raises(InputError) as refusal:
        verb(model(case["model"]))
    message, expect = str(refusal.value), case["expect"]
    index = int(re.match(r"queues\[(\d+)\]", message)[1])
    for words, want in [
        ("generalised load is ", expect["generalised_load"][index]),
        ("ρ = ", expect["rho"][index]),
        ("ζ = ", expect["zeta"][index]),
        ("mean cycle of ", expect["mean_cycle"]),
    ]:
        assert_meets(float(re.search(words + r"(\d+\.\d+)", message)[1]), want, case, words)
    assert "Other unstable queues: 2" in message
