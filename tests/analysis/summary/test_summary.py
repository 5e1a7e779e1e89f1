import json
from dataclasses import replace

import numpy as np
import pytest

from analysis.summary.run import summarise
from csma_core.run_folder.folder import open_run
from csma_core.run_folder.records import TRACE_FILE
from tests.support.faults import summary_of
from tests.support.runs import example, played


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return played(example("join-leave"), tmp_path_factory.mktemp("run"))


def assert_matches_trace(phase, trace):
    rows = trace.slice(phase["measured_from"] - 1, phase["last_round"] - phase["measured_from"] + 1)
    for node in phase["nodes"]:
        assert node["p_mean"] == pytest.approx(np.mean(rows[f"p:{node['name']}"]), rel=1e-12)
        assert node["share"] == rows["winner"].to_pylist().count(node["name"]) / len(rows)


def test_phases_are_measured_over_their_second_half(run):
    summary = summarise(run)
    spans = [(p["first_round"], p["measured_from"], p["last_round"]) for p in summary["phases"]]
    assert spans == [(1, 2501, 5000), (5001, 7501, 10000), (10001, 12501, 15000)]
    for phase in summary["phases"]:
        assert_matches_trace(phase, run.trace())
    first = summary["phases"][1]["nodes"][0]
    assert (first["name"], first["gamma"]) == ("a", 0.1)
    assert (first["p_optimal"], first["p_limit"]) == pytest.approx((2 / 3, 0.572893))


def test_the_summary_describes_the_run(run):
    summary = summarise(run)
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    expected = {"status": "complete", "engine": "fast", "seed": 1, "rounds": 15000, "missing": []}
    assert summary.items() >= expected.items()
    assert summary["digest"] == run.slices[-1].digest and summary["seconds"] > 0
    assert summary["events"] == [
        {"round": 5000, "kind": "leave", "name": "c"},
        {"round": 10000, "kind": "join", "name": "d"},
    ]


def test_a_phase_that_ends_unplanned_is_cut_at_the_nearest_boundary(run):
    slices = [piece for piece in run.slices if piece.last_round <= 8400]
    end = slices[-1].last_round
    last = summarise(replace(run, slices=slices, scenario=run.scenario.until(end)))["phases"][-1]
    assert last["last_round"] == end
    assert abs(last["measured_from"] - (5001 + end) / 2) <= 32
    assert_matches_trace(last, run.trace())


def test_the_trace_is_not_needed(run, tmp_path):
    thin = played(example("join-leave", record_every=1000), tmp_path)
    (tmp_path / TRACE_FILE).unlink()
    summary, whole = summarise(open_run(thin.path)), summarise(run)
    assert summary["missing"]
    assert all(summary[key] == whole[key] for key in ("phases", "checks", "verdict", "digest"))


def test_a_run_of_no_rounds(run):
    summary = summarise(replace(run, slices=[]))
    assert (summary["rounds"], summary["phases"], summary["events"]) == (0, [], [])
    assert (summary["verdict"], summary["digest"]) == ("inconclusive", None)


@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_phases_of_one_round(rounds):
    events = [{"round": 1, "leave": "c"}, {"round": 2, "join": {"name": "c", "gamma": 0.2}}]
    summary = summary_of(example("convergence", rounds=rounds, events=events))
    json.dumps(summary, allow_nan=False)
    assert summary["verdict"] == "inconclusive"
    assert [phase["measured_from"] for phase in summary["phases"]] == list(range(1, rounds + 1))
    assert summary["phases"][0]["nodes"][0]["p_mean"] == pytest.approx(0.09)


def test_a_node_that_misses_every_round_keeps_its_theta_through_a_change_of_gamma():
    table = example("convergence", events=[{"round": 9000, "set": {"name": "c", "gamma": 0.1}}])
    table["nodes"][2] |= {"miss_probability": 1, "theta0": 2}
    summary = summary_of(table)
    deaf = summary["phases"][1]["nodes"][2]
    assert (deaf["p_limit"], deaf["p_mean"]) == pytest.approx((0.2, 0.2))
    assert summary["verdict"] == "agrees"
