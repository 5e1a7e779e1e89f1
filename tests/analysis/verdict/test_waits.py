"""The comparison of waits, on figures made by hand."""

import numpy as np
import pytest

from analysis.measure.intervals import Estimate
from analysis.measure.queues.doubts import Doubt
from analysis.verdict.waits import Comparison

# With this risk and very many batches, chance explains two standard errors.
RISK = 0.0455


def judge(means, error=0.25, allowance=0.01, doubts=None):
    """The exact wait is 10. By default a mean above it may be 5% + 1% off."""
    size = len(means)
    estimate = Estimate(np.array(means, float), np.full(size, error), np.full(size, 1e9))
    names = list("abc"[:size])
    figures = estimate, np.full(size, 10.0), np.full(size, allowance), doubts or [None] * size
    return Comparison("waits", "waits", names, [(0, False, n) for n in names], *figures).judge(RISK)


@pytest.mark.parametrize(
    ("mean", "outcome"),
    [(10.59, "agrees"), (10.61, "disagrees"), (9.38, "agrees"), (9.35, "disagrees")],
)
def test_the_tolerance_is_chance_plus_the_allowance(mean, outcome):
    assert judge([mean]).outcome == outcome


@pytest.mark.parametrize(("error", "outcome"), [(1.44, "agrees"), (1.46, "inconclusive")])
def test_a_tolerance_above_30_percent_confirms_nothing(error, outcome):
    assert judge([10], error).outcome == outcome


def test_one_wait_that_is_off_fails_the_check_and_is_named():
    check = judge([10, 12, 10])
    assert check.outcome == "disagrees" and check.detail.startswith("b is 12")
    assert [check.waits[0, False, name] for name in "abc"] == ["confirmed", "off", "confirmed"]


def test_an_unsettled_wait_can_fail_but_is_never_confirmed():
    unsettled = Doubt("not settled", "p moves")
    check = judge([10], doubts=[unsettled])
    assert (check.outcome, check.waits, check.premature) == ("inconclusive", {}, True)
    assert judge([10, 10], doubts=[unsettled, None]).waits == {(0, False, "b"): "confirmed"}
    assert judge([12], doubts=[unsettled]).outcome == "disagrees"


def test_without_an_error_nothing_is_judged():
    assert judge([99], error=np.nan).outcome == "inconclusive"
