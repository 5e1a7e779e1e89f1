"""The plots of a slotted channel and of a hearing graph, against the trace."""

import numpy as np
import pytest
from matplotlib.quiver import Quiver

from analysis.plots.catalogue import PLOTS
from analysis.report.comparison import write_comparison
from analysis.report.page import write_report
from tests.support.drawing import drawn, legend, words
from tests.support.report_cases import analysed

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
SLOTS = {"slot": 0.25, "collision_time": 1.5, "overhead": 0.2}
DCF = {"algorithm": {"kind": "dcf"}}
PLACES = {"a": [0, 0], "b": [80, 0], "c": [160, 30]}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    nodes = [{"name": "w"} | DCF, {"name": "f", "p": 0.6, "algorithm": {"kind": "fixed"}}]
    table = {"rounds": 4000, "medium": SLOTS, "nodes": nodes}
    return analysed(table, tmp_path_factory.mktemp("run"), "local")


@pytest.fixture(scope="module")
def hidden(tmp_path_factory):
    table = {
        "rounds": 4000,
        "medium": {"range": 100, "spoils": [["c", "a"]]},
        "algorithm": {"kind": "fixed"},
        "nodes": [{"name": name, "p": 1, "position": at} for name, at in PLACES.items()],
    }
    return analysed(table, tmp_path_factory.mktemp("run"), "local")


def shown(run, summary):
    return {name for name, plot in PLOTS.items() if not plot.why_absent(run, summary)}


def bars(collection):
    return [path.get_extents() for path in collection.get_paths()]


def test_each_channel_has_the_plots_that_hold_for_it(mixed, hidden):
    common = {"convergence", "throughput", "airtime", "timeline"}
    assert shown(*mixed) == common | {"window", "collisions", "fairness", "idle-slots", "total"}
    assert shown(*hidden) - {"distance"} == common | {"network"}
    assert "it is for a hearing graph" in words(drawn("network", *mixed))


def test_collisions_are_the_rounds_without_a_winner(mixed):
    trace = mixed[0].trace().to_pandas()
    shares, edges, _ = drawn("collisions", *mixed).patches[0].get_data()
    step = np.searchsorted(edges, trace.start + 1e-9) - 1
    np.testing.assert_allclose(shares, trace.winner.isna().groupby(step).mean())
    assert shares.max() > 0


def test_a_node_has_a_window_or_a_p_and_never_both(mixed):
    trace, ax = mixed[0].trace().to_pandas(), drawn("window", *mixed)
    ((middles, means),) = (line.get_data() for line in ax.lines)
    assert means[0] == pytest.approx(trace["window:w"][: int(2 * middles[0])].mean())
    assert legend(ax) == ["w"]
    assert "w" not in legend(drawn("convergence", *mixed))
    assert set(drawn("total", *mixed).lines[0].get_ydata()) == {0.6}


def test_short_term_fairness_is_that_of_the_winners(mixed):
    winners = mixed[0].trace().to_pandas().winner.dropna().to_numpy()
    per_node, index = drawn("fairness", *mixed).lines[0].get_data()
    # Of two nodes, two successes in a row are shared evenly, or not at all.
    assert (per_node[0], index[0]) == (
        1,
        pytest.approx(0.5 + np.mean(winners[1:] != winners[:-1]) / 2),
    )


def test_idle_slots_are_counted_from_the_gaps(mixed):
    run, summary = mixed
    trace = run.trace().to_pandas()
    slots = (trace.idle[trace["round"] >= summary["phases"][0]["measured_from"]] / 0.25).round()
    shares = drawn("idle-slots", *mixed).patches[0].get_data().values
    assert shares[:4] == pytest.approx([(slots == k).mean() for k in range(4)])


def test_the_timeline_has_a_row_for_collisions(mixed):
    last, ax = mixed[0].trace().to_pandas().tail(60), drawn("timeline", *mixed)
    collided = last.start[last.winner.isna()] - last.start.iloc[0]
    assert [bar.x0 for bar in bars(ax.collections[2])] == pytest.approx(collided.tolist())
    assert ax.get_yticklabels()[1].get_text() == "collision"


def test_the_network_has_its_places_links_hidden_pair_and_airtimes(hidden):
    ax = drawn("network", *hidden)
    links, arcs, heads, dots = ax.collections
    a, b, c = PLACES.values()
    assert dots.get_offsets().tolist() == [a, b, c]
    assert [link.tolist() for link in links.get_segments()] == [[a, b], [b, c]]
    assert arcs.get_segments()[0][[0, -1]].tolist() == [c, a]
    assert isinstance(heads, Quiver) and heads.U[0] < 0
    # The product form: five independent sets of weight 1, of which "b" is in one.
    assert dots.get_array().tolist() == pytest.approx([0.4, 0.2, 0.4], abs=0.04)


def test_the_timeline_shows_as_spoilt_what_a_hidden_node_overlapped(hidden):
    through, spoilt = map(bars, drawn("timeline", *hidden).collections)
    of_c = [bar for bar in through if bar.y0 > 1.5]

    def is_hit(bar):
        return any(other.x0 < bar.x1 and bar.x0 < other.x1 for other in of_c)

    assert spoilt and all(bar.y1 < 0.5 and (is_hit(bar) or bar.x0 < 0) for bar in spoilt)
    assert not any(is_hit(bar) for bar in through if bar.y1 < 0.5)


def test_airtime_stands_beside_the_product_form(hidden):
    ax = drawn("airtime", *hidden)
    held, through, exact, _ = ax.collections
    assert [line[0, 1] for line in exact.get_segments()] == pytest.approx([0.4, 0.2, 0.4])
    lost = held.get_offsets()[:, 1] - through.get_offsets()[:, 1]
    assert lost[0] > 0.1 and lost.mask.tolist() == [False, True, True]


@pytest.mark.long
def test_pages_cover_every_channel_and_mark_what_is_approximate(hidden, tmp_path):
    table = {"rounds": 3000, "medium": SLOTS, "nodes": [{"name": "w", "count": 5} | DCF]}
    dcf = analysed(table, tmp_path / "dcf", "local")
    page = write_report(*dcf).read_text(encoding="utf-8")
    assert "<th>mean window</th>" in page and "<td>≈0." in page
    assert "<th>mean p</th>" not in page and 'id="convergence"' not in page
    assert "theory (approximate)" in legend(drawn("collisions", *dcf))
    assert 'id="network"' in write_report(*hidden).read_text(encoding="utf-8")
    assert 'id="convergence"' in write_comparison([dcf, hidden], tmp_path / "both").read_text()
    assert "<figure" not in write_comparison([dcf, dcf], tmp_path / "same").read_text()
