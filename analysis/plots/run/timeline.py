"""Who held the channel at the end of a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from analysis.plots.axes import label_axes, legend_on_top, plain_numbers
from analysis.plots.fonts import supply_fonts
from analysis.plots.node_colours import spread
from analysis.plots.style import FAILED, colour
from analysis.plots.view import View
from csma_core.run_folder.records import Transmission

_MOST_NAMED, _MOST_ROWS = 16, 250
_BUSY = "#555555"


def recorded(view: View) -> list[Transmission]:
    """The last transmissions of the run. A collision has no winner."""
    return [s for s in view.run.state.recent if s.winner is None or s.winner in view.column]


def timeline(view: View, ax: Axes) -> None:
    """A row for each node, with a bar for each of its turns."""
    (_on_a_graph if view.channel == "graph" else _one_at_a_time)(view, ax)
    plain_numbers(ax.xaxis)
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    supply_fonts(ax)


def _one_at_a_time(view: View, ax: Axes) -> None:
    """As many of the last transmissions as leave every winner a row of its own."""
    recent = recorded(view)
    while len({sent.winner for sent in recent} - {None}) > _MOST_NAMED:
        del recent[0]
    turns = [sent for sent in recent if sent.winner is not None]
    winners = [view.column[sent.winner] for sent in recent if sent.winner is not None]
    present = np.flatnonzero(view.present[-1]).tolist()
    nodes = sorted({*winners, *(present if len(present) <= _MOST_NAMED else ())})

    origin, above = recent[0].start, ["any node", *["collision"] * (view.channel == "slotted")]
    shades = [view.colours.of_node[node] for node in winners]
    _bars(ax, turns, origin, [nodes.index(node) for node in winners], shades)
    _bars(ax, recent, origin, [-len(above)] * len(recent), _BUSY)
    if collisions := [sent for sent in recent if sent.winner is None]:
        _bars(ax, collisions, origin, [-1] * len(collisions), "black")
    which = f"the last {len(recent)} transmissions" if len(recent) > 1 else "the one transmission"
    label_axes(ax, f"time since t = {_time(origin)} ({which})", "holder of the channel")
    labels = [*above, *(view.colours.labels[node] for node in nodes)]
    ax.set_yticks(range(-len(above), len(nodes)), labels)
    ax.set_ylim(len(nodes) - 0.4, -len(above) - 0.6)
    span = recent[-1].start + recent[-1].duration - origin or 1
    ax.set_xlim(-0.01 * span, 1.01 * span)


def _on_a_graph(view: View, ax: Axes) -> None:
    """Many send at once. Rows keep the nodes' order, so that neighbours tend to lie together."""
    recent, present = recorded(view), np.flatnonzero(view.present[-1]).tolist()
    nodes, names = present[:_MOST_ROWS], view.scenario.names
    row_of = {names[node]: row for row, node in enumerate(nodes)}
    origin, end = recent[0].start, recent[-1].start
    notes = [f"The first {len(nodes)} of {len(present):,} nodes."] * (len(nodes) < len(present))
    if len(recent) < view.rounds:
        # Turns that began before the first one on record are unknown, so wait for them to end.
        longest = float(np.quantile([sent.duration for sent in recent], 0.99))
        if 2 * longest < end - origin:
            origin += longest
        else:
            notes.append("Turns that began earlier are not shown.")

    entries = []
    for spoilt, label, shade in (False, "got through", colour(0)), (True, "spoilt", FAILED):
        if turns := [sent for sent in recent if sent.spoilt == spoilt and sent.winner in row_of]:
            rows = [row_of[str(sent.winner)] for sent in turns]
            _bars(ax, turns, origin, rows, shade, crowded=len(nodes) > 3 * _MOST_NAMED)
            entries.append(Patch(color=shade, label=label))
    label_axes(ax, f"time since t = {_time(origin)}", "node")
    named = spread(range(len(nodes)), _MOST_NAMED)
    ax.set_yticks(named, [view.colours.labels[nodes[row]] for row in named])
    ax.set(ylim=(len(nodes) - 0.4, -0.6), xlim=(0, end - origin or recent[-1].duration or 1))
    legend_on_top(ax, entries or [Patch(color=colour(0), label="got through")], notes)


def _bars(
    ax: Axes,
    turns: Sequence[Transmission],
    origin: float,
    rows: Sequence[int],
    shades: str | list[str],
    crowded: bool = False,
) -> None:
    half = 0.5 if crowded else 0.31
    bars = [
        [(start, row - half), (end, row - half), (end, row + half), (start, row + half)]
        for sent, row in zip(turns, rows, strict=True)
        for start, end in [(sent.start - origin, sent.start - origin + sent.duration)]
    ]
    # The edge keeps a transmission that took no time visible, as a tick.
    style: dict[str, Any] = {"linewidth": 0.1 if crowded else 0.7, "rasterized": len(bars) > 1000}
    ax.add_collection(PolyCollection(bars, color=shades, **style))


def _time(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= value < 1e15 else f"{value:.5g}"
