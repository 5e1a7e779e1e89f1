"""Carrier sense: how a node perceives the idle gaps. Also compiled for the `fast` engine."""

from dataclasses import dataclass

from csma_core.streams import Stream, uniform


@dataclass(slots=True)
class Ear:
    """How well a node measures gaps."""

    clock: float
    miss_probability: float
    misses: Stream


def notices(ear: Ear) -> bool:
    return ear.miss_probability == 0 or uniform(ear.misses) >= ear.miss_probability
