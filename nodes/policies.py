"""Back-off policies. A policy gives p, and is told each idle gap."""

from dataclasses import dataclass
from typing import Protocol

from csma_core.step_size import step_size


class Policy(Protocol):
    @property
    def p(self) -> float: ...

    def observe(self, idle: float) -> None: ...

    def retune(self, gamma: float) -> None:
        """The node's γ has changed."""


@dataclass(slots=True)
class AdaptiveBackoff:
    """Algorithm 5.1 of Dorsman et al.: steer p toward γ/Σγ from the idle gaps alone."""

    gamma: float
    theta: float
    M: float
    alpha: float
    step: float
    backoff_rate: float
    updates: int = 0

    @property
    def p(self) -> float:
        return self.gamma * self.theta

    def observe(self, idle: float) -> None:
        self.updates += 1
        epsilon = step_size(self.step, self.M, self.updates)
        theta = (1 - epsilon) * self.theta + epsilon * self.M * (self.backoff_rate * idle - 1)
        self.theta = bounded(theta, self.alpha, self.gamma)  # equation (38)

    def retune(self, gamma: float) -> None:
        self.gamma = gamma
        self.theta = bounded(self.theta, self.alpha, gamma)


def bounded(theta: float, alpha: float, gamma: float) -> float:
    theta = alpha if theta < alpha else theta
    return 1 / gamma if theta > 1 / gamma else theta


@dataclass(slots=True)
class FixedBackoff:
    p: float

    def observe(self, idle: float) -> None:
        pass

    def retune(self, gamma: float) -> None:
        pass
