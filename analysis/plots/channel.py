"""Plots of the medium itself: the idle gaps against their law, and who held the channel."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from analysis.measure.phases import slices_by_phase
from analysis.plots.axes import key, label_axes, legend_on_top, log_scale, plain_numbers
from analysis.plots.fonts import supply_fonts
from analysis.plots.style import THEORY
from analysis.plots.view import View
from csma_core.run_folder.folder import RunFolder
from csma_core.run_folder.records import GAP_BIN_WIDTH, GAP_BINS

_BARS = "#A9B4C2"
_MOST_ROWS = 16


def gaps(run: RunFolder, ax: Axes) -> None:
    """The density of the idle gaps, against the exponential law."""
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


def timeline(run: RunFolder, view: View, ax: Axes) -> None:
    """As many of the last transmissions as leave every winner a row of its own."""
    recent = [sent for sent in run.state.recent if sent.winner in view.column]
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
