"""Plots of the medium itself: its throughput, its idle gaps, and who held it."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from analysis.arrays import Floats, divide
from analysis.measure.curves import throughput_over_time
from analysis.measure.phases import slices_by_phase
from analysis.plots.axes import (
    INK,
    key,
    label_axes,
    legend_on_top,
    log_scale,
    mark_events,
    plain_numbers,
)
from analysis.plots.fonts import supply_fonts
from analysis.plots.style import GREY, THEORY, darker
from analysis.plots.view import View
from csma_core.run_folder.records import GAP_BIN_WIDTH, GAP_BINS

_BARS, _WHOLE_NETWORK = "#A9B4C2", "#6E7B8B"
_MOST_ROWS = 16
_STEPS, _MOST_PHASES_APART = 50, 25


def throughput(view: View, ax: Axes) -> None:
    """The packets sent per unit of time by the network and by each colour of node, with theory."""
    edges, rates = throughput_over_time(view.run)
    kept = _even_steps(view, edges)
    phases, colours = view.summary["phases"], view.colours
    theory = view.by_phase({n["name"]: n["throughput_theory"] for n in p["nodes"]} for p in phases)
    theory[~view.present] = 0
    label_axes(ax, "time", "packets per unit of time")

    parts = [
        (colours.group_label(group) + ", together" * (len(group) > 1), group[0], group)
        for group in colours.groups
    ]
    lines = [(label, colours.of_node[first], group) for label, first, group in parts]
    if others := colours.others:
        lines.append((f"{len(others):,} other{'s, together' * (len(others) > 1)}", GREY, others))
    if len(lines) > 1:
        lines.insert(0, ("all nodes", _WHOLE_NETWORK, [*range(len(view.column))]))
    entries: list[Artist] = []
    has_theory = False
    for label, colour, nodes in lines:
        width = 2.2 if colour == _WHOLE_NETWORK else 1.2
        measured = _merged(rates[:, nodes], edges, kept)
        ax.stairs(measured, edges[kept], baseline=None, color=colour, linewidth=width)
        entries.append(key(label, colour, linewidth=2))
        there = view.present[:, nodes].any(axis=1)
        levels = np.where(there, theory[:, nodes].sum(axis=1), np.nan)
        if len(phases) <= _MOST_PHASES_APART and np.isfinite(levels).any():
            starts, stops = ([phase[end] for phase in phases] for end in ("start_time", "end_time"))
            ax.hlines(levels, starts, stops, color=darker(colour), zorder=2.4, **THEORY)
            has_theory = True
    ax.set(xlim=(0, edges[-1]), ylim=(0, 1.06 * max(ax.dataLim.y1, 0) or 1))
    plain_numbers(ax.xaxis, ax.yaxis)
    ends = {phase["last_round"]: phase["end_time"] for phase in phases}
    entries += [key("theory", INK, **THEORY)] * has_theory
    legend_on_top(ax, [*entries, *mark_events(ax, view, ends.__getitem__)])


def _even_steps(view: View, edges: Floats) -> list[int]:
    """Which of the slices' edges to keep, so that no step is short and none straddles an event."""
    starts = np.searchsorted([piece.first_round for piece in view.run.slices], view.first_rounds)
    if len(starts) > _MOST_PHASES_APART:
        starts = starts[:1]
    shortest, kept = edges[-1] / _STEPS, [0]
    for end in (*starts[1:].tolist(), len(edges) - 1):
        for index in range(kept[-1] + 1, end):
            if min(edges[index] - edges[kept[-1]], 2 * (edges[end] - edges[index])) >= shortest:
                kept.append(index)
        kept.append(end)
    return kept


def _merged(rates: Floats, edges: Floats, kept: list[int]) -> Floats:
    """The nodes' joint rate in each step. NaN where none of them was counted."""
    lengths = np.diff(edges)
    sent = np.add.reduceat(np.nansum(rates, axis=1) * lengths, kept[:-1])
    counted = np.add.reduceat(np.isfinite(rates).any(axis=1), kept[:-1]) > 0
    return np.where(counted, divide(sent, np.diff(edges[kept])), np.nan)


def gaps(view: View, ax: Axes) -> None:
    """The density of the idle gaps, against the exponential law."""
    run = view.run
    exponential = [
        piece
        for phase, pieces in slices_by_phase(run)
        if all(node.when_empty != "silent" for node in phase.nodes)
        for piece in pieces
    ]
    counts = np.sum([piece.gap_histogram for piece in exponential or run.slices], axis=0)
    gaps_in_all = int(counts.sum())
    edges = GAP_BIN_WIDTH * np.arange(GAP_BINS)
    # The last bin is open-ended, so it has no density.
    density = counts[:-1] / (gaps_in_all * GAP_BIN_WIDTH)
    floor = min(0.5 * np.exp(-edges[-1]), 0.5 * density[density > 0].min(initial=1))
    label_axes(ax, "idle gap, scaled by ν0·Σp", "probability density")
    log_scale(ax.yaxis)
    ax.set(xlim=(0, edges[-1]), ylim=(floor, 1.3 * max(1, density.max())))
    ax.stairs(np.maximum(density, floor), edges, baseline=floor, fill=True, color=_BARS)
    label = f"{gaps_in_all:,} gap{'s' * (gaps_in_all > 1)}"
    beyond = f" ({counts[-1]:,} beyond {edges[-1]:g})" if counts[-1] else ""
    entries: list[Artist] = [Patch(color=_BARS, label=label + beyond)]
    notes = []
    if exponential:
        ax.plot(edges, np.exp(-edges), color="black", **THEORY)
        entries.append(key("exponential with mean 1", "black", **THEORY))
        notes += ["Phases with silent nodes are left out."] * (len(exponential) < len(run.slices))
    else:
        notes.append("With silent nodes the gaps follow no known law.")
    legend_on_top(ax, entries, notes)


def timeline(view: View, ax: Axes) -> None:
    """As many of the last transmissions as leave every winner a row of its own."""
    recent = [sent for sent in view.run.state.recent if sent.winner in view.column]
    while len({sent.winner for sent in recent}) > _MOST_ROWS:
        del recent[0]
    winners = [view.column[sent.winner] for sent in recent]
    present = np.flatnonzero(view.present[-1]).tolist()
    nodes = sorted({*winners, *(present if len(present) <= _MOST_ROWS else ())})

    origin = recent[0].start
    starts = [sent.start - origin for sent in recent]
    durations = [sent.duration for sent in recent]
    colours = [view.colours.of_node[node] for node in winners]
    # The edge keeps a transmission that took no time visible, as a tick.
    rows = [nodes.index(node) for node in winners]
    bars = [
        [(start, row - 0.31), (end, row - 0.31), (end, row + 0.31), (start, row + 0.31)]
        for start, end, row in zip(starts, np.add(starts, durations), rows, strict=True)
    ]
    ax.add_collection(PolyCollection(bars, color=colours, linewidth=0.7))
    busy = list(zip(starts, durations, strict=True))
    ax.broken_barh(busy, (-1.31, 0.62), color="#555555", linewidth=0.7)
    which = f"the last {len(recent)} transmissions" if len(recent) > 1 else "the one transmission"
    label_axes(ax, f"time since t = {_time(origin)} ({which})", "holder of the channel")
    ax.set_yticks(range(-1, len(nodes)), ["any node", *(view.colours.labels[n] for n in nodes)])
    ax.set_ylim(len(nodes) - 0.4, -1.6)
    plain_numbers(ax.xaxis)
    ax.use_sticky_edges = False
    ax.margins(x=0.01)
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    supply_fonts(ax)


def _time(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= value < 1e15 else f"{value:.5g}"
