"""Plots against rounds: p, θ, Σp and the distance from the limit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch
from numpy.typing import NDArray

from analysis.course import Course
from analysis.plots.cast import MOST_LINES, spread
from analysis.plots.frame import INK, LIMIT, dress, key, legend_on_top, mark_events, rounds_axis
from analysis.plots.view import Floats, View
from analysis.style import GREY, THEORY, darker

BAND_SDS = 2
TOTAL = r"total activation probability $\Sigma\,p$"
_WHOLE_NETWORK = "#6E7B8B"


def convergence(view: View, ax: Axes) -> None:
    dress(ax, "round", "activation probability $p$")
    _per_node(view, ax, np.ones_like(view.limits), [])


def theta(view: View, ax: Axes) -> None:
    dress(ax, "round", r"$\theta = p/\gamma$")
    lacking = (view.present & np.isnan(view.gammas)).any()
    note = "Only nodes that run Algorithm 5.1 with a given γ are shown."
    _per_node(view, ax, view.gammas, [note] if lacking else [])


def total(view: View, ax: Axes) -> None:
    dress(ax, "round", TOTAL)
    rounds_axis(ax, view.rounds)
    measured_line(ax, view.measured.rounds, total_of(view, view.measured), _WHOLE_NETWORK)
    # The nodes move together, so their standard deviations add up.
    sd = view.over_nodes(view.mean.rounds, view.sd)
    limits = view.over_nodes(view.first_rounds, view.limits)
    theory = theory_lines(ax, view, total_of(view, view.mean), sd, limits, _WHOLE_NETWORK)
    ax.axhline(1, color=INK, linewidth=0.6)
    ax.set_ylim(bottom=0)
    entries = [key("measured", _WHOLE_NETWORK), *theory, key("optimum", linewidth=0.6)]
    _finish(view, ax, entries, _theory_notes(view))


def distance(view: View, ax: Axes) -> None:
    distance_axes(ax, view.rounds)
    measured_line(ax, view.measured.rounds, distance_of(view, view.measured), _WHOLE_NETWORK)
    entries: list[Artist] = [key("measured", _WHOLE_NETWORK)]
    if np.isfinite(predicted := distance_of(view, view.mean, view.sd)).any():
        ax.plot(view.mean.rounds, predicted, color="black", **THEORY)
        entries.append(key("predicted (root mean square)", "black", **THEORY))
    _finish(view, ax, entries, _theory_notes(view))


def distance_axes(ax: Axes, rounds: int) -> None:
    dress(ax, "round", r"distance from the limit $\Vert p - \hat{p}\,\Vert_2$")
    ax.set(xscale="log", yscale="log", xlim=(1, max(rounds, 10)))


def total_of(view: View, course: Course) -> Floats:
    return view.over_nodes(course.rounds, course.p)


def distance_of(view: View, course: Course, sd: Floats | float = 0.0) -> Floats:
    """NaN where there is no limit, or no distance that a logarithmic axis could show."""
    squares = (course.p - view.limits[view.phase_of(course.rounds)]) ** 2 + sd**2
    distances = np.sqrt(view.over_nodes(course.rounds, squares))
    return np.where(distances > 1e-12, distances, np.nan)


def measured_line(ax: Axes, rounds: NDArray[np.int64], values: Floats, colour: str) -> None:
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    dots: dict[str, Any] = {"marker": ".", "markevery": alone} if alone.any() else {}
    ax.plot(rounds, values, color=colour, linewidth=0.8, zorder=2.2, **dots)


def theory_lines(
    ax: Axes, view: View, mean: Floats, sd: Floats, limits: Floats, colour: str
) -> list[Artist]:
    """Draw whichever of the mean path, its band and the limits exist, and return their keys."""
    rounds, keys = view.mean.rounds, list[Artist]()
    if np.isfinite(mean).any():
        ax.plot(rounds, mean, color=darker(colour), zorder=2.4, **THEORY)
        keys.append(key("mean path", **THEORY))
    if (sd > 0).any():
        # A band must not set the scale: in a very noisy run it is far wider than p can move.
        limits_of_data = ax.dataLim.frozen()
        low, high = mean - BAND_SDS * sd, mean + BAND_SDS * sd
        ax.fill_between(rounds, low, high, color=colour, alpha=0.16, linewidth=0, zorder=1.5)
        ax.dataLim.y0 = limits_of_data.y0
        ax.dataLim.y1 = min(ax.dataLim.y1, 1.25 * limits_of_data.y1)
        keys.append(Patch(color=INK, alpha=0.16, linewidth=0, label=f"± {BAND_SDS} sd"))
    if np.isfinite(limits).any():
        edges = np.append(view.first_rounds - 1, view.rounds)
        ax.hlines(limits, edges[:-1], edges[1:], color=darker(colour), zorder=2.3, **LIMIT)
        keys.append(key("limit", **LIMIT))
    return keys


def _per_node(view: View, ax: Axes, units: Floats, notes: list[str]) -> None:
    """Each node's p, divided by its entry in the phase's row of `units`."""
    rounds_axis(ax, view.rounds)
    cast, rounds = view.cast, view.measured.rounds
    measured = view.measured.p / units[view.phase_of(rounds)]
    shown = np.count_nonzero(np.isfinite(units) & view.present, axis=0)
    theory_units = units[view.phase_of(view.mean.rounds)]
    entries: list[Artist] = []
    theory: dict[object, Artist] = {}
    for group in cast.groups:
        lead, colour = group[0], cast.colours[group[0]]
        if not shown[lead]:
            continue
        _crowd(ax, rounds, measured, spread(group[1:], MOST_LINES // len(cast.groups)), colour)
        measured_line(ax, rounds, measured[:, lead], colour)
        entries.append(key(cast.group_label(group), colour, linewidth=2))
        mean, sd = (values[:, lead] / theory_units[:, lead] for values in (view.mean.p, view.sd))
        keys = theory_lines(ax, view, mean, sd, view.limits[:, lead] / units[:, lead], colour)
        theory |= {entry.get_label(): entry for entry in keys}
    if others := [index for index in cast.others if shown[index]]:
        _crowd(ax, rounds, measured, spread(others, MOST_LINES), GREY)
        part = f"{MOST_LINES} of " * (len(others) > MOST_LINES)
        entries.append(key(f"{part}{len(others):,} other{'s' * (len(others) > 1)}", GREY))
    ax.autoscale_view(scalex=False)
    ax.set_ylim(bottom=0)
    _finish(view, ax, [*entries, *theory.values()], [*notes, *_theory_notes(view)])


def _crowd(ax: Axes, rounds: NDArray[np.int64], p: Floats, nodes: list[int], colour: str) -> None:
    """Many thin lines, as an image within the SVG file, which would otherwise be huge."""
    if nodes:
        distinct = {p[:, node].tobytes(): p[:, node] for node in nodes}.values()
        stride = 1 + len(rounds) * len(distinct) // 100_000
        lines = [np.column_stack([rounds, values])[::stride] for values in distinct]
        opacity = min(0.8, max(0.3, 8 / len(lines)))
        style: dict[str, Any] = {"linewidths": 0.4, "alpha": opacity, "rasterized": True}
        ax.add_collection(LineCollection(lines, colors=colour, zorder=1.2, **style))


def _theory_notes(view: View) -> list[str]:
    present = view.present[view.phase_of(view.mean.rounds)]
    if np.isfinite(view.mean.p[present]).all():
        return []
    if np.isfinite(view.mean.p).any():
        return ["Theory has a path for only part of this run."]
    return ["Theory has no path for these nodes."]


def _finish(view: View, ax: Axes, entries: Sequence[Artist], notes: list[str]) -> None:
    if view.is_averaged:
        notes = [*notes, "The trace is missing or thin: means over spans of rounds are shown."]
    legend_on_top(ax, [*entries, *mark_events(ax, view)], notes)
