"""Exact results for nodes that contend in every round with a fixed p.

Node i starts in a slot with the chance 1 − exp(−x_i), where x_i = ν0·δ·p_i is its attempt rate.
With x = Σx_i and w_i = exp(x_i) − 1, it is the only one to start with the chance w_i·exp(−x).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from analysis.arrays import Floats
from analysis.slotted.channel import SlottedChannel
from csma_core.wifi import best_attempt_rate


@dataclass(frozen=True)
class FixedP:
    """Means for a round, and for each node the part of its attempts that collide.

    `shares` are those of the successes. A switch-over lasts from the end of one turn to the start
    of the next. Waits are those of random polling with these shares and switch-overs.
    """

    idle_slots: float
    collided_rounds: float
    collided_attempts: Floats
    shares: Floats
    switchover_mean: float
    switchover_second_moment: float

    def airtime_shares(self, airtime: ArrayLike) -> Floats:
        """Each saturated node's share of time, from the mean lengths of the turns."""
        turns = self.shares * np.asarray(airtime, float)
        return np.asarray(turns / (turns.sum() + self.switchover_mean))

    def throughput(self, airtime: ArrayLike) -> float:
        """The share of time in the turns of saturated nodes."""
        return float(self.airtime_shares(airtime).sum())


def fixed_p(channel: SlottedChannel, backoff_rate: float, p: ArrayLike) -> FixedP:
    """The rounds of nodes with these p, of which at least one is positive."""
    rates = backoff_rate * channel.slot * np.asarray(p, float)
    total, largest = float(rates.sum()), float(rates.max())
    if not 0 < total < math.inf:
        raise ValueError(f"ν0·slot·Σp must be positive and finite, and is {total:g}")
    # Scaled by exp(−largest), so that nothing overflows on a channel that is swamped.
    alone = -np.expm1(-rates) * np.exp(rates - largest)
    busy = -math.expm1(-total)
    idle_slots = math.exp(-total) / busy
    succeeded = min(float(alone.sum()) * math.exp(largest - total) / busy, 1.0)

    # A switch-over is H, then a geometric number of collided rounds, then one more idle period.
    collisions = 1 / succeeded - 1 if succeeded else math.inf
    idle = channel.slot * idle_slots
    wasted = idle + channel.collision_time
    mean = channel.overhead + idle + collisions * wasted
    variance = (1 + collisions) * (idle * (idle + channel.slot) + collisions * wasted * wasted)
    return FixedP(
        idle_slots,
        collided_rounds=1 - succeeded,
        collided_attempts=-np.expm1(rates - total),
        shares=alone / alone.sum(),
        switchover_mean=mean,
        switchover_second_moment=mean * mean + variance,
    )


def best_backoff_rate(channel: SlottedChannel, p: ArrayLike) -> float:
    """The ν0 that makes the mean switch-over least for these p, whatever the turns.

    It is infinite for a lone node, and if collisions take no time.
    """
    p = np.asarray(p, float)
    parts = p[p > 0] / p.sum()
    if len(parts) == 1 or channel.collision_time == 0:
        return math.inf
    spare = 1 - channel.slot / channel.collision_time

    # The mean switch-over is H − C + C·(exp(x) − spare)/Σw. This has the sign of its slope.
    def slope(x: float) -> float:
        grown = np.exp((parts - parts.max()) * x)
        alone = -np.expm1(-parts * x) @ grown
        return float(alone - (1 - spare * math.exp(-x)) * (parts @ grown))

    high = 1.0
    while slope(high) < 0:
        high *= 2
    return float(brentq(slope, 0, high, xtol=1e-300) / (channel.slot * p.sum()))


def best_throughput(channel: SlottedChannel, nodes: int, airtime: float) -> float:
    """The most that this many saturated nodes reach with one fixed p: a yardstick for policies."""
    rate = best_attempt_rate(channel.slot, channel.collision_time, nodes)
    if nodes == 1:
        return channel.throughput(0, 0, airtime)
    if rate == math.inf:  # Collisions are free, so idling can be made as rare as one likes.
        return airtime / (airtime + channel.overhead)
    return fixed_p(channel, rate / channel.slot, np.full(nodes, 1 / nodes)).throughput(airtime)
