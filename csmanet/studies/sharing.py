"""One set of traffic on four kinds of channel: CSMA, a token ring, one packet per turn, slices."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from analysis.plots.style import THEORY, colour, new_figure
from analysis.polling.solve import solve_polling
from analysis.scenario.polling_model import polling_model
from analysis.studies.study import Study, Table
from analysis.timed.solve import solve_timed
from csma_core.config.disciplines import KLimited
from csma_core.config.laws import Exponential
from csma_core.config.models import Model
from csma_core.config.scenario import Scenario
from csma_core.errors import InputError
from csmanet.inputs.sources import load_scenario
from csmanet.simulator.estimates import simulate_model
from csmanet.simulator.theory import time_scales
from csmanet.studies.emulating import emulated_waits

LOADS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
SCHEMES = CSMA, CYCLIC, LIMITED, TIMED = (
    "CSMA with Algorithm 5.1",
    "cyclic polling",
    "cyclic, 1-limited",
    "timed visits",
)
# The mean time of all the slices of one cycle. Each queue's part follows its load.
_SLICES = 4.0
_ROUNDS = 1_500_000


class _Point(NamedTuple):
    """The mean sojourn of all packets."""

    scheme: str
    load: float
    exact: float | None
    measured: float | None
    ci95: float | None


def study() -> Study:
    """Every scheme at every load, solved where possible and measured."""
    scenario = load_scenario("shared-channel").until(_ROUNDS)
    points = [_point(scheme, scenario, load) for scheme in SCHEMES for load in LOADS]
    table = Table(
        "sharing",
        "Mean time from a packet's arrival until it is sent in full",
        ["scheme", "load", "exact", "measured", "± 95%"],
        [list(point) for point in points],
        "Every switch-over has the law of CSMA's idle gap. An empty row is an unstable system. "
        "The interval is the mean of the nodes' own, which errs on the wide side.",
    )
    load = LOADS[len(LOADS) // 2]
    times = {point.scheme: point.measured for point in points if point.load == load}
    return Study(
        'The traffic of the bundled scenario "shared-channel", scaled to each load',
        f"At a load of {load}, a packet is sent in full after {times[CSMA]:.3g} on average under "
        f"{CSMA}, and after {times[CYCLIC]:.3g} under {CYCLIC}.",
        [table],
        {"sharing": _figure(scenario, points)},
    )


def _at_load(scenario: Scenario, load: float) -> Scenario:
    factor = load / sum(node.load for node in scenario.nodes)
    nodes = tuple(
        node.model_copy(update={"arrival_rate": factor * (node.arrival_rate or 0)})
        for node in scenario.nodes
    )
    return scenario.model_copy(update={"nodes": nodes})


def _model(scheme: str, scenario: Scenario, load: float) -> Model | None:
    """None if the scheme cannot carry the load."""
    model = polling_model(_at_load(scenario, load).nodes, scenario.medium)
    if scheme == CSMA:
        return model
    queues = model.queues
    if scheme == LIMITED:
        queues = tuple(own.model_copy(update={"discipline": KLimited(k=1)}) for own in queues)
    if scheme == TIMED:
        queues = tuple(
            own.model_copy(update={"visit": Exponential(mean=_SLICES * own.load / load)})
            for own in queues
        )
    model = Model(kind="autonomous" if scheme == TIMED else "polling", queues=queues)
    try:
        time_scales(model)
    except InputError:
        return None
    return model


def _overall(model: Model, values: Sequence[Any] | None) -> float | None:
    if values is None or None in values:
        return None
    return float(np.average(values, weights=[queue.arrival_rate for queue in model.queues]))


def _exact(model: Model | None) -> float | None:
    if model is None:
        return None
    if model.kind == "polling":
        return _overall(model, solve_polling(model)["mean_sojourn"])
    return _overall(model, solve_timed(model, joint=False, percentiles=())["mean_sojourn"])


def _point(scheme: str, scenario: Scenario, load: float) -> _Point:
    if (model := _model(scheme, scenario, load)) is None:
        return _Point(scheme, load, None, None, None)
    if scheme == CSMA:
        nodes = emulated_waits(_at_load(scenario, load))
        pairs = zip(nodes, model.queues, strict=True)
        means = [node["mean_wait"] + queue.service.mean for node, queue in pairs]
        widths = [node["mean_wait_ci95"] for node in nodes]
    else:
        found = simulate_model(model, seed=scenario.seed)
        means, widths = found["mean_sojourn"], found["mean_sojourn_ci95"]
    return _Point(scheme, load, _exact(model), _overall(model, means), _overall(model, widths))


def _figure(scenario: Scenario, points: list[_Point]) -> Figure:
    figure = new_figure()
    ax = figure.subplots()
    grid = np.linspace(LOADS[0], LOADS[-1], 36).tolist()
    for index, scheme in enumerate(SCHEMES):
        own = [point[1:] for point in points if point.scheme == scheme]
        loads, exact, measured, ci95 = np.array(own, float).T
        label = scheme + " (simulated only)" * bool(np.isnan(exact).all())
        ax.errorbar(loads, measured, ci95, fmt="os^D"[index], color=colour(index), label=label)
        curve = np.array([_exact(_model(scheme, scenario, load)) for load in grid], float)
        ax.plot(grid, curve, color=colour(index), **THEORY)
    ax.plot([], [], color="black", label="exact", **THEORY)
    ax.set(xlabel="total load", ylabel="mean sojourn of a packet", yscale="log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.grid(alpha=0.3, which="both")
    ax.legend()
    return figure
