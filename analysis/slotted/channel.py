"""The slotted channel, whose round is some idle slots and then a success or a collision."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SlottedChannel:
    """δ, C and H: an idle slot, a whole collision, and what follows each successful turn."""

    slot: float
    collision_time: float
    overhead: float

    def throughput(self, idle_slots: float, collided_rounds: float, airtime: float) -> float:
        """The share of time in successful turns, whose mean length is `airtime`."""
        succeeded = 1 - collided_rounds
        mean_round = (
            idle_slots * self.slot
            + succeeded * (airtime + self.overhead)
            + collided_rounds * self.collision_time
        )
        return succeeded * airtime / mean_round if succeeded else 0.0
