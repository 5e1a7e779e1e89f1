"""Back-off policies. A policy offers a p or a contention window, and is told each idle gap.

It may also ask for the time and its own turns (`after_gap`), and for how its attempts end
(`after_attempt`). The `fast` engine compiles these classes as they stand, by the way that it
compiles a user's, so they keep to numbers and plain arithmetic.
"""

import math
from dataclasses import dataclass, field
from typing import Protocol

from csma_core.step_size import step_size
from nodes.attempts import COLLIDED

# Marks a field that is the same in like nodes. What follows from such fields alone, such as the
# step size, is then worked out once for all of them.
_COMMON = {"common": True}
_ROUNDS_TO_AVERAGE, _WIDEST_IDLE_SENSE = 5, 65_536.0
_LEAST_LOG_P = -500.0  # a p of exactly 0 could never come back


class Policy(Protocol):
    """What a node asks of every policy, besides its `p` or its `window`."""

    def observe(self, idle: float) -> None:
        """A gap of that length has ended."""

    def retune(self, gamma: float) -> None:
        """The node's γ has changed."""


@dataclass(slots=True)
class AdaptiveBackoff:
    """Algorithm 5.1 of Dorsman et al.: steer p toward γ/Σγ from the idle gaps alone."""

    gamma: float
    theta: float
    M: float = field(metadata=_COMMON)
    alpha: float
    step: float = field(metadata=_COMMON)
    backoff_rate: float = field(metadata=_COMMON)
    updates: int = field(default=0, metadata=_COMMON)

    @property
    def p(self) -> float:
        return self.gamma * self.theta

    def observe(self, idle: float) -> None:
        self.updates += 1
        epsilon = step_size(self.step, self.M, self.updates)
        theta = (1 - epsilon) * self.theta + epsilon * self.M * (self.backoff_rate * idle - 1)
        self.theta = _bounded(theta, self.alpha, self.gamma)  # equation (38)

    def retune(self, gamma: float) -> None:
        self.gamma = gamma
        self.theta = _bounded(self.theta, self.alpha, gamma)


def _bounded(theta: float, alpha: float, gamma: float) -> float:
    theta = alpha if theta < alpha else theta
    return 1 / gamma if theta > 1 / gamma else theta


@dataclass(slots=True)
class FixedBackoff:
    """A p that never changes."""

    p: float

    def observe(self, idle: float) -> None:
        pass

    def retune(self, gamma: float) -> None:
        pass


@dataclass(slots=True)
class ExponentialBackoff:
    """The DCF of IEEE 802.11: the window doubles with each collision of a packet."""

    smallest: float
    largest: float
    window: float

    def observe(self, idle: float) -> None:
        pass

    def after_attempt(self, outcome: int) -> None:
        self.window = min(2 * self.window, self.largest) if outcome == COLLIDED else self.smallest

    def retune(self, gamma: float) -> None:
        pass


@dataclass(slots=True)
class IdleSense:
    """Heusse et al.: widen the window while there are too few idle slots, and else narrow it."""

    target: float
    slot: float
    window: float
    idle_slots: float = 0.0
    rounds: int = 0

    def observe(self, idle: float) -> None:
        self.idle_slots += idle / self.slot - 0.5
        self.rounds += 1
        if self.rounds == _ROUNDS_TO_AVERAGE:
            if self.idle_slots / self.rounds < self.target:
                self.window = min(1.2 * self.window, _WIDEST_IDLE_SENSE)
            else:
                self.window = max(2 * self.window / (2 + 0.001 * self.window), 1.0)
            self.idle_slots, self.rounds = 0.0, 0

    def retune(self, gamma: float) -> None:
        pass


@dataclass(slots=True)
class TargetShare:
    """Jiang and Walrand: raise p while the node has less than its share of time, and else lower it.

    With a `target` of 0 the share follows from p itself, which makes the rule proportionally fair.
    """

    target: float
    gain: float
    airtime: float
    log_intensity: float  # ln(ν0·airtime), so that ln σ = log_intensity + log_p
    log_p: float
    updated: float

    @property
    def p(self) -> float:
        return math.exp(self.log_p)

    def observe(self, idle: float) -> None:
        pass

    def after_gap(self, time: float, own: float) -> None:
        share = self.target if self.target > 0 else 1 / max(1.0, self.log_intensity + self.log_p)
        change = self.gain * (share * (time - self.updated) - own) / self.airtime
        self.log_p = max(min(0.0, self.log_p + change), _LEAST_LOG_P)
        self.updated = time

    def retune(self, gamma: float) -> None:
        pass


# A sample of each class. A run of any of them uses the one kernel of its channel.
P_POLICIES: tuple[Policy, ...] = (
    AdaptiveBackoff(1.0, 1.0, 1.0, 1.0, 1.0, 1.0),
    FixedBackoff(1.0),
    TargetShare(1.0, 1.0, 1.0, 1.0, 1.0, 1.0),
)
WINDOW_POLICIES: tuple[Policy, ...] = (ExponentialBackoff(1.0, 1.0, 1.0), IdleSense(1.0, 1.0, 1.0))
