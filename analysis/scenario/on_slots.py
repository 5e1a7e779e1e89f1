"""What theory says of a phase on a slotted channel. docs/theory/collisions.md has the formulas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, divide
from analysis.assumptions import Result, why_not_covered
from analysis.backoff.limit import limit_p, why_no_limit
from analysis.scenario.prediction import Prediction, predict_in_one_cell
from analysis.scenario.stability import Stability, TimeShares, unbuffered_load
from analysis.slotted import dcf
from analysis.slotted.channel import SlottedChannel
from analysis.slotted.fixed_p import FixedP, best_backoff_rate, fixed_p
from csma_core.config.scenario import MediumSettings
from csma_core.config.settings import NodeSettings
from csma_core.wifi import best_attempt_rate

# DCF nodes with traffic count as stable up to this part of what they carry when saturated.
_SAFE_LOAD = 0.95
# Packets that reach the retry limit are left out of the goodput while they are this rare.
_RARE_DROPS = 0.005


@dataclass(frozen=True)
class SlotFigures:
    """The mean idle slots in a round, and the share of rounds that collide.

    For each node, `collided_attempts` is the share of its attempts that collide, and `successes`
    its share of the turns that get through. `error` is 0 for exact figures, and otherwise as in
    `dcf.Saturation`. `bianchi` is the utilisation by his formula.
    """

    idle_slots: float
    collided: float
    collided_attempts: Floats
    successes: Floats
    error: float = 0.0
    bianchi: float | None = None
    best_backoff_rate: float | None = None


def channel_for(medium: MediumSettings, airtime: float) -> SlottedChannel:
    """The three constants. Under a standard they are those of turns of this length."""
    assert medium.slots is not None
    return SlottedChannel(
        medium.slots.slot, medium.collision_time_of(airtime), medium.overhead_of(airtime)
    )


def predict_on_slots(nodes: Sequence[NodeSettings], medium: MediumSettings) -> Prediction:
    """For nodes that all have a p, or that all run one DCF. Any others get only bounds."""
    found = predict_in_one_cell(nodes, medium)
    if not why_not_covered(Result.EXCLUSION, nodes, medium) and found.stability.stable is None:
        found = replace(found, stability=_overloaded(nodes, medium) or found.stability)
    if not found.p_reason:
        return _with_p(found, nodes, medium)
    if any(node.algorithm.kind == "dcf" for node in nodes):
        if reason := why_not_covered(Result.DCF, nodes, medium) or _why_unlike(nodes):
            return replace(found, shares=replace(found.shares, reason=reason))
        return _with_dcf(found, nodes, medium)
    return found


class Waste(NamedTuple):
    """The mean time between turns over its least, and whether collisions are to blame."""

    factor: float
    collides: bool


def slower_than_best(nodes: Sequence[NodeSettings], medium: MediumSettings) -> Waste | None:
    """Compared with the ν0 of `backoff_rate = "best"`. None if p has no known limit."""
    if why_no_limit(nodes, medium):
        return None
    channel = channel_for(medium, float(_packet_times(nodes).mean()))
    best = best_attempt_rate(channel.slot, channel.collision_time) / channel.slot
    if not best * channel.slot < 1:
        return None
    p = np.array(limit_p(nodes, medium))
    given, least = (
        fixed_p(channel, rate, p).switchover_mean for rate in (medium.backoff_rate, best)
    )
    return Waste(given / least, medium.backoff_rate > best)


def _packet_times(nodes: Sequence[NodeSettings]) -> Floats:
    return np.array([node.time_law.mean for node in nodes])


def _overloaded(nodes: Sequence[NodeSettings], medium: MediumSettings) -> Stability | None:
    """A node that sends one packet a turn pays the overhead for each, at the least."""
    assert medium.slots is not None
    single = [n for n in nodes if n.algorithm.counts_slots]
    header = medium.slots.header + medium.slots.after_success
    steady = (n for n in single if unbuffered_load([n]) and not n.algorithm.attempt_limit)
    busy = math.fsum(n.load + n.mean_rate * header for n in steady)
    if busy < 1:
        return None
    return Stability(
        False,
        f"with each packet's overhead the load is {busy:.2f}, so the queues grow without bound",
    )


def _with_p(found: Prediction, nodes: Sequence[NodeSettings], medium: MediumSettings) -> Prediction:
    times = _packet_times(nodes)
    channel = channel_for(medium, float(times.mean()))
    rounds = fixed_p(channel, medium.backoff_rate, found.p)
    best = best_backoff_rate(channel, found.p)
    slots = SlotFigures(
        rounds.idle_slots,
        rounds.collided_rounds,
        rounds.collided_attempts,
        rounds.shares,
        best_backoff_rate=best if math.isfinite(best) else None,
    )
    if why_not_covered(Result.FRAMES, nodes, medium):
        return replace(found, slots=slots, shares=_with_collisions(found, rounds, medium))
    return replace(found, slots=slots, shares=_saturated(times, found.p, rounds, medium))


def _with_collisions(found: Prediction, rounds: FixedP, medium: MediumSettings) -> TimeShares:
    """Every collision takes the same time, and all the time outside turns is switch-overs."""
    assert medium.slots is not None
    goodput = found.shares.goodput
    turns = (1 - goodput.sum()) / rounds.switchover_mean * rounds.shares
    failures = divide(turns * rounds.collided_attempts, 1 - rounds.collided_attempts)
    return replace(found.shares, airtime=goodput + failures * medium.slots.after_collision)


def _saturated(times: Floats, p: Floats, rounds: FixedP, medium: MediumSettings) -> TimeShares:
    """Each node has turns of one length, and a collision lasts as long as its longest frame."""
    assert medium.slots is not None
    order = np.argsort(-times, kind="stable")
    channels = [channel_for(medium, time) for time in times[order].tolist()]
    collision, overhead = np.array([(own.collision_time, own.overhead) for own in channels]).T
    rates = medium.backoff_rate * medium.slots.slot * p[order]
    before = np.cumsum(rates) - rates
    # The chances for one slot that a node starts, is the longest to start, and is alone in that.
    starts = -np.expm1(-rates)
    longest = starts * np.exp(-before)
    after = np.append(np.cumsum(rates[:0:-1])[::-1], 0)
    alone, collides = longest * np.exp(-after), -longest * np.expm1(-after)
    mean_slot = math.exp(-rates.sum()) * medium.slots.slot
    mean_slot += alone @ (times[order] + overhead) + collides @ collision
    under_longer = np.cumsum(longest * collision) - longest * collision
    throughput, wasted = np.empty((2, len(p)))
    throughput[order] = alone / mean_slot
    wasted[order] = (collides * collision + starts * under_longer) / mean_slot
    return TimeShares(throughput * times + wasted, throughput * times, throughput, None)


def _why_unlike(nodes: Sequence[NodeSettings]) -> str | None:
    def kind(node: NodeSettings) -> tuple[object, ...]:
        own = node.algorithm
        law = node.time_law
        return own.cw_min, own.cw_max, own.attempt_limit, law, node.has_traffic, node.mean_rate

    first = kind(nodes[0])
    if other := next((node for node in nodes if kind(node) != first), None):
        return f'theory needs like DCF nodes, and "{other.name}" differs from "{nodes[0].name}"'
    return "theory needs a cw_min above 0" if nodes[0].algorithm.cw_min == 0 else None


def _with_dcf(
    found: Prediction, nodes: Sequence[NodeSettings], medium: MediumSettings
) -> Prediction:
    count, own, time = len(nodes), nodes[0].algorithm, float(_packet_times(nodes[:1])[0])
    backoff = dcf.Backoff(own.cw_min, own.cw_max, own.attempt_limit or None)
    channel = channel_for(medium, time)
    state = dcf.saturation(channel, backoff, count, time)
    if state.error is None:
        reason = "the fixed point of DCF is not accurate for such small windows, or so many nodes"
        return replace(found, shares=replace(found.shares, reason=reason))
    each = np.full(count, state.throughput / count)
    if nodes[0].has_traffic:
        return _with_loaded_dcf(found, nodes, state, backoff, channel)
    sent = divide(each, np.array(time))
    failures = sent * state.collided_attempts / (1 - state.collided_attempts)
    shares = TimeShares(
        each + failures * channel.collision_time,
        each,
        sent,
        None,
        relative_error=state.error,
    )
    slots = SlotFigures(
        state.idle_slots,
        state.collided_rounds,
        np.full(count, state.collided_attempts),
        np.full(count, 1 / count),
        state.error,
        bianchi=dcf.bianchi_throughput(channel, backoff, count, time),
    )
    return replace(found, shares=shares, slots=slots)


def _with_loaded_dcf(
    found: Prediction,
    nodes: Sequence[NodeSettings],
    state: dcf.Saturation,
    backoff: dcf.Backoff,
    channel: SlottedChannel,
) -> Prediction:
    """Queues that would drain even if all were full are stable.

    Somewhat above that load, short queues collide less, and can stay short for longer than any run.
    """
    load = math.fsum(node.load for node in nodes)
    drops = state.collided_attempts**backoff.attempts if backoff.attempts else 0.0
    if load >= _SAFE_LOAD * state.throughput or any(node.buffer for node in nodes):
        # Saturated nodes are rid of a packet by sending it, or by giving up on it.
        capacity = state.throughput / (1 - drops)
        reason = f"the load is {load:.3g}, and saturated nodes would carry {state.throughput:.3g}"
        stability = found.stability
        busy = load + channel.overhead * math.fsum(node.mean_rate for node in nodes)
        if busy > 1 and load > capacity / _SAFE_LOAD and not any(node.buffer for node in nodes):
            stability = Stability(False, f"{reason}, so the queues grow without bound")
        return replace(found, stability=stability, shares=replace(found.shares, reason=reason))
    reason = f"the load is {load:.3g}, and even saturated nodes would carry {state.throughput:.3g}"
    stability = Stability(True, reason, bounded=tuple(node.name for node in nodes))
    goodput = np.array([node.load if drops < _RARE_DROPS else np.nan for node in nodes])
    shares = TimeShares(
        np.full(len(nodes), np.nan),
        goodput,
        goodput / _packet_times(nodes),
        None,
        "it is not known how often DCF nodes with traffic collide",
        relative_error=drops if drops < _RARE_DROPS else 0.0,
    )
    return replace(found, stability=stability, shares=shares)
