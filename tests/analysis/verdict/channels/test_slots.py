"""The verdict on a slotted channel, with faults planted in the medium's own rules."""

from collections import Counter
from unittest.mock import patch

import pytest

from medium.contention import slots
from tests.support.faults import outcomes, summary_of
from tests.support.random_scenarios import random_slotted

WIFI = {"standard": "802.11a", "mbps": 54}


def network(kind, rounds=12_000, **own):
    nodes = [{"name": "n", "count": 4, **own}]
    return {"rounds": rounds, "medium": WIFI, "algorithm": {"kind": kind}, "nodes": nodes}


def changed(rule, change):
    """`change` is called with the rule's arguments, just before the rule."""
    honest = getattr(slots, rule)

    def faulty(*arguments):
        change(*arguments)
        return honest(*arguments)

    return patch.object(slots, rule, faulty)


def failed(table, fault):
    summary = summary_of(table, fault, "local")
    assert summary["verdict"] == "disagrees"
    return {name for name, outcome in outcomes(summary).items() if outcome == "disagrees"}


def test_dcf_agrees_and_its_theory_is_marked_approximate():
    summary = summary_of(network("dcf"), engine="local")
    [phase] = summary["phases"]
    assert summary["verdict"] == "agrees" and phase["network"]["approximate"]
    assert phase["network"]["collided"] == pytest.approx(
        phase["network"]["collided_theory"], abs=0.02
    )
    for node in phase["nodes"]:
        assert node["p_mean"] is None and node["window_mean"] > 16
        assert node["goodput"] < node["airtime"]
        assert node["arrived"] == node["served"] + node["dropped"]


def test_fixed_p_agrees_with_exact_theory():
    summary = summary_of(network("fixed", p=0.25), engine="local")
    assert set(outcomes(summary).values()) == {"agrees"}
    assert not summary["phases"][0]["network"]["approximate"]


@pytest.mark.parametrize(("kind", "own"), [("dcf", {}), ("fixed", {"p": 0.25})])
def test_a_wrong_slot_is_caught(kind, own):
    fault = changed("contend", lambda state, *_: setattr(state, "slot", 10e-6))
    assert "channel time" in failed(network(kind, 6000, **own), fault)


@pytest.mark.parametrize("kind", ["dcf", "idle-sense"])
def test_a_counter_that_runs_on_while_the_channel_is_busy_is_caught(kind):
    def one_more(state, nodes, *_):
        for node in range(len(nodes.counting)):
            nodes.counting[node] -= 1

    assert "counters" in failed(network(kind), changed("occupy", one_more))


def test_attempts_that_come_too_soon_are_caught():
    honest = slots.exponential
    fault = patch.object(slots, "exponential", lambda stream: honest(stream) / 1.1)
    assert {"attempts", "shares"} <= failed(network("fixed", p=0.25), fault)


def test_a_window_that_is_not_the_one_on_record_is_caught():
    def halved(state, nodes, counts, node):
        nodes.window[node] /= 2

    assert failed(network("dcf"), changed("draw_counter", halved)) == {"shares"}


def test_a_saturated_node_that_joins_an_idle_channel_raises_no_alarm():
    table = network("dcf", None, arrival_rate=0.5)
    table |= {"duration": 12, "events": [{"time": 10, "join": {"name": "busy"}}]}
    checks = outcomes(summary_of(table, engine="local"))
    assert checks["counters"] == checks["channel time"] == "agrees"


def test_a_short_run_says_how_many_rounds_decide_it():
    rounds = summary_of(network("dcf", 500), engine="local")["rounds_to_decide"]
    assert summary_of(network("dcf", rounds))["verdict"] == "agrees"


@pytest.mark.long
def test_random_correct_runs_seldom_disagree():
    verdicts = Counter(summary_of(random_slotted(seed))["verdict"] for seed in range(60))
    assert verdicts["disagrees"] <= 1 and verdicts["agrees"] >= 30
