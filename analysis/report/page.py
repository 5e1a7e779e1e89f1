"""The report of one run."""

from collections.abc import Callable
from pathlib import Path

from analysis.plots.catalogue import PLOTS
from analysis.plots.style import fit_margins, single_axes_figure
from analysis.plots.view import Summary, view_of
from analysis.report.html import PLOTS_FOLDER, picture, write_page
from csma_core.files import writing
from csma_core.run_folder.folder import RunFolder
from csma_core.run_folder.records import SCENARIO_FILE

_SIZE = 7.2, 4.0


def write_report(
    run: RunFolder, summary: Summary, working: Callable[[str], None] = lambda step: None
) -> Path:
    """Write the plots and report.html into the run's folder, and return the page's path."""
    pictures, absent = {}, {}
    for name, plot in PLOTS.items():
        if why := plot.why_absent(run, summary):
            absent[name] = why
            for earlier in (run.path / PLOTS_FOLDER).glob(f"{name}.[ps][nv]g"):
                with writing(earlier):
                    earlier.unlink()
        else:
            working(f"drawing the plot {name}")
            figure = single_axes_figure(*_SIZE)
            plot(run, summary, figure.axes[0])
            fit_margins(figure)
            pictures[name] = picture(figure, run.path, name, plot.caption)

    scenario, folder = run.scenario, run.path.resolve().name
    engine = "local" if scenario.policies or summary["engine"] != "fast" else "fast"
    return write_page(
        "run.html",
        run.path,
        title=folder,
        summary=summary,
        version=run.state.version,
        pictures=pictures,
        absent=absent,
        colours=dict(zip(scenario.names, view_of(run, summary).colours.of_node, strict=True)),
        has_traffic=any(node.has_traffic for node in scenario.all_nodes),
        policies=scenario.policies,
        replay=f"csmanet run {SCENARIO_FILE} --engine {engine}",
    )
