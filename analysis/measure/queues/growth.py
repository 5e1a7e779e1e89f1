"""Whether a phase's queues stay bounded: by theory where it can tell, else by what was measured."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from analysis.arrays import Floats, divide
from analysis.measure.intervals import SHORTEST_RUN, batch_starts
from analysis.measure.phases import PlayedPhase
from analysis.measure.queues.series import Series
from csma_core.config.settings import NodeSettings

# The chance that bounded queues are taken to grow, at most.
_RISK = 0.001
_BATCHES, _FEWEST_BATCHES, _LEAST_GROWTH = 16, 4, 30


@dataclass(frozen=True)
class Growth:
    """`stable` is None if it is not known, and `reason` is a clause in any case.

    `growing` marks the senders whose queues grew. In a stable phase that is only for a while.
    """

    stable: bool | None
    reason: str
    growing: NDArray[np.bool_]


def growth(played: PlayedPhase, series: Series, backlog: Floats, relaxation: Floats) -> Growth:
    """`series` covers the whole phase, which opened with the queues at `backlog`."""
    senders = [node for node in played.phase.nodes if node.has_traffic]
    theory = played.prediction.stability
    can_grow = np.array([node.buffer is None and node.load > 0 for node in senders])
    grew = can_grow & _seen_to_grow(senders, series, backlog, can_grow)
    if theory.stable:
        return Growth(True, theory.reason, grew)
    bounded, unbounded = (
        np.array([node.name in names for node in senders])
        for names in (set(theory.bounded), set(theory.growing))
    )
    if theory.stable is False:
        return Growth(False, theory.reason, unbounded | (grew & ~bounded))
    if (grew := grew & ~bounded).any():
        worst = int(np.where(grew, series.queued.max(axis=0), -1).argmax())
        reason = (
            f'the queue of node "{senders[worst].name}" kept growing, from {backlog[worst]:,.0f} '
            f"to {series.queued[:, worst].max():,.0f} packets"
        )
        return Growth(False, reason, grew)
    if (series.times.sum() >= SHORTEST_RUN * relaxation[can_grow & ~bounded]).all():
        return Growth(True, "the queues were measured not to grow", grew)
    return Growth(None, f"the phase is too short to show it, and {theory.reason}", grew)


def _seen_to_grow(
    senders: list[NodeSettings], series: Series, backlog: Floats, can_grow: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Each queue on its own, and all together: long turns move a backlog from queue to queue."""
    tallied = series.tallied.all(axis=1)
    if tallied.sum() < _FEWEST_BATCHES:
        return np.zeros(len(senders), bool)
    times, rises = (
        series.times[tallied],
        np.diff(np.vstack([backlog, series.queued[tallied]]), axis=0),
    )
    offered = times.sum() * np.array([node.mean_rate for node in senders])
    # A long burst also fills a queue, but is served faster than the packets come on average.
    behind = offered - series.served[tallied].sum(axis=0)
    rises, behind = (
        np.concatenate([part, (part * can_grow).sum(axis=-1, keepdims=True)], axis=-1)
        for part in (rises, behind)
    )
    rising = _is_rising(rises, times) & (behind > 0)
    own, together = rising[:-1], rising[-1]
    return own if own.any() or not together else np.asarray(rises.sum(axis=0)[:-1] > 0)


def _is_rising(rises: Floats, times: Floats) -> NDArray[np.bool_]:
    """Student's test on batches. A bounded queue's rises cancel, so it passes by a wide margin."""
    starts = batch_starts(times, _BATCHES)
    if len(starts) < _FEWEST_BATCHES:
        return np.zeros(rises.shape[1], bool)
    shares = np.add.reduceat(times, starts)[:, None] / times.sum()
    total, freedom = rises.sum(axis=0), len(starts) - 1
    squares = divide((np.add.reduceat(rises, starts) - total * shares) ** 2, shares).sum(axis=0)
    noise = -stdtrit(freedom, _RISK / rises.shape[1]) * np.sqrt(squares / freedom)
    return np.asarray(total > np.maximum(noise, _LEAST_GROWTH))
