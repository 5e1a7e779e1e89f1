"""How long a phase's queues remember, and how much of its start to leave uncounted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, divide
from analysis.measure.intervals import WARMUP, memory_of_queues
from analysis.measure.series import Series
from analysis.polling.system import selection
from csma_core.config.settings import NodeSettings

# θ cannot fall to its lower bound in practice once one step moves it by this share at most.
_CALM_STEP = 0.05


class Past(NamedTuple):
    """As a phase opens: each sender's queue, and for how many rounds each node has been there."""

    backlog: Floats
    ages: Floats


def turns_to_spare(nodes: Sequence[NodeSettings], series: Series) -> Floats:
    """The share of a limited node's turns that it did not need. It is 1 for any other node."""
    _, _, leave = np.array([selection(node.discipline) for node in nodes if node.has_traffic]).T
    turns = series.wins[:, [node.has_traffic for node in nodes]] * (series.tallied > 0)
    used = divide(leave * series.served.sum(axis=0), turns.sum(axis=0))
    return np.asarray(1 - np.nan_to_num(used))


def memory(nodes: Sequence[NodeSettings], series: Series, exact_wait: Floats) -> Floats:
    """Each sender's memory, judged by the second half of the phase and by what theory expects."""
    late = series.after(series.half)
    served, time = late.served.sum(axis=0), late.tallied.sum(axis=0)
    service = np.array([node.service.mean for node in nodes if node.service])
    # By Little's law, which also sees the packets that are still waiting.
    sojourn = divide(late.area.sum(axis=0), np.maximum(served, 1))
    sojourn = np.fmax(np.maximum(sojourn, service), exact_wait + service)
    loads = np.nan_to_num(divide(served * service, time))

    # A full buffer is a steady state too; and a queue that is short cannot be near saturation.
    overflow = divide(late.dropped.sum(axis=0), late.arrived.sum(axis=0))
    lengths = np.nan_to_num(divide(late.area.sum(axis=0), time))
    shared = np.fmax(max(1 - loads.sum(), 1 / (1 + lengths.sum())), overflow)
    own = np.fmax(np.maximum(turns_to_spare(nodes, late), 1 / (1 + lengths)), overflow)
    return memory_of_queues(sojourn, loads, np.minimum(own, shared), shared)


def automatic_cut(nodes: Sequence[NodeSettings], series: Series, memory: Floats, past: Past) -> int:
    """How many slices to leave out: at most the first half.

    First p must settle and the backlog of the phase before must drain. Then the queues get
    time to forget that.
    """
    begins = np.cumsum(series.times) - series.times
    calm = max(
        _steps_decay(nodes, series, past.ages),
        _p_settles(series),
        _backlog_drains(series, past.backlog),
    )
    cut = np.searchsorted(begins, begins[calm] + WARMUP * memory.max())
    return min(int(cut), series.half)


def _steps_decay(nodes: Sequence[NodeSettings], series: Series, ages: Floats) -> int:
    """The first slice after the early, large steps: where εM/θ is small, with ε = 1/(n + 10M)."""
    late_p = np.average(series.p[series.half :], axis=0, weights=series.rounds[series.half :])
    waits = (
        node.algorithm.M * (node.true_gamma / p / _CALM_STEP - 10) - age
        for node, p, age in zip(nodes, late_p, ages, strict=True)
        if node.algorithm.kind == "adaptive" and node.algorithm.step == "decaying"
        if node.true_gamma
    )
    return series.first_from(max(waits, default=0))


def _p_settles(series: Series) -> int:
    """Twice as late as the start stops showing in the mean of each 1/p, beyond noise.

    Over n rounds the level of all p is known to about 1/√n, and each node's share far better.
    """
    level = series.p.sum(axis=1, keepdims=True)
    noise = series.rounds.sum() ** -0.5
    settled = _start_shows(series, 1 / level) <= 2 * noise
    settled &= _start_shows(series, level / series.p) <= noise / 2
    return series.first_from(2 * series.rounds[: settled.argmax()].sum())


def _start_shows(series: Series, values: Floats) -> Floats:
    """The most that a column's mean from each slice on differs from that of the second half."""
    times = series.times[::-1, None]
    onwards = divide(np.cumsum(times * values[::-1], axis=0), np.cumsum(times, axis=0))[::-1]
    return np.asarray(np.abs(onwards / onwards[series.half] - 1).max(axis=1))


def _backlog_drains(series: Series, backlog: Floats) -> int:
    """The first slice before which every queue has been at an ordinary length."""
    late = series.after(series.half)
    ordinary = 5 + 2 * np.nan_to_num(divide(late.area.sum(axis=0), late.tallied.sum(axis=0)))
    drained = np.vstack([backlog, series.queued[:-1]]) <= ordinary
    drained[series.half] = True
    return int(drained.argmax(axis=0).max())
