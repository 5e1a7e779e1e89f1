from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.plots.node_colours import colours_of, lasting_first
from analysis.plots.style import COLOURS, GREY
from csma_core.config.scenario import resolve
from tests.support import report_cases


def test_like_nodes_share_a_colour_and_the_rest_are_grey():
    nodes = [{"name": "a", "gamma": 0.1, "count": 50}, {"name": "b", "gamma": 0.2, "count": 50}]
    events = [{"round": 5, "leave": "a-7"}]
    colours = colours_of(resolve({"nodes": nodes, "events": events}, "test"))
    labels = ["a-1 and 48 alike", "a-7", "b-1 and 49 alike"]
    assert [colours.group_label(group) for group in colours.groups] == labels
    assert colours.of_node[50:] == [COLOURS[2]] * 50
    shades = colours_of(resolve(report_cases.crowd(20, 1), "test")).of_node
    assert (shades[0], shades[-1], shades.count(GREY)) == (COLOURS[0], COLOURS[-1], 12)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([n / 100 for n in range(1, 30)]), min_size=1, max_size=12))
def test_lasting_nodes_get_the_colours_and_brief_ones_none(gammas):
    colours = colours_of(resolve(report_cases.brief_visitors(gammas, 250), "test"))
    lasting, brief = colours.of_node[: len(gammas)], colours.of_node[len(gammas) :]
    assert len(set(lasting) - {GREY}) == min(len(set(gammas)), len(COLOURS))
    assert set(brief) == {GREY}


def test_lasting_nodes_are_drawn_before_brief_ones():
    rounds_present = [1, 1, 100, 1, 1, 90, 1]
    assert lasting_first(range(7), rounds_present, 4) == [2, 5, 0, 6]
