"""Shares of time and the network's figures, against the trace and against sums done by hand."""

import json
from pathlib import Path

import numpy as np
import pytest

from analysis.summary.run import summarise
from csma_core.run_folder.folder import open_run
from tests.support.faults import fixed, summary_of
from tests.support.networks import with_traffic
from tests.support.random_scenarios import rescaled
from tests.support.runs import example, played


def test_shares_of_time_cover_the_same_rounds_as_the_share_of_wins(tmp_path):
    run = played(example("traffic", rounds=5000, record_every=1), tmp_path)
    summary, trace = summarise(run), run.trace().to_pandas()
    [phase], ends = summary["phases"], (trace["start"] + trace["duration"]).to_numpy()
    late = trace[trace["round"] >= phase["measured_from"]]
    time = ends[-1] - ends[phase["measured_from"] - 2]
    shares = np.array([late["duration"][late["winner"] == n["name"]].sum() for n in phase["nodes"]])
    shares /= time
    assert [node["airtime"] for node in phase["nodes"]] == pytest.approx(shares)
    assert phase["network"]["utilisation"] == pytest.approx(shares.sum())
    assert phase["network"]["fairness"] == pytest.approx(shares.sum() ** 2 / (3 * shares @ shares))
    assert summary["time"] == phase["end_time"] == ends[-1] and phase["network"]["mbps"] is None


def test_a_bitrate_gives_mbps_with_theory_beside_it():
    nodes = [
        {"name": "a", "p": 0.5, "packet_size": 1000},
        {"name": "b", "p": 0.5, "packet_size": 250},
    ]
    table = fixed(nodes, 100_000, medium={"bitrate": 2e6, "backoff_rate": 400})
    [phase] = summary_of(table)["phases"]
    # A round has a gap of 2.5 ms, and then 4 ms of "a" or 1 ms of "b".
    expected = {"utilisation": 0.5, "throughput": 200, "mbps": 1, "fairness": 0.25 / 0.34}
    of_a = {"airtime": 0.4, "goodput": 0.4, "mbps": 0.8, "throughput": 100}
    for found, wanted in (phase["network"], expected), (phase["nodes"][0], of_a):
        assert {key: found[key] for key in wanted} == pytest.approx(wanted, rel=0.02)
        assert {key: found[f"{key}_theory"] for key in wanted} == pytest.approx(wanted)


def test_the_loss_is_that_of_erlangs_formula():
    node = with_traffic("a", 0.5, p=1, buffer=1, when_empty="silent")
    [phase] = summary_of(fixed([node], 50_000, medium={"backoff_rate": 1e6}))["phases"]
    assert phase["network"]["loss"] == pytest.approx(0.5 / 1.5, rel=0.02)
    assert phase["network"]["throughput"] == pytest.approx(0.5 / 1.5, rel=0.02)


@pytest.mark.parametrize("unit", [1e-15, 1e-7, 1e9, 1e15])
def test_any_unit_of_time_gives_the_same_figures(unit):
    table = fixed([with_traffic("a", 0.3, p=0.5), with_traffic("b", 0.2, p=0.2)], 30_000)
    plain, scaled = summary_of(table), summary_of(rescaled(table, unit))
    assert scaled["verdict"] == plain["verdict"] == "agrees"
    for before, after in zip(plain["nodes"], scaled["nodes"], strict=True):
        for key in "mean_wait", "mean_wait_ci95", "mean_wait_theory", "wait_sd":
            assert after[key] / unit == pytest.approx(before[key], rel=1e-6)
        for key in "wait_median", "wait_p95", "wait_p99":
            assert after[key] / unit == pytest.approx(before[key], rel=1 / 16)


def test_waits_beyond_all_bins_have_a_mean_and_no_percentiles():
    table = rescaled(fixed([with_traffic("a", 0.3, p=1)], 5000), 1e30)
    [node] = summary_of(table)["nodes"]
    assert node["mean_wait"] == pytest.approx(node["mean_wait_theory"], rel=0.2)
    assert node["wait_median"] is None and "beyond the bins" in node["wait_doubt"]


def test_a_folder_of_format_1_has_null_for_what_it_did_not_record():
    folder = min(path.parent for path in Path(__file__).parents[2].glob("data/formats/*/run.json"))
    summary = summarise(open_run(folder))
    json.dumps(summary, allow_nan=False)
    network, node = summary["phases"][0]["network"], summary["phases"][0]["nodes"][0]
    assert network["utilisation"] is network["fairness"] is node["airtime"] is None
    assert network["throughput"] > 0 and summary["time"] > 0
