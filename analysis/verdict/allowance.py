"""By what share a wait may differ from its exact value, because that assumes a fixed p."""

import numpy as np

from analysis.arrays import Floats
from analysis.measure.waits import Measured
from analysis.measure.warmup import turns_to_spare
from csma_core.config.settings import NodeSettings
from csma_core.step_size import step_size

# Beyond this θ now and then falls to its lower bound, and a few huge gaps decide the waits.
MOST_WANDER = 0.05
_LEAST_SPARE = 1e-3


def allowance(measured: Measured, wander: float) -> Floats:
    """For each sender.

    A wait is at most proportional to 1/p. So it is off by as much as 1/p is on average, and by
    about the `wander` of p. A limited node near saturation magnifies both.
    """
    nodes, series, limit = measured.phase.nodes, measured.series, measured.exact.p
    assert limit is not None
    offset = np.abs(np.average(limit / series.p, axis=0, weights=series.times) - 1)
    sending = np.array([node.has_traffic for node in nodes])
    loads = np.array([node.load for node in nodes])
    # Others matter through the time that they hold the channel, with traffic or without.
    others = max(loads @ offset / loads.sum(), offset.max(where=~sending, initial=0))
    spare = np.maximum(turns_to_spare(nodes, series), _LEAST_SPARE)
    # Where a node without traffic is off, the rest can be off the other way: the two add up.
    own = np.maximum(offset[sending], others) if sending.all() else offset[sending] + others
    return np.asarray(own / spare + wander / spare**2)


def relative_variance_of_p(measured: Measured) -> float:
    """Var p/p² for the node where it is largest. For like nodes it is εM/(2θ)."""
    limit, rounds = measured.exact.p, measured.series.rounds.sum()
    assert limit is not None
    rows = [
        (
            p,
            node.algorithm.M * node.true_gamma / p,
            _mean_step(node, age + measured.warmup, rounds),
            node.miss_probability,
            _wander_of_gamma(node),
        )
        for node, p, age in zip(measured.phase.nodes, limit, measured.ages, strict=True)
        if node.algorithm.kind == "adaptive" and node.true_gamma and node.miss_probability < 1
    ]
    if not rows:
        return 0.0
    p, stiffness, step, misses, of_gamma = np.array(rows).T
    gain = step * stiffness
    # The noise in the gaps is common, and all nodes damp it. A missed gap is a node's own noise.
    damping = step + p @ gain / limit.sum()
    return float(((gain**2 / damping + misses * gain * stiffness) / 2 + of_gamma).max())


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
