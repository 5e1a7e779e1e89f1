"""The waits of emulated networks, against exact ones and textbook answers."""

import math
from dataclasses import replace

import numpy as np
import pytest

import csmanet
from analysis.summary.run import summarise
from csma_core.config.scenario import resolve
from csmanet.studies.emulating import emulated_waits
from tests.support.faults import fixed, outcomes, summary_of
from tests.support.networks import with_traffic
from tests.support.runs import example, played
from tests.support.seeds import over_many_seeds

ONE_LIMITED = {"kind": "k-limited", "k": 1}


def three(load, rounds, **more):
    nodes = [
        with_traffic("a", load / 2, p=0.5),
        with_traffic("b", load / 3, p=0.3, discipline="gated"),
        with_traffic("c", load / 6, p=0.2),
    ]
    return fixed(nodes, rounds, **more)


def column(nodes, key):
    return np.array([node[key] for node in nodes], float)


@over_many_seeds
@pytest.mark.parametrize("load", [0.5, 0.9])
def test_the_intervals_cover_the_exact_wait(load, seeds):
    runs = [emulated_waits(resolve(three(load, 40_000, seed=seed), "")) for seed in seeds]
    means, half_widths = (
        np.array([column(nodes, key) for nodes in runs]) for key in ("mean_wait", "mean_wait_ci95")
    )
    errors = np.abs(means - csmanet.solve(three(load, 1))["mean_wait"])
    print(f"covered at load {load}: {(errors <= half_widths).mean(axis=0)}")
    assert ((errors <= half_widths).mean(axis=0) >= 0.9).all()
    # Half an interval should cover 68%.
    assert (errors <= half_widths / 2).mean() < 0.8, "they are too wide"


@pytest.mark.parametrize("step", ["decaying", pytest.param(0.0005, marks=pytest.mark.long)])
def test_a_long_run_of_every_branching_discipline_matches_the_exact_waits(step):
    kinds = "binomial-gated", "binomial-exhaustive", "fractional-exhaustive"
    disciplines = ["exhaustive", "gated", *({"kind": kind, "r": 0.6} for kind in kinds)]
    services = [1, {"kind": "erlang", "k": 3, "mean": 1}, {"kind": "uniform", "low": 0, "high": 2}]
    services += [{"kind": "lognormal", "mean": 1, "sd": 1}, {"kind": "empirical", "values": [0, 2]}]
    nodes = [
        with_traffic(f"n{at}", 0.12, discipline=discipline, service=service)
        for at, (discipline, service) in enumerate(zip(disciplines, services, strict=True))
    ]
    nodes.append({"name": "always", "gamma": 0.1, "airtime": 0.5})
    summary = summary_of({"rounds": 4_000_000, "algorithm": {"M": 5, "step": step}, "nodes": nodes})
    senders = summary["nodes"][:5]
    assert column(senders, "mean_wait") == pytest.approx(
        column(senders, "mean_wait_theory"), rel=0.02
    )
    assert outcomes(summary)["mean waits"] == outcomes(summary)["conservation law"] == "agrees"


def test_a_lone_node_with_brief_gaps_has_the_figures_of_mm1():
    node = with_traffic("a", 0.5, p=1, when_empty="silent")
    [found] = summary_of(fixed([node], 1_500_000, medium={"backoff_rate": 1e7}))["nodes"]
    # P(W > t) = ρ·exp(−(1 − ρ)t)
    expected = {"mean_wait": 1, "wait_sd": math.sqrt(3), "mean_queue_length": 1, "throughput": 0.5}
    expected |= {"wait_p95": 2 * math.log(10), "wait_p99": 2 * math.log(50)}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.02)
    assert found["wait_median"] < 0.02


def test_waits_that_theory_does_not_explain_are_caught(tmp_path):
    run = played(three(0.5, 200_000), tmp_path)
    claimed = three(0.5, 200_000)
    claimed["nodes"][1]["discipline"] = "exhaustive"
    assert summarise(run)["verdict"] == "agrees"
    summary = summarise(replace(run, scenario=resolve(claimed, "")))
    assert summary["verdict"] == outcomes(summary)["mean waits"] == "disagrees"


def test_one_limited_nodes_are_checked_against_the_conservation_law(tmp_path):
    nodes = [with_traffic("a", 0.1, p=0.5, discipline=ONE_LIMITED), with_traffic("b", 0.3, p=0.5)]
    run = played(fixed(nodes, 300_000), tmp_path)
    checks = outcomes(summarise(run))
    assert (checks["mean waits"], checks["conservation law"]) == ("not applicable", "agrees")
    nodes[1]["discipline"] = "gated"
    misread = summarise(replace(run, scenario=resolve(fixed(nodes, 300_000), "")))
    assert outcomes(misread)["conservation law"] == "disagrees"


def test_the_allowance_for_a_constant_step_shrinks_with_it():
    def allowance(step):
        checks = summary_of(example("traffic", rounds=400_000, algorithm={"step": step}))["checks"]
        [detail] = [check["detail"] for check in checks if check["name"] == "conservation law"]
        return float(detail.split("% more")[0].split()[-1])

    assert allowance(1e-3) > 2 * allowance(2e-4) > 0


@pytest.mark.parametrize(
    ("keys", "words"), [({"buffer": 2}, "finite buffer"), ({"when_empty": "silent"}, "silent")]
)
def test_where_theory_does_not_apply_it_says_why(keys, words):
    table = three(0.8, 50_000)
    table["nodes"][0] |= keys
    summary = summary_of(table)
    [check] = [check for check in summary["checks"] if check["name"] == "mean waits"]
    assert check["outcome"] == "not applicable" and words in check["detail"]
    assert summary["verdict"] != "disagrees"
    assert all(node["mean_wait"] and not node["mean_wait_theory"] for node in summary["nodes"])


def test_a_run_too_short_for_its_load_gives_no_interval():
    summary = summary_of(three(0.99, 300))
    assert [node["mean_wait_ci95"] for node in summary["nodes"]] == [None] * 3
    assert outcomes(summary)["mean waits"] == "inconclusive"


def test_the_backlog_of_an_overloaded_phase_is_cut_from_the_next():
    nodes = [with_traffic("a", 0.6, p=0.5, discipline=ONE_LIMITED), with_traffic("b", 0.1, p=0.5)]
    events = [{"round": 10_000, "set": {"name": "a", "arrival_rate": 0.1}}]
    nodes[1]["discipline"] = ONE_LIMITED
    table = fixed(nodes, 400_000, events=events)
    cut, uncut = (summary_of(table | more)["nodes"][0] for more in ({}, {"warmup": 0}))
    assert abs(cut["mean_wait"] - cut["mean_wait_theory"]) < 2.5 * cut["mean_wait_ci95"] < 0.5
    assert uncut["mean_wait"] > 10 * cut["mean_wait"]
    assert (uncut["wait_status"], uncut["mean_wait_ci95"]) == ("not settled", None)


def test_a_warm_up_set_by_hand_resets_statistics_and_never_state():
    plain, warmed = (summary_of(three(0.5, 20_000, warmup=rounds)) for rounds in (0, 7777))
    assert plain["digest"] == warmed["digest"]
    for before, after in zip(plain["nodes"], warmed["nodes"], strict=True):
        assert (before["warmup"], after["warmup"]) == (0, 7777)
        assert before["served"] == after["served"] and before["mean_wait"] != after["mean_wait"]


def like_nodes(count, rounds, **more):
    return fixed([with_traffic("n", 0.8 / count, p=1 / count, count=count)], rounds, **more)


@over_many_seeds
def test_the_interval_of_a_group_allows_for_its_nodes_moving_together(seeds):
    phases = [summary_of(like_nodes(10, 20_000, seed=seed))["phases"][0] for seed in seeds]
    groups = [phase["groups"][0] for phase in phases]
    errors = np.abs(column(groups, "mean_wait") - column(groups, "mean_wait_theory"))
    assert (errors <= column(groups, "mean_wait_ci95")).mean() >= 0.9
    assert (errors <= column(groups, "mean_wait_ci95") / 2).mean() < 0.85, "they are too wide"


def test_a_group_is_confirmed_where_its_nodes_have_too_few_packets():
    summary = summary_of(like_nodes(200, 200_000))
    [group], nodes = summary["phases"][0]["groups"], summary["nodes"]
    assert group["count"] == 200 and group["served"] == summary["packets"]
    assert min(column(nodes, "mean_wait")) < group["mean_wait"] < max(column(nodes, "mean_wait"))
    assert min(column(nodes, "wait_p95")) < group["wait_p95"] < max(column(nodes, "wait_p95"))
    assert group["throughput"] == pytest.approx(0.8 / 200, rel=0.02)
    assert group["wait_status"] == "confirmed"


def test_a_node_that_an_event_changed_leaves_its_group():
    events = [{"round": 500, "set": {"name": "n-2", "arrival_rate": 0.01}}]
    before, after = summary_of(like_nodes(4, 1000, events=events))["phases"]
    assert [phase["groups"][0]["count"] for phase in (before, after)] == [4, 3]
    assert [node["group"] for node in after["nodes"]] == ["n", None, "n", "n"]


def test_the_exact_spread_of_waits_stands_beside_the_measured_one():
    nodes = summary_of(three(0.5, 400_000))["nodes"]
    assert column(nodes, "wait_sd") == pytest.approx(column(nodes, "wait_sd_theory"), rel=0.04)
