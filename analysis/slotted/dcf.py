"""Like, saturated nodes under the distributed coordination function (DCF) of 802.11.

Attempt j of a packet draws its counter from 0 … W_j − 1. The window W_j doubles after each
collision, from cw_min + 1 up to cw_max + 1. Counters stand still while the channel is busy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from analysis.arrays import Floats
from analysis.slotted.channel import SlottedChannel

# Where simulation confirms the fixed point, and how closely. With smaller windows one node holds
# the channel for long. With more collisions, those who draw 0 after one often collide again.
_LEAST_CW_MIN, _MOST_FAILED, _ERROR = 15, 0.8, 0.01


@dataclass(frozen=True)
class Backoff:
    """DCF's windows, and the attempts after which a packet is dropped. None is no limit."""

    cw_min: int
    cw_max: int
    attempts: int | None = None

    def __post_init__(self) -> None:
        # With cw_min = 0, the first node to succeed keeps the channel for ever.
        if not 1 <= self.cw_min <= self.cw_max or (self.attempts is not None and self.attempts < 1):
            raise ValueError(f"the theory needs 1 ≤ cw_min ≤ cw_max and an attempt, not {self}")

    @property
    def windows(self) -> Floats:
        """The different W_j that a packet can reach."""
        windows = [self.cw_min + 1]
        while windows[-1] <= self.cw_max and len(windows) != self.attempts:
            windows.append(min(2 * windows[-1], self.cw_max + 1))
        return np.array(windows, float)

    def draws(self, failure: Floats) -> Floats:
        """How often a packet draws from each window, if an attempt from it fails with `failure`."""
        draws = np.cumprod([1, *failure[:-1]])
        repeats = math.inf if self.attempts is None else self.attempts - len(failure) + 1
        again = min(float(failure[-1]), 1 - 1e-15)
        draws[-1] *= (1 - again**repeats) / (1 - again)
        return np.asarray(draws)


@dataclass(frozen=True)
class Saturation:
    """The mean idle slots in a round, and the parts of rounds and of attempts that collide.

    `error` bounds the relative error of `idle_slots` and `throughput`, and the absolute error of
    the other two. It is 0 for an exact result, and None where the approximation cannot be trusted.
    """

    idle_slots: float
    collided_rounds: float
    collided_attempts: float
    throughput: float
    error: float | None


def saturation(channel: SlottedChannel, backoff: Backoff, nodes: int, airtime: float) -> Saturation:
    """DCF as the standard has it: exact for one window or one node, and otherwise approximate."""
    windows = backoff.windows
    is_exact = len(windows) == 1 or nodes == 1
    rounds, successes, attempts = (
        _one_window(windows[0], nodes) if is_exact else _fixed_point(backoff, nodes)
    )
    idle_slots, collided = 1 / rounds, max(1 - successes / rounds, 0.0)
    throughput = channel.throughput(idle_slots, collided, airtime)
    failed = max(1 - successes / attempts, 0.0)
    trusted = backoff.cw_min >= _LEAST_CW_MIN and failed <= _MOST_FAILED
    error = 0.0 if is_exact else _ERROR if trusted else None
    return Saturation(idle_slots, collided, failed, throughput, error)


def _one_window(window: float, nodes: int) -> tuple[float, float, float]:
    """The rounds, successes and attempts for each idle slot.

    Counted in idle slots, the nodes are independent. One starts at a slot's end with the chance
    2/W, and again at once whenever it draws 0, so at least l times with the chance τ_l = 2/Wˡ.
    """
    tau = 2 * window ** -np.arange(1.0, 100)
    rounds = 1 - (1 - tau) ** nodes
    return (
        float(rounds.sum()),
        float(nodes * tau @ (1 - tau) ** (nodes - 1)),
        float(nodes * tau.sum()),
    )


def _fixed_point(backoff: Backoff, nodes: int) -> tuple[float, float, float]:
    """The same three rates, if each node starts at a slot's end with one chance τ, independently.

    An attempt that drew 0 follows the node's last one at once, and is taken to succeed.
    """
    windows = backoff.windows
    waits = 1 - 1 / windows

    def for_a_packet(collision: float) -> tuple[float, float, float]:
        """Attempts, those of them that follow an idle slot (A), and idle slots (B)."""
        draws = backoff.draws(collision * waits)
        return float(draws.sum()), float(draws @ waits), float(draws @ (windows - 1) / 2)

    def start_chance(collision: float) -> float:
        _, exposed, slots = for_a_packet(collision)
        return exposed / slots

    tau = _consistent(start_chance, nodes)
    collision = 1 - (1 - tau) ** (nodes - 1)
    attempts, exposed, slots = for_a_packet(collision)
    successes = nodes * (attempts - collision * exposed) / slots
    collisions = 1 - (1 - collision) * (1 + (nodes - 1) * tau)
    return successes + collisions, successes, nodes * attempts / slots


def _consistent(start_chance: Callable[[float], float], nodes: int) -> float:
    """The τ that a node chooses when its attempts collide with the chance 1 − (1 − τ)ⁿ⁻¹."""
    return float(
        brentq(lambda tau: start_chance(1 - (1 - tau) ** (nodes - 1)) - tau, 0, 1, xtol=1e-300)
    )


def bianchi_throughput(
    channel: SlottedChannel, backoff: Backoff, nodes: int, airtime: float
) -> float:
    """Bianchi's formula of 2000, in which a busy period also counts as a slot of back-off."""
    return _published(channel, backoff, nodes, airtime, burst=1, pause=0)


def ns3_throughput(channel: SlottedChannel, backoff: Backoff, nodes: int, airtime: float) -> float:
    """The formula behind ns-3's tables, after Bianchi and Tinnirello (2005).

    A winner that draws 0 sends again at once, and an idle slot ends each such burst.
    """
    return _published(channel, backoff, nodes, airtime, 1 + 1 / backoff.cw_min, channel.slot)


def _published(
    channel: SlottedChannel,
    backoff: Backoff,
    nodes: int,
    airtime: float,
    burst: float,
    pause: float,
) -> float:
    windows = backoff.windows

    def start_chance(collision: float) -> float:
        draws = backoff.draws(np.full(len(windows), collision))
        return float(draws.sum() / (draws @ (windows + 1) / 2))

    tau = _consistent(start_chance, nodes)
    idle, success = (1 - tau) ** nodes, nodes * tau * (1 - tau) ** (nodes - 1)
    mean_slot = (
        idle * channel.slot
        + success * (burst * (airtime + channel.overhead) + pause)
        + (1 - idle - success) * channel.collision_time
    )
    return success * burst * airtime / mean_slot
