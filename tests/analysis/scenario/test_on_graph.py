"""`solve` and the advice for a hearing graph."""

import math
import re

import pytest

import csmanet
from analysis.scenario.advice import advice
from analysis.scenario.auto import with_auto_settings
from analysis.scenario.prediction import predict
from csma_core.config.scenario import resolve
from tests.support.networks import with_traffic
from tests.support.theory_runs import AUTO


def laid_out(layout, count, kind, backoff_rate=1, algorithm=None, **node):
    return {
        "medium": {"layout": layout, "backoff_rate": backoff_rate},
        "algorithm": {"kind": kind} | (algorithm or {}),
        "nodes": [{"name": "n", "count": count} | node],
    }


def stability_of(table):
    scenario = resolve(table, "test")
    return predict(scenario, scenario.nodes).stability


def test_the_middle_of_a_line_starves():
    solved = csmanet.solve(laid_out("line", 3, "fixed", 10, p=1))
    assert solved["airtime"] == solved["goodput"] == pytest.approx([110 / 131, 10 / 131, 110 / 131])
    assert solved["mean_gap"][1] == pytest.approx(1 / 30) and not solved["approximate"]
    assert solved["p_optimal"] == [None] * 3


def test_two_hidden_nodes():
    medium = {"links": [], "spoils": [["a", "b"], ["b", "a"]]}
    nodes = [{"name": "a", "p": 0.5}, {"name": "b", "p": 0.25}]
    solved = csmanet.solve({"medium": medium, "algorithm": {"kind": "fixed"}, "nodes": nodes})
    clean = [math.exp(-0.25) / 1.25, math.exp(-0.5) / 1.5]
    assert solved["clean"] == pytest.approx(clean)
    assert solved["goodput"] == pytest.approx([clean[0] / 3, clean[1] / 5])
    assert solved["throughput"] == pytest.approx(solved["goodput"])


def test_algorithm_5_1_has_one_limit_on_a_line_and_several_on_a_ring():
    line, ring = (
        csmanet.solve(laid_out(layout, count, "adaptive", gamma=0.1))
        for layout, count in (("line", 3), ("ring", 5))
    )
    assert (
        line["p_limit"] == pytest.approx([0.8117, 0.0001, 0.8117], abs=1e-4) and line["approximate"]
    )
    assert ring["p_limit"] == ring["airtime"] == [None] * 5 and len(ring["stable_states"]) == 5
    assert "at least 5 stable states" in ring["reasons"]["p_limit"]


def test_cells_are_solved_as_the_papers_channel():
    first, second = [with_traffic("a", 0.4), with_traffic("b", 0.3)], [with_traffic("c", 0.6)]
    solved = csmanet.solve({"medium": {"links": [["a", "b"]]}, "nodes": first + second})
    apart = [csmanet.solve({"nodes": nodes}) for nodes in (first, second)]
    for key in "p_limit", "mean_wait", "wait_sd", "mean_queue_length", "goodput":
        assert solved[key] == pytest.approx(apart[0][key] + apart[1][key]), key
    assert solved["stable"] and solved["utilisation"] == pytest.approx(1.3)


@pytest.mark.parametrize(("rate", "stable"), [(0.45, None), (0.55, False)])
def test_with_traffic_only_an_overloaded_clique_settles_stability(rate, stable):
    table = laid_out("line", 3, "adaptive", arrival_rate=rate, service=1)
    assert stability_of(table).stable is stable
    assert len(advice(resolve(table, "test"))) == (stable is False)
    assert stability_of(table | {"nodes": [table["nodes"][0] | {"buffer": 9}]}).stable


def test_waits_outside_a_cell_are_not_known():
    solved = csmanet.solve(laid_out("line", 3, "adaptive", arrival_rate=0.1, service=1))
    assert solved["mean_wait"] == solved["p_limit"] == [None] * 3
    assert "do not all hear each other" in solved["reasons"]["mean_wait"]


def test_targets_out_of_reach_are_met_at_the_advised_rate():
    [warning] = advice(resolve(laid_out("line", 3, "target-share", target=0.4), "test"))
    rate = float(re.search(r"backoff_rate = (\S+)\.$", warning)[1])
    cured = laid_out("line", 3, "target-share", rate, target=0.4)
    assert advice(resolve(cured, "test")) == []
    solved = csmanet.solve(cured)
    assert solved["airtime"] == pytest.approx([0.4] * 3) and solved["unmet_targets"] == []
    # On a tree, σ = a(1 − a)^(d − 1)/(1 − 2a)^d for a node with d neighbours.
    assert solved["least_backoff_rate"] == pytest.approx(0.4 * 0.6 / 0.2**2, rel=1e-4)


def test_targets_that_no_rate_can_meet():
    [warning] = advice(resolve(laid_out("ring", 5, "target-share", 50, target=0.45), "test"))
    assert "Lower the targets" in warning


def test_targets_on_the_papers_channel():
    table = laid_out("line", 3, "target-share", 2, target=0.2) | {"medium": {"backoff_rate": 2}}
    # The channel idles for 0.4 of the time, so ν0·p·0.4 is 0.2.
    assert csmanet.solve(table)["p_limit"] == pytest.approx([0.25] * 3)


def test_a_graph_past_the_budget_gets_a_reason():
    solved = csmanet.solve(laid_out("grid", 2500, "fixed", p=1))
    assert solved["utilisation"] is None and "states" in solved["reasons"]["utilisation"]
    assert solved["p_limit"] == [1] * 2500


def test_auto_settings_follow_a_neighbourhood_and_not_the_whole_graph():
    def alpha(count):
        table = laid_out("ring", count, "adaptive", algorithm=AUTO, gamma=1)
        return with_auto_settings(resolve(table, "test")).algorithm.alpha

    assert alpha(1000) == alpha(3) == 0.02


def test_turns_that_take_no_time_get_a_reason():
    solved = csmanet.solve(laid_out("line", 3, "fixed", p=1, airtime=0))
    assert solved["utilisation"] is None and "airtime of 0" in solved["reasons"]["utilisation"]


def test_a_grid_whose_nodes_try_hard_mixes_slowly():
    def is_fast(backoff_rate):
        scenario = resolve(laid_out("grid", 16, "fixed", backoff_rate, p=1), "test")
        return predict(scenario, scenario.nodes).graph.mixing(20_000).is_fast

    assert is_fast(0.5) and not is_fast(100)
