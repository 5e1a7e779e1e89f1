"""Reasons why a measured mean wait is not that of a steady network, or has no interval."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from analysis.arrays import Floats, divide, round_down
from analysis.measure.effective_samples import higher_moments
from analysis.measure.phases import PlayedPhase
from analysis.measure.queues.growth import Growth
from analysis.measure.queues.series import Series
from analysis.measure.queues.sources import keeps_drawn_offsets
from analysis.measure.settling import TOLERANCE
from csma_core.config.settings import NodeSettings

# The clock must tell apart this many moments within a mean wait, and within a percentile.
TICKS_IN_A_MEAN, TICKS_IN_A_PERCENTILE = 100, 32


class Doubt(NamedTuple):
    """`mark` stands beside the figure. `cause` is a clause, with a cure where there is one."""

    mark: Literal[
        "growing", "rounded", "not settled", "heavy tail", "depends on offsets", "too short"
    ]
    cause: str


TOO_SHORT = Doubt("too short", "there are too few packets for how slowly the queues change")
DRIFTING = Doubt("not settled", "the waits drift from the start of the phase to its end")
_BACKLOG = Doubt("not settled", "the backlog of the phase before had not drained")
_FILLING = Doubt("not settled", "the queue was still filling when the phase ended")
_OFFSETS = Doubt(
    "depends on offsets",
    "periodic nodes stay in step, at offsets that the seed drew. "
    'Give each an "offset", or sweep over seeds',
)
_CURE_FOR_P = 'Set step = "auto", and run more rounds if that is not enough'


def doubts_by_sender(
    played: PlayedPhase, series: Series, growth: Growth, lingering: Floats
) -> list[Doubt | None]:
    """The gravest doubt about each sender. `series` and `lingering` follow the warm-up."""
    nodes = played.phase.nodes
    if growth.stable is False:
        others = Doubt("not settled", "another node's queue grows without bound")
        return [Doubt("growing", growth.reason) if grew else others for grew in growth.growing]
    senders = [node for node in nodes if node.has_traffic]
    shared = _heavy_tail(nodes) or (_OFFSETS if keeps_drawn_offsets(senders) else None)
    if (divide(lingering.sum(axis=0), series.area.sum(axis=0)) > TOLERANCE).any():
        shared = _BACKLOG
    unsettled = _unsettled_p(played, series)
    return [
        own or (_FILLING if grew else shared)
        for own, grew in zip(unsettled, growth.growing, strict=True)
    ]


def gravest(doubts: Sequence[Doubt | None]) -> Doubt | None:
    """The doubt about a group. If one member's queue grows, so does the group's."""
    return max(filter(None, doubts), key=lambda each: each.mark == "growing", default=None)


def offsets_of_p(
    nodes: Sequence[NodeSettings], series: Series, limit: Floats
) -> tuple[Floats, float]:
    """By what share the mean of 1/p is off its limit: at each sender, and at the others.

    Others matter through the time that they hold the channel, with traffic or without.
    """
    return _as_felt(nodes, _off_limit(series, limit))


def coarse_clock(whole: Series, column: int, first_round: int) -> Doubt:
    """For a column whose waits are lost in rounding. `whole` begins at `first_round`."""
    time = whole.end_times[-1]
    cause = f"at the time {time:.3g} the clock moves in steps of {np.spacing(time):.2g}, "
    cause += "which is too coarse for these waits"
    served = np.cumsum(whole.served[:, column])
    mean = divide(np.cumsum(whole.wait_sum[:, column]), served)
    fine = (mean >= 4 * TICKS_IN_A_MEAN * np.spacing(whole.end_times)) & (served >= 10)
    if fine.any():
        rounds = first_round - 1 + np.cumsum(whole.rounds)[fine][-1]
        return Doubt("rounded", f"{cause}. Run at most {round_down(rounds):,} rounds")
    return Doubt("rounded", f"{cause}. Shorten the time between packets")


def _unsettled_p(played: PlayedPhase, series: Series) -> list[Doubt | None]:
    """Against the limit where there is one. Otherwise p should at least not drift."""
    nodes = played.phase.nodes
    if np.isfinite(played.limit).all():
        offset = _off_limit(series, played.limit)
        worst = int(np.nan_to_num(offset).argmax())
        p, limit = 1 / _mean(1 / series.p, series.times)[worst], played.limit[worst]
        cure = _CURE_FOR_P if nodes[worst].algorithm.kind == "adaptive" else "Run more rounds"
        found = f"was {p:.3g}, and its limit is {limit:.3g}. {cure}"
    else:
        offset = _drift(series)
        worst = int(np.nan_to_num(offset).argmax())
        found = f"still moved by {offset[worst]:.0%}"
    own, others = _as_felt(nodes, offset)
    doubt = Doubt("not settled", f'the p of "{nodes[worst].name}" {found}')
    return [doubt if max(off, others) > TOLERANCE else None for off in own]


def _off_limit(series: Series, limit: Floats) -> Floats:
    return np.asarray(np.abs(_mean(limit / series.p, series.times) - 1))


def _drift(series: Series) -> Floats:
    """By what share each p differs between the two halves, where that is beyond its noise."""
    half, p, rounds = series.half, series.p, series.rounds
    if not 2 <= half <= len(rounds) - 2:
        return np.zeros(p.shape[1])
    change = np.abs(_mean(p[half:], rounds[half:]) - _mean(p[:half], rounds[:half]))
    steps = np.diff(p, axis=0) ** 2 / (1 / rounds[1:] + 1 / rounds[:-1])[:, None]
    noise = 2 * np.sqrt(steps.mean(axis=0) / rounds.sum())
    return np.where(change > 4 * noise, divide(change, _mean(p, rounds)), 0.0)


def _as_felt(nodes: Sequence[NodeSettings], offset: Floats) -> tuple[Floats, float]:
    sending = np.array([node.has_traffic for node in nodes])
    loads = np.array([node.load for node in nodes])
    of_senders = loads @ offset / loads.sum() if loads.any() else 0.0
    return offset[sending], float(max(of_senders, offset.max(where=~sending, initial=0)))


def _mean(values: Floats, weights: Floats) -> Floats:
    return divide(weights @ values, weights.sum())


def _heavy_tail(nodes: Sequence[NodeSettings]) -> Doubt | None:
    """A mean wait needs the second moment of every packet's time, and its interval the fourth."""
    for node in nodes:
        law = node.service or node.airtime
        if law.kind != "pareto" or (node.has_traffic and not node.load):
            continue
        second, _, fourth = higher_moments(law)
        tail = f'the times of node "{node.name}" have so heavy a tail that'
        if math.isinf(second):
            return Doubt("heavy tail", f"{tail} the mean wait never settles. Use the percentiles")
        if math.isinf(fourth):
            return Doubt("heavy tail", f"{tail} no run gives an interval. Use the percentiles")
    return None
