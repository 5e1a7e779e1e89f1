"""Waits that get a mark, and that the advice beside the mark works."""

import math
import re

import pytest

from tests.support.faults import fixed, summary_of
from tests.support.networks import with_traffic


def late_join(**more):
    node = {"arrival_rate": 0.2, "service": {"kind": "exponential", "mean": 1}}
    events = [{"round": 100_000, "join": node | {"name": "c"}}]
    return {"rounds": 200_000, "nodes": [node | {"name": "a", "count": 2}], "events": events} | more


def test_a_wait_is_not_settled_while_p_is_far_from_its_limit():
    summary = summary_of(late_join())
    joiner = summary["nodes"][2]
    assert (joiner["wait_status"], joiner["mean_wait_ci95"]) == ("not settled", None)
    assert joiner["mean_wait"] > 1.2 * joiner["mean_wait_theory"]
    assert summary["verdict"] == "agrees" and "Not confirmed: the mean waits" in summary["headline"]
    assert summary["reasons"][0] == summary["doubts"][0] and 'step = "auto"' in summary["doubts"][0]

    cured = summary_of(late_join(algorithm={"step": "auto"}))
    assert [node["wait_status"] for node in cured["nodes"]] == ["confirmed"] * 3


def test_a_p_without_a_limit_must_at_least_not_drift():
    node = with_traffic("a", 0.2, when_empty="silent", gamma=1, theta0=0.01)
    summary = summary_of({"rounds": 20_000, "algorithm": {"step": 1e-8}, "nodes": [node]})
    assert summary["nodes"][0]["wait_status"] == "not settled"
    assert "still moved" in summary["nodes"][0]["wait_doubt"]


def test_a_clock_that_has_outgrown_the_waits_gives_none_and_says_how_long_to_run():
    def a_packet_a_day(rounds):
        node = {"name": "a", "p": 1, "arrival_rate": 1 / 86400, "service": 1e-4}
        table = fixed([node | {"when_empty": "silent"}], rounds, medium={"backoff_rate": 1e5})
        return summary_of(table)

    summary = a_packet_a_day(1_000_000)
    [node] = summary["nodes"]
    assert [node[key] for key in ("mean_wait", "wait_median", "wait_sd")] == [None] * 3
    assert node["wait_status"] == "rounded" and any("clock" in line for line in summary["doubts"])

    rounds = re.search(r"at most ([\d,]+) rounds", node["wait_doubt"])[1]
    [node] = a_packet_a_day(int(rounds.replace(",", "")))["nodes"]
    assert abs(node["mean_wait"] - 1e-5) < 2 * node["mean_wait_ci95"] < 0.3e-5
    assert node["wait_median"] == pytest.approx(1e-5 * math.log(2), rel=0.15)


@pytest.mark.parametrize(("shape", "words"), [(1.8, "never settles"), (3, "no run gives")])
def test_a_pareto_tail_leaves_no_interval_but_the_percentiles(shape, words):
    nodes = [with_traffic("a", 0.2, p=0.5, service={"kind": "pareto", "mean": 1, "shape": shape})]
    summary = summary_of(fixed([*nodes, with_traffic("b", 0.2, p=0.5)], 100_000))
    for node in summary["nodes"]:
        assert (node["wait_status"], node["mean_wait_ci95"]) == ("heavy tail", None)
        assert words in node["wait_doubt"] and node["wait_p95"] > 0
    assert summary["rounds_to_decide"] is None
