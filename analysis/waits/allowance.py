"""By what share a wait may differ from its exact value, because that assumes a fixed p."""

from collections.abc import Mapping

import numpy as np

from analysis.intervals import Floats
from analysis.waits.measure import Measured
from analysis.waits.warmup import turns_to_spare
from csma_core.settings import NodeSettings
from csma_core.step import step_size

_LEAST_SPARE = 1e-3


def allowance(measured: Measured, joined: Mapping[str, int]) -> Floats:
    """For each sender. `joined` gives the round after which each node last joined.

    A wait is about proportional to 1/p. So it is off by as much as the mean of 1/p is, and by
    about the squared relative wander of p. A limited node near saturation magnifies both.
    """
    nodes, series, limit = measured.phase.nodes, measured.series, measured.exact.p
    assert limit is not None
    offset = np.abs(np.average(limit / series.p, axis=0, weights=series.times) - 1)
    sending = [node.has_traffic for node in nodes]
    loads = np.array([node.load for node in nodes])
    # Others matter through the time that they hold the channel, with traffic or without.
    others = max(loads @ offset / loads.sum(), offset.max(where=np.invert(sending), initial=0))
    spare = np.maximum(turns_to_spare(nodes, series), _LEAST_SPARE)
    wander = _wander(measured, joined) + max(map(_wander_of_estimate, nodes)) / (1 - loads.sum())
    return np.asarray((offset[sending] + others) / spare + wander / spare**2)


def _wander(measured: Measured, joined: Mapping[str, int]) -> float:
    """Twice the relative variance of θ, for the node where it is largest: εM/θ if all are alike."""
    assert measured.exact.p is not None
    first = measured.phase.first_round + measured.warmup
    rows = [
        (
            p,
            p / node.true_gamma,
            node.algorithm.M,
            node.miss_probability,
            _mean_step(node, first - joined[node.name], measured.series.rounds.sum()),
        )
        for node, p in zip(measured.phase.nodes, measured.exact.p, strict=True)
        if node.algorithm.kind == "adaptive" and node.true_gamma
    ]
    if not rows:
        return 0.0
    p, theta, M, misses, step = np.array(rows).T
    gain = step * M / theta
    # The noise in the gaps is common, and is damped by all. A missed gap is a node's own noise.
    damping = p @ gain / measured.exact.p.sum()
    return float((gain**2 / damping + misses * gain * M / theta).max())


def _mean_step(node: NodeSettings, first: int, rounds: float) -> float:
    """The mean ε over `rounds`, from the node's own round `first`."""
    step, M, heard = node.algorithm.step_code, node.algorithm.M, 1 - node.miss_probability
    # For ε near 1/n, the mean over an interval is the logarithmic mean of its ends' inverses.
    early, late = (1 / step_size(step, M, 1 + heard * n) for n in (first, first + rounds))
    return float(np.log(late / early) / (late - early)) if late > early else 1 / early


def _wander_of_estimate(node: NodeSettings) -> float:
    """The relative variance of a load estimated from the last packets, as γ feels it."""
    if node.gamma != "estimate" or node.algorithm.kind != "adaptive" or node.service is None:
        return 0.0
    variability = node.service.second_moment / node.service.mean**2
    return variability / (node.estimate_window * (1 - node.load))
