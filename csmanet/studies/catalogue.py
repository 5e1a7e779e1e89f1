"""The studies of `csmanet reproduce`, and the files that they leave."""

import csv
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from csma_core.config.scenario import located
from csma_core.config.schema import choose
from csma_core.files import writing

if TYPE_CHECKING:
    from analysis.studies.study import Study


class Entry(NamedTuple):
    """The module with a `study()`, and what that shows."""

    module: str
    about: str


STUDIES = {
    "dorsman": Entry("csmanet.studies.dorsman", "Algorithm 5.1, and near-optimal random polling"),
    "boxma": Entry("analysis.studies.boxma", "random against cyclic and star polling"),
    "van-der-mei": Entry("analysis.studies.van_der_mei", "cyclic polling in heavy traffic"),
    "de-haan": Entry("analysis.studies.de_haan", "an autonomous server"),
    "vlasiou": Entry("analysis.studies.vlasiou", "infinitely many servers"),
    "gain": Entry("csmanet.studies.gain", "delay under equal p, Algorithm 5.1 and the optimum"),
    "sharing": Entry("csmanet.studies.sharing", "one set of traffic on four kinds of channel"),
    "bianchi": Entry("csmanet.studies.bianchi", "802.11's DCF beside Bianchi's and ns-3's figures"),
    "contention": Entry("csmanet.studies.contention", "Algorithm 5.1 against DCF and Idle Sense"),
    "line": Entry("csmanet.studies.line", "fairness on a line of nodes, under four policies"),
}


def study_name(typed: str) -> str:
    """The study that `typed` spells."""
    with located("reproduce"):
        return choose(typed, STUDIES, "study")


def reproduce(name: str, folder: Path) -> "Study":
    """Compute a study, and save its tables as CSV and its figures as PNG and SVG."""
    from analysis.plots.style import save

    study: Study = import_module(STUDIES[name].module).study()
    with writing(folder):
        for table in study.tables:
            with (folder / f"{table.name}.csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows([table.columns, *table.rows])
        for title, figure in study.figures.items():
            save(figure, folder, title)
    return study
