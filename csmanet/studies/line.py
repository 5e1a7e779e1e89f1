"""Fairness on a line, on which each node hears only its two neighbours."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from analysis.arrays import Floats
from analysis.plots.axes import key, label_axes
from analysis.plots.style import THEORY, colour, new_figure
from analysis.studies.study import Study, Table
from csmanet.studies.channel_runs import measured_phase

NODES, BACKOFF_RATE, TARGET = 5, 30, 0.4
FIXED, ADAPTIVE, TARGETED, PROPORTIONAL = (
    "fixed p = 0.2",
    "Algorithm 5.1",
    f"target share {TARGET}",
    "proportional fairness",
)
_SETTINGS: dict[str, dict[str, Any]] = {
    FIXED: {"algorithm": {"kind": "fixed"}, "p": 0.2},
    ADAPTIVE: {"algorithm": {"M": 35, "step": 1 / 2000}, "gamma": 0.1},
    TARGETED: {"algorithm": {"kind": "target-share"}, "target": TARGET},
    PROPORTIONAL: {"algorithm": {"kind": "target-share"}},
}
_FIGURES = ("least share", "Jain's index", "sum")
_ROUNDS = 4_000_000


class _Shares(NamedTuple):
    """Each node's share of time. Theory is NaN where it predicts none."""

    measured: Floats
    theory: Floats


def study() -> Study:
    """A line of saturated nodes under each policy, with the product form beside it."""
    found = {policy: _shares(settings) for policy, settings in _SETTINGS.items()}
    overall = Table(
        "line",
        "Shares of time",
        ["policy", *(f"{what}{end}" for what in _FIGURES for end in ("", " (theory)"))],
        [
            [policy, *(_known(how(own)) for how in (np.min, _jain, np.sum) for own in shares)]
            for policy, shares in found.items()
        ],
        "Jain's index is 1 if all shares are equal. The sum can be above 1, since nodes that do "
        "not hear each other transmit at once.",
    )
    by_node = Table(
        "line-by-node",
        "Each node's share of time",
        ["policy", "node", "measured", "theory"],
        [
            [policy, node + 1, _known(shares.measured[node]), _known(shares.theory[node])]
            for policy, shares in found.items()
            for node in range(NODES)
        ],
    )
    least = {policy: f"{shares.measured.min():.2g}" for policy, shares in found.items()}
    return Study(
        f"A line of {NODES} saturated nodes, with turns of length 1 and ν0 = {BACKOFF_RATE}",
        f"The node that fares worst transmits for a share {least[FIXED]} of the time under fixed "
        f"p, {least[ADAPTIVE]} under {ADAPTIVE}, and {least[TARGETED]} under the "
        "target-share rule.",
        [overall, by_node],
        {"line": _figure(found)},
    )


def _shares(settings: dict[str, Any]) -> _Shares:
    phase = measured_phase(
        {
            "rounds": _ROUNDS,
            "medium": {"layout": "line", "backoff_rate": BACKOFF_RATE},
            "nodes": [{"name": "node", "count": NODES} | settings],
        }
    )
    columns = ("airtime", "airtime_theory")
    return _Shares(*(np.array([node[key] for node in phase["nodes"]], float) for key in columns))


def _jain(shares: Floats) -> float:
    return float(shares.mean() ** 2 / (shares**2).mean())


def _known(value: Any) -> float | None:
    return None if np.isnan(value) else float(value)


def _figure(found: dict[str, _Shares]) -> Figure:
    figure = new_figure(9.0, 3.4)
    places = np.arange(1, NODES + 1)
    panels = figure.subplots(1, len(found), sharey=True)
    for index, (ax, (policy, shares)) in enumerate(zip(panels, found.items(), strict=True)):
        label_axes(ax, "node", "share of time" * (index == 0))
        ax.bar(places, shares.measured, 0.6, color=colour(index))
        ax.hlines(shares.theory, places - 0.45, places + 0.45, "black", **THEORY)
        ax.set(xticks=places, ylim=(0, 1))
        ax.set_title(policy + "\n(no single limit)" * bool(np.isnan(shares.theory).all()), size=10)
    entries = [key("theory", "black", **THEORY)]
    figure.legend(handles=entries, loc="outside upper center", frameon=False)
    return figure
