"""What surrounds the data of a plot: axes, events, the legend, and word of what is absent."""

import math
import textwrap
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import Formatter, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from analysis.arrays import Floats
from analysis.plots.fonts import supply_fonts
from analysis.plots.view import View
from csma_core.config.scenario import Event

INK = "#333333"
LIMIT: dict[str, Any] = {"linestyle": ":", "linewidth": 1.3}
_SMALL = 8.5
# The mean width of a character, as a part of the font's size.
_CHARACTER = 0.58
_MOST_EVENT_LINES = 24
# This first part of a run may go off the scale.
_START = 0.05
# A limit this many times below the top of a linear axis can no longer be read.
_FLATTENED, _FLATTENED_BY_OTHERS = 8, 40
_VERBS = {"join": "joins", "leave": "leaves", "set": "changes", "lost": "is lost"}


def key(label: str, colour: Any = INK, **style: Any) -> Line2D:
    """An entry for the legend."""
    return Line2D([], [], color=colour, label=label, **style)


def label_axes(ax: Axes, xlabel: str, ylabel: str) -> None:
    """Name both axes, and give them the frame and grid of all our plots."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="black", alpha=0.08, linewidth=0.6)
    ax.set_axisbelow(True)


def say_absent(ax: Axes, why: str) -> None:
    """Write a sentence in place of a plot."""
    ax.set_axis_off()
    sentence = textwrap.fill(f"Nothing to plot: {why}.", 50)
    ax.text(0.5, 0.5, sentence, ha="center", va="center", color=INK, transform=ax.transAxes)


def rounds_axis(ax: Axes, rounds: int) -> None:
    """Make x count the rounds, with as many ticks as fit."""
    ax.set_xlim(0, max(rounds, 2))
    most_ticks = max(2, int(size_in_points(ax)[0] / (14 + 7.5 * len(f"{rounds:,}"))))
    ax.xaxis.set_major_locator(
        MaxNLocator(min(most_ticks, 8), integer=True, steps=[1, 2, 2.5, 5, 10])
    )
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))


class _PlainNumbers(Formatter):
    """Each tick in full. A common factor in the corner is easily missed, and maths is slow."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if 1e3 <= abs(x) < 1e7 and x == round(x):
            return f"{x:,.0f}"
        digits, _, power = f"{x:.6g}".partition("e")
        return f"{digits}e{int(power)}" if power else digits


class _Decades(LogLocator):
    """Powers of ten. Over a short range, 2 and 5 times them too."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        decades = abs(math.log10(vmax / vmin)) if min(vmin, vmax) > 0 else math.inf
        self.set_params(subs=(1, 2, 5) if decades < 3 else (1,))
        return super().tick_values(vmin, vmax)


def plain_numbers(*axes: Axis) -> None:
    """Label the ticks so that they can be read in any unit."""
    for axis in axes:
        axis.set_major_formatter(_PlainNumbers())


def log_scale(axis: Axis) -> None:
    """Make an axis logarithmic."""
    axis.axes.set(**{"xscale" if axis is axis.axes.xaxis else "yscale": "log"})
    axis.set_major_locator(_Decades())
    axis.set_minor_locator(NullLocator())
    plain_numbers(axis)


def fit_scale(ax: Axes) -> list[str]:
    """Scale y so that the lines and their limits can be read. Return a note on what is cut off.

    In a large network p can start far above its limit. Such peaks are cut off. Where that is not
    enough, because p stays far off or the limits are far apart, the scale is logarithmic.
    """
    start = _START * ax.get_xlim()[1]
    paths = [np.asarray(line.get_xydata()) for line in ax.lines]
    paths += [
        part for c in ax.collections if isinstance(c, LineCollection) for part in c.get_segments()
    ]
    paths = [np.reshape(path, (-1, 2)) for path in paths]
    peak = max(np.fmax.reduce(y, initial=0) for _, y in map(np.transpose, paths))
    late = [y for x, y in map(np.transpose, paths) for y in [y[(x > start) & (y > 0)]] if len(y)]
    limits = [
        np.fmax.reduce(line.get_ydata(), initial=0)
        for line in ax.lines
        if line.get_linestyle() == LIMIT["linestyle"]
    ]
    limits = [limit for limit in limits if limit > 0]
    usual = max([*limits, *(_quantile(y, 0.9) for y in late)], default=0)
    is_cut = peak > 2.5 * usual > 0
    top = min(2 * usual, 1.3 * max([usual, *map(np.max, late)])) if is_cut else 1.06 * peak
    if limits and (top > _FLATTENED * max(limits) or top > _FLATTENED_BY_OTHERS * min(limits)):
        log_scale(ax.yaxis)
        ax.set_ylim(min([*limits, *(_quantile(y, 0.1) for y in late)]) / 3, 1.3 * peak)
        return ["The scale is logarithmic."]
    plain_numbers(ax.yaxis)
    ax.set_ylim(0, top or 1)
    return [f"Peaks go off the scale, up to {peak:.3g}."] if is_cut else []


def _quantile(values: Floats, share: float) -> float:
    return float(np.sort(values)[int(share * len(values))])


def legend_on_top(ax: Axes, entries: Sequence[Artist], notes: Sequence[str] = ()) -> None:
    """Add the legend and notes, in room made at the top, so that they hide no data."""
    width, height = size_in_points(ax)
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


def size_in_points(ax: Axes) -> tuple[float, float]:
    """The width and height of the axes."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def mark_events(ax: Axes, view: View, x_of: Callable[[int], float] = float) -> list[Artist]:
    """Draw lines, named where there is room, or ticks for many events. Return their keys.

    Call it once the x axis is set. `x_of` places the end of a round on that axis.
    """
    during = (event for event in view.scenario.events if 0 < event.after_round < view.rounds)
    at = {
        x_of(number): list(same)
        for number, same in groupby(during, lambda event: event.after_round)
    }
    edge = ax.get_xaxis_transform()
    if len(at) > _MOST_EVENT_LINES:
        ticks = ax.vlines([*at], 1, 1.02, INK, linewidth=0.5, transform=edge, clip_on=False)
        ticks.set_rasterized(len(at) > 1000)
        label = f"{sum(map(len, at.values())):,} events"
        return [key(label, marker="|", linestyle="none", markeredgewidth=0.7)]
    ax.vlines([*at], 0, 1, "#888888", linewidth=0.7, transform=edge, zorder=1)
    width, free_from, unnamed = size_in_points(ax)[0], -math.inf, False
    for x, events in at.items():
        text = _event_label(view, events)
        middle = width * (edge - ax.transAxes).transform((x, 0))[0]
        half = len(text) * _SMALL * _CHARACTER / 2
        centre = min(max(middle, half), width - half)
        if centre - half < free_from:
            unnamed = True
            continue
        free_from = centre + half + _SMALL / 2
        offset: dict[str, Any] = {"xytext": (centre - middle, 3), "textcoords": "offset points"}
        ax.annotate(text, (x, 1), xycoords=edge, ha="center", size=_SMALL, c=INK, **offset)
    return [key("event", "#888888", marker="|", markersize=10, linestyle="none")] * unnamed


def _event_label(view: View, events: list[Event]) -> str:
    first = events[0]
    if len(events) == 1:
        return f"{view.colours.labels[view.column[first.name]]} {_VERBS[first.kind]}"
    if all(event.kind == first.kind for event in events):
        return f"{len(events):,} {'change' if first.kind == 'set' else first.kind}"
    return f"{len(events):,} events"
