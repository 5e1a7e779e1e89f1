import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.graphs.targets import least_backoff_rate, share_limit
from tests.support.graph_networks import (
    form_of,
    graph_cases,
    grid,
    line,
    ring,
    simulate,
    small_graphs,
)


@pytest.mark.parametrize("case", graph_cases("target"), ids=lambda case: case["name"])
def test_reference(case):
    model, expect = case["model"], case["expect"]
    limit = share_limit(form_of(model["nodes"], model["edges"]), model["nu0"], 1, model["target"])
    assert limit.p == pytest.approx(expect["p"], abs=case["atol"])
    assert limit.shares == pytest.approx(expect["share"], abs=case["atol"])
    assert limit.met.tolist() == expect["met"]


@given(small_graphs(), st.data())
def test_the_shares_of_any_p_lead_back_to_it(graph, data):
    form = form_of(*graph)
    p = np.array([10 ** data.draw(st.floats(-5, 0)) for _ in range(graph[0])])
    airtime = np.linspace(0.5, 2, graph[0])
    shares = form.occupancy(20 * p, airtime).shares
    limit = share_limit(form, 20, airtime, shares)
    assert limit.met.all()
    assert limit.p == pytest.approx(p, rel=1e-5)
    assert least_backoff_rate(form, airtime, shares) == pytest.approx(20 * p.max(), rel=1e-5)


@given(small_graphs(), st.data(), st.sampled_from([0.1, 10, 1e4]))
def test_a_node_meets_its_target_or_has_p_1(graph, data, rate):
    targets = np.array([data.draw(st.floats(0.001, 1) | st.just(np.nan)) for _ in range(graph[0])])
    form = form_of(*graph)
    limit = share_limit(form, rate, 1, targets)
    shares = form.occupancy(rate * limit.p, 1).shares
    aims = np.where(np.isnan(targets), 1 / np.maximum(1, np.log(rate * limit.p)), targets)
    assert shares[limit.met] == pytest.approx(aims[limit.met], rel=1e-6)
    assert (limit.p[~limit.met] == 1).all() and (shares < aims)[~limit.met].all()


def test_a_ring_of_five_allows_equal_shares_below_two_fifths():
    form = form_of(*ring(5))
    assert least_backoff_rate(form, 1, 0.399) > 50
    assert least_backoff_rate(form, 1, 0.4) is None
    assert least_backoff_rate(form, 1, 0.45) is None
    assert (
        least_backoff_rate(form_of(4, list(itertools.combinations(range(4), 2))), 1, 0.25) is None
    )


def test_large_graphs():
    limit = share_limit(form_of(*line(2000)), 100, 1, 3 / 7)
    assert limit.p == pytest.approx([0.03, *[0.12] * 1998, 0.03], rel=1e-6)
    assert share_limit(form_of(*grid(10)), 100, 1, 0.4).shares == pytest.approx(0.4)


def test_proportional_fairness_on_a_line():
    limit = share_limit(form_of(*line(3)), 100, 1)
    assert limit.shares == pytest.approx([0.574, 0.325, 0.574], abs=5e-4)


def test_a_node_with_a_fixed_p_keeps_it():
    limit = share_limit(form_of(*line(3)), 10, 1, [0.3, 1, 0.3], highest_p=[1, 0.05, 1])
    assert limit.p[1] == 0.05
    assert limit.shares[[0, 2]] == pytest.approx(0.3)


def test_the_simulated_rule_settles_there():
    targets, rates, last = [0.2, np.nan, 0.7, 0.5], [1.0] * 4, [0.0] * 4

    def update(i, gap, time, own):
        aim = 1 / max(1, math.log(rates[i])) if i == 1 else targets[i]
        rates[i] = min(10, rates[i] * math.exp(0.01 * (aim * (time - last[i]) - own)))
        last[i] = time

    run = simulate(*line(4), rates, lambda *_: 1, 60_000, on_gap=update)
    assert share_limit(form_of(*line(4)), 10, 1, targets).shares == pytest.approx(
        run.shares, abs=0.01
    )
