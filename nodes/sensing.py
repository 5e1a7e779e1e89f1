"""Carrier sense: how a node perceives the idle gaps. Also compiled for the `fast` engine."""

from dataclasses import dataclass

from csma_core.streams import Stream, uniform


@dataclass(slots=True)
class CarrierSense:
    """How well a node measures gaps."""

    clock_rate: float
    miss_probability: float
    misses: Stream


def senses(sense: CarrierSense) -> bool:
    """Whether the node notices this gap."""
    return sense.miss_probability == 0 or uniform(sense.misses) >= sense.miss_probability
