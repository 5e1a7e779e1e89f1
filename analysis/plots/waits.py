"""Measured mean waits beside the exact ones."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from analysis.plots.frame import INK, dress, key, legend_on_top
from analysis.plots.view import Summary, View
from analysis.style import THEORY

_MOST_NAMED = 16
MEASURED: dict[str, Any] = {"marker": "o", "markersize": 5, "linestyle": "none"}


class Wait(NamedTuple):
    """One node in one phase, counted from 1. What is unknown is NaN."""

    name: str
    phase: int
    mean: float
    half_width: float
    exact: float


def waits_of(summary: Summary) -> list[Wait]:
    keys = "mean_wait", "mean_wait_ci95", "mean_wait_theory"
    return [
        Wait(node["name"], number, *np.array([node.get(key) for key in keys], float))
        for number, phase in enumerate(summary["phases"], 1)
        for node in phase["nodes"]
        if node.get("mean_wait") is not None
    ]


def waits(view: View, ax: Axes) -> None:
    found = sorted(waits_of(view.summary), key=lambda wait: view.column[wait.name])
    exact = [wait for wait in found if np.isfinite(wait.exact)]
    notes = []
    if len(exact) < len(found):
        notes.append(f"Theory has no exact wait {'for some of these' if exact else 'here'}.")
    if any(np.isnan(wait.half_width) for wait in found):
        notes.append("A point without a bar has too few packets for an interval.")
    entries: list[Artist] = [key("measured, with its 95% interval", **MEASURED)]
    if len(found) <= _MOST_NAMED:
        _by_name(view, ax, found)
        entries += [key("exact", **THEORY)] * bool(exact)
    else:
        if exact:
            _against_exact(view, ax, exact)
            entries.append(key("measured = exact", **THEORY))
        else:
            dress(ax, "node, by its number", "mean wait")
            _points(view, ax, [view.column[wait.name] + 1 for wait in found], found, 3)
        entries += [
            key(view.cast.group_label(group), view.cast.colours[group[0]], **MEASURED)
            for group in view.cast.groups
        ]
    legend_on_top(ax, entries, notes)


def name_ticks(ax: Axes, labels: list[str]) -> None:
    slanted = max(map(len, labels)) * len(labels) > 70
    style: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(labels)), labels, **(style if slanted else {}))
    ax.set_xlim(-0.6, len(labels) - 0.4)
    ax.grid(False, axis="x")
    ax.set_ylim(bottom=0)


def exact_marks(ax: Axes, places: list[float], found: list[Wait], half_width: float) -> None:
    at = np.array(places)
    ax.hlines([wait.exact for wait in found], at - half_width, at + half_width, INK, **THEORY)


def _by_name(view: View, ax: Axes, found: list[Wait]) -> None:
    phased = len(view.first_rounds) > 1
    dress(ax, "node (phase)" if phased else "node", "mean wait")
    places = [float(place) for place in range(len(found))]
    _points(view, ax, places, found, MEASURED["markersize"])
    exact_marks(ax, places, found, 0.3)
    labels = view.cast.labels
    name_ticks(ax, [labels[view.column[w.name]] + f" ({w.phase})" * phased for w in found])


def _against_exact(view: View, ax: Axes, found: list[Wait]) -> None:
    dress(ax, "exact mean wait", "measured mean wait")
    exact = [wait.exact for wait in found]
    _points(view, ax, exact, found, 3)
    ends = [0.95 * min(exact), 1.05 * max(exact)]
    ax.plot(ends, ends, color=INK, zorder=3, **THEORY)


def _points(view: View, ax: Axes, places: list[float], found: list[Wait], size: float) -> None:
    colours = [view.cast.colours[view.column[wait.name]] for wait in found]
    means, bars = np.array([(wait.mean, wait.half_width) for wait in found]).T
    crowded = len(found) > _MOST_NAMED
    style: dict[str, Any] = {"color": colours, "rasterized": len(found) > 1000, "zorder": 2.5}
    thin: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.4} if crowded else {}
    ax.vlines(places, means - bars, means + bars, **style, **thin)
    ax.scatter(places, means, size**2, **style)
