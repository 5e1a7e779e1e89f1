"""The report of one run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from analysis.plots.catalogue import PLOTS
from analysis.plots.style import fit_margins, single_axes_figure
from analysis.plots.view import Summary, view_of
from analysis.report import tables
from analysis.report.html import PLOTS_FOLDER, Picture, picture, write_page
from csma_core.files import writing
from csma_core.run_folder.folder import RunFolder
from csma_core.run_folder.records import SCENARIO_FILE

_SIZE = 7.2, 4.0


def write_report(
    run: RunFolder, summary: Summary, working: Callable[[str], None] = lambda step: None
) -> Path:
    """Write the plots and report.html into the run's folder, and return the page's path."""
    scenario, sections = run.scenario, _sections(run)
    pictures: dict[str, list[Picture]] = {section: [] for section in sections}
    absent: dict[str, str] = {}
    for name, plot in PLOTS.items():
        why = plot.why_absent(run, summary)
        if plot.section in sections and not why:
            working(f"drawing the plot {name}")
            figure = single_axes_figure(*_SIZE)
            plot(run, summary, figure.axes[0])
            fit_margins(figure)
            pictures[plot.section].append(picture(figure, run.path, name, plot.caption))
            continue
        if why:
            absent.setdefault(plot.section, f"There is no {name} plot: {why}.")
        for earlier in (run.path / PLOTS_FOLDER).glob(f"{name}.[ps][nv]g"):
            with writing(earlier):
                earlier.unlink()

    colours = dict(zip(scenario.names, view_of(run, summary).colours.of_node, strict=True))
    engine = "local" if scenario.policies or summary["engine"] != "fast" else "fast"
    return write_page(
        "run.html",
        run.path,
        title=run.path.resolve().name,
        summary=summary,
        version=run.state.version,
        pictures=pictures,
        absent=absent,
        colours=colours,
        phases=tables.chosen_phases(summary["phases"]),
        table_of=partial(tables.node_table, colours=colours),
        scenario=scenario,
        by_time=bool(scenario.duration) or any(e.time is not None for e in scenario.events),
        replay=f"csmanet run {SCENARIO_FILE} --engine {engine}",
    )


def _sections(run: RunFolder) -> list[str]:
    """The parts of the report for which the run has something."""
    if not run.rounds:
        return ["opening"]
    has_traffic = any(node.has_traffic for node in run.scenario.all_nodes)
    return ["opening", "network", *["waits"] * has_traffic, "back-off", "medium"]
