"""Figures of one measure over a sweep's grid, in panels that share their scales."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.plots.axes import key, label_axes
from analysis.plots.node_colours import labels_of, spread
from analysis.plots.style import COLOURS, THEORY, colour, new_figure
from analysis.plots.sweep.layout import Layout, grouped
from analysis.plots.sweep.means import Mean
from analysis.plots.sweep.scales import scale_x, scale_y, wrapped

POINTS: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": "none"}
MEANS = "mean over seeds, with its 95% interval"
_UNSETTLED: dict[str, Any] = POINTS | {"markersize": 5, "markerfacecolor": "white"}
_GROWING: dict[str, Any] = POINTS | {"marker": "^", "markersize": 6}
_MOST_PANELS, _MOST_PHASES = 12, 4


@dataclass(frozen=True)
class Measure:
    """A column of the table, its name on an axis, and the word for its theory."""

    column: str
    label: str
    theory_word: str = "theory"
    theory_key: str | None = None

    @property
    def theory_column(self) -> str:
        return self.theory_key or f"{self.column}_theory"


@dataclass(frozen=True)
class _Panel:
    """`curves` holds the means by the index of their colour."""

    measure: Measure
    title: list[str]
    curves: dict[int, list[Mean]]

    @property
    def means(self) -> list[Mean]:
        return [mean for curve in self.curves.values() for mean in curve]


def node_figure(measure: Measure, means: list[Mean], layout: Layout, notes: list[str]) -> Figure:
    """A colour for each node or group, and a panel for each phase and setting."""
    names = list(dict.fromkeys(mean.name for mean in means))
    shown, labels = spread(names, len(COLOURS)), dict(zip(names, labels_of(names), strict=True))
    notes = [*notes, *_some_of(len(shown), len(names), "nodes")]
    title = _phase_title(means)
    by_panel = grouped(
        sorted((mean for mean in means if mean.name in shown), key=lambda mean: mean.phase),
        lambda mean: (*title(mean), *layout.setting(mean)),
    )
    panels = [
        _Panel(measure, [*words], grouped(some, lambda mean: shown.index(mean.name)))
        for words, some in by_panel.items()
    ]
    settings = len({layout.setting(mean) for mean in means})
    columns = settings if 1 < settings <= 4 else 3
    return _figure(panels, columns, layout, [labels[name] for name in shown], notes)


def network_figure(measure: Measure, means: list[Mean], layout: Layout, notes: list[str]) -> Figure:
    """A colour for each setting, while colours last. Phases and further settings get panels."""
    settings = list(dict.fromkeys(map(layout.setting, means)))
    # Colours go to as many of a setting's last parts as there are colours for.
    cut = next(
        cut
        for cut in range(max(map(len, settings)) + 1)
        if len({setting[cut:] for setting in settings}) <= len(COLOURS)
    )
    coloured = list(dict.fromkeys(setting[cut:] for setting in settings))
    title = _phase_title(means)
    by_panel = grouped(
        sorted(means, key=lambda mean: mean.phase),
        lambda mean: (*title(mean), *layout.setting(mean)[:cut]),
    )
    panels = [
        _Panel(measure, [*words], grouped(some, lambda m: coloured.index(layout.setting(m)[cut:])))
        for words, some in by_panel.items()
    ]
    return _figure(panels, 3, layout, [wrapped(", ".join(s), 60) for s in coloured], notes)


def load_figure(found: dict[Measure, list[Mean]], layout: Layout, notes: list[str]) -> Figure:
    """Measures side by side against the offered load, with a row for each phase."""
    means = [mean for mean in next(iter(found.values())) if not math.isnan(float(layout.x(mean)))]
    settings = list(dict.fromkeys(map(layout.setting, means)))
    phases = sorted({mean.phase for mean in means})
    shown, rows = spread(settings, len(COLOURS)), spread(phases, _MOST_PHASES)
    notes = [
        *notes,
        *_some_of(len(shown), len(settings), "settings"),
        *_some_of(len(rows), len(phases), "phases"),
    ]
    panels = [
        _Panel(
            measure,
            [f"phase {phase}"] * (len(phases) > 1),
            grouped(
                (mean for mean in some if mean.phase == phase and layout.setting(mean) in shown),
                lambda mean: shown.index(layout.setting(mean)),
            ),
        )
        for phase in rows
        for measure, some in found.items()
    ]
    return _figure(panels, len(found), layout, [wrapped(", ".join(s), 60) for s in shown], notes)


def _phase_title(means: list[Mean]) -> Callable[[Mean], list[str]]:
    several = len({mean.phase for mean in means}) > 1
    return lambda mean: [f"phase {mean.phase}"] * several


def _some_of(shown: int, total: int, what: str) -> list[str]:
    return [f"{shown} of {total:,} {what} are shown."] * (shown < total)


def _figure(
    panels: list[_Panel], columns: int, layout: Layout, labels: list[str], notes: list[str]
) -> Figure:
    notes = [*notes, *_some_of(min(len(panels), _MOST_PANELS), len(panels), "panels")]
    panels = spread(panels, _MOST_PANELS)
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    by_measure = grouped(panels, lambda panel: panel.measure)
    width = max(7.0, (3.0 if len(by_measure) == 1 else 4.4) * columns)
    legend_lines = sum(len(label) + 5 for label in labels) // int(9 * width)
    figure = new_figure(width, 2.4 * rows + (2.0 if rows == 1 else 1.2) + 0.2 * legend_lines)
    inches = (width - 0.8 * len(by_measure)) / columns - 0.15
    means = [mean for panel in panels for mean in panel.means]
    # A phase without traffic has no place on an axis of load.
    values = [x for x in dict.fromkeys(map(layout.x, means)) if x == x] or [""]
    first_of: dict[Measure, Axes] = {}
    for number, panel in enumerate(panels):
        ax = figure.add_subplot(rows, columns, number + 1, sharey=first_of.get(panel.measure))
        if first_of.setdefault(panel.measure, ax) is ax:
            scale_y(ax, [mean for one in by_measure[panel.measure] for mean in one.means])
        has_y = number % columns == 0 or len(by_measure) > 1
        xlabel = wrapped(layout.label, int(11 * inches)) * (number >= len(panels) - columns)
        label_axes(ax, xlabel, textwrap.fill(panel.measure.label, 24 if rows > 1 else 32) * has_y)
        ax.tick_params(labelleft=has_y)
        ax.set_title(_title(panel.title, int(12.5 * inches)), size=9.5)
        place = scale_x(ax, values, inches)
        for order, (index, curve) in enumerate(panel.curves.items()):
            placed = [(place[x], mean) for mean in curve if (x := layout.x(mean)) in place]
            _curve(ax, placed, colour(index), order, isinstance(values[0], str))
    entries = [key(label, colour(index), **POINTS) for index, label in enumerate(labels) if label]
    notes += ["Some points lie on top of each other."] * any(map(_hides_a_curve, panels))
    _legend(figure, entries, means, panels[0].measure.theory_word, notes)
    return figure


def _hides_a_curve(panel: _Panel) -> bool:
    curves = [[mean.value for mean in curve] for curve in panel.curves.values()]
    return any(
        len(one) == len(other) and np.allclose(one, other, rtol=0.02, atol=0, equal_nan=True)
        for one, other in combinations(curves, 2)
    )


def _title(parts: list[str], width: int) -> str:
    if len(", ".join(parts)) <= width:
        return wrapped(", ".join(parts), width)
    return "\n".join(wrapped(part, width) for part in parts)


def _curve(ax: Axes, placed: list[tuple[float, Mean]], shade: str, order: int, apart: bool) -> None:
    """`order` is the curve's place in its panel. No line joins values that stand `apart`."""
    if not placed:
        return
    at, value, half_width, theory, is_growing, is_unsettled = np.array(
        sorted(
            (x, mean.value, mean.half_width, mean.theory, mean.is_growing, bool(mean.doubt))
            for x, mean in placed
        )
    ).T
    ax.vlines(at, value - half_width, value + half_width, shade, linewidth=1.1)
    ax.plot(at, np.where(is_unsettled, np.nan, value), color=shade, clip_on=False, **POINTS)
    if is_unsettled.any():
        ax.plot(at[is_unsettled > 0], value[is_unsettled > 0], color=shade, **_UNSETTLED)
    if is_growing.any():
        height = np.full(int(is_growing.sum()), 0.975 - 0.035 * order)
        edge = ax.get_xaxis_transform()
        ax.plot(at[is_growing > 0], height, color=shade, transform=edge, **_GROWING)
    if apart:
        ax.hlines(theory, at - 0.3, at + 0.3, shade, **THEORY)
        return
    ax.plot(at, theory, color=shade, **THEORY)
    known = np.pad(np.isfinite(theory), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        ax.plot(at[alone], theory[alone], color=shade, marker="_", markersize=14, linestyle="none")
    if not known.any():
        ax.plot(at, value, color=shade, linewidth=0.7, alpha=0.45, zorder=1)


def _legend(
    figure: Figure, entries: list[Line2D], means: list[Mean], theory: str, notes: list[str]
) -> None:
    if any(math.isfinite(mean.theory) for mean in means):
        entries.append(key(theory, **THEORY))
    if doubts := sorted({m.doubt for m in means if m.doubt and math.isfinite(m.value)}):
        entries.append(key(f"{' or '.join(doubts)}: no interval", **_UNSETTLED))
    if any(mean.is_growing for mean in means):
        entries.append(key("grows without bound", **_GROWING))
    if any(math.isnan(mean.value) and not mean.is_growing for mean in means):
        notes = [*notes, "A point is left out if some seed has no value for it."]
    if any(math.isfinite(mean.half_width) for mean in means):
        notes = [f"Each point is a {MEANS}.", *notes]
    characters = int(13 * figure.get_figwidth())
    lengths = [max(map(len, str(entry.get_label()).split("\n"))) + 5 for entry in entries]
    if entries or notes:
        figure.legend(
            handles=entries,
            loc="outside upper center",
            ncols=max(1, len(entries) if sum(lengths) < characters else characters // max(lengths)),
            frameon=False,
            title=textwrap.fill(" ".join(notes), characters) or None,
            fontsize=9,
            title_fontsize=8.5,
            columnspacing=1.2,
            handletextpad=0.4,
        )
