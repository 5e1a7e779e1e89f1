import io

import numpy as np
import pytest

from analysis.plots.catalogue import PLOTS
from analysis.plots.style import COLOURS
from analysis.summary.run import summarise
from csma_core.run_folder.folder import open_run
from tests.support import report_cases
from tests.support.drawing import drawn, solid, words
from tests.support.report_cases import OF_OTHER_CHANNELS, analysed
from tests.support.runs import example

pytestmark = pytest.mark.filterwarnings("error")
WAITS = {"waits", "wait-distribution"}
# The limits of the paper's second example, for node a in its three phases.
LIMITS_OF_A = [0.398966, 0.572893, 0.362463]


@pytest.fixture(scope="module")
def join_leave(tmp_path_factory):
    return analysed(example("join-leave"), tmp_path_factory.mktemp("run"))


def test_convergence_shows_the_trace_the_limits_and_the_events(join_leave):
    trace, ax = join_leave[0].trace(), drawn("convergence", *join_leave)
    for line, name, colour in zip(solid(ax), "abcd", COLOURS, strict=False):
        rounds, p = line.get_data()
        np.testing.assert_array_equal(p, trace[f"p:{name}"].to_numpy()[rounds - 1])
        assert line.get_color() == colour
    assert len(solid(ax)) == 4
    limit = next(line for line in ax.lines if line.get_linestyle() == ":")
    assert limit.get_ydata()[::3] == pytest.approx(LIMITS_OF_A, abs=1e-6)
    assert limit.get_xdata()[1::3].tolist() == [5000, 10000, 15000]
    assert "c leaves" in words(ax)
    assert "d joins" in words(ax)


def test_theta_total_and_distance_follow_from_the_trace(join_leave):
    trace = join_leave[0].trace().to_pandas().set_index("round")
    p = trace[["p:a", "p:b", "p:c", "p:d"]]
    rounds, theta = solid(drawn("theta", *join_leave))[1].get_data()
    np.testing.assert_allclose(theta, p["p:b"][rounds] / 0.05)
    rounds, total = solid(drawn("total", *join_leave))[0].get_data()
    np.testing.assert_allclose(total, p.sum(axis=1)[rounds])
    rounds, distance = solid(drawn("distance", *join_leave))[0].get_data()
    expected = np.hypot(p["p:a"][10000] - 0.572893, p["p:b"][10000] - 0.286447)
    assert distance[rounds == 10000] == pytest.approx([expected], abs=2e-6)


def test_gaps_are_the_density_of_the_scaled_gaps(join_leave):
    trace = join_leave[0].trace().to_pandas()
    scaled = trace.idle * trace.filter(like="p:").sum(axis=1)
    density, edges, _ = drawn("gaps", *join_leave).patches[0].get_data()
    counts = np.histogram(scaled, edges)[0]
    np.testing.assert_allclose(density[counts > 0], (counts / 15000 / np.diff(edges))[counts > 0])


def test_the_timeline_has_each_transmission_in_its_winners_row(join_leave):
    ax, last = drawn("timeline", *join_leave), join_leave[0].trace().to_pandas().tail(60)
    rows = {round(label.get_position()[1]): label.get_text() for label in ax.get_yticklabels()}
    bars = [bar.get_extents() for bar in ax.collections[0].get_paths()]
    assert [rows[round((bar.y0 + bar.y1) / 2)] for bar in bars] == last.winner.tolist()
    assert [bar.x0 for bar in bars] == pytest.approx(last.start - last.start.iloc[0])


def test_names_stay_text_and_raise_no_warning_in_a_users_figure(tmp_path):
    run, summary = analysed(report_cases.odd_names(), tmp_path)
    ax = drawn("convergence", run, summary)
    ax.figure.savefig(io.BytesIO(), format="png")
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[1:3] == ["\\$\\frac{\\$", "\u200b_hidden"]
    assert labels[3].startswith("节点/甲")
    assert labels[5] == "x" * 12 + "…" + "x" * 10 + "y (#6)"


@pytest.mark.parametrize(
    ("table", "lacking", "plot", "says"),
    [
        (
            report_cases.fixed(),
            {"theta", "distance", *WAITS},
            "theta",
            "no node runs Algorithm 5.1",
        ),
        (report_cases.crowd(2, 1), WAITS, "timeline", "the one transmission"),
        (report_cases.silent(), {"distance"}, "gaps", "follow no known law"),
        (report_cases.many_events(), WAITS, "total", "60 events"),
        (report_cases.crowd(300, 500), WAITS, "convergence", "200 of 292 others"),
        (report_cases.crowd(100, 20000), WAITS, "total", "Peaks go off the scale"),
        (
            report_cases.crowd(2, 5000) | {"record_every": 4000},
            WAITS,
            "total",
            "missing or thin",
        ),
        (report_cases.own_policy, {"distance", *WAITS}, "convergence", "Theory has no path"),
    ],
)
def test_every_plot_is_drawn_or_says_why_not(tmp_path, table, lacking, plot, says):
    engine = "local" if callable(table) else "fast"
    run, summary = analysed(table(tmp_path) if callable(table) else table, tmp_path / "run", engine)
    lacking = lacking | OF_OTHER_CHANNELS
    assert {name for name in PLOTS if PLOTS[name].why_absent(run, summary)} == lacking
    axes = {name: drawn(name, run, summary) for name in PLOTS}
    assert {name for name, ax in axes.items() if "Nothing to plot" in words(ax)} == lacking
    assert says in words(axes[plot])
    axes["convergence"].figure.draw_without_rendering()


def test_without_a_trace_the_means_of_slices_are_shown(tmp_path):
    analysed(report_cases.fixed(), tmp_path)
    (tmp_path / "trace.parquet").unlink()
    run = open_run(tmp_path)
    ax = drawn("convergence", run, summarise(run))
    assert [set(line.get_ydata()) for line in solid(ax)] == [{0.5}, {0.25}]
    assert "The trace is missing" in words(ax)


def test_peaks_do_not_flatten_the_limit_of_many_like_nodes(tmp_path):
    table = {"rounds": 20_000, "nodes": [{"name": "n", "count": 50, "gamma": 1}]}
    run, summary = analysed(table, tmp_path)
    for name, limit in ("convergence", 0.02), ("theta", 0.02), ("total", 1):
        ax = drawn(name, run, summary)
        assert 1.5 * limit < ax.get_ylim()[1] < 6 * limit
        assert "Peaks go off the scale" in words(ax)


@pytest.mark.parametrize(
    "nodes",
    [
        [{"name": "n", "count": 2000, "gamma": 10}],  # α keeps p far above its optimum
        [{"name": "a", "gamma": 0.001}, {"name": "b", "gamma": 0.5}],
    ],
)
def test_every_limit_can_be_read_off_the_axis(tmp_path, nodes):
    run, summary = analysed({"rounds": 3000, "nodes": nodes}, tmp_path)
    ax = drawn("convergence", run, summary)
    for node in summary["phases"][0]["nodes"][:2]:
        height = (ax.transData - ax.transAxes).transform((1, node["p_limit"]))[1]
        assert 0.08 < height < 0.95
