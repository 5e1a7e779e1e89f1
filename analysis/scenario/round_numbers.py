"""The numbers that a person would type: 1, 2 and 5 times a power of ten."""

import math
from collections.abc import Iterator


def descending(start: float) -> Iterator[float]:
    """Those at or below `start`, largest first."""
    for exponent in range(math.floor(math.log10(start)), -301, -1):
        values = (float(f"{digit}e{exponent}") for digit in (5, 2, 1))
        yield from (value for value in values if value <= start)


def ascending(start: float) -> Iterator[float]:
    """Those at or above `start`, smallest first."""
    for exponent in range(math.floor(math.log10(start)), 301):
        values = (float(f"{digit}e{exponent}") for digit in (1, 2, 5))
        yield from (value for value in values if value >= start)
