import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.graphs.diagram import TooManyStates
from analysis.graphs.graph import HearingGraph
from analysis.graphs.product_form import ProductForm
from tests.support.graph_networks import (
    form_of,
    graph_cases,
    grid,
    independent_sets,
    line,
    mean_airtimes,
    ring,
    simulate,
    small_graphs,
    two_groups,
)


@pytest.mark.parametrize("case", graph_cases("p"), ids=lambda case: case["name"])
def test_reference(case):
    model, expect = case["model"], case["expect"]
    form = form_of(model["nodes"], model["edges"])
    arguments = model["nu0"] * np.array(model["p"]), mean_airtimes(model)
    occupancy = form.occupancy(*arguments)
    ours = {
        "log_z": occupancy.log_z,
        "share": occupancy.shares,
        "share_of": {key: occupancy.shares[int(key)] for key in expect.get("share_of", ())},
        "mean_gap": form.gaps(*arguments).mean,
    }
    for key in expect.keys() - {"clean", "goodput"}:
        assert ours[key] == pytest.approx(expect[key], abs=case["atol"])


@given(small_graphs(), st.data(), st.booleans())
def test_brute_force_agrees(graph, data, in_logarithms):
    nodes, links = graph
    numbers = st.lists(st.floats(0.01, 100), min_size=nodes, max_size=nodes)
    rates, airtime = np.array(data.draw(numbers)), np.array(data.draw(numbers))
    rates[data.draw(st.integers(0, nodes)) :][:1] = 0
    weights = [(s, math.prod(rates[i] * airtime[i] for i in s)) for s in independent_sets(*graph)]
    near = [{i} | {a + b - i for a, b in links if i in (a, b)} for i in range(nodes)]

    def z(without=frozenset()):
        return sum(weight for chosen, weight in weights if not chosen & without)

    free = np.array([z(near[i]) for i in range(nodes)]) / z()
    frequency = [sum(rates[j] * z(near[i] | near[j]) for j in near[i]) / z() for i in range(nodes)]
    shares = [sum(weight for s, weight in weights if i in s) / z() for i in range(nodes)]

    # Three lone nodes with a huge σ make Z overflow, and change nothing for the others.
    lone = [1e100] * 3 * in_logarithms
    form = form_of(nodes + len(lone), links)
    arguments = np.append(rates, lone), np.append(airtime, np.ones(len(lone)))
    occupancy, gaps = form.occupancy(*arguments), form.gaps(*arguments)
    assert occupancy.log_z == pytest.approx(math.log(z()) + np.log(lone).sum())
    np.testing.assert_allclose(occupancy.free[:nodes], free, rtol=1e-10)
    np.testing.assert_allclose(occupancy.shares[:nodes], shares, rtol=1e-10)
    np.testing.assert_allclose(gaps.frequency[:nodes], frequency, rtol=1e-10)
    ends_mask = np.array(frequency) > 0
    np.testing.assert_allclose((gaps.mean * gaps.frequency)[:nodes][ends_mask], free[ends_mask])
    ends = {0, nodes - 1}
    assert np.exp(form.log_silent(*arguments, [ends])) == pytest.approx([z(ends) / z()])


@given(small_graphs(14))
def test_every_order_visits_each_node_once(graph):
    for order in HearingGraph(*graph).orders():
        assert sorted(order) == list(range(graph[0]))


def test_a_simulation_with_uniform_airtime_agrees():
    graph, rates = (6, [*ring(5)[1], (0, 5), (1, 5)]), np.array([1, 2, 0.5, 1, 1.5, 0.7])
    airtime = np.array([1, 0.5, 2, 1, 1, 1.5])
    run = simulate(*graph, rates, lambda random, i: random.uniform(0, 2 * airtime[i]), 100_000)
    form = form_of(*graph)
    assert form.occupancy(rates, airtime).shares == pytest.approx(run.shares, abs=0.006)
    assert form.gaps(rates, airtime).mean == pytest.approx(run.mean_gap, rel=0.02)
    assert form.gaps(rates, airtime).frequency == pytest.approx(run.gap_frequency, rel=0.02)


def shuffled(nodes, links):
    return nodes, np.random.default_rng(1).permutation(nodes)[np.array(links)]


def test_a_fair_line_of_ten_thousand():
    sigma = np.array([3.0, *[12] * 9998, 3])
    form = form_of(*line(10_000))
    assert form.occupancy(sigma, 1).shares == pytest.approx(3 / 7, rel=1e-9)
    assert np.ptp(form.gaps(sigma, 1).mean[2:-2]) < 1e-9


def test_the_numbering_of_the_nodes_hardly_matters():
    assert form_of(*shuffled(*line(3000))).states < 10_000
    tree = 2047, [(i, (i - 1) // 2) for i in range(1, 2047)]
    assert form_of(*shuffled(*tree)).states < 500_000
    form = form_of(*shuffled(*grid(10)))
    assert form.occupancy(1, 1).log_z == pytest.approx(math.log(2030049051145980050))


def test_a_grid_of_15_by_15_is_symmetric():
    shares = form_of(*grid(15)).occupancy(2, 1).shares.reshape(15, 15)
    np.testing.assert_allclose(shares, shares.T, rtol=1e-10)
    np.testing.assert_allclose(shares, shares[::-1], rtol=1e-10)


def test_a_complete_graph_is_the_papers_channel():
    rates = np.linspace(0.01, 1, 200)
    form = form_of(200, list(itertools.combinations(range(200), 2)))
    assert form.occupancy(rates, 1).shares == pytest.approx(rates / (1 + rates.sum()))
    assert form.gaps(rates, 1).mean == pytest.approx(1 / rates.sum())


def test_chances_beyond_the_range_of_floats_are_not_lost():
    assert form_of(*two_groups(200, 200)).occupancy(99, 1).shares == pytest.approx(0.99 / 2)
    star = form_of(*two_groups(1, 500))
    assert star.occupancy(99, 1).log_free[0] == pytest.approx(-500 * math.log(100))
    assert star.gaps(99, 1).mean[0] == pytest.approx(1 / (99 * 501))


def test_a_tangled_graph_is_refused():
    with pytest.raises(TooManyStates, match="too tangled"):
        form_of(*grid(100))
    with pytest.raises(TooManyStates, match="1,000 states"):
        ProductForm(HearingGraph(*grid(10)), budget=1000)


def test_repeated_links_and_loops_change_nothing():
    form = form_of(3, [(0, 1), (1, 0), (1, 2), (1, 2), (2, 2)])
    assert form.occupancy(1, 1).shares == pytest.approx([0.4, 0.2, 0.4])


@pytest.mark.parametrize("rates", [-1, math.nan, math.inf, [1, 1]])
def test_senseless_rates_are_refused(rates):
    with pytest.raises(ValueError, match=r"finite|broadcast"):
        form_of(*line(3)).occupancy(rates, 1)
