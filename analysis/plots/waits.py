"""Measured mean waits beside the exact ones."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from analysis.plots.axes import INK, key, label_axes, legend_on_top
from analysis.plots.style import THEORY
from analysis.plots.view import Summary, View

_MOST_NAMED, _CROWD = 16, 48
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
    """Each node has a place on the x axis, within which its phases run from left to right."""
    found, colours, phases = waits_of(view.summary), view.colours, len(view.first_rounds)
    nodes = sorted({view.column[wait.name] for wait in found})
    is_named = len(nodes) <= _MOST_NAMED
    centre = {node: rank if is_named else node + 1 for rank, node in enumerate(nodes)}
    width = 0.7 / phases
    places = [centre[view.column[w.name]] - 0.35 + (w.phase - 0.5) * width for w in found]
    xlabel = "node" if is_named else "node, by its number"
    label_axes(
        ax, xlabel + f" (phases 1 to {phases:,} from left to right)" * (phases > 1), "mean wait"
    )
    _points(ax, places, found, [colours.of_node[view.column[wait.name]] for wait in found])
    exact_marks(ax, places, found, 0.45 * width)
    ax.set_ylim(bottom=0)

    exact = sum(np.isfinite(wait.exact) for wait in found)
    entries: list[Artist] = [key("measured, with its 95% interval", **MEASURED)]
    entries += [key("exact", **THEORY)] * bool(exact)
    if is_named:
        name_ticks(ax, [colours.labels[node] for node in nodes])
    else:
        groups = [group for group in colours.groups if group[0] in centre]
        entries += [key(colours.group_label(g), colours.of_node[g[0]], **MEASURED) for g in groups]
    notes = []
    if exact < len(found):
        notes.append(f"Theory has no exact wait {'for some of these' if exact else 'here'}.")
    if any(np.isnan(wait.half_width) for wait in found):
        notes.append("A point without a bar has no reliable interval.")
    legend_on_top(ax, entries, notes)


def name_ticks(ax: Axes, labels: list[str]) -> None:
    slanted = max(map(len, labels)) * len(labels) > 70
    style: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(labels)), labels, **(style if slanted else {}))
    ax.set_xlim(-0.6, len(labels) - 0.4)
    ax.grid(False, axis="x")


def exact_marks(ax: Axes, places: list[float], found: list[Wait], half_width: float) -> None:
    at, exact = np.array(places), [wait.exact for wait in found]
    if len(found) <= _CROWD:
        ax.hlines(exact, at - half_width, at + half_width, INK, zorder=2.4, **THEORY)
    else:
        ax.plot(at, exact, "_", color="black", markersize=3, zorder=2.6, rasterized=True)


def _points(ax: Axes, places: list[float], found: list[Wait], colours: list[str]) -> None:
    means, bars = np.array([(wait.mean, wait.half_width) for wait in found]).T
    crowded = len(found) > _CROWD
    style: dict[str, Any] = {"color": colours, "rasterized": len(found) > 1000, "zorder": 2.5}
    thin: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.4} if crowded else {}
    ax.vlines(places, means - bars, means + bars, **style, **thin)
    ax.scatter(places, means, 4 if crowded else MEASURED["markersize"] ** 2, **style)
