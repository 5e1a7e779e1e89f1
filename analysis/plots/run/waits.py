"""Measured mean waits beside the exact ones. A wait in doubt is marked, and none is made up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from analysis.plots.axes import INK, key, label_axes, legend_on_top, log_scale, plain_numbers
from analysis.plots.style import THEORY, plain, shortened
from analysis.plots.view import Summary, View

MEASURED: dict[str, Any] = {"marker": "o", "markersize": 5, "linestyle": "none"}
# Why a node that sent packets has no mean wait, and the shade that stands in its place.
NO_WAIT = {
    "growing": ("queue grows: no steady wait", "#F6D5C3"),
    "rounded": ("lost in the clock's rounding", "#DDDDDD"),
}
_MOST_NAMED, _CROWD = 16, 48
# Waits this many times apart get a logarithmic scale.
_FAR_APART = 30
_SHAPES_OF_DOUBT = "osD^vP"


class Wait(NamedTuple):
    """A node, or a pooled group, in one phase (counted from 1). What is unknown is NaN."""

    name: str
    phase: int
    members: tuple[str, ...]
    is_pooled: bool
    group: str | None
    status: str
    in_doubt: bool
    warmup: int
    mean: float
    half_width: float
    exact: float

    @property
    def label(self) -> str:
        """Its name, ready to be drawn."""
        return plain(shortened(self.name)) + f" ({len(self.members):,} pooled)" * self.is_pooled

    @property
    def doubt(self) -> str:
        """The status in words that need no table beside them."""
        return "disagrees with theory" if self.status == "off" else self.status


def waits_of(summary: Summary) -> list[Wait]:
    """Every node and every pooled group that sent packets, phase by phase."""
    found = []
    for number, phase in enumerate(summary["phases"], 1):
        members: dict[str, list[str]] = {}
        for node in phase["nodes"]:
            members.setdefault(node["group"], []).append(node["name"])
        found += [_wait(n, number, [n["name"]]) for n in phase["nodes"] if n["wait_status"]]
        found += [_wait(g, number, members[g["name"]]) for g in phase["groups"] if g["wait_status"]]
    return found


def _wait(entry: dict[str, Any], phase: int, members: list[str]) -> Wait:
    figures = [entry[key] for key in ("mean_wait", "mean_wait_ci95", "mean_wait_theory")]
    return Wait(
        entry["name"],
        phase,
        tuple(members),
        "count" in entry,
        None if "count" in entry else entry["group"],
        entry["wait_status"],
        entry["wait_doubt"] is not None,
        entry["warmup"] or 0,
        *np.array(figures, float),
    )


def pooled_if_many(found: list[Wait], most: int) -> list[Wait]:
    """Beyond `most` names, a group stands for its members."""
    if len({(wait.name, wait.is_pooled) for wait in found}) <= most:
        return found
    return [wait for wait in found if wait.group is None]


def why_no_waits(found: Sequence[Wait]) -> str | None:
    """A clause, unless one of the waits has a mean."""
    if any(np.isfinite(wait.mean) for wait in found):
        return None
    if any(wait.status == "growing" for wait in found):
        return "queues grow without bound, so there is no steady wait"
    if any(wait.status == "rounded" for wait in found):
        return "the waits are lost in the rounding of the clock"
    return "no waits were measured"


def waits(view: View, ax: Axes) -> None:
    """Each node has a place on the x axis, within which its phases run from left to right."""
    found = pooled_if_many(waits_of(view.summary), _MOST_NAMED)
    colours, phases = view.colours, len(view.first_rounds)
    first_nodes = [view.column[wait.members[0]] for wait in found]
    owners = [(wait.is_pooled, node) for wait, node in zip(found, first_nodes, strict=True)]
    labels = {
        owner: wait.label if wait.is_pooled else colours.labels[owner[1]]
        for owner, wait in zip(owners, found, strict=True)
    }
    is_named = len(labels) <= _MOST_NAMED
    centre = {
        owner: rank if is_named else owner[1] + 1 for rank, owner in enumerate(sorted(labels))
    }
    width = 0.7 / phases
    places = [
        centre[owner] - 0.35 + (wait.phase - 0.5) * width
        for owner, wait in zip(owners, found, strict=True)
    ]
    xlabel = "node" if is_named else "node, by its number"
    label_axes(
        ax,
        xlabel + f" (phases 1 to {phases:,} from left to right)" * (phases > 1),
        f"mean wait{view.unit}",
    )
    shades = [
        INK if wait.is_pooled and len(view.column) <= len(colours.groups) else colours.of_node[node]
        for wait, node in zip(found, first_nodes, strict=True)
    ]
    entries, notes = draw_waits(ax, places, found, shades, width)
    if is_named:
        name_ticks(ax, [labels[owner] for owner in centre])
    else:
        leads = set(first_nodes)
        entries += [
            key(colours.group_label(group), colours.of_node[group[0]], **MEASURED)
            for group in colours.groups
            if group[0] in leads
        ]
    legend_on_top(ax, entries, notes)


def name_ticks(ax: Axes, labels: list[str]) -> None:
    """Name the places 0, 1, … on the x axis."""
    slanted = max(map(len, labels)) * len(labels) > 70
    style: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(labels)), labels, **(style if slanted else {}))
    ax.set_xlim(-0.6, len(labels) - 0.4)
    ax.grid(False, axis="x")


def draw_waits(
    ax: Axes, places: Sequence[float], found: Sequence[Wait], colours: Sequence[str], width: float
) -> tuple[list[Artist], list[str]]:
    """Draw each wait in a column of that width, and scale y. Return the keys and the notes."""
    at, shades = np.array(places), np.array(colours)
    means, bars, exact = np.array([(w.mean, w.half_width, w.exact) for w in found]).T
    doubts = np.array([wait.doubt if wait.in_doubt else "" for wait in found])
    has_mean, crowded = np.isfinite(means), len(found) > _CROWD
    style: dict[str, Any] = {"rasterized": len(found) > 1000, "zorder": 2.5}
    thin: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.4} if crowded else {}
    size = 6 if crowded else MEASURED["markersize"] ** 2
    ax.vlines(at, means - bars, means + bars, list(shades), **style, **thin)

    entries: list[Artist] = []
    if (sure := has_mean & (doubts == "")).any():
        ax.scatter(at[sure], means[sure], size, list(shades[sure]), **style)
        entries.append(key("measured, with its 95% interval", **MEASURED))
    for number, doubt in enumerate(sorted(set(doubts[has_mean]) - {""})):
        some, shape = has_mean & (doubts == doubt), _SHAPES_OF_DOUBT[number % len(_SHAPES_OF_DOUBT)]
        hollow: dict[str, Any] = {"facecolors": "white", "edgecolors": list(shades[some])}
        hollow |= {"linewidths": 0.5 if crowded else 1.2}
        ax.scatter(at[some], means[some], 1.3 * size, marker=shape, **hollow, **style)
        entries.append(key(doubt, **MEASURED | {"marker": shape, "markerfacecolor": "white"}))
    if crowded:
        ax.plot(at, exact, "_", color="black", markersize=3, zorder=2.6, rasterized=True)
    else:
        ax.hlines(exact, at - 0.45 * width, at + 0.45 * width, INK, zorder=2.4, **THEORY)
    entries += [key("exact", **THEORY)] * bool(np.isfinite(exact).any())
    entries += _shade_absent(ax, at, found, width)

    notes = _scale(ax, np.concatenate([means, exact]), np.fmax.reduce(means + bars))
    if np.isnan(exact[has_mean]).any():
        where = "for some of these" if np.isfinite(exact).any() else "here"
        notes.append(f"Theory has no exact wait {where}.")
    if np.isnan(bars[has_mean]).any():
        notes.append("A point without a bar has no reliable interval.")
    return entries, notes


def _shade_absent(ax: Axes, at: Any, found: Sequence[Wait], width: float) -> list[Artist]:
    """A whole column is shaded, since a mark at any height would be read as a value."""
    entries: list[Artist] = []
    for status, (label, shade) in NO_WAIT.items():
        if spans := [(x - width / 2, width) for x in at[[w.status == status for w in found]]]:
            style: dict[str, Any] = {"color": shade, "linewidth": 0.5, "zorder": 0.4}
            ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), **style)
            entries.append(Patch(color=shade, label=label))
    return entries


def _scale(ax: Axes, values: Any, highest_bar: float) -> list[str]:
    positive = values[values > 0]
    top = np.fmax(positive.max(initial=0), highest_bar)
    if len(positive) and positive.max() > _FAR_APART * positive.min():
        log_scale(ax.yaxis)
        ax.set_ylim(positive.min() / 2, 1.4 * top)
        return ["The scale is logarithmic."]
    plain_numbers(ax.yaxis)
    ax.set_ylim(0, 1.06 * top or 1)
    return []
