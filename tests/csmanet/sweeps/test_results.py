from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import csmanet
from analysis.plots.sweep import sweep_figures
from csma_core.errors import CsmanetWarning
from csmanet.sweeps.overview import overview
from csmanet.sweeps.results import axes_of
from csmanet.sweeps.runner import sweep
from tests.support.runs import example

CAPTURE = Path(__file__).parents[2] / "data/captures/snapped.pcapng"
pytestmark = pytest.mark.usefixtures("no_plots", "jobs_done")


def test_packets_are_counted(tmp_path):
    node = {"name": "a", "arrival_rate": 0.5, "service": 1, "buffer": 1}
    (row,) = sweep({"scenario": {"rounds": 2000, "nodes": [node]}}, tmp_path).to_pylist()
    assert [row[key] for key in ("arrived", "served", "queued", "dropped")] == [1388, 690, 0, 698]
    assert row["network.loss"] == pytest.approx(698 / 1388)


def test_an_unstable_point_has_no_steady_wait_in_the_table_or_the_answer(tmp_path):
    limited = {"kind": "k-limited", "k": 1}
    node = {"name": "s", "count": 2, "gamma": 0.1, "service": 1, "discipline": limited}
    source = {
        "scenario": {"rounds": 60_000, "nodes": [node | {"arrival_rate": 0.1}]},
        "grid": {"nodes.*.arrival_rate": [0.05, 0.1, 0.4, 0.75]},
        "seeds": 2,
    }
    with pytest.warns(CsmanetWarning, match="4 of 8 runs have a warning"):
        table = sweep(source, tmp_path)
    rows = table.to_pandas()
    growing, waits = rows["nodes.*.arrival_rate"] > 0.3, ["mean_wait", "network.mean_wait"]
    assert rows.stable.tolist() == (~growing).tolist()
    assert rows[growing][[*waits, "mean_wait_ci95", "wait_p95"]].isna().all(axis=None)
    assert (rows[growing][["wait_status", "network.wait_status"]] == "growing").all(axis=None)
    assert "agrees" not in set(rows[growing].verdict)
    assert rows[~growing][waits].notna().all(axis=None)

    answer = overview(table)
    low, high = rows[~growing].groupby("nodes.*.arrival_rate")["network.mean_wait"].mean()
    assert answer.sentence.startswith(
        f"The mean wait runs from {low:.4g} (arrival_rate = 0.05) to {high:.4g} "
        "(arrival_rate = 0.1); queues grow without bound at 2 of the 4 points."
    )
    shown = pd.DataFrame(answer.rows, columns=answer.headings)
    assert shown["mean wait"].tolist()[2:] == ["growing"] * 2
    assert shown["offered load"].tolist() == ["0.1", "0.2", "0.8", "1.5"]


def test_the_networks_wait_is_that_of_all_its_packets(tmp_path):
    scenario = example("traffic", rounds=3000, warmup=0, record_packets=True)
    row = sweep({"scenario": scenario}, tmp_path).to_pylist()[0]
    packets = pd.read_parquet(tmp_path / row["packets_file"])
    assert row["network.mean_wait"] == pytest.approx((packets.start - packets.arrival).mean())
    assert row["network.offered_load"] == pytest.approx(0.6)


@pytest.mark.filterwarnings("ignore::csma_core.errors.CsmanetWarning")
@pytest.mark.parametrize("engine", ["fast", "local", pytest.param("mqtt", marks=pytest.mark.long)])
def test_times_files_and_auto_give_the_digest_of_a_single_run(tmp_path, engine):
    def scenario(source, time):
        files = [{"kind": "file", "path": str(CAPTURE), "source": s} for s in (source, "192.0.2.8")]
        return {
            "duration": 5,
            "medium": {"bitrate": 1e4, "backoff_rate": 50},
            "algorithm": {"alpha": "auto", "step": "auto"},
            "nodes": [
                *({"name": f"f{n}", "gamma": 0.1, "arrivals": f} for n, f in enumerate(files)),
                {"name": "p", "packet_size": 40, "arrivals": {"kind": "periodic", "period": 0.3}},
            ],
            "events": [{"time": time, "leave": "p"}],
        }

    values = [["192.0.2.7", 2], ["2001:db8::c", 3]]
    grid = {"nodes.f0.arrivals.source, events.0.time": values}
    table = sweep({"scenario": scenario("192.0.2.7", 1), "grid": grid, "engine": engine}, tmp_path)
    assert table["error"].null_count == len(table) == 10
    assert table["digest"].unique().to_pylist() == [
        csmanet.run(
            scenario(*point), engine="local", seed=1, out=tmp_path / f"{n}", report=False
        ).summary["digest"]
        for n, point in enumerate(values)
    ]


def test_an_event_that_a_run_does_not_reach_is_said(tmp_path):
    nodes, events = [{"name": "s", "count": 2, "gamma": 0.1}], [{"time": 500, "leave": "s-1"}]
    source = {"scenario": {"nodes": nodes, "events": events}, "grid": {"rounds": [10, 1000]}}
    with pytest.warns(CsmanetWarning, match=r"rounds = 10, seed = 1\): the run ended before 1 of"):
        sweep(source, tmp_path)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::csma_core.errors.CsmanetWarning")
def test_policies_against_the_number_of_nodes_on_802_11(tmp_path):
    scenario = {"duration": 20, "medium": {"standard": "802.11a", "mbps": 54}}
    policies = [{"kind": "dcf", "attempts": "unlimited"}, {"kind": "idle-sense"}, {"step": 0.001}]
    grid = {"algorithm": policies, "nodes.s.count": [5, 10, 20]}
    table = sweep(
        {"scenario": scenario | {"nodes": [{"name": "s", "gamma": 0.1}]}, "grid": grid}, tmp_path
    )
    assert table["error"].drop_null().to_pylist() == []
    figures = sweep_figures(table, axes_of(table))
    dcf, *others = (
        line.get_ydata()
        for line in figures["network.mbps"].axes[0].lines
        if line.get_marker() == "o"
    )
    np.testing.assert_allclose(dcf, [29.8324, 28.1519, 26.2925], rtol=0.015)  # ns-3's table
    assert all(other[-1] > 28.5 for other in others)
    assert {"network.collided", "window_mean"} <= figures.keys()
    assert overview(table).sentence.startswith("The throughput, in Mbit/s, runs from 26")


@pytest.mark.long
def test_a_node_that_moves_out_of_range(tmp_path):
    nodes = [{"name": name, "p": 1, "position": [0, 0]} for name in "ab"]
    scenario = {"rounds": 100_000, "medium": {"range": 10}, "algorithm": {"kind": "fixed"}}
    grid = {"nodes.b.position": [[5, 0], [50, 0]]}
    rows = sweep({"scenario": scenario | {"nodes": nodes}, "grid": grid}, tmp_path).to_pandas()
    for column, rtol in (("goodput", 0.03), ("goodput_theory", 1e-9)):
        np.testing.assert_allclose(rows[column], [1 / 3, 1 / 3, 1 / 2, 1 / 2], rtol)


def test_a_run_too_short_for_a_round_says_so(tmp_path):
    scenario = {"duration": 1e-9, "nodes": [{"name": "a", "gamma": 0.1}]}
    with pytest.warns(CsmanetWarning, match="1 of 1 runs failed.* before its first round"):
        table = sweep({"scenario": scenario}, tmp_path)
    assert overview(table).sentence == "The runs' verdicts: failed (1)."


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.filterwarnings("ignore::csma_core.errors.CsmanetWarning")
def test_the_bundled_sweep_draws_delay_and_throughput_against_offered_load(tmp_path):
    table = sweep("offered-load", tmp_path)
    figure = sweep_figures(table, axes_of(table))["offered-load"]
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels[:3] == [f"arrivals = {kind}" for kind in ("poisson", "periodic", "on-off")]
    waits, throughputs = (
        np.array([line.get_xydata() for line in ax.lines if line.get_markersize() == 4])
        for ax in figure.axes
    )
    loads = [0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 1.1]
    for curve in throughputs:
        np.testing.assert_allclose(curve, np.transpose([loads, np.minimum(loads, 1)]), rtol=0.03)
    poisson, periodic, bursty = waits[:, :4, 1]
    assert (periodic < poisson).all()
    assert (poisson < bursty).all()
    assert np.isnan(waits[:, -1, 1]).all()
    exact, *others = (line.get_ydata() for line in figure.axes[0].lines if line.is_dashed())
    np.testing.assert_allclose(poisson, exact[:4], rtol=0.03)
    assert np.isnan(others).all()
