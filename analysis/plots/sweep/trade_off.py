"""Settling time after a join against the noise in p."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from analysis.plots.axes import key, label_axes
from analysis.plots.node_colours import spread
from analysis.plots.style import COLOURS, THEORY, colour, new_figure
from analysis.plots.sweep.layout import Layout, grouped, in_words, short_key
from analysis.plots.sweep.means import Mean
from analysis.plots.sweep.panels import MEANS, POINTS
from analysis.plots.sweep.scales import number_log_axis, wrapped

SETTLING, NOISE = "settling time (rounds)", "standard deviation of $p$"
_MOST_LABELS = 7


def joiners(settling: list[Mean], noise: list[Mean]) -> list[tuple[Mean, Mean]]:
    """At each grid point, the node that joined last, in the phase that it opened."""
    present = {(*mean.point.values(), mean.phase, mean.name) for mean in settling}
    latest = {
        tuple(time.point.values()): (time, sd)
        for time, sd in sorted(zip(settling, noise, strict=True), key=lambda pair: pair[0].phase)
        if time.phase > 1 and (*time.point.values(), time.phase - 1, time.name) not in present
    }
    drawable = any(time.value > 0 and sd.value > 1e-12 for time, sd in latest.values())
    return list(latest.values()) if drawable else []


def trade_off_figure(pairs: list[tuple[Mean, Mean]], layout: Layout, notes: list[str]) -> Figure:
    """A curve for each setting, along which the layout's own keys change."""
    figure = new_figure(7.0, 4.6)
    ax = figure.add_subplot()
    label_axes(ax, f"the joining node's {SETTLING}", f"its {NOISE}")
    ax.set(xscale="log", yscale="log")
    curves = grouped(pairs, lambda pair: layout.setting(pair[0]))
    shown = spread(list(curves), len(COLOURS))
    entries = []
    for number, setting in enumerate(shown):
        curve = curves[setting]
        (x, dx, x_theory), (y, dy, y_theory) = np.array(
            [(t[3:6], s[3:6]) for t, s in curve]
        ).transpose(1, 2, 0)
        ax.errorbar(x, y, dy, dx, color=colour(number), elinewidth=1.1, **POINTS)
        order = np.argsort(x_theory)
        ax.plot(x_theory[order], y_theory[order], color=colour(number), marker="x", ms=4, **THEORY)
        entries += [key(wrapped(", ".join(setting), 45), colour(number), **POINTS)] * bool(setting)
    drawn = [pair for pair in pairs if pair[0].value > 0 and pair[1].value > 0]
    top = {layout.x(time): (time, sd) for time, sd in sorted(drawn, key=lambda p: p[1].value)}
    for time, sd in spread(list(top.values()), _MOST_LABELS):
        label = ", ".join(f"{short_key(k)} = {in_words(time.point[k])}" for k in layout.keys)
        at = time.value, sd.value
        ax.annotate(wrapped(label, 30), at, (5, 6), textcoords="offset points", size=8.5)
    ax.margins(0.16, 0.1)
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        number_log_axis(axis, high / low)
    notes = [
        *notes,
        *[f"{len(shown)} of {len(curves):,} settings are shown."] * (len(shown) < len(curves)),
        *["Points at which some seed did not settle, or none had to, are left out."]
        * (len(drawn) < len(pairs)),
    ]
    entries += [key(MEANS, **POINTS), key("predicted", marker="x", ms=4, **THEORY)]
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
