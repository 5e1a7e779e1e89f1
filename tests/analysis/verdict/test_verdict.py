from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import msgspec
import pytest

import medium.contention.race
from analysis.summary.run import summarise
from csma_core.streams import exponential
from tests.support.faults import favouritism, outcomes, summary_of, wrong_gamma
from tests.support.random_scenarios import random_scenario
from tests.support.runs import example, played
from tests.support.seeds import over_many_seeds

EACH_NODE = [
    ("convergence", "c"),
    ("join-leave", "d"),
    *(pytest.param("convergence", name, marks=pytest.mark.long) for name in "ab"),
    *(pytest.param("join-leave", name, marks=pytest.mark.long) for name in "abc"),
]


def with_each_node(table, **keys):
    return table | {"nodes": [node | keys for node in table["nodes"]]}


@over_many_seeds
@pytest.mark.parametrize("name", ["convergence", "join-leave"])
def test_correct_runs_agree(name, seeds):
    verdicts = Counter(summary_of(example(name, seed=seed))["verdict"] for seed in seeds)
    assert verdicts["disagrees"] <= 0.02 * len(seeds) and verdicts["agrees"] >= 0.97 * len(seeds)


@pytest.mark.parametrize("name", ["convergence", "join-leave", "clock-skew", "traffic"])
def test_the_examples_agree(name):
    assert summary_of(example(name))["verdict"] == "agrees"


@pytest.mark.long
def test_random_correct_runs_seldom_disagree():
    verdicts = Counter(summary_of(random_scenario(seed))["verdict"] for seed in range(40))
    assert verdicts["disagrees"] <= 1 and verdicts["agrees"] >= 10


def test_a_long_noisy_run_is_not_failed_for_second_order_bias():
    table = example("convergence", rounds=5_000_000, algorithm={"M": 20, "step": 0.001})
    assert summary_of(table)["verdict"] == "agrees"


@pytest.mark.parametrize("factor", [pytest.param(0.7, marks=pytest.mark.long), 1.3])
@pytest.mark.parametrize(("name", "node"), EACH_NODE)
def test_a_wrong_gamma_is_caught_and_the_medium_cleared(name, node, factor):
    summary = summary_of(example(name), wrong_gamma(node, factor), "local")
    assert summary["verdict"] == outcomes(summary)["mean path"] == "disagrees"
    assert outcomes(summary)["wins"] == outcomes(summary)["idle gaps"] == "agrees"


@pytest.mark.parametrize(("name", "node"), EACH_NODE)
def test_a_medium_that_favours_a_node_is_caught(name, node):
    summary = summary_of(example(name), favouritism(node), "local")
    assert summary["verdict"] == outcomes(summary)["wins"] == "disagrees"


def test_gaps_with_the_right_mean_but_the_wrong_law_are_caught():
    def erlang(stream):
        return (exponential(stream) + exponential(stream)) / 2

    fault = patch.object(medium.contention.race, "exponential", erlang)
    summary = summary_of(example("convergence", rounds=2000), fault, "local")
    assert summary["verdict"] == "disagrees" and "histogram" in summary["reasons"][0]


def test_gaps_that_are_too_long_are_caught():
    fault = patch.object(
        medium.contention.race, "exponential", lambda stream: 1.1 * exponential(stream)
    )
    summary = summary_of(example("convergence", rounds=5000), fault, "local")
    assert summary["verdict"] == "disagrees" and "too far from 1" in summary["reasons"][0]


def test_an_overlap_is_caught(tmp_path):
    run = played(example("convergence", rounds=10), tmp_path)
    summary = summarise(replace(run, slices=[msgspec.structs.replace(run.slices[0], overlaps=1)]))
    assert summary["verdict"] == outcomes(summary)["mutual exclusion"] == "disagrees"


@pytest.mark.parametrize("rounds", [10, 100, 1000])
@pytest.mark.parametrize("name", ["convergence", "join-leave"])
def test_a_short_run_is_inconclusive(name, rounds):
    assert summary_of(example(name, rounds=rounds))["verdict"] == "inconclusive"


def test_a_run_that_has_not_settled_can_agree():
    table = example("join-leave", rounds=20000, events=[], algorithm={"step": 2e-6})
    summary = summary_of(with_each_node(table, theta0=1))
    node = summary["phases"][0]["nodes"][0]
    assert node["p_mean"] < 0.8 * node["p_limit"] and summary["verdict"] == "agrees"


def test_a_skew_that_is_not_on_record_is_caught(tmp_path):
    run = played(example("clock-skew"), tmp_path)
    nodes = tuple(node.model_copy(update={"clock_skew": 0.0}) for node in run.scenario.nodes)
    unaware = replace(run, scenario=run.scenario.model_copy(update={"nodes": nodes}))
    assert summarise(unaware)["verdict"] == "disagrees"


def test_where_the_band_fails_the_verdict_says_so():
    summary = summary_of(example("convergence", algorithm={"step": 0.05}))
    assert summary["verdict"] == "inconclusive" and "too noisy" in summary["reasons"][0]


def test_fixed_nodes_agree():
    table = with_each_node(example("convergence", algorithm={"kind": "fixed"}), p=0.3)
    assert summary_of(table)["verdict"] == "agrees"


@pytest.mark.parametrize("seed", range(3))
def test_silent_nodes_raise_no_alarm(seed):
    summary = summary_of(with_each_node(example("traffic", seed=seed), when_empty="silent"))
    assert summary["verdict"] == "inconclusive" and "silent" in summary["reasons"][1]
    assert {outcomes(summary)[name] for name in ("mean path", "idle gaps", "wins")} == {
        "not applicable"
    }
    assert summary["phases"][0]["nodes"][0]["p_limit"] is None


def test_the_checks_resume_after_a_silent_node_has_left():
    silent = {"name": "s", "arrival_rate": 0.1, "service": 1, "when_empty": "silent"}
    events = [{"round": 100, "join": silent}, {"round": 3000, "leave": "s"}]
    table = example("join-leave", events=events)
    assert summary_of(table)["verdict"] == "agrees"
    assert summary_of(table, wrong_gamma("b", 1.3))["verdict"] == "disagrees"


@pytest.mark.parametrize("window", [20, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_estimated_gammas_raise_no_alarm(seed, window):
    rise = [{"round": 30000, "set": {"name": "sensor", "arrival_rate": 0.2}}]
    table = example("traffic", seed=seed, rounds=60000, events=rise)
    summary = summary_of(with_each_node(table, gamma="estimate", estimate_window=window))
    assert summary["verdict"] != "disagrees"


def test_an_own_policy_is_measured_against_the_optimum_but_not_judged(tmp_path):
    policy = tmp_path / "even.py"
    policy.write_text(
        "class Even:\n"
        "    def __init__(self, settings): self.p = 0.25\n"
        "    def observe(self, idle): pass\n"
    )
    table = example("convergence", rounds=8000, algorithm={"kind": f"{policy}:Even"})
    summary = summary_of(table, engine="local")
    assert summary["verdict"] == "inconclusive" and outcomes(summary)["wins"] == "agrees"
    [distance] = [reason for reason in summary["reasons"] if reason.startswith("Distance")]
    assert "Σp was 0.750" in distance and "233.3%" in distance and '"c"' in distance
    assert summary["phases"][0]["nodes"][2]["p_optimal"] == pytest.approx(0.1)
