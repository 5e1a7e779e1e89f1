"""Back-off policies. A policy offers a p, and is told each idle gap.

The `fast` engine compiles them as they stand, so they keep to numbers and plain arithmetic.
"""

from dataclasses import dataclass, field
from typing import Protocol

from csma_core.step_size import step_size

LARGEST_WINDOW = 2**32
# Marks a field that is the same in like nodes. What follows from such fields alone, such as the
# step size, is then worked out once for all of them.
_COMMON = {"common": True}


class Policy(Protocol):
    """What a node asks of its policy."""

    @property
    def p(self) -> float: ...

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
