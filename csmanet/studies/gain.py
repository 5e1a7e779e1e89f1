"""What tuning p gains: one uneven network under equal p, Algorithm 5.1 and the exact optimum."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.arrays import Floats
from analysis.plots.style import THEORY, colour, new_figure
from analysis.scenario.solve import optimise_scenario
from analysis.studies.study import Study, Table
from csma_core.config.scenario import Scenario
from csma_core.config.settings import Algorithm
from csmanet.inputs.sources import load_scenario
from csmanet.studies.emulating import emulated_waits

ROUNDS = 2_000_000


class _Setting(NamedTuple):
    """Each array has an entry for each node, and a last one for their weighted mean."""

    name: str
    p: Floats
    exact: Floats
    measured: Floats
    ci95: Floats


def study() -> Study:
    """The three settings, each solved and run."""
    adaptive = load_scenario("uneven").until(ROUNDS)
    optimum = optimise_scenario(adaptive)
    limit = np.array(optimum["p_limit"])
    # All three have the same Σp, and so the same idle gaps: only the sharing differs.
    equal = np.full(len(limit), limit.mean())
    best = limit.sum() * np.array(optimum["numerical"]["probabilities"])
    settings = [
        _run("equal fixed p", _fixed(adaptive, equal), equal),
        _run("Algorithm 5.1", adaptive, limit),
        _run("exact optimum", _fixed(adaptive, best), best),
    ]
    naive, found, least = (setting.exact[-1] for setting in settings)
    return Study(
        'The bundled scenario "uneven", under three choices of p',
        f"Algorithm 5.1 comes within {found / least - 1:.2%} of the best weighted wait, and is "
        f"{1 - found / naive:.0%} below that of equal p.",
        [_overall(settings), _by_node(adaptive.names, settings)],
        {"gain": _figure(adaptive.names, settings)},
    )


def _fixed(scenario: Scenario, p: Floats) -> Scenario:
    nodes = tuple(
        node.model_copy(update={"algorithm": Algorithm(kind="fixed"), "p": own})
        for node, own in zip(scenario.nodes, p.tolist(), strict=True)
    )
    return scenario.model_copy(update={"nodes": nodes})


def _run(name: str, scenario: Scenario, p: Floats) -> _Setting:
    nodes = emulated_waits(scenario)
    weights = [node.weight or node.load for node in scenario.nodes]
    keys = "mean_wait_theory", "mean_wait", "mean_wait_ci95"
    columns = (np.array([node[key] for node in nodes], float) for key in keys)
    return _Setting(name, p, *(np.append(own, np.average(own, weights=weights)) for own in columns))


def _overall(settings: list[_Setting]) -> Table:
    naive = settings[0].exact[-1]
    return Table(
        "gain",
        f"Mean wait, weighted by each node's c, over {ROUNDS:,} rounds",
        ["setting", "exact", "measured", "± 95%", "exact gain over equal p (%)"],
        [
            [name, *map(float, (exact[-1], measured[-1], ci95[-1], 100 * (1 - exact[-1] / naive)))]
            for name, _, exact, measured, ci95 in settings
        ],
        "The interval is the weighted mean of the nodes' own, which errs on the wide side.",
    )


def _by_node(names: list[str], settings: list[_Setting]) -> Table:
    return Table(
        "gain-by-node",
        "Each node's p and mean wait",
        ["node", "setting", "p", "exact", "measured", "± 95%"],
        [
            [node, name, *(float(column[at]) for column in columns)]
            for at, node in enumerate(names)
            for name, *columns in settings
        ],
    )


def _figure(names: list[str], settings: list[_Setting]) -> Figure:
    figure = new_figure(10, 4.2)
    overall, by_node = figure.subplots(1, 2, width_ratios=[1, 4])
    _bars(overall, ["all nodes"], slice(-1, None), settings)
    _bars(by_node, names, slice(-1), settings)
    overall.set(ylabel="mean wait, weighted by c", xlabel="network")
    by_node.set(ylabel="mean wait", xlabel="node")
    handles, labels = by_node.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
    return figure


def _bars(ax: Axes, labels: list[str], part: slice, settings: list[_Setting]) -> None:
    width = 0.8 / len(settings)
    for index, (name, _, exact, measured, ci95) in enumerate(settings):
        at = np.arange(len(labels)) + (index - (len(settings) - 1) / 2) * width
        ax.bar(at, measured[part], width, yerr=ci95[part], color=colour(index), label=name)
        label = "exact" if index == 0 else ""
        ax.hlines(exact[part], at - width / 2, at + width / 2, "black", label=label, **THEORY)
    ax.set_xticks(range(len(labels)), labels)
