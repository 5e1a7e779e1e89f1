"""Plots of what the slices record: throughput, collisions and contention windows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from analysis.arrays import Floats, divide
from analysis.measure.curves import throughput_over_time
from analysis.plots.axes import (
    INK,
    key,
    label_axes,
    legend_on_top,
    log_scale,
    mark_events,
    plain_numbers,
    rounds_axis,
)
from analysis.plots.node_colours import spread
from analysis.plots.style import GREY, THEORY, WHOLE_NETWORK, darker
from analysis.plots.view import View
from csma_core.run_folder.records import Slice

_STEPS, _MOST_PHASES_APART, _MOST_THIN_LINES = 50, 25, 60


class _Line(NamedTuple):
    """The nodes of one colour."""

    label: str
    colour: str
    nodes: list[int]


def _even_steps(view: View, edges: Floats) -> list[int]:
    """Which edges of the slices to keep, so that no step is short and none straddles an event.

    A phase begins with short slices. Drawn singly, their noise would look like settling.
    """
    starts = np.searchsorted([piece.first_round for piece in view.run.slices], view.first_rounds)
    events = starts[1:].tolist() if len(starts) <= _MOST_PHASES_APART else []
    shortest, kept = edges[-1] / _STEPS, [0]
    for end in (*events, len(edges) - 1):
        for index in range(kept[-1] + 1, end):
            if min(edges[index] - edges[kept[-1]], 2 * (edges[end] - edges[index])) >= shortest:
                kept.append(index)
        kept.append(end)
    return kept


class _TimeAxis:
    """Draws against time, in even steps."""

    def __init__(self, view: View, ax: Axes, ylabel: str) -> None:
        self._view, self._ax, self._phases = view, ax, view.summary["phases"]
        slices = view.run.slices
        edges = np.array([*(piece.start_time for piece in slices), slices[-1].end_time])
        kept = _even_steps(view, edges)
        self._firsts, self._edges = kept[:-1], edges[kept]
        self.lengths: Floats = np.diff(edges)
        self._entries: list[Artist] = []
        self._has_theory = False
        label_axes(ax, f"time{view.unit}", ylabel)

    def ratio(self, line: _Line, top: Floats, bottom: Floats) -> None:
        """Draw Σtop/Σbottom of each step. Both have a value for each slice; NaN is none."""
        above, below, known = (
            np.add.reduceat(np.nan_to_num(values), self._firsts)
            for values in (top, bottom, np.isfinite(top) * 1.0)
        )
        values = np.where(known > 0, divide(above, below), np.nan)
        width = 2.2 if line.colour == WHOLE_NETWORK else 1.2
        self._ax.stairs(values, self._edges, baseline=None, color=line.colour, linewidth=width)
        self._entries.append(key(line.label, line.colour, linewidth=2))

    def theory(self, colour: str, levels: Floats) -> None:
        """Draw a level for each phase, unless the phases are too many to tell apart."""
        if len(levels) <= _MOST_PHASES_APART and np.isfinite(levels).any():
            starts, ends = ([p[name] for p in self._phases] for name in ("start_time", "end_time"))
            self._ax.hlines(levels, starts, ends, color=darker(colour), zorder=2.4, **THEORY)
            self._has_theory = True

    def finish(self) -> None:
        """Scale the axes, and add the events and the legend."""
        ax = self._ax
        ax.set(xlim=(0, self._edges[-1]), ylim=(0, 1.06 * max(ax.dataLim.y1, 0) or 1))
        plain_numbers(ax.xaxis, ax.yaxis)
        ends = {phase["last_round"]: phase["end_time"] for phase in self._phases}
        theory = [key(self._view.theory_label, INK, **THEORY)] * self._has_theory
        legend_on_top(ax, [*self._entries, *theory, *mark_events(ax, self._view, ends.__getitem__)])


def _lines(view: View, of_several: str = "") -> list[_Line]:
    colours = view.colours
    lines = [
        _Line(colours.group_label(group), colours.of_node[group[0]], group)
        for group in colours.groups
    ]
    if others := colours.others:
        lines.append(_Line(f"{len(others):,} other{'s' * (len(others) > 1)}", GREY, others))
    return [line._replace(label=line.label + of_several * (len(line.nodes) > 1)) for line in lines]


def _joint(values: Floats, nodes: list[int]) -> Floats:
    """The sum over these nodes in each slice. NaN where none of them was counted."""
    own = values[:, nodes]
    return np.where(np.isfinite(own).any(axis=1), np.nansum(own, axis=1), np.nan)


def _by_slice(view: View, field: Callable[[Slice], Sequence[float]]) -> Floats:
    """A row for each slice, and a column for each name. NaN: away."""
    slices = view.run.slices
    table = np.full((len(slices), len(view.column)), np.nan)
    phases = view.phase_of(np.array([piece.first_round for piece in slices]))
    for row, piece, phase in zip(table, slices, phases, strict=True):
        row[view.columns_in[phase]] = field(piece) or 0
    return table


def throughput(view: View, ax: Axes) -> None:
    """The packets that got through per unit of time, for the network and each colour of node."""
    axis = _TimeAxis(view, ax, f"packets per {'second' if view.unit else 'unit of time'}")
    rates, theory = throughput_over_time(view.run).packets, view.of_nodes("throughput_theory")
    theory[~view.present] = 0
    lines = _lines(view, ", together")
    if len(lines) > 1:
        lines.insert(0, _Line("all nodes", WHOLE_NETWORK, [*range(len(view.column))]))
    for line in lines:
        axis.ratio(line, _joint(rates, line.nodes) * axis.lengths, axis.lengths)
        there = view.present[:, line.nodes].any(axis=1)
        axis.theory(line.colour, np.where(there, theory[:, line.nodes].sum(axis=1), np.nan))
    axis.finish()


def collisions(view: View, ax: Axes) -> None:
    """The share of rounds that collided, and the share of each colour's attempts."""
    axis = _TimeAxis(view, ax, "share that collided")
    collided, rounds = np.array([(s.collided, s.rounds) for s in view.run.slices], float).T
    axis.ratio(_Line("of all rounds", WHOLE_NETWORK, []), collided, rounds)
    levels = [phase["network"]["collided_theory"] for phase in view.summary["phases"]]
    axis.theory(WHOLE_NETWORK, np.array(levels, float))
    failed = _by_slice(view, lambda piece: piece.collisions)
    attempts = failed + _by_slice(view, lambda piece: piece.wins)
    predicted = view.of_nodes("collided_attempts_theory")
    for line in _lines(view):
        named = line._replace(label=f"attempts of {line.label}")
        axis.ratio(named, _joint(failed, line.nodes), _joint(attempts, line.nodes))
        if line.colour != GREY:
            axis.theory(line.colour, predicted[:, line.nodes[0]])
    axis.finish()


def windows(view: View, ax: Axes) -> None:
    """The mean contention window in each step of rounds. A group has a line for its mean too."""
    edges = np.array([0, *(piece.last_round for piece in view.run.slices)], float)
    kept = _even_steps(view, edges)
    sums = np.nan_to_num(_by_slice(view, lambda piece: piece.window_sum))
    rounds = np.diff(edges)[:, None] * (sums > 0)
    means = divide(*(np.add.reduceat(values, kept[:-1]) for values in (sums, rounds)))
    middles = (edges[kept[:-1]] + edges[kept[1:]]) / 2
    label_axes(ax, "round", "mean contention window (slots)")
    rounds_axis(ax, view.rounds)
    lines = [line for line in _lines(view) if np.isfinite(means[:, line.nodes]).any()]
    for _, colour, nodes in lines:
        if len(nodes) > 1:
            some = means[:, spread(nodes, _MOST_THIN_LINES // len(lines))]
            ax.plot(middles, some, color=colour, linewidth=0.4, alpha=0.25, rasterized=True)
        mean = divide(_joint(means, nodes), np.isfinite(means[:, nodes]).sum(axis=1))
        shade = darker(colour) if len(nodes) > 1 else colour
        ax.plot(middles, mean, color=shade, linewidth=1.3, marker=".", markersize=3, zorder=2.2)
    log_scale(ax.yaxis)
    ax.set_ylim(np.nanmin(means) / 1.5, np.nanmax(means) * 1.5)
    entries = [key(line.label, line.colour, linewidth=2) for line in lines]
    notes = ["The dark line is the mean of a colour's nodes."] * any(len(n) > 1 for *_, n in lines)
    legend_on_top(ax, [*entries, *mark_events(ax, view)], notes)
