"""The report of one run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from analysis.plots.catalogue import PLOTS
from analysis.plots.style import fit_margins, save, single_axes_figure
from analysis.plots.view import Summary, view_of
from analysis.report import tables
from analysis.report.html import PLOTS_FOLDER, Picture, load_template, picture, write_page
from analysis.report.workers import share_out
from csma_core.files import writing
from csma_core.run_folder.folder import RunFolder
from csma_core.run_folder.records import SCENARIO_FILE

_TEMPLATE = "run.html"


def write_report(
    run: RunFolder, summary: Summary, working: Callable[[str], None] = lambda step: None
) -> Path:
    """Write the plots and report.html into the run's folder, and return the page's path."""
    scenario, sections = run.scenario, _sections(run)
    reasons = {name: plot.why_absent(run, summary) for name, plot in PLOTS.items()}
    shown = [name for name in PLOTS if PLOTS[name].section in sections and not reasons[name]]
    _save_plots(run, summary, shown, working)
    pictures: dict[str, list[Picture]] = {section: [] for section in sections}
    absent: dict[str, str] = {}
    for name, plot in PLOTS.items():
        if name in shown:
            pictures[plot.section].append(picture(run.path, name, plot.caption))
        elif reasons[name] and scenario.medium.channel in plot.channels:
            absent.setdefault(plot.section, f"There is no {name} plot: {reasons[name]}.")

    colours = dict(zip(scenario.names, view_of(run, summary).colours.of_node, strict=True))
    engine = "fast" if summary["engine"] == "fast" else "local"
    return write_page(
        _TEMPLATE,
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


def _save_plots(
    run: RunFolder, summary: Summary, names: list[str], working: Callable[[str], None]
) -> None:
    """Save these plots, and remove any others that an earlier report left."""
    folder = run.path / PLOTS_FOLDER
    for name in PLOTS.keys() - names:
        for earlier in folder.glob(f"{name}.[ps][nv]g"):
            with writing(earlier):
                earlier.unlink()

    def save_plot(name: str) -> None:
        figure = single_axes_figure(*PLOTS[name].size)
        PLOTS[name](run, summary, figure.axes[0])
        fit_margins(figure)
        save(figure, folder, name)

    if names:
        view_of(run, summary).load()
        share_out(
            save_plot,
            names,
            lambda name: working(f"drawing the plot {name}"),
            partial(load_template, _TEMPLATE),
        )


def _sections(run: RunFolder) -> list[str]:
    """The parts of the report for which the run has something."""
    if not run.rounds:
        return ["opening"]
    has_traffic = any(node.has_traffic for node in run.scenario.all_nodes)
    return ["opening", "network", *["waits"] * has_traffic, "back-off", "medium"]
