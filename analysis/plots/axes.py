"""What surrounds the data of a plot: axes, events, the legend, and word of what is absent."""

import math
import textwrap
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from analysis.plots.fonts import supply_fonts
from analysis.plots.view import View
from csma_core.config.scenario import Event

INK = "#333333"
LIMIT: dict[str, Any] = {"linestyle": ":", "linewidth": 1.3}
_SMALL = 8.5
# The mean width of a character, as a part of the font's size.
_CHARACTER = 0.58
_MOST_EVENT_LINES = 24
_START = 0.05
_VERBS = {"join": "joins", "leave": "leaves", "set": "changes", "lost": "is lost"}


def key(label: str, colour: Any = INK, **style: Any) -> Line2D:
    """An entry for the legend."""
    return Line2D([], [], color=colour, label=label, **style)


def label_axes(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="black", alpha=0.08, linewidth=0.6)
    ax.set_axisbelow(True)


def say_absent(ax: Axes, why: str) -> None:
    ax.set_axis_off()
    sentence = textwrap.fill(f"Nothing to plot: {why}.", 50)
    ax.text(0.5, 0.5, sentence, ha="center", va="center", color=INK, transform=ax.transAxes)


def rounds_axis(ax: Axes, rounds: int) -> None:
    ax.set_xlim(0, max(rounds, 2))
    most_ticks = max(2, int(_size(ax)[0] / (14 + 7.5 * len(f"{rounds:,}"))))
    ax.xaxis.set_major_locator(
        MaxNLocator(min(most_ticks, 8), integer=True, steps=[1, 2, 2.5, 5, 10])
    )
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))


def fit_scale(ax: Axes) -> list[str]:
    """Scale the y axis from 0 to the lines, and return a note if an early peak is cut off.

    In a large network p can start far above its limit, and would flatten all the rest.
    """
    lines = [line.get_xydata() for line in ax.lines]
    lines += [
        part for c in ax.collections if isinstance(c, LineCollection) for part in c.get_segments()
    ]
    x, y = np.concatenate([np.reshape(line, (-1, 2)) for line in lines]).T
    peak = np.fmax.reduce(y, initial=0)
    rest = np.fmax.reduce(y[x > _START * ax.get_xlim()[1]], initial=0)
    is_cut = peak > 2 * rest > 0
    ax.set_ylim(0, (1.3 * rest if is_cut else 1.06 * peak) or 1)
    return [f"The first rounds go off the scale, up to {peak:.3g}."] if is_cut else []


def legend_on_top(ax: Axes, entries: Sequence[Artist], notes: Sequence[str] = ()) -> None:
    """Raise the top of the axes to make room, so it hides no data in any figure of the user's."""
    width, height = _size(ax)
    lengths = [len(str(entry.get_label())) * _CHARACTER + 3.4 for entry in entries]
    columns = next(
        (n for n in range(len(entries), 1, -1) if _legend_width(lengths, n) * _SMALL <= width), 1
    )
    columns = math.ceil(len(entries) / (rows := math.ceil(len(entries) / columns)))
    lines = textwrap.wrap(" ".join(notes), max(20, int(width / (_SMALL * _CHARACTER))))
    legend = ax.legend(
        handles=entries,
        title="\n".join(lines) or None,
        loc="upper center",
        ncols=columns,
        fontsize=_SMALL,
        title_fontproperties={"size": _SMALL, "style": "italic"},
        handlelength=1.8,
        handletextpad=0.5,
        columnspacing=1.1,
        borderaxespad=0.2,
        edgecolor="none",
        framealpha=0.9,
    )
    legend.set_in_layout(False)
    taken = min(0.5, (1.55 * (rows + len(lines)) + 1.2) * _SMALL / height)
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(top=scale.inverted().transform(np.array([low + (high - low) / (1 - taken)]))[0])
    supply_fonts(ax)


def _legend_width(lengths: list[float], columns: int) -> float:
    return float(sum(map(max, np.array_split(lengths, columns))))


def _size(ax: Axes) -> tuple[float, float]:
    """In points."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def mark_events(ax: Axes, view: View) -> list[Artist]:
    """Lines, named where there is room; for many events, ticks. Call once the x axis is set."""
    during = (event for event in view.scenario.events if event.round < view.rounds)
    at = {number: list(events) for number, events in groupby(during, lambda event: event.round)}
    edge = ax.get_xaxis_transform()
    if len(at) > _MOST_EVENT_LINES:
        ticks = ax.vlines([*at], 1, 1.02, INK, linewidth=0.5, transform=edge, clip_on=False)
        ticks.set_rasterized(len(at) > 1000)
        label = f"{sum(map(len, at.values())):,} events"
        return [key(label, marker="|", linestyle="none", markeredgewidth=0.7)]
    ax.vlines([*at], 0, 1, "#888888", linewidth=0.7, transform=edge, zorder=1)
    width, free_from, unnamed = _size(ax)[0], -math.inf, False
    for number, events in at.items():
        text = _event_label(view, events)
        middle = width * (edge - ax.transAxes).transform((number, 0))[0]
        half = len(text) * _SMALL * _CHARACTER / 2
        centre = min(max(middle, half), width - half)
        if centre - half < free_from:
            unnamed = True
            continue
        free_from = centre + half + _SMALL / 2
        offset: dict[str, Any] = {"xytext": (centre - middle, 3), "textcoords": "offset points"}
        ax.annotate(text, (number, 1), xycoords=edge, ha="center", size=_SMALL, c=INK, **offset)
    return [key("event", "#888888", marker="|", markersize=10, linestyle="none")] * unnamed


def _event_label(view: View, events: list[Event]) -> str:
    first = events[0]
    if len(events) == 1:
        return f"{view.cast.labels[view.column[first.name]]} {_VERBS[first.kind]}"
    if all(event.kind == first.kind for event in events):
        return f"{len(events):,} {'change' if first.kind == 'set' else first.kind}"
    return f"{len(events):,} events"
