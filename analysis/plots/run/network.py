"""The picture of a hearing graph: who hears whom, who spoils whom, and who gets the airtime."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from analysis.arrays import Floats, Integers
from analysis.plots.axes import key, label_axes, legend_on_top, plain_numbers, size_in_points
from analysis.plots.run.graph_layout import folded_line, from_links
from analysis.plots.style import FAILED
from analysis.plots.view import View
from csma_core.topology import hearing_graph, positions

_LINK = "#9AA3AD"
_MOST_NAMED, _LONGEST_LINE, _MOST_AS_SHAPES = 30, 40, 1500
# The parts of the axes' width and height that the colour bar and the legend leave.
_FREE = np.array([0.84, 0.88])


def network(view: View, ax: Axes) -> None:
    """The nodes of the last phase, coloured by their airtime."""
    *_, phase = view.scenario.phases()
    graph = hearing_graph(view.scenario, phase.nodes)
    heard = [(a, b) for a, others in enumerate(graph.neighbours) for b in others if a < b]
    links, spoils = (np.array(pairs, np.int64).reshape(-1, 2) for pairs in (heard, graph.spoils))
    given, notes = positions(view.scenario, phase.nodes), []
    points = np.array(given, float) if given else from_links(len(phase.nodes), links, spoils)
    is_to_scale = all(node.position is not None for node in phase.nodes)
    if view.scenario.medium.layout == "line" and len(points) > _LONGEST_LINE and given:
        points = folded_line(points)
        notes.append("The line is folded into rows.")
    if len(view.first_rounds) > 1:
        notes.append(f"The last phase, from round {view.first_rounds[-1]:,}.")
    diameter = _frame(ax, points, is_to_scale)

    entries: list[Artist] = []
    if len(links):
        # Many links at each node would blot out the rest.
        width = min(1.4, 0.12 * diameter, 3 * len(points) / len(links))
        style: dict[str, Any] = {"rasterized": len(links) > _MOST_AS_SHAPES, "zorder": 1}
        lines = LineCollection([*points[links]], colors=_LINK, linewidths=max(width, 0.2), **style)
        ax.add_collection(lines, autolim=False)
        entries.append(key("hear each other", _LINK))
    else:
        entries.append(key("no node hears another", "none"))
    if len(spoils):
        _arrows(ax, points, spoils, diameter)
        label = "hidden: spoils the node that it points to"
        entries.append(key(label, FAILED, linestyle="--", marker=">", markersize=5))
    _nodes(view, ax, points, diameter)
    legend_on_top(ax, entries, notes)


def _frame(ax: Axes, points: Floats, is_to_scale: bool) -> float:
    """Give both axes one scale, and return the diameter for a node, in points."""
    from scipy.spatial import KDTree

    nearest = KDTree(points).query(points, k=2)[0][:, 1]
    nearest = nearest[np.isfinite(nearest) & (nearest > 0)]
    spacing = float(np.median(nearest)) if len(nearest) else 1.0
    low, high = points.min(axis=0), points.max(axis=0)
    extent = high - low + max(0.8 * spacing, 0.08 * (high - low).max())
    room = np.array(size_in_points(ax)) * _FREE
    scale = (room / extent).min()
    corner = (low + high - room / scale) / 2
    width, height = room / scale / (_FREE[0], 1)
    ax.set(xlim=(corner[0], corner[0] + width), ylim=(corner[1], corner[1] + height), aspect=1)
    if is_to_scale:
        label_axes(ax, "x", "y")
        plain_numbers(ax.xaxis, ax.yaxis)
    else:
        ax.set_axis_off()
    return float(np.clip(0.6 * spacing * scale, 2.5, 22))


def _nodes(view: View, ax: Axes, points: Floats, diameter: float) -> None:
    airtime = np.array([node["airtime"] for node in view.summary["phases"][-1]["nodes"]], float)
    dots = ax.scatter(
        points[:, 0],
        points[:, 1],
        diameter**2,
        airtime,
        cmap="viridis",
        vmin=0,
        vmax=np.fmax.reduce(airtime, initial=0) or 1,
        edgecolors="#333333",
        linewidths=0.5 * (diameter > 5),
        plotnonfinite=True,
        rasterized=len(points) > _MOST_AS_SHAPES,
        zorder=3,
    )
    bar = ax.figure.colorbar(
        dots, ax.inset_axes((0.88, 0.08, 0.02, 0.74)), ticks=MaxNLocator(5, steps=[1, 2, 5, 10])
    )
    bar.set_label("airtime")
    plain_numbers(bar.ax.yaxis)
    if len(points) <= _MOST_NAMED:
        offset: dict[str, Any] = {"xytext": (0, -diameter / 2 - 2), "textcoords": "offset points"}
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
        for column, (x, y) in zip(view.columns_in[-1], points, strict=True):
            name = view.colours.labels[column]
            ax.annotate(name, (x, y), ha="center", va="top", size=8.5, bbox=box, **offset)


def _arrows(ax: Axes, points: Floats, spoils: Integers, diameter: float) -> None:
    """Each bends to its left, so that those of a pair lie apart, and pass the nodes in between."""
    starts, ends = points[spoils[:, 0]], points[spoils[:, 1]]
    along = ends - starts
    part = np.linspace(0, 1, 13)[:, None, None]
    arcs = (starts + part * along + 0.5 * part * (1 - part) * along[:, ::-1] * (-1, 1)).swapaxes(
        0, 1
    )
    weight = min(1.0, diameter / 12, 1.5 * math.sqrt(len(points) / len(spoils)))
    style: dict[str, Any] = {"rasterized": len(spoils) > _MOST_AS_SHAPES / 10, "zorder": 2}
    lines = LineCollection(
        [*arcs], colors=FAILED, linestyles="--", linewidths=1.1 * weight, **style
    )
    ax.add_collection(lines, autolim=False)
    apart = np.hypot(*along.T) > 0
    heads, heading = arcs[apart, 8], (arcs[:, 9] - arcs[:, 7])[apart]
    heading /= np.hypot(*heading.T)[:, None]
    length = max(8 * weight, 3) / 72
    head: dict[str, Any] = {"headlength": 5, "headaxislength": 5, "headwidth": 3.5, "pivot": "mid"}
    size: dict[str, Any] = {"units": "inches", "width": length / 5, "scale": 1 / length}
    ax.quiver(*heads.T, *heading.T, color=FAILED, **head, **size, **style)
