import math
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from csma_core import limits
from csma_core.config.scenario import resolve
from csma_core.errors import InputError
from csma_core.topology import hearing_graph, positions

POINTS = st.tuples(st.integers(-8, 8), st.integers(-8, 8))


def group(count, *events, **medium):
    nodes = [{"name": "n", "count": count, "gamma": 0.1}]
    return resolve({"medium": medium, "nodes": nodes, "events": [*events]}, "")


def neighbours(scenario):
    return [hearing_graph(scenario, phase.nodes).neighbours for phase in scenario.phases()]


@pytest.mark.parametrize(
    ("count", "medium", "expected"),
    [
        (3, {"layout": "line"}, [[1], [0, 2], [1]]),
        (4, {"layout": "ring"}, [[1, 3], [0, 2], [1, 3], [0, 2]]),
        (2, {"layout": "ring"}, [[1], [0]]),
        (1, {"layout": "ring"}, [[]]),
        (4, {"layout": "grid"}, [[1, 2], [0, 3], [0, 3], [1, 2]]),
        (5, {"layout": "grid"}, [[1, 3], [0, 2, 4], [1], [0, 4], [1, 3]]),
        (3, {"layout": "grid", "columns": 1}, [[1], [0, 2], [1]]),
        (3, {"links": [["n-3", "n-1"], ["n-1", "n-3"]]}, [[2], [], [0]]),
        (2, {"links": []}, [[], []]),
        (3, {}, [[1, 2], [0, 2], [0, 1]]),
    ],
    ids=str,
)
def test_each_way_of_giving_a_graph(count, medium, expected):
    assert neighbours(group(count, **medium)) == [expected]


def test_one_that_leaves_leaves_a_hole_and_comes_back_to_it():
    back = {"round": 9, "join": {"name": "n-2", "gamma": 0.1}}
    extra = {"round": 12, "join": {"name": "x", "gamma": 0.1, "hears": ["n-3"]}}
    scenario = group(3, {"round": 5, "leave": "n-2"}, back, extra, layout="line")
    assert neighbours(scenario)[1:] == [[[], []], [[2], [2], [0, 1]], [[2], [2, 3], [0, 1], [1]]]
    *others, beside = positions(scenario, list(scenario.phases())[-1].nodes)
    assert others == [(0, 0), (2, 0), (1, 0)]
    assert math.dist(beside, (2, 0)) == pytest.approx(0.5)


def test_an_event_moves_a_node():
    nodes = [{"name": name, "gamma": 0.1, "position": [x, 0]} for name, x in (("a", 0), ("b", 9))]
    move = {"round": 5, "set": {"name": "b", "position": [3, 4]}}
    scenario = resolve({"medium": {"range": 5}, "nodes": nodes, "events": [move]}, "")
    assert neighbours(scenario) == [[[], []], [[1], [0]]]


def test_spoiling_goes_one_way_and_never_between_neighbours():
    scenario = group(3, layout="line", spoils=[["n-3", "n-1"], ["n-2", "n-1"]])
    assert hearing_graph(scenario, scenario.nodes).spoils == [(2, 0)]


@given(
    st.lists(st.tuples(POINTS, POINTS), min_size=1, max_size=12),
    st.integers(0, 10),
    st.integers(0, 10),
    st.sampled_from([1, 0.1, 1e-9, 3e12]),
)
def test_ranges_equal_a_comparison_of_all_pairs_in_whole_numbers(places, reach, spoiling, unit):
    def near(a, b, distance):
        return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 <= distance**2

    nodes = [
        {
            "name": n,
            "gamma": 1,
            "position": [unit * x for x in at],
            "receiver": [unit * x for x in to],
        }
        for n, (at, to) in enumerate(places)
    ]
    medium = {"range": reach * unit, "interference_range": spoiling * unit}
    scenario = resolve({"medium": medium, "nodes": nodes}, "")
    graph = hearing_graph(scenario, scenario.nodes)
    pairs = set(permutations(range(len(places)), 2))
    links = {(a, b) for a, b in pairs if near(places[a][0], places[b][0], reach)}
    assert {(a, b) for a, own in enumerate(graph.neighbours) for b in own} == links
    hidden = {(c, a) for c, a in pairs - links if near(places[c][0], places[a][1], spoiling)}
    assert set(graph.spoils) == hidden


def test_too_many_links_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "LINKS", 44)
    nodes = [{"name": "n", "count": 10, "gamma": 1, "position": [0, 0]}]
    scenario = resolve({"medium": {"range": 1}, "nodes": nodes}, "")
    with pytest.raises(InputError, match="more than the limit of 44 pairs"):
        hearing_graph(scenario, scenario.nodes)
