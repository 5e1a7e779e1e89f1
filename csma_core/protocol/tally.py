"""What a node with traffic counts between two pauses, and the bins in which it counts waits."""

import math
import struct
from typing import Annotated

from msgspec import Meta, Struct

# Bin 0 holds the waits below 2^-48. Each octave above is cut into equal bins, 3% to 6% wide.
_PER_OCTAVE, _LOWEST_OCTAVE, _OCTAVES = 16, -48, 96
WAIT_BINS = 1 + _PER_OCTAVE * _OCTAVES

_Count = Annotated[int, Meta(ge=0, le=2**53)]
_Sum = Annotated[float, Meta(ge=0)]


class Tally(Struct):
    """`queued` and `gamma` are levels at the end. All else is counted since the last tally.

    A wait is counted when its packet is sent. `area` is the integral over time of the number of
    packets held, with the one being sent. `histogram` maps a bin to its number of waits.
    """

    arrived: _Count
    served: _Count
    dropped: _Count
    queued: _Count
    wait_sum: _Sum
    wait_squares: _Sum
    area: _Sum
    histogram: dict[Annotated[int, Meta(ge=0, lt=WAIT_BINS)], _Count]
    gamma: float | None = None


def float_bits(number: float) -> int:
    return int.from_bytes(struct.pack(">d", number), signed=True)


def wait_bin(wait: float) -> int:
    # A float's first 16 bits are its sign, its octave plus 1023, and its sixteenth of that octave.
    index = (float_bits(wait) >> 48) - (1023 + _LOWEST_OCTAVE) * _PER_OCTAVE + 1
    return min(max(index, 0), WAIT_BINS - 1)


def bin_start(index: int) -> float:
    """The least wait in a bin."""
    if index == 0:
        return 0.0
    octave, part = divmod(index - 1, _PER_OCTAVE)
    return math.ldexp(1 + part / _PER_OCTAVE, octave + _LOWEST_OCTAVE)
