"""What the verdict claims, and that its advice works."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csma_core.config.scenario import resolve
from tests.support.faults import fixed, outcomes, summary_of
from tests.support.networks import with_traffic
from tests.support.random_scenarios import random_scenario, random_traffic, rescaled
from tests.support.runs import example


def heavy_load(rounds, **more):
    return fixed([with_traffic(name, 0.47, p=0.5) for name in "ab"], rounds, **more)


def test_waits_that_cannot_be_confirmed_leave_the_run_inconclusive():
    summary = summary_of(heavy_load(3000))
    checks = outcomes(summary)
    assert checks["mean path"] == checks["wins"] == checks["idle gaps"] == "agrees"
    assert summary["verdict"] == checks["mean waits"] == "inconclusive"
    assert summary["headline"] == (
        "Confirmed: the path of p, the idle gaps, the wins, mutual exclusion. "
        "Not confirmed: the mean waits, the weighted sum of waits."
    )
    assert f"About {summary['rounds_to_decide']:,} rounds" in summary["doubts"][-1]
    assert summary_of(heavy_load(summary["rounds_to_decide"]))["verdict"] == "agrees"


def test_a_short_phase_does_not_outweigh_a_long_one_but_is_named():
    events = [{"round": 200_000, "set": {"name": "a", "p": 0.4}}]
    summary = summary_of(heavy_load(200_100, events=events))
    assert summary["verdict"] == "agrees" and "phase 2" in summary["reasons"][0]
    assert "Not confirmed: the mean waits (2 of 4)" in summary["headline"]


def test_the_first_line_tells_the_law_from_the_single_waits():
    service = {"kind": "lognormal", "mean": 1, "sd": 5}
    nodes = [{"name": "n", "count": 5, "arrival_rate": 0.12, "service": service}]
    summary = summary_of({"rounds": 2_000_000, "nodes": nodes})
    confirmed, _, rest = summary["headline"].partition("Not confirmed: ")
    assert "the mean waits" in rest and "the mean waits" not in confirmed
    assert "confirmed" not in {node["wait_status"] for node in summary["nodes"]}


def test_what_theory_does_not_cover_is_named():
    nodes = [with_traffic("a", 0.3, p=0.5, buffer=5), with_traffic("b", 0.3, p=0.5, buffer=5)]
    summary = summary_of(fixed(nodes, 10_000))
    assert summary["verdict"] == "agrees"
    assert summary["headline"].endswith("Theory does not cover: the mean waits.")


@pytest.mark.parametrize(
    ("rounds", "undecided"), [(300, {"idle gaps", "wins"}), (1500, {"wins"}), (4000, set())]
)
def test_each_check_of_the_medium_needs_enough_rounds(rounds, undecided):
    summary = summary_of(fixed([{"name": "n", "count": 2, "p": 0.5}], rounds))
    assert {name for name, word in outcomes(summary).items() if word != "agrees"} == undecided
    assert (summary["verdict"] == "agrees") == (not undecided)


@pytest.mark.long
@pytest.mark.parametrize("make", [random_traffic, random_scenario])
def test_the_advised_rounds_mostly_decide(make):
    verdicts, seeds = Counter(), range(40)
    for table in (make(seed, 10_000) for seed in seeds):
        if (rounds := summary_of(table)["rounds_to_decide"]) and rounds <= 2_000_000:
            assert rounds > table["rounds"]
            verdicts[summary_of(table | {"rounds": rounds})["verdict"]] += 1
    assert verdicts.total() >= 0.4 * len(seeds)
    assert verdicts["agrees"] >= 0.8 * verdicts.total()


def test_a_run_by_duration_is_advised_a_duration():
    table = heavy_load(None, duration=20_000)
    duration = float(summary_of(table)["doubts"][-1].split()[-1].rstrip(".").replace(",", ""))
    assert summary_of(table | {"duration": duration})["verdict"] == "agrees"


@pytest.mark.long
def test_a_hundred_nodes_are_advised_settings_that_work():
    table = {"rounds": 100_000, "nodes": [{"name": "n", "count": 100, "gamma": 1}]}
    summary = summary_of(table)
    assert summary["verdict"] == "inconclusive"
    assert 'Set alpha = "auto" and step = "auto"' in summary["doubts"][0]
    cured = summary_of(table | {"algorithm": {"alpha": "auto", "step": "auto"}})
    assert outcomes(cured)["mean path"] == "agrees"
    assert summary_of(table | {"rounds": summary["rounds_to_decide"]})["verdict"] == "agrees"


def test_a_wandering_p_is_advised_a_step_that_works():
    table = example("traffic", rounds=100_000)
    noisy = summary_of(table | {"algorithm": {"step": 0.01}})
    assert any("wanders" in doubt and 'step = "auto"' in doubt for doubt in noisy["doubts"])
    assert summary_of(table | {"algorithm": {"step": "auto"}})["verdict"] == "agrees"


def test_raw_estimates_are_advised_a_window_that_works():
    def estimating(window):
        table = example("traffic", rounds=200_000, algorithm={"alpha": "auto", "step": "auto"})
        own = {"gamma": "estimate", "estimate_window": window}
        return summary_of(table | {"nodes": [node | own for node in table["nodes"]]})

    assert 'raise "estimate_window"' in estimating(5)["doubts"][0]
    assert estimating(5000)["verdict"] == "agrees"


def surely_grows(nodes, limits, backoff_rate):
    """Were all queues bounded, a node would get ν0·p·(1 − ρ) turns in a unit of time."""
    idle = 1 - sum(node.load for node in nodes)
    return idle <= 0 or any(
        node.discipline.kind == "k-limited"
        and node.arrival_rate > node.discipline.k * backoff_rate * p * idle
        for node, p in zip(nodes, limits, strict=True)
    )


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    loads=st.sampled_from([(0.1, 0.85), (0.3, 1.6)]),
    unit=st.sampled_from([1e-15, 1e-6, 1, 1e15]),
)
def test_no_unstable_phase_agrees_and_no_unsettled_wait_is_confirmed(seed, loads, unit):
    table = rescaled(random_traffic(seed, 60_000, loads, events=(0, 1, 2)), unit)
    summary, scenario = summary_of(table), resolve(table, "test")
    for phase, entry in zip(scenario.phases(), summary["phases"], strict=True):
        limits = [node["p_limit"] for node in entry["nodes"]]
        grows = surely_grows(phase.nodes, limits, scenario.medium.backoff_rate)
        assert entry["stable"] is (not grows)
        assert not (grows and summary["verdict"] == "agrees")
        for node in entry["nodes"] + entry["groups"]:
            if grows or abs(node["p_mean"] / node["p_limit"] - 1) > 0.1:
                assert node["wait_status"] != "confirmed" and node["mean_wait_ci95"] is None
            if node["wait_status"] == "confirmed":
                assert node["mean_wait"] == pytest.approx(node["mean_wait_theory"], rel=0.3, abs=0)


def test_a_fault_must_be_able_to_show_at_the_nodes_with_most_of_the_wins():
    def wins(p_of_the_many):
        nodes = [{"name": "big", "p": 0.5}, {"name": "n", "count": 100, "p": p_of_the_many}]
        return outcomes(summary_of(fixed(nodes, 20_000)))["wins"]

    assert (wins(0.005), wins(0.001)) == ("inconclusive", "agrees")
