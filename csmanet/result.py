"""A run folder, as a user's program sees it."""

import json
import os
import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from csma_core.config.schema import choose
from csma_core.errors import InputError
from csma_core.files import replacing
from csma_core.run_folder.folder import RunFolder, open_run, recover

if TYPE_CHECKING:
    import pyarrow
    from matplotlib.axes import Axes


class Result:
    """What a run left in the folder `path`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._run = open_run(self.path)

    def __repr__(self) -> str:
        return (
            f"<csmanet.Result {self.path}: {self._run.rounds:,} rounds, {self._run.state.status}>"
        )

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        from analysis.summary.run import summarise

        return summarise(self._run)

    @cached_property
    def trace(self) -> "pyarrow.Table":
        """The columns of `csmanet export`. `to_pandas()` turns it into a data frame."""
        return self._run.trace()

    @cached_property
    def packets(self) -> "pyarrow.Table":
        """A row for each packet, if the scenario had `record_packets`."""
        return self._run.packets()

    def plot(
        self,
        name: str = "convergence",
        ax: "Axes | None" = None,
        *,
        nodes: Sequence[str] | None = None,
        phase: int | None = None,
    ) -> "Axes":
        """Draw one of the report's plots on `ax`, or on a new pyplot figure.

        "wait-distribution" can be kept to some `nodes` or groups, and to a `phase`, counted from 1.
        """
        from analysis.plots.catalogue import PLOTS

        try:
            plot = PLOTS[choose(name, PLOTS, "plot")]
        except ValueError as error:
            raise InputError(str(error)) from None
        given = {"nodes": nodes, "phase": phase}
        options = {key: value for key, value in given.items() if value is not None}
        for key in options.keys() - plot.options:
            takers = " and ".join(f'"{other}"' for other in PLOTS if key in PLOTS[other].options)
            raise InputError(f'{key}: is for the plot {takers}, not for "{name}"')
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")
        plot(self._run, self.summary, ax, **options)
        return ax


def conclude(
    folder: Path, report: bool = True, working: Callable[[str], None] = lambda step: None
) -> Result:
    """Write a folder's summary.json and, if wanted, its report. `working` is told of each step."""
    working("comparing with theory")
    recover(folder)
    result = Result(folder)
    with replacing(folder / "summary.json") as draft:
        draft.write_bytes(msgspec.json.format(_one_line(result.summary), indent=2))
    if report:
        working("drawing the plots")
        from analysis.report.page import write_report

        write_report(result._run, result.summary, working)
    return result


def _one_line(summary: dict[str, Any]) -> bytes:
    """The standard encoder refuses a NaN, but is quick only if it need not indent."""
    return json.dumps(summary, allow_nan=False).encode()


def load_plotting_meanwhile() -> None:
    """Import Matplotlib while other processes play the rounds. At first use it lists all fonts."""
    threading.Thread(target=import_module, args=["matplotlib.figure"]).start()


def compare(results: list[Result], folder: Path) -> Path:
    """Write the page that overlays the runs into `folder`, and return its path."""
    from analysis.report.comparison import write_comparison

    runs: list[tuple[RunFolder, dict[str, Any]]] = [(r._run, r.summary) for r in results]
    return write_comparison(runs, folder)
