"""§5 of Vlasiou and Yechiali: how the second queue's service and visit shape the mean sojourn."""

from fractions import Fraction

import numpy as np
from matplotlib.figure import Figure

from analysis.plots.style import THEORY, colour, new_figure
from analysis.studies.study import Study, Table
from analysis.timed.cycle import Cycle
from analysis.timed.visit_times import VisitTimes
from csma_core.config.laws import Deterministic, Exponential, Moments
from csma_core.config.models import Model, Queue

_MEANS = Fraction(1, 3), Fraction(2, 3), Fraction(1)
_SCVS = 0.25, 0.5, 1, 2, 4
_SCV = "squared coefficient of variation"


def _system(varied: str, mean: float, scv: float) -> VisitTimes:
    """The paper's two queues, with the `varied` law of the second one fitted to two moments."""
    unit, usual, switch = Exponential(mean=1), Exponential(mean=2 / 3), Deterministic(value=0.25)
    first = Queue(arrival_rate=0.8, service=unit, visit=unit, switchover=switch)
    second = Queue(arrival_rate=0.5, service=usual, visit=usual, switchover=switch)
    fitted = Moments(mean=mean, second_moment=mean**2 * (1 + scv))
    queues = first, second.model_copy(update={varied: fitted})
    return VisitTimes(Cycle.of(Model(kind="infinite-server", queues=queues)), autonomous=False)


def _sojourn(varied: str, mean: float | Fraction, scv: float) -> float:
    system = _system(varied, float(mean), scv)
    return system.objective(system.cycle.visits)


def _sojourn_table() -> Table:
    return Table(
        "mean-sojourn",
        f"Mean sojourn of all jobs, by the mean and the {_SCV} c of a law of queue 2",
        ["law", "mean", *(f"c = {scv}" for scv in _SCVS)],
        [
            [varied, str(mean), *(_sojourn(varied, mean, scv) for scv in _SCVS)]
            for varied in ("service", "visit")
            for mean in _MEANS
        ],
        "The paper gives these as plots only. Its switch-overs, of total mean 0.5 and "
        '"second moment zero", are read as constant.',
    )


def _best_visit_table() -> Table:
    rows: list[list[str | float | None]] = []
    for scv in _SCVS:
        system = _system("visit", 2 / 3, scv)
        best = system.best_for(1, system.cycle.visits)
        rows.append([scv, *((float(best.means[1]), best.objective) if best else (None, None))])
    columns = ["c", "best mean visit", "mean sojourn"]
    return Table("best-visit", f"The best mean visit to queue 2, by its {_SCV} c", columns, rows)


def _continuity_table() -> Table:
    return Table(
        "no-jump",
        "Mean sojourn where the fit to a visit of mean 2/3 changes family",
        ["c", "mean sojourn"],
        [[scv, _sojourn("visit", 2 / 3, scv)] for scv in (0.9999, 1, 1.0001)],
        "The paper describes a jump here in Figure 4. Both fits are exponential at c = 1.",
    )


def _figure(varied: str, number: int) -> Figure:
    figure = new_figure(10, 4)
    left, right = figure.subplots(1, 2)
    means, scvs = np.geomspace(0.15, 2.5, 40), np.geomspace(0.1, 4, 40)
    for index, scv in enumerate((0.5, 1, 2)):
        sojourns = [_sojourn(varied, mean, scv) for mean in means]
        left.plot(means, sojourns, color=colour(index), label=f"c = {scv}", **THEORY)
    for index, mean in enumerate(_MEANS):
        sojourns = [_sojourn(varied, mean, scv) for scv in scvs]
        right.plot(scvs, sojourns, color=colour(index), label=f"mean {mean}", **THEORY)
    left.set(xlabel=f"mean {varied} time at queue 2", title=f"Figure {number}")
    right.set(xlabel=f"{_SCV} c of that time", title=f"Figure {number + 1}")
    for axes in left, right:
        axes.set_ylabel("mean sojourn of all jobs")
        axes.legend()
    return figure


def study() -> Study:
    """The paper's four figures, with their numbers."""
    main = _best_visit_table()
    sojourns = np.array([row[2] for row in main.rows], float)
    return Study(
        'Vlasiou and Yechiali, "M/G/∞ polling systems with random visit times"',
        f"At the best mean visit to queue 2, the mean sojourn runs from {np.nanmin(sojourns):.3g} "
        f"to {np.nanmax(sojourns):.3g}, by how much that visit varies.",
        [main, _sojourn_table(), _continuity_table()],
        {"service": _figure("service", 1), "visit": _figure("visit", 3)},
    )
