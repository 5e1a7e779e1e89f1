"""The verdict on a hearing graph."""

from collections import Counter
from unittest.mock import patch

import pytest

from medium.contention import timers
from tests.support.faults import fixed, outcomes, summary_of
from tests.support.random_scenarios import random_graph


def laid_out(layout, count, rounds, backoff_rate=1):
    medium = {"layout": layout, "backoff_rate": backoff_rate}
    return fixed([{"name": "n", "count": count, "p": 1}], rounds, medium=medium)


def hidden_pair():
    medium = {"links": [], "spoils": [["n-1", "n-2"], ["n-2", "n-1"]]}
    return fixed([{"name": "n", "count": 2, "p": 0.5}], 8000, medium=medium)


def test_the_flow_in_the_middle_agrees_and_is_not_pooled():
    summary = summary_of(laid_out("line", 3, 8000), engine="local")
    [phase] = summary["phases"]
    assert summary["verdict"] == "agrees" and phase["groups"] == []
    assert [node["airtime"] for node in phase["nodes"]] == pytest.approx([0.4, 0.2, 0.4], abs=0.02)


def test_spoilt_packets_are_lost_and_carry_nothing():
    summary = summary_of(hidden_pair(), engine="local")
    [phase] = summary["phases"]
    # A node sends for a third of the time, cleanly with the chance exp(−σ)/(1 + σ) = 0.404.
    assert summary["verdict"] == "agrees"
    assert phase["network"]["loss"] == pytest.approx(0.596, abs=0.03)
    for node, total in zip(phase["nodes"], summary["nodes"], strict=True):
        assert [node["goodput"], node["throughput"]] == pytest.approx([0.135] * 2, abs=0.015)
        assert node["spoilt"] == total["spoilt"] > node["served"] / 2


def test_a_medium_that_forgets_to_spoil_is_caught():
    summary = summary_of(hidden_pair(), patch.object(timers, "spoil", lambda *_: None), "local")
    assert summary["verdict"] == "disagrees" and "goodput" in summary["reasons"][0]


def test_timers_that_run_fast_are_caught():
    honest = timers.exponential
    fault = patch.object(timers, "exponential", lambda stream: honest(stream) / 1.1)
    assert outcomes(summary_of(laid_out("line", 3, 8000), fault, "local"))["starts"] == "disagrees"


def test_a_network_that_sticks_gets_no_verdict_and_advice_that_works():
    summary = summary_of(laid_out("grid", 16, 20_000, backoff_rate=100))
    assert summary["verdict"] == "inconclusive" and 'Lower "backoff_rate"' in summary["doubts"][0]
    assert summary_of(laid_out("grid", 16, 40_000))["verdict"] == "agrees"


def test_a_run_that_is_stuck_in_one_of_several_states_says_so():
    table = {"rounds": 300_000, "medium": {"layout": "ring"}, "algorithm": {"step": 0.0005}}
    summary = summary_of(table | {"nodes": [{"name": "n", "count": 5, "gamma": 0.1}]})
    assert summary["verdict"] == "inconclusive"
    assert "stuck in one, where 2 of 5 nodes starve" in summary["doubts"][0]


def test_a_target_that_is_out_of_reach_is_named():
    table = {"rounds": 20_000, "medium": {"layout": "line"}, "algorithm": {"kind": "target-share"}}
    summary = summary_of(table | {"nodes": [{"name": "n", "count": 3, "target": 0.3}]})
    assert summary["verdict"] == "agrees"
    assert any('"n-2" cannot reach' in reason for reason in summary["reasons"])


@pytest.mark.long
def test_random_correct_runs_seldom_disagree():
    verdicts = Counter(summary_of(random_graph(seed))["verdict"] for seed in range(50))
    assert verdicts["disagrees"] <= 1 and verdicts["agrees"] >= 20
