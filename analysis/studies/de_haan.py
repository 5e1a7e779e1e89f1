"""§5 of de Haan et al.: how dependent are three equal queues under an autonomous server?"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.plots.style import THEORY, colour, new_figure
from analysis.studies.study import Study, Table
from analysis.timed.solve import solve_timed
from csma_core.config.laws import Deterministic, Exponential, Law
from csma_core.config.models import Model, Queue
from csma_core.errors import InputError

_SERVICES: dict[str, Law] = {
    "exponential": Exponential(mean=1),
    "deterministic": Deterministic(value=1),
}
_TABULATED = [(0.15, visit) for visit in (0.1, 0.5, 1, 2, 5, 10)] + [(0.3, 1)]
_RATES = (0.03, 0.06, 0.09, 0.12, 0.15, 0.2, 0.25, 0.3)
_VISITS = (0.1, 0.5, 0.75, 1, 2, 3, 5, 7.5, 10)
_RATE_LABEL, _VISIT_LABEL = "total arrival rate Λ", "mean visit time 1/ξ"


@cache
def _solve(service: str, rate: float, visit: float) -> dict[str, Any] | None:
    """None if the queues are unstable."""
    queue = Queue(arrival_rate=rate / 3, service=_SERVICES[service], visit=Exponential(mean=visit))
    model = Model(kind="autonomous", queues=(queue,) * 3)
    try:
        return solve_timed(model, percentiles=())
    except InputError:
        return None


def _theta(solution: dict[str, Any] | None) -> float | None:
    """By symmetry it is the same wherever the server is."""
    return None if solution is None else solution["theta_given_server_at"][0]


def _correlations(solution: dict[str, Any] | None) -> list[float]:
    assert solution is not None  # exponential service loses nothing by restarting
    return [matrix[0][1] for matrix in solution["correlation_given_server_at"]]


def _table() -> Table:
    rows: list[list[str | float | None]] = []
    for rate, visit in _TABULATED:
        random, fixed = (_solve(service, rate, visit) for service in _SERVICES)
        theta = "unstable" if fixed is None else _theta(fixed)
        rows.append([rate, visit, _theta(random), *_correlations(random), theta])
    correlations = [f"correlation, server at {j}" for j in (1, 2, 3)]
    return Table(
        "dependence",
        "Three equal queues: distance θ from independence, and correlation of queues 1 and 2",
        ["Λ", "mean visit", "θ, exponential", *correlations, "θ, deterministic"],
        rows,
        "The paper gives these as plots only. Service has mean 1, and is exponential for the "
        "correlations. θ has no factor ½.",
    )


def _curve(axes: Axes, x: Sequence[float], y: Any, index: int, label: str) -> None:
    axes.plot(x, np.array(y, float), marker="o", ms=3, color=colour(index), label=label, **THEORY)


def _correlation_figure() -> Figure:
    figure = new_figure(10, 4)
    left, right = figure.subplots(1, 2)
    for axes, x, settings in (
        (left, _RATES, [(rate, 1) for rate in _RATES]),
        (right, _VISITS, [(0.15, visit) for visit in _VISITS]),
    ):
        rows = [_correlations(_solve("exponential", *each)) for each in settings]
        for j, column in enumerate(zip(*rows, strict=True)):
            _curve(axes, x, column, j, f"server at queue {j + 1}")
        axes.set_ylabel("correlation of queues 1 and 2")
        axes.legend()
    left.set(xlabel=_RATE_LABEL, title="Figure 1: mean visit 1")
    right.set(xlabel=_VISIT_LABEL, title="Figure 2: Λ = 0.15")
    return figure


def _distance_figure(service: str, number: int) -> Figure:
    def theta(rate: float, visit: float) -> float | None:
        return _theta(_solve(service, rate, visit))

    figure = new_figure(10, 4)
    left, right = figure.subplots(1, 2)
    for index, visit in enumerate((0.75, 1, 2)):
        _curve(left, _RATES, [theta(rate, visit) for rate in _RATES], index, f"1/ξ = {visit}")
    for index, rate in enumerate((0.03, 0.09, 0.15)):
        _curve(right, _VISITS, [theta(rate, visit) for visit in _VISITS], index, f"Λ = {rate}")
    for offset, (axes, label) in enumerate([(left, _RATE_LABEL), (right, _VISIT_LABEL)]):
        title = f"Figure {number + offset}: {service} service"
        axes.set(xlabel=label, ylabel="distance θ from independence", title=title)
        axes.set(xlim=(0, None), ylim=(0, None))
        axes.legend()
    return figure


def study() -> Study:
    """The paper's figures of how the queues depend on each other."""
    main = _table()
    distances = np.array([row[2] for row in main.rows], float)
    return Study(
        'De Haan, Boucherie and van Ommeren, "A polling model with an autonomous server", 2009',
        f"Under exponential service, the queues' distance θ from independence runs from "
        f"{distances.min():.2g} to {distances.max():.2g} in these cases.",
        [main],
        {
            "correlation": _correlation_figure(),
            "distance-exponential": _distance_figure("exponential", 3),
            "distance-deterministic": _distance_figure("deterministic", 5),
        },
    )
