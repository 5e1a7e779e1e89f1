"""The closed forms of Boxma and Weststrate, section 5, beside the general solver.

The paper prints formulas and no numbers, so "printed" is its formula at the stated parameters.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from analysis.plots import style
from analysis.polling.solve import solve_polling
from analysis.studies.study import Study, Table
from csma_core.config.models import Model

CITATION = (
    "Boxma and Weststrate, “Waiting times in polling systems with Markovian server routing” (1989)"
)
_ONE_LIMITED = {"kind": "k-limited", "k": 1}
_DISCIPLINES: dict[str, Any] = {
    "exhaustive": "exhaustive",
    "gated": "gated",
    "1-limited": _ONE_LIMITED,
}
_SWITCHOVER = 0.25
_SETTING = f"Service is exponential with mean 1, and every switch-over takes {_SWITCHOVER}."
_Rows = list[list[str | float | None]]


def _solve(rates: list[float], disciplines: list[Any], **top: Any) -> dict[str, Any]:
    queues = [
        {"arrival_rate": rate, "service": {"kind": "exponential", "mean": 1}, "discipline": rule}
        | ({} if "switchover_matrix" in top else {"switchover": _SWITCHOVER})
        for rate, rule in zip(rates, disciplines, strict=True)
    ]
    return solve_polling(Model.model_validate({"queues": queues} | top))


def _random_and_cyclic(n: int, load: float, discipline: Any) -> list[dict[str, Any]]:
    routings = {"probabilities": [1 / n] * n}, "cyclic"
    return [_solve([load / n] * n, [discipline] * n, routing=routing) for routing in routings]


def _against_cyclic() -> Table:
    rows: _Rows = []
    for n, load in (2, 0.3), (4, 0.5), (10, 0.7):
        for name, discipline in _DISCIPLINES.items():
            random, cyclic = _random_and_cyclic(n, load, discipline)
            spare = 1 - load - (load * _SWITCHOVER if discipline is _ONE_LIMITED else 0)
            rows.append(
                [
                    name,
                    n,
                    load,
                    (n - 1) * _SWITCHOVER / (2 * spare),
                    random["mean_wait"][0] - cyclic["mean_wait"][0],
                    (n - 1) * _SWITCHOVER * load / (2 * (1 - load)),
                    random["conservation_rhs"] - cyclic["conservation_rhs"],
                    random["mean_workload"] - cyclic["mean_workload"],
                ]
            )
    waits = ["wait, printed", "wait, ours"]
    return Table(
        "random-against-cyclic",
        "Random minus cyclic polling of identical queues, [5.36] to [5.38]",
        ["discipline", "queues", "load", *waits, "work, printed", "H, ours", "work, ours"],
        rows,
        f"{_SETTING} What the paper calls the difference in work is that in H, the right-hand side "
        "of the conservation law. The two differ under 1-limited service.",
    )


def _star_excess(n: int, hub: float, load: float) -> tuple[float, float]:
    """By [5.40], and as the difference of the two laws."""
    rates = [hub] + [(load - hub) / (n - 1)] * (n - 1)
    disciplines = ["exhaustive", *[_ONE_LIMITED] * (n - 1)]
    random = _solve(
        rates, disciplines, routing={"probabilities": [0.5] + [0.5 / (n - 1)] * (n - 1)}
    )
    star = _solve(rates, disciplines, routing={"table": [k for i in range(1, n) for k in (0, i)]})
    printed = _SWITCHOVER * (load / 2 + (load - hub) * (n - 2 + 2 * hub) / (1 - load))
    return printed, random["conservation_rhs"] - star["conservation_rhs"]


def _against_star() -> Table:
    cases = [(n, hub, 0.6) for hub in (0.1, 0.3, 0.5) for n in (2, 4, 10)]
    return Table(
        "random-against-star",
        "Random minus star polling: the difference in H, [5.40]",
        ["queues", "hub load", "load", "printed", "ours"],
        [[*case, *_star_excess(*case)] for case in cases],
        f"{_SETTING} The hub is exhaustive; the others are 1-limited and share the other load.",
    )


def _bernoulli() -> Table:
    rates = np.array([0.25, 0.15, 0.1])
    rows: _Rows = []
    load, squares, tour = rates.sum(), rates**2, _SWITCHOVER * len(rates)
    cycle, onwards = tour / (1 - load), np.roll(np.eye(len(rates)), 1, axis=1)
    exhaustive = load**2 / (1 - load) + load * tour / 2 + cycle * (load**2 - squares.sum()) / 2
    for stay in np.array([[0, 0, 0], [0.8, 0.4, 0.25], [0.9, 0.9, 0.9]]):
        schedule = _solve(rates.tolist(), [{"kind": "bernoulli", "p": p} for p in stay])
        loops = _solve(
            rates.tolist(),
            [_ONE_LIMITED] * len(rates),
            routing={"matrix": (np.diag(stay) + (1 - stay)[:, None] * onwards).tolist()},
            switchover_matrix=(_SWITCHOVER * onwards).tolist(),
        )
        printed = float(exhaustive + cycle * (1 - stay) @ squares)
        label = ", ".join(f"{p:g}" for p in stay)
        rows.append([label, printed, schedule["conservation_rhs"], loops["conservation_rhs"]])
    return Table(
        "bernoulli",
        "H of a cyclic Bernoulli schedule, [5.47]",
        ["chances of staying", "printed", "ours", "ours, as 1-limited queues with self-loops"],
        rows,
        f"{_SETTING} The arrival rates are {', '.join(map(str, rates))}.",
    )


def _waits_figure() -> Figure:
    figure, n = style.new_figure(), 4
    axes, loads = figure.subplots(), np.linspace(0.05, 0.77, 37)
    for index, (name, discipline) in enumerate(_DISCIPLINES.items()):
        pairs = [_random_and_cyclic(n, load, discipline) for load in loads]
        for which, (routing, marker) in enumerate((("random", "o"), ("cyclic", ""))):
            waits = [pair[which]["mean_wait"][0] for pair in pairs]
            look = {"color": style.colour(index), "marker": marker, "markersize": 3, **style.THEORY}
            axes.plot(loads, waits, label=f"{name}, {routing}", **look)
    axes.set(xlabel="total load ρ", ylabel="mean wait, in mean service times", yscale="log")
    axes.set_title(f"Random against cyclic polling of {n} identical queues")
    axes.legend()
    return figure


def _star_figure() -> Figure:
    figure, load, sizes = style.new_figure(), 0.6, range(2, 13)
    axes = figure.subplots()
    for index, hub in enumerate((0.1, 0.3, 0.5)):
        printed, ours = zip(*(_star_excess(n, hub, load) for n in sizes), strict=True)
        colour = style.colour(index)
        axes.plot(sizes, printed, color=colour, label=f"hub load {hub}: [5.40]", **style.THEORY)
        axes.plot(sizes, ours, "o", color=colour, label=f"hub load {hub}: ours")
    axes.set(xlabel="number of queues", ylabel="H under random polling − H under star polling")
    axes.set_title(f"Random against star polling at load {load}")
    axes.legend()
    return figure


def study() -> Study:
    """The paper's comparisons of random polling with cyclic and star polling."""
    figures = {"random-against-cyclic": _waits_figure(), "random-against-star": _star_figure()}
    main = _against_cyclic()
    printed, ours = np.array([row[3:5] for row in main.rows], float).T
    finding = (
        f"Random polling adds {ours.min():.3g} to {ours.max():.3g} to the mean wait of cyclic "
        f"polling in these cases. The paper's formula is within {abs(ours - printed).max():.0e}."
    )
    return Study(CITATION, finding, [main, _against_star(), _bernoulli()], figures)
