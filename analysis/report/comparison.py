"""The page that overlays several runs, and shows how their settings differ."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from analysis.plots.node_colours import labels_of
from analysis.plots.overlay import CAPTIONS, MOST_RUNS, overlays
from analysis.plots.style import GREY, colour, save
from analysis.plots.view import Summary, view_of
from analysis.report.html import PLOTS_FOLDER, picture, write_page
from analysis.report.tables import WAITS, node_table
from csma_core.config.scenario import Scenario
from csma_core.config.settings import NodeSettings
from csma_core.files import writing
from csma_core.run_folder.folder import RunFolder

ABSENT = "–"


def write_comparison(runs: list[tuple[RunFolder, Summary]], folder: Path) -> Path:
    """Write the overlays and report.html into `folder`, and return the page's path."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    names = run_names([run.path for run, _ in runs])
    figures = overlays([view_of(run, summary) for run, summary in runs], labels_of(names))
    for name, figure in figures.items():
        save(figure, folder / PLOTS_FOLDER, name)
    return write_page(
        "comparison.html",
        folder,
        title=f"{len(runs)} runs compared",
        runs=[
            _entry(name, colour(n) if n < MOST_RUNS else GREY, summary)
            for n, (name, (_, summary)) in enumerate(zip(names, runs, strict=True))
        ],
        last_phases=[
            (name, summary["phases"][-1])
            for name, (run, summary) in zip(names, runs, strict=True)
            if run.rounds
        ],
        most_runs=MOST_RUNS,
        differences=differences([run for run, _ in runs]),
        pictures=[picture(folder, name, CAPTIONS[name]) for name in figures],
    )


def _entry(name: str, shade: str, summary: Summary) -> dict[str, Any]:
    phases = summary["phases"]
    waits = node_table(phases[-1], WAITS, defaultdict(lambda: shade)) if phases else None
    return {"name": name, "colour": shade, "summary": summary, "waits": waits}


def run_names(folders: list[Path]) -> list[str]:
    """As few of the last parts of the paths as tell them apart."""
    paths = [folder.resolve().parts for folder in folders]
    for depth in range(1, max(map(len, paths)) + 1):
        if len({parts[-depth:] for parts in paths}) == len(set(paths)):
            break
    return [Path(*parts[-depth:]).as_posix() for parts in paths]


def differences(runs: list[RunFolder]) -> list[tuple[str, list[str]]]:
    """Each setting that is not the same in all runs, with its value in each."""
    settings = [{"engine": run.state.engine} | dict(_settings(run.scenario)) for run in runs]
    rows = []
    for key in dict.fromkeys(key for own in settings for key in own):
        # That a node is missing is said once, and not again for each of its keys.
        owner = key.rpartition(": ")[0]
        values = [own.get(key, ABSENT) for own in settings]
        given = {
            value for own, value in zip(settings, values, strict=True) if not owner or owner in own
        }
        if len(given) > 1:
            rows.append((key, values))
    common = {key: values for key, values in rows if key.startswith("algorithm.")}
    return [row for row in rows if not _follows(*row, common)]


def _follows(key: str, values: list[str], common: dict[str, list[str]]) -> bool:
    """Whether a node's setting differs only because the scenario's algorithm does."""
    _, of_a_node, own_key = key.rpartition(": ")
    if not of_a_node or own_key not in common:
        return False
    return all(own in (shared, ABSENT) for own, shared in zip(values, common[own_key], strict=True))


def _settings(scenario: Scenario) -> Iterator[tuple[str, str]]:
    yield from _flat(
        scenario.model_dump(exclude={"nodes", "events", "record_every", "inherited"}), ""
    )
    for node in scenario.nodes:
        yield from _node_settings(f"node {node.name}", node)
    for event in scenario.events:
        place = f"{event.kind} {event.name} {event.when}"
        if event.join:
            yield from _node_settings(place, event.join)
        else:
            yield place, "yes"
            if event.set:
                yield from _flat(event.set.model_dump(exclude={"name"}), f"{place}: ")


def _node_settings(place: str, node: NodeSettings) -> Iterator[tuple[str, str]]:
    yield place, "yes"
    yield from _flat(node.model_dump(exclude={"name"}), f"{place}: ")


def _flat(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, f"{value:.12g}" if isinstance(value, float) else str(value)
