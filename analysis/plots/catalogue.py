"""Every plot of a run, by name. Each draws on the axis it is given, or says why it cannot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from analysis.plots import channel, convergence, waits
from analysis.plots.axes import say_absent
from analysis.plots.view import Summary, View, view_of
from csma_core.run_folder.folder import RunFolder


@dataclass(frozen=True)
class Plot:
    caption: str
    draw: Callable[[RunFolder, View, Axes], None]
    applies: Callable[[RunFolder, View], bool] = lambda run, view: True
    otherwise: str = ""

    def why_absent(self, run: RunFolder, summary: Summary) -> str | None:
        if not run.rounds:
            return "no round was recorded"
        return None if self.applies(run, view_of(run, summary)) else self.otherwise

    def __call__(self, run: RunFolder, summary: Summary, ax: Axes) -> None:
        if why := self.why_absent(run, summary):
            say_absent(ax, why)
        else:
            self.draw(run, view_of(run, summary), ax)


PLOTS = {
    "convergence": Plot(
        "Each node's p, with its limit, the mean path that theory predicts, and the band in which "
        "p should lie about 95% of the time.",
        lambda run, view, ax: convergence.convergence(view, ax),
    ),
    "theta": Plot(
        "θ = p/γ. The shares of the channel are optimal once all nodes agree on it.",
        lambda run, view, ax: convergence.theta(view, ax),
        lambda run, view: bool(np.isfinite(view.gammas).any()),
        "no node runs Algorithm 5.1 with a given γ",
    ),
    "total": Plot(
        "The sum of all p. Algorithm 5.1 settles a little below 1, and nearer to it as M grows.",
        lambda run, view, ax: convergence.total(view, ax),
    ),
    "distance": Plot(
        "The Euclidean distance of all p from the limit of their phase, on logarithmic axes.",
        lambda run, view, ax: convergence.distance(view, ax),
        lambda run, view: bool(np.isfinite(convergence.distance_of(view, view.measured)).any()),
        "p has no limit in theory, or never leaves it",
    ),
    "gaps": Plot(
        "Every idle gap, scaled by the rate of its back-off race. Their law is a straight line.",
        lambda run, view, ax: channel.gaps(run, ax),
    ),
    "timeline": Plot(
        "Who held the channel at the end of the run. A tick is a transmission that took no time.",
        channel.timeline,
        lambda run, view: any(sent.winner in view.column for sent in run.state.recent),
        "the record of the last transmissions is missing",
    ),
    "waits": Plot(
        "The mean wait of each node's packets after the warm-up, beside the exact value.",
        lambda run, view, ax: waits.waits(view, ax),
        lambda run, view: bool(waits.waits_of(view.summary)),
        "no waits were measured",
    ),
}
