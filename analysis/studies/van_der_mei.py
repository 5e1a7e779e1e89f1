"""The ten-queue example of van der Mei and Levy: Figures 4 to 6, and the numbers behind them."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

from analysis.plots import style
from analysis.polling.solve import solve_polling
from analysis.studies.study import Study, Table
from csma_core.config.models import Model

CITATION = (
    "van der Mei and Levy, “Polling systems in heavy traffic: Exhaustiveness of service policies” "
    "(1997)"
)
_SERVICES = [(5.5, 100)] + [(0.5, 1)] * 9
_SWITCHOVER_SQUARES = {
    "constant": [25] * 10,
    "variable": [25, 25, 25, 25, 25, 1025, 25, 225, 25, 25],
}
_UNEVEN_R = [1, 0.5, 1, 0.3, 1, 0.1, 1, 1, 1, 1]
_GATED, _FRACTIONAL = "binomial-gated", "fractional-exhaustive"
_POLICIES = "gated", "fractional-exhaustive, matched to gated", "fractional-exhaustive, r = 1"
_SHOWN_QUEUES = 1, 6
_CLAIMED_LOAD, _CLAIMED_ERROR = 0.8, 10
_Rows = list[list[str | float | None]]


def _solve(load: float, kind: str, r: list[float], switchovers: str) -> dict[str, Any]:
    squares = _SWITCHOVER_SQUARES[switchovers]
    queues = [
        {
            "arrival_rate": load / 10,
            "service": {"kind": "moments", "mean": b, "second_moment": b2},
            "switchover": {"kind": "moments", "mean": 5, "second_moment": s2},
            "discipline": {"kind": kind, "r": chance},
        }
        for (b, b2), s2, chance in zip(_SERVICES, squares, r, strict=True)
    ]
    return solve_polling(Model.model_validate({"queues": queues}))


def _scaled_wait(policy: str, queue: int, load: float) -> float:
    """(1 − ρ)E[W], and its limit at load 1. Queues are counted from 1, as in the paper."""
    matched = [1 / (1 + load * b / 10) for b, _ in _SERVICES]
    r = matched if policy == _POLICIES[1] else [1.0] * 10
    kind = _GATED if policy == _POLICIES[0] else _FRACTIONAL
    if load == 1:  # any stable load has the same limit
        return float(_solve(0.5, kind, r, "variable")["heavy_traffic_limit"][queue - 1])
    return float((1 - load) * _solve(load, kind, r, "variable")["mean_wait"][queue - 1])


def _worst_error(kind: str, switchovers: str, load: float) -> float:
    return float(100 * max(_solve(load, kind, _UNEVEN_R, switchovers)["approximation_error"]))


def _load_at_claimed_error(kind: str, switchovers: str) -> float:
    error = partial(_worst_error, kind, switchovers)
    return float(brentq(lambda load: error(load) - _CLAIMED_ERROR, 0.5, 0.99, xtol=1e-6))


def _exhaustiveness_table() -> Table:
    loads = 0.5, 0.9, 0.99, 1
    rows: _Rows = [
        [policy, queue, *(_scaled_wait(policy, queue, load) for load in loads)]
        for policy in _POLICIES
        for queue in _SHOWN_QUEUES
    ]
    return Table(
        "equal-exhaustiveness",
        "Figure 4 in numbers: (1 − ρ)E[W]",
        ["discipline", "queue", *(f"ρ = {load}" for load in loads[:-1]), "limit"],
        rows,
        "The paper prints only the plot. It states that the first two disciplines share a limit.",
    )


def _error_table() -> Table:
    loads = 0.7, 0.8, 0.85, 0.9, 0.95, 0.99
    rows: _Rows = [
        [
            kind,
            switchovers,
            *(_worst_error(kind, switchovers, load) for load in loads),
            _CLAIMED_LOAD if kind == _GATED else "“quite similar”",
            _load_at_claimed_error(kind, switchovers),
        ]
        for kind in (_GATED, _FRACTIONAL)
        for switchovers in _SWITCHOVER_SQUARES
    ]
    claim = [f"under {_CLAIMED_ERROR}% from ρ, {whose}" for whose in ("printed", "ours")]
    return Table(
        "approximation-error",
        "Figures 5 and 6 in numbers: error of [37] at the worst queue, in %",
        ["discipline", "switch-overs", *(f"ρ = {load}" for load in loads), *claim],
        rows,
        "The paper prints only the plots, and the claim in the last column but one.",
    )


def _exhaustiveness_figure() -> Figure:
    figure, loads = style.new_figure(9), np.linspace(0.1, 1, 37)
    panels = figure.subplots(1, len(_SHOWN_QUEUES), sharey=True)
    for axes, queue in zip(panels, _SHOWN_QUEUES, strict=True):
        for index, policy in enumerate(_POLICIES):
            waits = [_scaled_wait(policy, queue, load) for load in loads]
            look = {"color": style.colour(index), "marker": "o", "markevery": [-1]}
            axes.plot(loads, waits, label=policy, **look, **style.THEORY)
        axes.set(xlabel="total load ρ", title=f"queue {queue}")
    panels[0].set_ylabel("scaled mean wait (1 − ρ)E[W]")
    panels[1].legend(loc="lower left")
    figure.suptitle("Figure 4: equal exhaustiveness gives equal limits (dots)")
    return figure


def _error_figure(number: int, kind: str) -> Figure:
    figure, loads = style.new_figure(), np.linspace(0.5, 0.999, 51)
    axes = figure.subplots()
    for index, switchovers in enumerate(_SWITCHOVER_SQUARES):
        errors = [_worst_error(kind, switchovers, load) for load in loads]
        label = f"{switchovers} switch-overs"
        axes.plot(loads, errors, color=style.colour(index), label=label, **style.THEORY)
    axes.axhline(_CLAIMED_ERROR, color="grey", linewidth=0.6)
    axes.set(xlabel="total load ρ", ylabel="error at the worst queue, %", ylim=(0, None))
    axes.set_title(f"Figure {number}: the approximation [37] under {kind} service")
    axes.legend()
    return figure


def study() -> Study:
    """The paper's Figures 4 to 6, with their numbers."""
    figures = {
        "figure-4": _exhaustiveness_figure(),
        "figure-5": _error_figure(5, _GATED),
        "figure-6": _error_figure(6, _FRACTIONAL),
    }
    main = _error_table()
    loads = np.array([row[-1] for row in main.rows], float)
    finding = (
        f"The heavy-traffic approximation is within {_CLAIMED_ERROR}% from a load between "
        f"{loads.min():.2f} and {loads.max():.2f}, by case. The paper says from {_CLAIMED_LOAD}."
    )
    return Study(CITATION, finding, [main, _exhaustiveness_table()], figures)
