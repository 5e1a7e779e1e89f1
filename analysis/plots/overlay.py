"""Several runs in one figure. Here colour tells the runs apart, and each node has a panel."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.arrays import Floats
from analysis.plots.axes import (
    LIMIT,
    fit_scale,
    key,
    label_axes,
    legend_on_top,
    mark_events,
    rounds_axis,
)
from analysis.plots.node_colours import labels_of, spread
from analysis.plots.run import convergence
from analysis.plots.run.waits import (
    MEASURED,
    Wait,
    draw_waits,
    name_ticks,
    pooled_if_many,
    waits_of,
)
from analysis.plots.style import COLOURS, THEORY, colour, new_figure
from analysis.plots.view import View

CAPTIONS = {
    "convergence": "Each node's p in every run, with its mean path and its limit.",
    "total": "The sum of all p.",
    "distance": "The Euclidean distance of all p from their own run's limit.",
    "waits": "Mean waits in the last phase of each run, beside the exact ones.",
}
MOST_RUNS = len(COLOURS)
_MOST_PANELS, _MOST_WAITS = 6, 12
_Run = tuple[View, str]


def overlays(views: Sequence[View], labels: Sequence[str]) -> dict[str, Figure]:
    """The figures, by name. `labels` are ready to be drawn. A run without rounds draws nothing."""
    drawn = [(number, view) for number, view in enumerate(views[:MOST_RUNS]) if view.rounds]
    if not drawn:
        return {}
    runs = [(view, colour(number)) for number, view in drawn]
    keys = [key(labels[number], colour(number), linewidth=2) for number, _ in drawn]
    figures: dict[str, Figure] = {}
    if any(view.offers_p.any() for view, _ in runs):
        figures |= {"convergence": _convergence(runs, keys), "total": _total(runs, keys)}
    if any(np.isfinite(convergence.distance_of(view, view.measured)).any() for view, _ in runs):
        figures["distance"] = _distance(runs, keys)
    if any(np.isfinite(wait.mean) for view, _ in runs for wait in _last_waits(view)):
        figures["waits"] = _waits(runs, keys)
    return figures


def _theory_keys(runs: list[_Run]) -> list[Line2D]:
    has_path = any(np.isfinite(view.mean.p).any() for view, _ in runs)
    has_limit = any(np.isfinite(view.limits).any() for view, _ in runs)
    return [key("mean path", **THEORY)] * has_path + [key("limit", **LIMIT)] * has_limit


def _draw(ax: Axes, view: View, shade: str, measured: Floats, mean: Floats, limits: Floats) -> None:
    convergence.measured_line(ax, view.measured.rounds, measured, shade)
    convergence.theory_lines(ax, view, mean, limits, shade)


def _shared_events(ax: Axes, runs: list[_Run]) -> list[Any]:
    """Events are marked if every run had the same."""
    events = [view.summary["events"] for view, _ in runs]
    return mark_events(ax, runs[0][0]) if all(e == events[0] for e in events) else []


def _convergence(runs: list[_Run], keys: list[Line2D]) -> Figure:
    everyone = list(dict.fromkeys(name for view, _ in runs for name in view.column))
    labels = dict(zip(everyone, labels_of(everyone), strict=True))
    leads = {
        view.scenario.names[group[0]]
        for view, _ in runs
        for group in view.colours.groups
        if view.offers_p[:, group[0]].any()
    }
    with_p = {view.scenario.names[n] for view, _ in runs for n in view.offers_p.nonzero()[1]}
    names = spread([name for name in everyone if name in (leads or with_p)], _MOST_PANELS)
    columns = 1 if len(names) <= 3 else 2
    rows = math.ceil(len(names) / columns)
    figure = new_figure(8.0, 1.2 + 2.1 * rows + (rows == 1))
    cut: list[str] = []
    for number, name in enumerate(names):
        ax = figure.add_subplot(rows, columns, number + 1)
        label_axes(ax, "round" * (number >= len(names) - columns), "p")
        rounds_axis(ax, max(view.rounds for view, _ in runs))
        for view, shade in runs:
            if (at := view.column.get(name)) is not None:
                _draw(
                    ax, view, shade, view.measured.p[:, at], view.mean.p[:, at], view.limits[:, at]
                )
        cut += fit_scale(ax)
        _shared_events(ax, runs)
        ax.set_title(f"node {labels[name]}", loc="left", size=10, pad=16 if ax.texts else 5)
    notes = [f"{len(names)} of {len(everyone):,} nodes are shown."] * (len(names) < len(everyone))
    notes += ["Some peaks go off the scale."] * any("Peaks" in note for note in cut)
    entries = [*keys, *_theory_keys(runs)]
    wide = sum(len(str(entry.get_label())) + 7 for entry in entries) > 100
    figure.legend(
        handles=entries,
        loc="outside upper center",
        ncols=3 if wide else len(entries),
        frameon=False,
        fontsize=9,
        title=" ".join(notes) or None,
        title_fontsize=9,
    )
    return figure


def _total(runs: list[_Run], keys: list[Line2D]) -> Figure:
    ax = (figure := new_figure()).add_subplot()
    label_axes(ax, "round", convergence.TOTAL)
    rounds_axis(ax, max(view.rounds for view, _ in runs))
    for view, shade in runs:
        measured, mean = (
            convergence.total_of(view, view.measured),
            convergence.total_of(view, view.mean),
        )
        _draw(ax, view, shade, measured, mean, view.over_nodes(view.first_rounds, view.limits))
    notes = fit_scale(ax)
    legend_on_top(ax, [*keys, *_theory_keys(runs), *_shared_events(ax, runs)], notes)
    return figure


def _distance(runs: list[_Run], keys: list[Line2D]) -> Figure:
    ax = (figure := new_figure()).add_subplot()
    convergence.distance_axes(ax, max(view.rounds for view, _ in runs))
    entries = []
    for (view, shade), entry in zip(runs, keys, strict=True):
        if np.isfinite(convergence.distance_of(view, view.measured)).any():
            convergence.distance_lines(ax, view, shade)
            entries.append(entry)
    notes = ["Runs that have no limit, or never leave it, are left out."] * (
        len(entries) < len(runs)
    )
    legend_on_top(ax, [*entries, key("predicted", **THEORY), *_shared_events(ax, runs)], notes)
    return figure


def _last_waits(view: View) -> list[Wait]:
    return [wait for wait in waits_of(view.summary) if wait.phase == len(view.first_rounds)]


def _waits(runs: list[_Run], keys: list[Line2D]) -> Figure:
    ax = (figure := new_figure()).add_subplot()
    label_axes(ax, "node", "mean wait")
    by_run = [pooled_if_many(_last_waits(view), _MOST_WAITS) for view, _ in runs]
    everyone = list(dict.fromkeys((wait.name, wait.is_pooled) for own in by_run for wait in own))
    shown, width = spread(everyone, _MOST_WAITS), 0.8 / len(runs)
    by_run = [[wait for wait in own if (wait.name, wait.is_pooled) in shown] for own in by_run]
    found = [wait for own in by_run for wait in own]
    numbers = [number for number, own in enumerate(by_run) for _ in own]
    places = [
        shown.index((wait.name, wait.is_pooled)) - 0.4 + (number + 0.5) * width
        for wait, number in zip(found, numbers, strict=True)
    ]
    entries, notes = draw_waits(ax, places, found, [runs[n][1] for n in numbers], width)
    name_ticks(ax, labels_of([name + " (pooled)" * is_pooled for name, is_pooled in shown]))
    notes += [f"{len(shown)} of {len(everyone):,} nodes are shown."] * (len(shown) < len(everyone))
    named = [key(str(keys[n].get_label()), runs[n][1], **MEASURED) for n in sorted(set(numbers))]
    legend_on_top(ax, [*named, *entries], notes)
    return figure
