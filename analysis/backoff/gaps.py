"""The law of an idle gap as Algorithm 5.1 reads it, given P = Σp.

Without slots, ν0·X has the mean 1/P and the variance 1/P². On a slotted channel, K idle slots are
read as X = (K + ½)·δ. Then ν0·X has the mean R(P) and the variance G(P), and the rest of the
theory carries over. In both cases the mean falls with P at the rate of the variance.
"""

import math
from dataclasses import dataclass
from typing import Self

from csma_core.config.scenario import MediumSettings


@dataclass(frozen=True)
class GapLaw:
    """`scaled_slot` is y = ν0·δ, and 0 stands for the channel without slots."""

    scaled_slot: float

    @classmethod
    def on(cls, medium: MediumSettings) -> Self:
        """The law on this medium, if all hear all."""
        return cls(medium.backoff_rate * medium.slots.slot if medium.slots else 0.0)

    def mean(self, total_p: float) -> float:
        """R(P) = (y/2)·coth(yP/2)."""
        half = self.scaled_slot / 2
        return half / math.tanh(half * total_p) if half * total_p else 1 / total_p

    def sd_at(self, mean: float) -> float:
        """√G, where the mean is R: G = R² − y²/4."""
        half = self.scaled_slot / 2
        return math.sqrt(max(mean - half, 0)) * math.sqrt(mean + half) if half else mean
