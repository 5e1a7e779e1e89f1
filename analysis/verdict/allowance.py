"""By what share a wait may differ from its exact value, because that assumes a fixed p."""

import numpy as np

from analysis.arrays import Floats
from analysis.measure.phases import PlayedPhase
from analysis.measure.queues.doubts import offsets_of_p
from analysis.measure.queues.waits import MeasuredQueues
from analysis.measure.queues.warmup import turns_to_spare
from analysis.measure.settling import TOLERANCE
from csma_core.config.settings import NodeSettings
from csma_core.step_size import step_size

# Beyond this θ now and then falls to its lower bound, and a few huge gaps decide the waits.
MOST_WANDER = 0.05
_LEAST_SPARE = 1e-3


def allowance(queues: MeasuredQueues, stretch: float = 1) -> Floats:
    """For each sender. With a `stretch`, a forecast for a phase that many times as long.

    A wait is at most proportional to 1/p. So it is off by as much as 1/p is on average, and by
    about the relative variance of p. A limited node near saturation magnifies both.
    """
    nodes, series = queues.played.phase.nodes, queues.nodes.series
    own, others = offsets_of_p(nodes, series, queues.played.limit)
    # Where a node without traffic is off, the rest can be off the other way: the two add up.
    offset = np.maximum(own, others) if len(own) == len(nodes) else own + others
    if stretch > 1:
        offset = np.minimum(offset / np.sqrt(stretch), TOLERANCE)
    spare = np.maximum(turns_to_spare(nodes, series), _LEAST_SPARE)
    return np.asarray(offset / spare + relative_variance_of_p(queues, stretch) / spare**2)


def relative_variance_of_p(queues: MeasuredQueues, stretch: float = 1) -> float:
    """Var p/p² for the node where it is largest. For like nodes it is εM/(2θ)."""
    # The warm-up grows with the phase, until it is long enough.
    ages = queues.ages + queues.warmup * np.sqrt(stretch)
    return variance_of_p(queues.played, ages, stretch * queues.nodes.series.rounds.sum())


def variance_of_p(played: PlayedPhase, ages: Floats, rounds: float) -> float:
    """The same over some `rounds`, before which each node has been there for its age."""
    limit = played.limit
    rows = [
        (
            p,
            node.algorithm.M * node.true_gamma / p,
            _mean_step(node, age, rounds),
            node.miss_probability,
            _wander_of_gamma(node),
        )
        for node, p, age in zip(played.phase.nodes, limit, ages, strict=True)
        if node.algorithm.kind == "adaptive" and node.true_gamma and node.miss_probability < 1
    ]
    if not rows:
        return 0.0
    p, sensitivity, step, misses, of_gamma = np.array(rows).T
    gain = step * sensitivity
    # The noise in the gaps is common, and all nodes damp it. A missed gap is a node's own noise.
    damping = step + p @ gain / limit.sum()
    return float(((gain**2 / damping + misses * gain * sensitivity) / 2 + of_gamma).max())


def _mean_step(node: NodeSettings, first: float, rounds: float) -> float:
    """The mean ε over `rounds`, after the node's own round `first`."""
    step, M, heard = node.algorithm.step_code, node.algorithm.M, 1 - node.miss_probability
    # For ε near 1/n, the mean over an interval follows from the logarithm of its ends' ratio.
    early, late = (1 / step_size(step, M, 1 + heard * n) for n in (first, first + rounds))
    return float(np.log(late / early) / (late - early)) if late > early else 1 / early


def _wander_of_gamma(node: NodeSettings) -> float:
    """The relative variance of a load estimated from the last packets, as γ feels it at worst."""
    if node.gamma != "estimate" or node.service is None:
        return 0.0
    variability = node.service.second_moment / node.service.mean**2
    return variability / (2 * node.estimate_window) / (2 * (1 - node.load)) ** 2
