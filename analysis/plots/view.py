"""What the plots of one run share, worked out once."""

import weakref
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Floats
from analysis.backoff.mean_path import mean_path
from analysis.measure.trajectory import Trajectory, averaged, traced
from analysis.plots.node_colours import colours_of
from csma_core.run_folder.folder import RunFolder

Summary = dict[str, Any]

_MEASURED_POINTS, _THEORY_POINTS, _FEWEST_POINTS = 2400, 500, 100
_MOST_VALUES = 1_000_000
_MOST_EDGES = 200


class View:
    """A run as its plots see it. Arrays have a column for each name, and NaN for no value."""

    def __init__(self, run: RunFolder, summary: Summary) -> None:
        self.scenario, self.summary, self.rounds = run.scenario, summary, run.rounds
        self.channel = run.scenario.medium.channel
        # Only a standard fixes the unit of time.
        self.unit = " (s)" if run.scenario.medium.standard else ""
        self.column = {name: index for index, name in enumerate(run.scenario.names)}
        self.colours = colours_of(run.scenario)
        self.first_rounds = np.array([phase["first_round"] for phase in summary["phases"]])
        self.run: RunFolder = weakref.proxy(run)

    def load(self) -> None:
        """Work out now what several plots need, so that workers which draw them can share it."""
        _ = self.measured, self.mean, self.limits, self.offers_p, self.gammas

    @cached_property
    def _traced(self) -> Trajectory:
        return traced(self.run, self.grid(_MEASURED_POINTS, _MOST_VALUES))

    @cached_property
    def is_averaged(self) -> bool:
        """Whether the trace is missing, or so thin that the means of the slices show more."""
        wanted = len(self.grid(_MEASURED_POINTS, _MOST_VALUES))
        return len(self._traced.rounds) < min(len(self.run.slices), _FEWEST_POINTS, wanted / 2)

    @cached_property
    def measured(self) -> Trajectory:
        """Each node's p, at as many rounds as a plot can show."""
        return averaged(self.run) if self.is_averaged else self._traced

    @cached_property
    def _theory(self) -> tuple[Trajectory, Floats]:
        path = mean_path(self.scenario, rounds := self.grid(_THEORY_POINTS, _MOST_VALUES // 3))
        return Trajectory(rounds, path.p), path.sd

    @property
    def mean(self) -> Trajectory:
        """The mean path that theory predicts."""
        return self._theory[0]

    @property
    def sd(self) -> Floats:
        """The predicted standard deviation of p about `mean`."""
        return self._theory[1]

    @cached_property
    def limits(self) -> Floats:
        """The limit of each p, with a row for each phase."""
        return self.of_nodes("p_limit")

    @cached_property
    def columns_in(self) -> list[list[int]]:
        """For each phase, the columns of its nodes."""
        phases = self.summary["phases"]
        return [[self.column[node["name"]] for node in phase["nodes"]] for phase in phases]

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        """Which nodes are there, with a row for each phase."""
        there = np.zeros((len(self.first_rounds), len(self.column)), bool)
        for row, columns in zip(there, self.columns_in, strict=True):
            row[columns] = True
        return there

    @cached_property
    def offers_p(self) -> NDArray[np.bool_]:
        """Which nodes are there and have a p, not a contention window."""
        offers = self.present.copy()
        phases = self.phase_of(np.array([piece.first_round for piece in self.run.slices]))
        for piece, phase in zip(self.run.slices, phases, strict=True):
            if piece.window_sum:
                offers[phase, self.columns_in[phase]] &= np.equal(piece.window_sum, 0)
        return offers

    @property
    def theory_label(self) -> str:
        """What a legend calls the predicted shares of time and collisions."""
        is_approximate = any(phase["network"]["approximate"] for phase in self.summary["phases"])
        return "theory (approximate)" if is_approximate else "theory"

    @cached_property
    def gammas(self) -> Floats:
        """The γ of nodes that run Algorithm 5.1 on a given γ, with a row for each phase."""
        return self.by_phase(
            {
                node.name: node.true_gamma
                for node in phase.nodes
                if node.algorithm.kind == "adaptive" and node.gamma != "estimate"
            }
            for phase in self.scenario.phases()
        )

    def of_nodes(self, key: str) -> Floats:
        """A figure that the summary has for each node, with a row for each phase."""
        phases = self.summary["phases"]
        return self.by_phase({n["name"]: n[key] for n in phase["nodes"]} for phase in phases)

    def by_phase(self, values: Iterable[dict[str, float | None]]) -> Floats:
        """A row for each phase, from its values by name."""
        table = np.full((len(self.first_rounds), len(self.column)), np.nan)
        for row, by_name in zip(table, values, strict=False):
            row[[self.column[name] for name in by_name]] = np.array([*by_name.values()], float)
        return table

    def phase_of(self, rounds: NDArray[np.int64]) -> NDArray[np.intp]:
        """The index of the phase that holds each round."""
        return np.searchsorted(self.first_rounds, rounds, side="right") - 1

    def over_nodes(self, rounds: NDArray[np.int64], values: Floats) -> Floats:
        """The sum over the nodes that offer a p. It is NaN if one has no value, or none offers."""
        counted = self.offers_p[self.phase_of(rounds)]
        return np.where(counted.any(axis=1), values.sum(axis=1, where=counted), np.nan)

    def grid(self, points: int, most_values: int) -> NDArray[np.int64]:
        """Rounds that suit a linear and a logarithmic axis, and both sides of each event.

        A large network gets fewer `points`, so that all its nodes have about `most_values`.
        """
        points = max(_FEWEST_POINTS // 3, min(points, most_values // len(self.column)))
        edges = self.first_rounds[1:] if len(self.first_rounds) <= _MOST_EDGES else np.zeros(0)
        even, early = np.linspace(1, self.rounds, points), np.geomspace(1, self.rounds, points // 6)
        return np.unique(np.concatenate([even, early, edges - 1, edges]).round().astype(np.int64))


_views: dict[int, View] = {}


def view_of(run: RunFolder, summary: Summary) -> View:
    """The view of a run, which is kept for as long as `run` is."""
    view = _views.get(id(run))
    if view is None or view.summary is not summary:
        view = _views[id(run)] = View(run, summary)
        weakref.finalize(run, _views.pop, id(run), None)
    return view
