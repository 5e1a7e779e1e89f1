"""Every plot of a run, by name.

To add a plot, write a function in run/ that draws a `View` on an `Axes`, and give it an entry in
`PLOTS`. The report and `Result.plot` then have it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from analysis.plots.axes import say_absent
from analysis.plots.run import convergence, fairness, gaps, network, over_time, timeline, waits
from analysis.plots.run.wait_distribution import latest_waits, wait_distribution
from analysis.plots.view import Summary, View, view_of
from csma_core.run_folder.folder import RunFolder

Section = Literal["opening", "network", "waits", "back-off", "medium"]
_CHANNELS = {
    "exponential": "the paper's channel",
    "slotted": "a slotted channel",
    "graph": "a hearing graph",
}


@dataclass(frozen=True)
class Plot:
    """A plot and its place in the report. `why_not` gives a clause if a run has nothing for it.

    `options` are the keywords that `draw` takes. With any of them, it says itself what is absent.
    `size` is in inches.
    """

    section: Section
    caption: str
    draw: Callable[..., None]
    why_not: Callable[[View], str | None] = lambda view: None
    channels: tuple[str, ...] = ("exponential", "slotted", "graph")
    options: tuple[str, ...] = ()
    size: tuple[float, float] = (7.2, 4.0)

    def why_absent(self, run: RunFolder, summary: Summary) -> str | None:
        """Why this run has no such plot, or None if it has."""
        if run.scenario.medium.channel not in self.channels:
            return f"it is for {' or '.join(_CHANNELS[kind] for kind in self.channels)}"
        return self.why_not(view_of(run, summary)) if run.rounds else "no round was recorded"

    def __call__(self, run: RunFolder, summary: Summary, ax: Axes, **options: Any) -> None:
        """Draw on `ax`, or write there why nothing can be drawn."""
        if not (options and run.rounds) and (why := self.why_absent(run, summary)):
            say_absent(ax, why)
        else:
            self.draw(view_of(run, summary), ax, **options)


def _unless(is_there: Callable[[View], Any], why: str) -> Callable[[View], str | None]:
    return lambda view: None if is_there(view) else why


_has_p = _unless(lambda view: view.offers_p.any(), "every node has a window in place of a p")
_WITHOUT_GRAPH = ("exponential", "slotted")

PLOTS = {
    "network": Plot(
        "opening",
        "Who hears whom. A node's colour is its airtime: the share of time in its own turns.",
        network.network,
        channels=("graph",),
        size=(7.2, 5.0),
    ),
    "convergence": Plot(
        "opening",
        "Each node's p, with its limit, the mean path that theory predicts, and the band in which "
        "p should lie about 95% of the time.",
        convergence.convergence,
        _has_p,
    ),
    "window": Plot(
        "opening",
        "The contention window of each node that has one, as a mean over spans of rounds.",
        over_time.windows,
        _unless(lambda view: (view.present != view.offers_p).any(), "no node has a window"),
        channels=("slotted",),
    ),
    "throughput": Plot(
        "network",
        "The packets sent per unit of time. A turn of a node without traffic counts as one packet.",
        over_time.throughput,
        _unless(lambda view: view.run.slices[-1].end_time > 0, "the run took no time"),
    ),
    "collisions": Plot(
        "network",
        "The share of rounds in which two or more nodes started, and the share of the nodes' "
        "attempts that were lost so.",
        over_time.collisions,
        channels=("slotted",),
    ),
    "airtime": Plot(
        "network",
        "Each node's share of time in its own turns, and in those that got through, in the second "
        "half of the last phase.",
        fairness.airtime,
        _unless(lambda view: np.isfinite(view.of_nodes("airtime")[-1]).any(), "no time passed"),
        channels=("slotted", "graph"),
    ),
    "fairness": Plot(
        "network",
        "Short-term fairness: how evenly the nodes share a few successes in a row, at the end of "
        "the run. The index is 1 if all get equally many.",
        fairness.fairness,
        fairness.why_no_fairness,
        channels=("slotted",),
    ),
    "waits": Plot(
        "waits",
        "The mean wait of each node's packets after the warm-up, beside the exact value.",
        waits.waits,
        lambda view: waits.why_no_waits(waits.waits_of(view.summary)),
    ),
    "wait-distribution": Plot(
        "waits",
        "The share of each node's packets that wait longer than a given time, in its last phase "
        "and after the warm-up. The lowest part of a curve rests on few packets.",
        wait_distribution,
        lambda view: waits.why_no_waits(latest_waits(view)),
        options=("nodes", "phase"),
    ),
    "theta": Plot(
        "back-off",
        "θ = p/γ. The shares of the channel are optimal once all nodes agree on it.",
        convergence.theta,
        _unless(
            lambda view: np.isfinite(view.gammas).any(), "no node runs Algorithm 5.1 with a given γ"
        ),
        channels=_WITHOUT_GRAPH,
    ),
    "total": Plot(
        "back-off",
        "The sum of all p. Algorithm 5.1 settles a little below 1, and nearer to it as M grows.",
        convergence.total,
        _has_p,
        channels=_WITHOUT_GRAPH,
    ),
    "distance": Plot(
        "back-off",
        "The Euclidean distance of all p from the limit of their phase, on logarithmic axes.",
        convergence.distance,
        _unless(
            lambda view: np.isfinite(convergence.distance_of(view, view.measured)).any(),
            "p has no limit in theory, or never leaves it",
        ),
    ),
    "gaps": Plot(
        "medium",
        "Every idle gap, scaled by the rate of its back-off race. Their law is a straight line.",
        gaps.gaps,
        channels=("exponential",),
    ),
    "idle-slots": Plot(
        "medium",
        "The idle slots before each transmission, in the second half of the last phase. With a "
        "steady p at every node, their law is a straight line.",
        gaps.idle_slots,
        channels=("slotted",),
    ),
    "timeline": Plot(
        "medium",
        "Who held the channel at the end of the run. A tick is a transmission that took no time.",
        timeline.timeline,
        _unless(
            timeline.recorded,
            "the record of the last transmissions is missing",
        ),
    ),
}
