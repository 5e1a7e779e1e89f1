import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from analysis.graphs import hidden
from analysis.graphs.airtime import Airtime
from analysis.graphs.hidden import hidden_loss
from tests.support.graph_networks import (
    form_of,
    graph_cases,
    independent_sets,
    line,
    mean_airtimes,
    simulate,
    small_graphs,
)


def two_away(nodes):
    return [pair for i in range(nodes - 2) for pair in ((i, i + 2), (i + 2, i))]


@pytest.mark.parametrize("case", graph_cases("spoils"), ids=lambda case: case["name"])
def test_reference(case):
    model, expect = case["model"], case["expect"]
    law = Airtime.exponential if "exponential" in case["name"] else Airtime.discrete
    airtimes = [law(mean) for mean in mean_airtimes(model)]
    form = form_of(model["nodes"], model["edges"])
    loss = hidden_loss(form, model["nu0"] * np.array(model["p"]), airtimes, model["spoils"])
    assert loss.exact.all()
    assert loss.clean.value == pytest.approx(expect["clean"], abs=case["atol"])
    assert loss.goodput.value == pytest.approx(expect["goodput"], abs=case["atol"])


def test_many_hidden_nodes_are_pure_aloha():
    spoils = list(itertools.permutations(range(100), 2))
    loss = hidden_loss(form_of(100, []), 0.005, [Airtime.discrete(1)] * 100, spoils)
    assert loss.clean.value == pytest.approx((math.exp(-0.005) / 1.005) ** 99)
    assert loss.goodput.value.sum() == pytest.approx(0.5 / math.e, rel=0.01)


@given(small_graphs(8), st.data())
def test_a_matrix_exponential_over_all_states_agrees(graph, data):
    """Node 0 transmits for the time 1.5, and all others have exponential airtime."""
    nodes, _ = graph
    rates = np.array([data.draw(st.floats(0.05, 5)) for _ in range(nodes)])
    means = np.linspace(1.5, 0.5, nodes)
    spoilers = data.draw(st.sets(st.integers(0, nodes - 1), max_size=2)) - {0}
    states = [frozenset(s) for s in independent_sets(*graph) if 0 in s]
    weights = np.array([math.prod(rates[i] * means[i] for i in s) for s in states])
    moves = np.zeros((len(states), len(states)))
    for (a, before), (b, after) in itertools.permutations(enumerate(states), 2):
        if len(before ^ after) == 1:
            (i,) = before ^ after
            moves[a, b] = rates[i] if i in after else 1 / means[i]
    moves -= np.diag(moves.sum(axis=1))
    safe = [not s & spoilers for s in states]
    clean = weights[safe] @ expm(1.5 * moves[np.ix_(safe, safe)]).sum(axis=1) / weights.sum()

    airtimes = [Airtime.discrete(1.5), *map(Airtime.exponential, means[1:])]
    loss = hidden_loss(form_of(*graph), rates, airtimes, [(j, 0) for j in spoilers])
    assert loss.exact.all()
    assert loss.clean.value == pytest.approx([clean] + [1] * (nodes - 1), rel=1e-8)
    assert loss.clean.low[0] - 1e-12 <= clean <= loss.clean.high[0] + 1e-12


def test_a_simulation_with_exponential_airtime_agrees():
    run = simulate(*line(6), [1] * 6, lambda random, _: random.expovariate(1), 80_000, two_away(6))
    loss = hidden_loss(form_of(*line(6)), 1, [Airtime.exponential(1)] * 6, two_away(6))
    assert loss.clean.value == pytest.approx(run.clean, abs=0.012)
    assert loss.goodput.value == pytest.approx(run.goodput, abs=0.005)


def test_other_laws_are_approximate_and_within_the_bounds():
    run = simulate(
        *line(6), [1] * 6, lambda random, _: random.choice([0.5, 1.5]), 80_000, two_away(6)
    )
    loss = hidden_loss(form_of(*line(6)), 1, [Airtime.discrete([0.5, 1.5])] * 6, two_away(6))
    assert not loss.exact.any()
    for estimate, measured in (loss.clean, run.clean), (loss.goodput, run.goodput):
        assert estimate.value == pytest.approx(measured, abs=0.02)
        assert (estimate.low - 0.005 < measured).all() and (measured < estimate.high + 0.005).all()


def test_past_the_budget_the_bounds_remain(monkeypatch):
    arguments = form_of(*line(16)), 2, [Airtime.exponential(1)] * 16, two_away(16)
    full = hidden_loss(*arguments).goodput
    monkeypatch.setattr(hidden, "_CHAIN_STATES", 10)
    loss = hidden_loss(*arguments)
    assert np.isnan(loss.goodput.value).all() and not loss.exact.any()
    assert loss.goodput.low == pytest.approx(full.low)
    assert (full.low < full.value).all() and (full.value < full.high).all()
    assert (full.high <= loss.goodput.high + 1e-12).all()


def test_a_long_line_has_bounds_only():
    clean = hidden_loss(form_of(*line(1000)), 1, [Airtime.discrete(1)] * 1000, two_away(1000)).clean
    assert np.isnan(clean.value).all()
    assert ((clean.low > 0) & (clean.low < clean.high) & (clean.high < 1)).all()
