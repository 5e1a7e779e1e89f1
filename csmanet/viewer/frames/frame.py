"""Putting a frame together, for what one page has asked to see."""

from typing import Any

import numpy as np
from msgspec import Struct

from analysis.plots.style import shortened
from analysis.scenario.prediction import Prediction
from csmanet.viewer.follower import Follower, Mark
from csmanet.viewer.forms import LABELS, join_fields
from csmanet.viewer.frames import channel
from csmanet.viewer.frames.charts import chart, quantities
from csmanet.viewer.frames.colours import Palette
from csmanet.viewer.frames.figures import network_figures, node_table
from csmanet.viewer.predictions import Predictions

_CHANNELS = {
    "exponential": "one cell",
    "slotted": "a slotted channel",
    "graph": "a hearing graph",
}
_MOST_NOTES = 3
# Of p, and of the noisier quantities.
_MOST_SINGLE_LINES = 24, 8


class View(Struct, tag="view", forbid_unknown_fields=True):
    """What a page wants to see, and the `version` of the frame and of the graph that it has."""

    recent: bool = False
    chosen: str | None = None
    search: str = ""
    first: int = 0
    version: str = ""
    graph: str = ""


class Frames:
    """Makes the frames of one run."""

    def __init__(self, run: Follower) -> None:
        self.run = run
        self._theory = Predictions(run)
        self._palette = Palette(run.scenario)
        self._revision = 0

    @property
    def version(self) -> str:
        """Changes whenever a frame would."""
        return f"{self.run.version}.{self._theory.version}"

    @property
    def is_final(self) -> bool:
        """Whether nothing more will change."""
        return self.run.has_ended and self._theory.are_complete

    def refresh(self) -> None:
        """Catch up with the run."""
        self.run.refresh()
        self._theory.refresh()

    def frame(self, view: View) -> dict[str, Any]:
        """The frame for one page. NaN stands for a value that is not known."""
        run, is_final, version = self.run, self.is_final, self.version
        if self._palette.scenario is not run.scenario:
            self._palette, self._revision = Palette(run.scenario), self._revision + 1
        palette, prediction, plotted = self._palette, self._theory.of(run.phase), quantities(run)
        of_p, lines = (palette.lines(run.names, view.chosen, most) for most in _MOST_SINGLE_LINES)
        charts = {
            key: chart(quantity, run, self._theory, of_p if key == "p" else lines, view.recent)
            for key, quantity in plotted.items()
            if key != "utilisation"
        }
        spans = run.channel.recent() if view.recent else run.channel.spans
        seconds = " (s)" * bool(run.scenario.medium.standard)
        return {
            "type": "frame",
            "version": version,
            "final": is_final,
            "title": run.folder.resolve().name,
            "about": _about(run),
            "running": run.state.status == "running",
            "status": _status(run),
            "notes": [*filter(None, [run.damage]), *run.state.notes[-_MOST_NOTES:]],
            "round": run.now.round,
            "time": run.now.time,
            "seconds": run.now.seconds,
            "time_label": f"time{seconds}",
            "axis": {
                "label": "round" if run.axis == "round" else f"time{seconds}",
                "start": spans[0].start.on(run.axis) if spans else 0,
                "end": run.now.on(run.axis),
            },
            "figures": network_figures(run, plotted, prediction),
            "legend": [line[:2] for line in palette.groups(run.names)],
            "chosen": next((line.label for line in lines if line.is_chosen), None),
            "events": [(mark.moment.on(run.axis), _words(mark)) for mark in run.marks],
            "charts": {key: found for key, found in charts.items() if found},
            "theory": _about_theory(prediction, charts["p"] is not None),
            "turns": channel.turns(run, palette),
            "graph": self._graph(view),
            "table": node_table(run, plotted, prediction, palette, view.search, view.first),
            "join": {key: LABELS[key] for key in join_fields(run.scenario)},
        }

    def _graph(self, view: View) -> dict[str, Any] | None:
        """Its nodes and links are sent only to a page that lacks them."""
        run = self.run
        if run.scenario.medium.channel != "graph" or run.is_behind or not run.phase.nodes:
            return None
        version = f"{run.phase.number}.{self._revision}"
        drawing = None if version == view.graph else channel.graph(run.phase, self._palette)
        return {"version": version, "drawing": drawing, "transmitting": channel.transmitting(run)}


def _about(run: Follower) -> str:
    medium, nodes = run.scenario.medium, len(run.phase.nodes)
    where = medium.standard or _CHANNELS[medium.channel]
    parts = f"{nodes:,} node{'s' * (nodes != 1)}", where, f"seed {run.scenario.seed}"
    return " · ".join((*parts, *[f"{run.state.engine} engine"] * bool(run.state.engine)))


def _status(run: Follower) -> str:
    state = run.state
    if run.is_behind:
        return "Reading the run"
    if state.status == "running":
        if state.waiting_for and not state.round:
            return "Waiting for " + ", ".join(map(shortened, state.waiting_for[:3]))
        return "Running"
    if state.status == "failed":
        return f"The run has failed: {state.error}"
    ending = f"The run has ended after round {run.now.round:,}"
    return f"{ending}: {state.error}" if state.error else ending


def _words(mark: Mark) -> str:
    more = f", +{mark.events - 1:,}" * (mark.events > 1)
    return f"{shortened(mark.name, 14)} {mark.verb}{more}"


def _about_theory(prediction: Prediction | None, has_p: bool) -> str:
    """Why the latest phase has no dashed lines, or that they are not exact."""
    if prediction is None:
        return ""
    if has_p and prediction.p_reason:
        return f"No limit is predicted: {prediction.p_reason}."
    if prediction.shares.reason:
        lacking = "airtime" if np.isnan(prediction.shares.airtime).any() else "throughput"
        return f"No {lacking} is predicted: {prediction.shares.reason}."
    if prediction.p_error or prediction.shares.approximate:
        return "Theory is approximate for this network."
    return ""
