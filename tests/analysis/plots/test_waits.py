"""The plots of waits and of throughput, against the recorded packets."""

import numpy as np
import pytest
from matplotlib.collections import PathCollection, PolyCollection

from analysis.plots.catalogue import PLOTS
from tests.support import report_cases
from tests.support.drawing import drawn, legend, words
from tests.support.report_cases import analysed
from tests.support.runs import example

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def timed(tmp_path_factory):
    return analysed(report_cases.by_time(), tmp_path_factory.mktemp("run"))


def sent_packets(run):
    packets = run.packets().to_pandas()
    return packets[packets.outcome == "sent"]


def points(ax):
    return [c for c in ax.collections if isinstance(c, PathCollection)]


def test_waits_stand_beside_the_exact_ones(tmp_path):
    run, summary = analysed(example("traffic"), tmp_path)
    bars, means, exact = drawn("waits", run, summary).collections
    for index, node in enumerate(summary["nodes"]):
        assert means.get_offsets()[index, 1] == node["mean_wait"]
        assert np.ptp(bars.get_segments()[index][:, 1]) == pytest.approx(2 * node["mean_wait_ci95"])
        assert exact.get_segments()[index][0, 1] == node["mean_wait_theory"]


@pytest.mark.parametrize(
    ("name", "members", "phase"),
    [("late", ["late"], 2), ("s-2", ["s-2"], 1), ("s", ["s-1", "s-2", "s-3"], 1)],
)
def test_the_distribution_is_that_of_the_packets(timed, name, members, phase):
    run, summary = timed
    packets, span = sent_packets(run), summary["phases"][phase - 1]
    packets = packets[packets.node.isin(members)]
    packets = packets[(packets.start >= span["start_time"]) & (packets.start < span["end_time"])]
    waits = (packets.start - packets.arrival).to_numpy()
    ax = drawn("wait-distribution", run, summary, nodes=[name], phase=phase)
    ((x, share),) = (line.get_data() for line in ax.lines)
    np.testing.assert_allclose(share, (waits >= x[:, None]).mean(axis=1))
    assert ax.get_yscale() == "log"
    assert ax.get_ylim()[0] < share[-1] < 3 / len(waits)


def test_throughput_is_that_of_the_packets(timed):
    run, summary = timed
    packets, ax = sent_packets(run), drawn("throughput", run, summary)
    whole, *_, late = (steps.get_data() for steps in ax.patches)
    for (rates, edges, _), starts in (
        (whole, packets.start),
        (late, packets.start[packets.node == "late"]),
    ):
        counted = np.histogram(starts, edges)[0]
        np.testing.assert_allclose(np.nan_to_num(rates) * np.diff(edges), counted)
    assert np.isnan(late.values[late.edges[1:] <= 15_000]).all()
    assert 15 < len(whole.values) < 55
    assert [line[0, 1] for line in ax.collections[0].get_segments()] == pytest.approx([0.3, 0.4])
    (mark,) = (text for text in ax.texts if text.get_text() == "late joins")
    assert mark.xy[0] == pytest.approx(15_000, abs=50)


@pytest.mark.parametrize("unit", [2.0**-50, 2.0**50])
def test_plots_are_the_same_in_any_unit_of_time(timed, tmp_path, unit):
    scaled = analysed(report_cases.by_time(unit), tmp_path)
    for name, axis, factor in (
        ("waits", "yaxis", unit),
        ("wait-distribution", "xaxis", unit),
        ("throughput", "xaxis", unit),
        ("throughput", "yaxis", 1 / unit),
        ("timeline", "xaxis", unit),
    ):
        plain, other = (getattr(drawn(name, *run), axis) for run in (timed, scaled))
        assert other.get_view_interval() / factor == pytest.approx(
            plain.get_view_interval(), rel=0.07
        )
        ticks = [float(label.get_text()) for label in other.get_ticklabels()]
        assert ticks == pytest.approx(other.get_ticklocs(), rel=1e-5, abs=0)


def test_an_overloaded_network_has_no_plot_of_waits(tmp_path):
    run, summary = analysed(report_cases.overloaded(), tmp_path)
    for name in ("waits", "wait-distribution"):
        assert "no steady wait" in PLOTS[name].why_absent(run, summary)
        ax = drawn(name, run, summary)
        assert not ax.lines and not ax.collections


def test_a_phase_that_grows_is_shaded_and_has_no_curve(tmp_path):
    run, summary = analysed(report_cases.overloaded_later(), tmp_path)
    ax = drawn("waits", run, summary)
    # Node "b" stands at 1, with its first phase to the left and its second to the right.
    places = np.concatenate([some.get_offsets()[:, 0] for some in points(ax)])
    assert 0.5 < places.max() < 1
    (shaded,) = (c for c in ax.collections if isinstance(c, PolyCollection))
    assert shaded.get_paths()[-1].get_extents().x0 == pytest.approx(1)
    assert "queue grows: no steady wait" in legend(ax)
    assert "no steady wait" in words(drawn("wait-distribution", run, summary))
    assert not drawn("wait-distribution", run, summary, nodes=["b"]).lines
    assert len(drawn("wait-distribution", run, summary, phase=1).lines) == 2


def test_an_unsettled_wait_is_marked(tmp_path):
    run, summary = analysed(report_cases.late_join(), tmp_path)
    ax = drawn("waits", run, summary)
    hollow = [c for c in points(ax) if (c.get_facecolors() == 1).all()]
    assert summary["nodes"][2]["mean_wait"] in np.concatenate([c.get_offsets() for c in hollow])
    assert "not settled" in legend(ax)
    assert "c: not settled" in legend(drawn("wait-distribution", run, summary))


def test_many_like_nodes_are_pooled(tmp_path):
    node = {"name": "n", "count": 50, "p": 0.02, "arrival_rate": 0.005, "service": 1}
    table = {"rounds": 30_000, "algorithm": {"kind": "fixed"}, "nodes": [node]}
    run, summary = analysed(table, tmp_path)
    (point,) = points(drawn("waits", run, summary))
    assert point.get_offsets()[:, 1].tolist() == [summary["phases"][0]["groups"][0]["mean_wait"]]
    ax = drawn("wait-distribution", run, summary)
    assert len(ax.lines) == 1
    assert legend(ax)[0].startswith("n (50 pooled)")
