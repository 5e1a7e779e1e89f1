"""The plots of a sweep: means over seeds with their intervals, and theory beside them."""

import math
import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from analysis.plots.axes import key, label_axes
from analysis.plots.means import Mean, means_over_seeds
from analysis.plots.node_colours import labels_of, spread
from analysis.plots.style import COLOURS, THEORY, colour, new_figure, plain, save, shortened

_SETTLING, _NOISE = "settling time (rounds)", "standard deviation of $p$"
_MEASURES = {
    "p_mean": ("p_limit", "mean $p$", "limit"),
    "share": ("p_optimal", "share of wins", "optimum"),
    "mean_wait": ("mean_wait_theory", "mean wait", "exact"),
    "settling_rounds": ("settling_rounds_theory", _SETTLING, "predicted"),
    "p_sd": ("p_sd_theory", _NOISE, "predicted"),
}
_MOST_PANELS, _MOST_TICKS = 12, 7
_POINTS: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": "none"}
_MEANS = "mean over seeds, with its 95% interval"
K = TypeVar("K")


def write_sweep_plots(table: pa.Table, keys: list[str], folder: Path) -> None:
    for name, figure in sweep_figures(table, keys).items():
        save(figure, folder, name)


def sweep_figures(table: pa.Table, keys: list[str]) -> dict[str, Figure]:
    """The key with the most values runs along the x axis, and the others over the panels."""
    varied = [key for key in keys if len(table[key].unique()) > 1]
    varied.sort(key=lambda key: len(table[key].unique()))
    failed = len(table) - table["error"].null_count
    notes = [f"Failed runs are left out ({failed:,})."] * bool(failed)
    found = {
        measure: means
        for measure, (theory, _, _) in _MEASURES.items()
        for means in [means_over_seeds(table, varied, measure, theory)]
        if any(mean.value > 1e-12 for mean in means)
    }
    figures = {name: _panels(found[name], varied, *_MEASURES[name][1:], notes) for name in found}
    has_both = found.keys() >= {"settling_rounds", "p_sd"}
    if varied and has_both and (pairs := _joiners(found["settling_rounds"], found["p_sd"])):
        figures["trade-off"] = _trade_off(pairs, varied, notes)
    return figures


def _grouped(means: Iterable[Mean], by: Callable[[Mean], K]) -> dict[K, list[Mean]]:
    groups: dict[K, list[Mean]] = {}
    for mean in means:
        groups.setdefault(by(mean), []).append(mean)
    return groups


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else plain(shortened(str(value), 40))


def _setting(mean: Mean, keys: list[str]) -> tuple[str, ...]:
    names = (plain(shortened(key.removeprefix("algorithm."), 36)) for key in keys)
    return tuple(
        f"{name} = {_text(mean.point[key])}" for name, key in zip(names, keys, strict=True)
    )


def _panels(
    means: list[Mean], varied: list[str], ylabel: str, theory: str, notes: list[str]
) -> Figure:
    others, along = varied[:-1], varied[-1] if varied else None
    names = list(dict.fromkeys(mean.name for mean in means))
    labels, shown = dict(zip(names, labels_of(names), strict=True)), spread(names, len(COLOURS))
    by_phase = sorted(means, key=lambda mean: mean.phase)
    panels = _grouped(by_phase, lambda mean: (mean.phase, *(mean.point[key] for key in others)))
    phases = len({mean.phase for mean in means})
    notes = [
        *notes,
        *[f"{len(shown)} of {len(names):,} nodes are shown."] * (len(shown) < len(names)),
        *[f"{_MOST_PANELS} of {len(panels):,} panels are shown."] * (len(panels) > _MOST_PANELS),
    ]
    if any(math.isnan(mean.value) for mean in means):
        notes.append("A point is left out if some seed has no value for it.")
    count = min(len(panels), _MOST_PANELS)
    columns = min(count, len(panels) // phases if 1 < len(panels) // phases <= 4 else 3)
    rows = math.ceil(count / columns)
    figure = new_figure(max(7.0, 3.0 * columns), 2.3 * rows + (2.0 if count == 1 else 1.0))
    values = list(dict.fromkeys(mean.point.get(along or "", "") for mean in means))
    for number, panel in enumerate(spread(list(panels.values()), count)):
        ax = figure.add_subplot(rows, columns, number + 1, sharey=next(iter(figure.axes), None))
        xlabel = plain(shortened(along or "", 40)) * (number >= count - columns)
        label_axes(ax, xlabel, ylabel * (number % columns == 0))
        ax.tick_params(labelsize=8.5, labelleft=number % columns == 0)
        title = [f"phase {panel[0].phase}"] * (phases > 1) + [*_setting(panel[0], others)]
        ax.set_title(("\n" if len("".join(title)) > 32 else ", ").join(title), size=9.5)
        place = _x_axis(ax, values)
        for name, series in _grouped(panel, lambda mean: mean.name).items():
            if name in shown:
                x = [place[mean.point.get(along or "", "")] for mean in series]
                _series(ax, x, series, colour(shown.index(name)), isinstance(values[0], str))
    figure.axes[0].set_ylim(bottom=0)
    entries = [key(labels[name], colour(shown.index(name)), **_POINTS) for name in shown]
    entries += [key(theory, **THEORY)] * any(math.isfinite(mean.theory) for mean in means)
    figure.legend(
        handles=entries,
        loc="outside upper center",
        ncols=len(entries) if sum(len(labels[name]) + 6 for name in shown) < 70 else 3,
        frameon=False,
        title=textwrap.fill(" ".join([f"Each point is a {_MEANS}.", *notes]), 100),
        fontsize=9,
        title_fontsize=8.5,
    )
    return figure


def _x_axis(ax: Axes, values: list[Any]) -> dict[Any, float]:
    """Set the axis up, and return the place of each value on it."""
    if isinstance(values[0], str | bool):
        labels = [_text(value) for value in values]
        style: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
        ticks = spread(range(len(values)), 2 * _MOST_TICKS)
        slanted = max(map(len, labels)) * len(ticks) > 32
        ax.set_xticks(ticks, [labels[tick] for tick in ticks], **(style if slanted else {}))
        ax.set_xlim(-0.5, len(values) - 0.5)
        return {value: place for place, value in enumerate(values)}
    ordered = sorted(values)
    if ordered[0] > 0 and ordered[-1] >= 10 * ordered[0] and np.median(values) < 0.4 * ordered[-1]:
        ax.set_xscale("log")
        ax.minorticks_off()
    ends = ax.xaxis.get_transform().transform(np.array(ordered, float))
    if len(values) <= _MOST_TICKS and np.all(np.diff(ends) > 0.15 * np.ptp(ends)):
        ax.set_xticks(ordered, map(_text, ordered))
    return {value: value for value in values}


def _series(ax: Axes, x: list[float], series: list[Mean], shade: str, apart: bool) -> None:
    at, value, half_width, theory = np.array(
        sorted((a, *m[3:]) for a, m in zip(x, series, strict=True))
    ).T
    ax.vlines(at, value - half_width, value + half_width, shade, linewidth=1.1)
    ax.plot(at, value, color=shade, **_POINTS)
    if apart:
        ax.hlines(theory, at - 0.3, at + 0.3, shade, **THEORY)
    else:
        lone: dict[str, Any] = (
            {"marker": "_", "markersize": 14} if np.isfinite(theory).sum() == 1 else {}
        )
        ax.plot(at, theory, color=shade, **THEORY, **lone)


def _joiners(settling: list[Mean], noise: list[Mean]) -> list[tuple[Mean, Mean]]:
    """At each grid point, the node that joined last, in the phase that it opened."""
    present = {(*mean.point.values(), mean.phase, mean.name) for mean in settling}
    latest = {
        tuple(time.point.values()): (time, sd)
        for time, sd in sorted(zip(settling, noise, strict=True), key=lambda pair: pair[0].phase)
        if time.phase > 1 and (*time.point.values(), time.phase - 1, time.name) not in present
    }
    drawable = any(time.value > 0 and sd.value > 1e-12 for time, sd in latest.values())
    return list(latest.values()) if drawable else []


def _trade_off(pairs: list[tuple[Mean, Mean]], varied: list[str], notes: list[str]) -> Figure:
    figure = new_figure(7.0, 4.6)
    ax = figure.add_subplot()
    label_axes(ax, f"the joining node's {_SETTLING}", f"its {_NOISE}")
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        axis.set_minor_formatter(NullFormatter())
    curves: dict[tuple[str, ...], list[tuple[Mean, Mean]]] = {}
    for time, sd in pairs:
        curves.setdefault(_setting(time, varied[:-1]), []).append((time, sd))
    shown = spread(list(curves), len(COLOURS))
    entries = []
    for number, setting in enumerate(shown):
        curve = curves[setting]
        (x, dx, x_theory), (y, dy, y_theory) = np.array(
            [(t[3:], s[3:]) for t, s in curve]
        ).transpose(1, 2, 0)
        ax.errorbar(x, y, dy, dx, color=colour(number), elinewidth=1.1, **_POINTS)
        order = np.argsort(x_theory)
        ax.plot(x_theory[order], y_theory[order], color=colour(number), marker="x", ms=4, **THEORY)
        entries += [key(", ".join(setting), colour(number), **_POINTS)] * bool(setting)
    drawn = [pair for pair in pairs if pair[0].value > 0 and pair[1].value > 0]
    top = {
        time.point[varied[-1]]: (time, sd) for time, sd in sorted(drawn, key=lambda p: p[1].value)
    }
    for time, sd in spread(list(top.values()), _MOST_TICKS):
        at, label = (time.value, sd.value), _setting(time, varied[-1:])[0]
        ax.annotate(label, at, (5, 6), textcoords="offset points", size=8.5)
    ax.margins(0.16, 0.1)
    notes = [
        *notes,
        *[f"{len(shown)} of {len(curves):,} settings are shown."] * (len(shown) < len(curves)),
        *["Points at which some seed did not settle, or none had to, are left out."]
        * (len(drawn) < len(pairs)),
    ]
    entries += [key(_MEANS, **_POINTS), key("predicted", marker="x", ms=4, **THEORY)]
    title = textwrap.fill(" ".join(notes), 90) or None
    columns = len(entries) if sum(len(str(e.get_label())) + 4 for e in entries) < 100 else 2
    figure.legend(
        handles=entries,
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        fontsize=8.5,
        title=title,
        title_fontsize=8.5,
        columnspacing=1.0,
        handletextpad=0.3,
    )
    return figure
