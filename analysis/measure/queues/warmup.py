"""How long queues take to forget their state, and how much of a phase to leave uncounted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Floats, divide
from analysis.measure.intervals import WARMUP, memory_of_queues
from analysis.measure.phases import PlayedPhase
from analysis.measure.queues.series import Series
from analysis.measure.queues.sources import source_times
from analysis.polling.system import selection
from csma_core.config.arrivals import ArrivalFile
from csma_core.config.settings import NodeSettings
from csma_core.topology import hearing_graph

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


def relaxation_times(played: PlayedPhase, series: Series, exact_wait: Floats) -> Floats:
    """For each sender, judged by the second half of the phase and by what theory expects."""
    nodes, late, heard = played.phase.nodes, series.after(series.half), _share_heard(played)
    served, time = late.served.sum(axis=0), late.tallied.sum(axis=0)
    service = np.array([node.service.mean for node in nodes if node.service])
    # By Little's law, which also sees the packets that are still waiting.
    sojourn = divide(late.area.sum(axis=0), np.maximum(served, 1))
    sojourn = np.fmax(np.maximum(sojourn, service), exact_wait + service)
    loads = heard * np.nan_to_num(divide(served * service, time))

    # A full buffer is a steady state too; and a queue that is short cannot be near saturation.
    overflow = divide(late.dropped.sum(axis=0), late.arrived.sum(axis=0))
    lengths = np.nan_to_num(divide(late.area.sum(axis=0), time))
    shared = np.fmax(max(1 - loads.sum(), 1 / (1 + heard * lengths.sum())), overflow)
    own = np.fmax(np.maximum(turns_to_spare(nodes, late), 1 / (1 + lengths)), overflow)
    of_queues = memory_of_queues(sojourn, loads, np.minimum(own, shared), shared)
    return np.asarray(np.maximum(of_queues, source_times([n for n in nodes if n.has_traffic])))


def _share_heard(played: PlayedPhase) -> float:
    """The largest part of the network with which one node takes turns."""
    if played.medium.channel != "graph":
        return 1.0
    neighbours = hearing_graph(played.scenario, played.phase.nodes).neighbours
    return (1 + max(map(len, neighbours))) / len(neighbours)


def automatic_cut(
    nodes: Sequence[NodeSettings], series: Series, relaxation: Floats, past: Past
) -> int:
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
    cut = np.searchsorted(begins, begins[calm] + WARMUP * relaxation.max())
    return min(int(cut), series.half, _half_of_files(nodes, series))


def lingering_backlog(series: Series, backlog: Floats) -> Floats:
    """`series.area` for as long as the backlog of the phase before made a queue unusually long."""
    return np.asarray(series.area * np.logical_and.accumulate(~_is_ordinary(series, backlog)))


def _half_of_files(nodes: Sequence[NodeSettings], series: Series) -> int:
    """A file may end early, and the warm-up must not take more than half of its packets."""
    files = [isinstance(node.arrivals, ArrivalFile) for node in nodes if node.has_traffic]
    sent = np.cumsum(series.served[:, files], axis=0)
    return int((sent <= sent[-1] / 2).all(axis=1).sum())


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
    drained = _is_ordinary(series, backlog)
    drained[series.half] = True
    return int(drained.argmax(axis=0).max())


def _is_ordinary(series: Series, backlog: Floats) -> NDArray[np.bool_]:
    """Whether each queue began each slice no longer than is usual in the second half."""
    late = series.after(series.half)
    usual = np.nan_to_num(divide(late.area.sum(axis=0), late.tallied.sum(axis=0)))
    return np.asarray(np.vstack([backlog, series.queued[:-1]]) <= 5 + 2 * usual)
