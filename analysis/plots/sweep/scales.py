"""Axes that suit any spread of values."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from analysis.plots.node_colours import spread
from analysis.plots.style import plain
from analysis.plots.sweep.means import Mean

_MOST_LABELS = 14
# The typical gap between values, as a part of an even one, below which they crowd.
_EVEN_ENOUGH = 0.4
# A y axis is logarithmic if its largest value is this many times the smallest.
_WIDE_RANGE = 20
# A character of a tick's label, in inches.
_CHARACTER = 0.075


def wrapped(text: str, width: int, lines: int = 3) -> str:
    """A user's text as a label of a few lines."""
    return plain(textwrap.fill(text, width, max_lines=lines, placeholder=" …"))


def scale_x(ax: Axes, values: Sequence[Any], inches: float) -> dict[Any, float]:
    """Set the axis up, and return the place of each value on it.

    Numbers get a linear or a logarithmic scale. If they would crowd on both, they stand evenly.
    """
    ax.tick_params(labelsize=8.5)
    if isinstance(values[0], str):
        return _in_a_row(ax, values, [*values], inches)
    ordered = sorted(values)
    at, labels = np.array(ordered, float), _distinct_labels(ordered)
    if len(at) == 1:
        return _in_a_row(ax, ordered, labels, inches)
    linear, logarithmic = _evenness(at), _evenness(np.log(at)) if at[0] > 0 else 0
    if max(linear, logarithmic) < _EVEN_ENOUGH and len(at) <= _MOST_LABELS:
        return _in_a_row(ax, ordered, labels, inches)
    if logarithmic > linear and (linear < _EVEN_ENOUGH or at[-1] >= 10 * at[0]):
        ax.set_xscale("log")
        ax.minorticks_off()
    scale = ax.xaxis.get_transform()
    along = scale.transform(at)
    ticks = _with_room(inches * (along - along[0]) / np.ptp(along) / 1.1, labels)
    if ax.get_xscale() == "log" or len(ticks) == len(at):
        ax.set_xticks(at[ticks], [labels[tick] for tick in ticks])
    else:
        ax.locator_params("x", nbins=int(inches / 0.6), integer=type(ordered[0]) is int)
    ends = along[[0, -1]] + 0.05 * np.ptp(along) * np.array([-1, 1])
    ax.set_xlim(*scale.inverted().transform(ends))
    return {value: value for value in values}


def _evenness(places: Any) -> float:
    gaps = np.diff(places)
    return float(np.quantile(gaps, 0.4, method="lower") / (gaps.mean() or math.inf))


def _distinct_labels(numbers: Sequence[float]) -> list[str]:
    for digits in range(4, 18):
        labels = [_number(number, digits) for number in numbers]
        if len(set(labels)) == len(labels):
            break
    return labels


def _number(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e7 and value % 1 == 0 else f"{value:.{digits}g}"


def _with_room(inches: Any, labels: list[str]) -> list[int]:
    """The first, the last, and those between whose labels fit."""

    def fit(left: int, right: int) -> bool:
        needed = (len(labels[left]) + len(labels[right]) + 2) / 2 * _CHARACTER
        return bool(inches[right] - inches[left] >= needed)

    last, ticks = len(labels) - 1, [0]
    for tick in range(1, last):
        if fit(ticks[-1], tick) and fit(tick, last):
            ticks.append(tick)
    return [*ticks, last]


def _in_a_row(
    ax: Axes, values: Sequence[Any], labels: list[str], inches: float
) -> dict[Any, float]:
    ticks = spread(range(len(values)), _MOST_LABELS)
    room = int(inches / len(ticks) / _CHARACTER) - 1
    if max(len(word) for label in labels for word in [*label.split(), label[::4]]) <= room:
        ax.set_xticks(ticks, [wrapped(labels[tick], room, 5) for tick in ticks])
    else:
        style: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(ticks, [wrapped(labels[tick], 32, 2) for tick in ticks], **style)
    ax.set_xlim(-0.5, len(values) - 0.5)
    return {value: place for place, value in enumerate(values)}


def scale_y(ax: Axes, means: Sequence[Mean]) -> None:
    """From 0, unless large values would flatten the rest. No wide interval sets the scale."""
    value, half_width, theory = np.array([(m.value, m.half_width, m.theory) for m in means]).T
    drawn = np.concatenate([value, theory])
    if not (positive := drawn[drawn > 0]).size:
        return
    low, high = positive.min(), positive.max()
    top = min(np.fmax.reduce(value + half_width, initial=high), 2 * high)
    # The marks of growing waits stand above all values.
    room = 2.5 if any(mean.is_growing for mean in means) else 1
    if high < _WIDE_RANGE * low:
        ax.set_ylim(0, top * (1 + 0.12 * room))
        return
    margin = (high / low) ** 0.08
    if (drawn == 0).any():
        # Linear below the smallest value, so that 0 has a place.
        low = 10 ** math.floor(math.log10(max(low, 1e-9 * high)))
        ax.set_yscale("symlog", linthresh=low, linscale=0.6)
        ax.set_ylim(0, top * margin**room)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _number(value)))
    else:
        ax.set_yscale("log")
        ax.set_ylim(low / margin, top * margin**room)
        number_log_axis(ax.yaxis, high / low)


def number_log_axis(axis: Axis, ratio: float) -> None:
    """Ticks in plain numbers, for data whose largest value is `ratio` times the smallest."""
    steps = (1, 1.5, 2, 3, 4, 5, 7) if ratio < 5 else (1, 2, 5) if ratio < 500 else (1,)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _number(value)))
    axis.set_minor_formatter(NullFormatter())
