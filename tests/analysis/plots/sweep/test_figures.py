import itertools
import json
import math

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from analysis.plots.style import new_figure
from analysis.plots.sweep import sweep_figures
from analysis.plots.sweep.layout import in_words, lay_out
from analysis.plots.sweep.means import OFFERED_LOAD, means_over_seeds
from analysis.plots.sweep.scales import scale_x

NETWORK = ("mean_wait", "throughput", "utilisation", "mbps", "loss", "fairness", "collided")
NETWORK += ("idle_slots",)
MEASURES = (
    "goodput",
    "mean_wait",
    "settling_rounds",
    "p_sd",
    *(f"network.{key}" for key in NETWORK),
)
NUMBERS = ("window_mean", "p_mean", "p_limit", "share", "p_optimal", OFFERED_LOAD, *MEASURES)
TEXTS = ("group", "error", "wait_status", "network.wait_status")


def table_of(*rows):
    """A sweep's table, empty where these rows say nothing."""
    rows = [{"seed": 1, "phase": 1, "name": "a"} | row for row in rows]
    empty = dict.fromkeys((*NUMBERS, *(f"{key}_theory" for key in MEASURES)), pa.float64())
    empty |= dict.fromkeys(TEXTS, pa.string()) | {"network.approximate": pa.bool_()}
    keys = {key for row in rows for key in row} | empty.keys()
    return pa.table({key: pa.array([row.get(key) for row in rows], empty.get(key)) for key in keys})


def points(ax, **style):
    lines = [line for line in ax.lines if line.get_marker() == style.get("marker", "o")]
    lines = [line for line in lines if (line.get_mfc() == "white") == style.get("hollow", False)]
    return [(x, y) for line in lines for x, y in line.get_xydata() if not math.isnan(y)]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_a_mean_has_students_interval_and_needs_every_seed():
    values = {1: [1.0, 2.0, 6.0], 2: [1.0, None, 1.0]}
    table = table_of(
        *(
            {"a.b": key, "seed": seed, "share": value, "p_optimal": 2.5}
            for key in values
            for seed, value in enumerate(values[key])
        )
    )
    whole, censored = means_over_seeds(table, ["a.b"], "share", "p_optimal")
    assert whole[3:6] == pytest.approx((3, 4.302653 * math.sqrt(7 / 3), 2.5))
    assert math.isnan(censored.value)


def test_nodes_of_one_run_are_not_taken_for_seeds():
    rows = (
        {"seed": seed, "name": f"s-{n}", "group": "s", "share": seed + n, "network.loss": seed + 1}
        for seed in (1, 3)
        for n in range(3)
    )
    table = table_of(*rows)
    for measure in ("share", "network.loss"):
        (mean,) = means_over_seeds(table, [], measure)
        assert (mean.value, mean.half_width) == pytest.approx((3, 12.706205))


def test_a_group_is_drawn_at_every_count():
    rows = [
        {"count": count, "name": f"s-{n}", "group": "s", "share": 1 / count}
        for count in (2, 20)
        for n in range(count)
    ]
    figure = sweep_figures(table_of({"count": 1, "name": "s", "share": 1}, *rows), [["count"]])
    (ax,) = figure["share"].axes
    assert [y for _, y in points(ax)] == pytest.approx([1, 0.5, 0.05])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2", "20"]
    assert legend(figure["share"]) == ["s"]


def test_growing_and_unsettled_waits_are_marked_and_have_no_interval():
    marks = {1: ["confirmed"] * 2, 2: ["measured", "not settled"], 3: ["measured", "growing"]}
    rows = (
        {
            "x": x,
            "seed": seed,
            "wait_status": mark,
            "mean_wait": None if mark == "growing" else seed,
        }
        for x in marks
        for seed, mark in enumerate(marks[x], 1)
    )
    figure = sweep_figures(table_of(*rows), [["x"]])["mean_wait"]
    (ax,) = figure.axes
    assert (points(ax), points(ax, hollow=True)) == ([(1, 1.5)], [(2, 1.5)])
    assert [x for x, _ in points(ax, marker="^")] == [3]
    assert [bar[0, 0] for bar in ax.collections[0].get_segments() if len(bar) == 2] == [1]
    assert legend(figure) == ["a", "not settled: no interval", "grows without bound"]


def test_one_large_wait_flattens_nothing_and_tables_become_words():
    disciplines = ["gated", json.dumps({"k": 2, "kind": "k-limited"})]
    waits = {0.1: 1, 0.5: 2, 0.9: 25_000}
    rows = (
        {"nodes.a.discipline": discipline, "load": load, "mean_wait": wait}
        for discipline in disciplines
        for load, wait in waits.items()
    )
    figure = sweep_figures(table_of(*rows), [["nodes.a.discipline"], ["load"]])["mean_wait"]
    figure.draw_without_rendering()
    for ax, words in zip(figure.axes, ["gated", "k-limited (k = 2)"], strict=True):
        assert ax.get_title().replace("\n", " ") == f"nodes.a.discipline = {words}"
        assert ax.title.get_window_extent().width <= ax.bbox.width
        heights = (ax.transData - ax.transAxes).transform(points(ax))[:, 1]
        assert (np.diff([0, *heights, 1]) > 0.04).all()


@pytest.mark.parametrize("key", NETWORK)
def test_every_figure_of_the_network_is_plotted(key):
    rows = (
        {"M": M, "step": 1 / M, "kind": kind, f"network.{key}": M * len(kind)}
        for kind in ("a", "bb")
        for M in (1, 2, 3)
    )
    figures = sweep_figures(table_of(*rows), [["kind"], ["M", "step"]])
    (ax,) = figures.pop(f"network.{key}").axes
    assert points(ax) == [(1, 1), (2, 2), (3, 3), (1, 2), (2, 4), (3, 6)]
    assert (ax.get_xlabel(), figures) == ("M (with step)", {})


def test_tables_that_set_the_load_become_curves_against_it():
    loads = (0.1, 0.2, 0.4)
    tables = [({"kind": "periodic", "period": f"1/{x}", "jitter": 0.1 / x}, x) for x in loads]
    tables += [({"kind": "on-off", "rate": x * n, "off": n}, x) for n in (3, 7) for x in loads]
    table = table_of(*({"arrivals": json.dumps(t), OFFERED_LOAD: x} for t, x in tables))
    means = means_over_seeds(table, ["arrivals"], OFFERED_LOAD)
    layout = lay_out([["arrivals"]], means)
    curves = [("arrivals = periodic",)]
    curves += [("arrivals = on-off", f"arrivals.off = {n}") for n in (3, 7)]
    assert [(layout.setting(mean), layout.x(mean)) for mean in means] == [
        (curve, x) for curve in curves for x in loads
    ]


def test_values_in_words():
    law = '{"kind": "on-off", "off": {"kind": "pareto", "mean": 4.0}}'
    assert in_words(law) == "on-off (off = pareto (mean = 4))"
    assert [*map(in_words, ["10.0.0.7", "[1, 0.5]", True])] == ["10.0.0.7", "[1, 0.5]", "true"]


def ticks_on_a_panel(values):
    """Where the values stand, from 0 to 1, and the labels that can be seen."""
    figure = new_figure(3.2, 2)
    place = scale_x(ax := figure.add_subplot(), values, 2.7)
    figure.draw_without_rendering()
    low, high = ax.get_xlim()
    labels = [label for label in ax.get_xticklabels() if low <= label.get_position()[0] <= high]
    at = (ax.transData - ax.transAxes).transform([(place[value], 0) for value in sorted(values)])
    return at[:, 0], labels


@pytest.mark.parametrize(
    "values",
    [
        [0.02, 0.05, 0.1, 0.15, 0.2, 0.4, 0.8],
        [0, 1e-4, 1e-3, 0.01, 1],
        [0.9, 0.99, 0.999, 0.9999],
        [1e-15, 1, 1e15],
        [-0.5, 0, 0.001, 0.002],
    ],
)
def test_spread_values_stand_apart_with_several_ticks(values):
    at, labels = ticks_on_a_panel(values)
    assert np.diff(at).min() > 0.05
    assert len(labels) >= 3


# Shrinking a failure would draw figures for minutes.
@settings(max_examples=30, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.lists(st.integers(0, 999), min_size=2, max_size=30, unique=True),
    st.sampled_from([lambda n: n, lambda n: 1.03**n / 1e6, lambda n: 1 + n / 1e7]),
)
def test_any_values_are_in_order_and_in_view_with_labels_that_differ(numbers, spread):
    at, labels = ticks_on_a_panel([*map(spread, numbers)])
    assert (np.diff([0, *at, 1]) > 0).all()
    assert len({label.get_text() for label in labels}) == len(labels) >= 2
    boxes = [label.get_window_extent() for label in labels if not label.get_rotation()]
    assert not any(one.overlaps(other) for one, other in itertools.pairwise(boxes))
