"""Plots against rounds: p, θ, Σp and the distance from the limit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch
from numpy.typing import NDArray

from analysis.arrays import Floats
from analysis.measure.trajectory import Trajectory
from analysis.plots.axes import (
    INK,
    LIMIT,
    fit_scale,
    key,
    label_axes,
    legend_on_top,
    log_scale,
    mark_events,
    rounds_axis,
)
from analysis.plots.node_colours import MOST_LINES, lasting_first, spread
from analysis.plots.style import GREY, THEORY, WHOLE_NETWORK, darker
from analysis.plots.view import View

BAND_SDS = 2
TOTAL = "total activation probability Σp"
_BAND = "#DEE1E5"
# How many times its own height a line may travel up and down before it is drawn fainter.
_RAGGED = 100
_MANY_PHASES = 50


def convergence(view: View, ax: Axes) -> None:
    """Each node's p."""
    label_axes(ax, "round", "activation probability p")
    note = "Nodes with a contention window have no p."
    notes = [note] * bool((view.present != view.offers_p).any())
    _per_node(view, ax, np.ones_like(view.limits), notes, one_band=False)


def theta(view: View, ax: Axes) -> None:
    """Each node's θ, on which all should come to agree."""
    label_axes(ax, "round", "θ = p/γ")
    lacking = (view.offers_p & np.isnan(view.gammas)).any()
    note = "Only nodes that run Algorithm 5.1 with a given γ are shown."
    _per_node(view, ax, view.gammas, [note] if lacking else [], one_band=True)


def total(view: View, ax: Axes) -> None:
    """The sum of all p, beside its optimum of 1."""
    label_axes(ax, "round", TOTAL)
    rounds_axis(ax, view.rounds)
    measured_line(ax, view.measured.rounds, total_of(view, view.measured), WHOLE_NETWORK)
    mean, limits = total_of(view, view.mean), view.over_nodes(view.first_rounds, view.limits)
    theory = theory_lines(ax, view, mean, limits, WHOLE_NETWORK)
    # The nodes move together, so their standard deviations add up.
    theory += _band(ax, view, mean, view.over_nodes(view.mean.rounds, view.sd), None)
    ax.plot([0, ax.get_xlim()[1]], [1, 1], color=INK, linewidth=0.6, zorder=2.3)
    entries = [key("measured", WHOLE_NETWORK), *theory, key("optimum", linewidth=0.6)]
    _finish(view, ax, entries, [*fit_scale(ax), *_theory_notes(view)])


def distance(view: View, ax: Axes) -> None:
    """How far all p together are from their limit."""
    distance_axes(ax, view.rounds)
    entries: list[Artist] = [key("measured", WHOLE_NETWORK)]
    if distance_lines(ax, view, WHOLE_NETWORK):
        entries.append(key("predicted (root mean square)", **THEORY))
    _finish(view, ax, entries, _theory_notes(view))


def distance_lines(ax: Axes, view: View, colour: str) -> bool:
    """Draw the measured and the predicted distance. Return whether there was a prediction."""
    measured = distance_of(view, view.measured)
    predicted = distance_of(view, view.mean, view.sd)
    floor = ax.get_ylim()[0] if ax.lines else np.inf
    measured_line(ax, view.measured.rounds, measured, colour)
    ax.plot(view.mean.rounds, predicted, color=darker(colour), zorder=2.4, **_theory_style(view))
    # Whenever p crosses its limit the distance dips without bound, which must not set the scale.
    bottom = min(floor, np.nanquantile(measured, 0.03) / 2, np.fmin.reduce(predicted) / 2)
    ax.set_ylim(bottom, 1.3 * ax.dataLim.y1)
    return bool(np.isfinite(predicted).any())


def distance_axes(ax: Axes, rounds: int) -> None:
    """Label and scale the axes of a plot of distances."""
    label_axes(ax, "round", "distance of p from its limit")
    log_scale(ax.xaxis)
    log_scale(ax.yaxis)
    ax.set_xlim(1, max(rounds, 10))


def total_of(view: View, trajectory: Trajectory) -> Floats:
    """Σp in each round of the trajectory."""
    return view.over_nodes(trajectory.rounds, trajectory.p)


def distance_of(view: View, trajectory: Trajectory, sd: Floats | float = 0.0) -> Floats:
    """The Euclidean distance from the limit. NaN: no limit, or too near for a log axis."""
    squares = view.limits[view.phase_of(trajectory.rounds)]
    # In place, since a large network's arrays are large.
    squares -= trajectory.p
    np.square(np.hypot(squares, sd, out=squares), out=squares)
    distances = np.sqrt(view.over_nodes(trajectory.rounds, squares))
    return np.where(distances > 1e-12, distances, np.nan)


def measured_line(ax: Axes, rounds: NDArray[np.int64], values: Floats, colour: str) -> None:
    """Draw a measurement: fainter if so ragged that it would hide theory, a dot if alone."""
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    style: dict[str, Any] = {"marker": ".", "markevery": alone} if alone.any() else {}
    finite = values[known[1:-1]]
    if len(finite) and np.abs(np.diff(finite)).sum() > _RAGGED * np.median(finite):
        style |= {"linewidth": 0.45, "alpha": 0.7}
    ax.plot(rounds, values, color=colour, zorder=2.2, **{"linewidth": 0.9, **style})


def theory_lines(ax: Axes, view: View, mean: Floats, limits: Floats, colour: str) -> list[Artist]:
    """Draw whichever of the mean path and the limits exist, and return their keys."""
    keys: list[Artist] = []
    if np.isfinite(mean).any():
        ax.plot(view.mean.rounds, mean, color=darker(colour), zorder=2.4, **_theory_style(view))
        keys.append(key("mean path", **THEORY))
    if np.isfinite(limits).any():
        ends = np.repeat(np.append(view.first_rounds - 1, view.rounds), 3)[2:-1]
        levels = np.column_stack([limits, limits, np.full_like(limits, np.nan)]).ravel()
        ax.plot(ends, levels, color=darker(colour), zorder=2.3, **LIMIT)
        keys.append(key("limit", **LIMIT))
    return keys


def _theory_style(view: View) -> dict[str, Any]:
    """A prediction that jumps at each of many events is drawn thin, or it would hide the rest."""
    return THEORY | ({"linewidth": 0.5} if len(view.first_rounds) > _MANY_PHASES else {})


def _band(ax: Axes, view: View, mean: Floats, sd: Floats, colour: str | None) -> list[Artist]:
    """Without a colour it is opaque, so that bands which overlap make one."""
    if not (sd > 0).any():
        return []
    style: dict[str, Any] = {"color": colour, "alpha": 0.16} if colour else {"color": _BAND}
    low, high = mean - BAND_SDS * sd, mean + BAND_SDS * sd
    ax.fill_between(view.mean.rounds, low, high, linewidth=0, zorder=0.4, **style)
    return [Patch(color=_BAND, linewidth=0, label=f"± {BAND_SDS} sd")]


def _per_node(view: View, ax: Axes, units: Floats, notes: list[str], *, one_band: bool) -> None:
    """Each node's p, divided by its entry in the phase's row of `units`."""
    rounds_axis(ax, view.rounds)
    colours, rounds = view.colours, view.measured.rounds
    measured = units[view.phase_of(rounds)]
    np.divide(view.measured.p, measured, out=measured)
    shown = np.count_nonzero(np.isfinite(units) & view.offers_p, axis=0)
    groups = [group for group in colours.groups if shown[group[0]]]
    leads = [group[0] for group in groups]
    theory_units = units[:, leads][view.phase_of(view.mean.rounds)]
    means, sds = view.mean.p[:, leads] / theory_units, view.sd[:, leads] / theory_units
    one_band = one_band or _coincide(means)
    entries: list[Artist] = []
    theory: dict[object, Artist] = {}
    for group, lead, mean, sd in zip(groups, leads, means.T, sds.T, strict=True):
        colour = colours.of_node[lead]
        unlike = [
            node for node in group if measured[:, node].tobytes() != measured[:, lead].tobytes()
        ]
        _thin_lines(ax, rounds, measured, spread(unlike, MOST_LINES // len(groups)), colour)
        measured_line(ax, rounds, measured[:, lead], colour)
        entries.append(key(colours.group_label(group), colour, linewidth=2))
        keys = theory_lines(ax, view, mean, view.limits[:, lead] / units[:, lead], colour)
        keys += _band(ax, view, mean, sd, None if one_band else colour)
        theory |= {entry.get_label(): entry for entry in keys}
    if others := [index for index in colours.others if shown[index]]:
        _thin_lines(
            ax, rounds, measured, lasting_first(others, colours.rounds_present, MOST_LINES), GREY
        )
        part = f"{MOST_LINES} of " * (len(others) > MOST_LINES)
        entries.append(key(f"{part}{len(others):,} other{'s' * (len(others) > 1)}", GREY))
    notes = [*notes, *["Lines that coincide hide one another."] * _coincide(measured[:, leads])]
    if view.channel == "graph" and theory and any(len(group) > 1 for group in groups):
        notes.append("The thick line, and theory, are those of a colour's first node.")
    _finish(view, ax, [*entries, *theory.values()], [*notes, *fit_scale(ax), *_theory_notes(view)])


def _coincide(lines: Floats) -> bool:
    """Whether two of the columns are too close to be told apart for much of the run."""
    apart = np.diff(np.sort(lines, axis=1), axis=1)
    close = apart < 0.004 * np.fmax.reduce(lines, axis=1, initial=0)[:, None]
    return bool(close.any(axis=1).mean() > 0.3)


def _thin_lines(
    ax: Axes, rounds: NDArray[np.int64], p: Floats, nodes: list[int], colour: str
) -> None:
    """Many thin lines, as an image within the SVG file, which would otherwise be huge."""
    if nodes:
        points = int(np.isfinite(p[:, nodes]).sum())
        every = 1 + points // 100_000
        lines = [np.column_stack([rounds, p[:, node]])[::every] for node in nodes]
        opacity = min(0.8, max(0.12, 8 * len(rounds) / max(points, 1)))
        style: dict[str, Any] = {"linewidths": 0.4, "alpha": opacity, "rasterized": True}
        ax.add_collection(LineCollection(lines, colors=colour, zorder=1.2, **style))


def _theory_notes(view: View) -> list[str]:
    present = view.offers_p[view.phase_of(view.mean.rounds)]
    if np.isfinite(view.mean.p[present]).all():
        return []
    if np.isfinite(view.mean.p).any():
        return ["Theory has a path for only part of this run."]
    return ["Theory has no path for these nodes."]


def _finish(view: View, ax: Axes, entries: Sequence[Artist], notes: list[str]) -> None:
    if view.is_averaged:
        notes = [*notes, "The trace is missing or thin: means over spans of rounds are shown."]
    legend_on_top(ax, [*entries, *mark_events(ax, view)], notes)
