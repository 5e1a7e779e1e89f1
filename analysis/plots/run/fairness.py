"""How the nodes shared the channel in the last phase: over all of it, and over a few turns."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from analysis.measure.fairness import short_term_fairness
from analysis.plots.axes import INK, key, label_axes, legend_on_top, log_scale, plain_numbers
from analysis.plots.run.waits import MEASURED, name_ticks
from analysis.plots.style import THEORY, WHOLE_NETWORK
from analysis.plots.view import View

_MOST_NAMED, _CROWD = 16, 60


def why_no_fairness(view: View) -> str | None:
    """A clause, if the last successes say nothing of fairness."""
    nodes = len(view.columns_in[-1])
    if nodes < 2:
        return "a lone node shares with nobody"
    if len(view.run.state.last_winners) < 2 * nodes:
        return "too few of the last successes are on record"
    return None


def fairness(view: View, ax: Axes) -> None:
    """Jain's index of the nodes' successes within a sliding window, against its length."""
    nodes, winners = len(view.columns_in[-1]), np.array(view.run.state.last_winners)
    most = min(100, len(winners) // (2 * nodes))
    per_node = np.unique(np.geomspace(1, most, 16).round().astype(int))
    lengths = per_node * nodes
    measured = [short_term_fairness(winners, nodes, length) for length in lengths]
    label_axes(ax, "length of the window, in successes per node", "Jain's index within the window")
    ax.plot(per_node, measured, color=WHOLE_NETWORK, marker="o", markersize=3.5, linewidth=1.5)
    # The mean of Σx² over independent draws is L + L(L − 1)/n.
    ax.plot(per_node, lengths / (lengths + nodes - 1), color=INK, **THEORY)
    log_scale(ax.xaxis)
    ax.set(xlim=(0.9, 1.1 * max(most, 2)), ylim=(0, 1.02))
    entries = [
        key(f"the last {len(winners):,} successes", WHOLE_NETWORK, marker="o", markersize=3.5),
        key("equal and independent chances (approximate)", **THEORY),
    ]
    legend_on_top(ax, entries)
    ax.set_yticks(np.linspace(0, 1, 6))
    plain_numbers(ax.yaxis)


def airtime(view: View, ax: Axes) -> None:
    """Each node's airtime and goodput in the last phase, beside theory."""
    entries, columns = view.summary["phases"][-1]["nodes"], view.columns_in[-1]
    keys = "airtime", "goodput", "airtime_theory", "goodput_theory"
    held, through, *theory = np.array([[node[k] for k in keys] for node in entries], float).T
    is_named, crowded = len(entries) <= _MOST_NAMED, len(entries) > _CROWD
    at = np.arange(len(entries)) + (not is_named)
    phase = f" (phase {len(view.first_rounds):,})" * (len(view.first_rounds) > 1)
    label_axes(ax, ("node" if is_named else "node, by its number") + phase, "share of time")
    shades = [view.colours.of_node[column] for column in columns]
    style: dict[str, Any] = {"s": 7 if crowded else 30, "rasterized": len(at) > 1000, "zorder": 2.5}
    legend: list[Artist] = [key("airtime", **MEASURED)]
    ax.scatter(at, held, c=shades, **style)
    if has_losses := bool((through < held).any()):
        ax.scatter(
            at,
            np.where(through < held, through, np.nan),
            marker="v",
            facecolors="white",
            edgecolors=shades,
            **style,
        )
        legend.append(key("goodput", **MEASURED | {"marker": "v", "markerfacecolor": "white"}))
    theory[1][theory[1] == theory[0]] = np.nan
    for levels in theory[: 1 + has_losses]:
        line: dict[str, Any] = {"linewidth": 1.6, "zorder": 2.6} if crowded else THEORY
        ax.hlines(levels, at - 0.4, at + 0.4, INK, rasterized=len(at) > 1000, **line)
    has_theory = bool(np.isfinite(theory).any())
    legend += [key(view.theory_label, **THEORY)] * has_theory
    if is_named:
        name_ticks(ax, [view.colours.labels[column] for column in columns])
    else:
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    plain_numbers(ax.yaxis)
    ax.set_ylim(0, 1.06 * max(ax.dataLim.y1, 0) or 1)
    legend_on_top(ax, legend, ["Theory has no value here."] * (not has_theory))
