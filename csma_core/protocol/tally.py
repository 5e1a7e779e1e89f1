"""What a node with traffic counts between two pauses, and the bins in which it counts waits."""

import math
import struct
from typing import Annotated

from msgspec import Meta, Struct

# Each octave is cut into 16 equal bins, 3% to 6% wide. Their numbers start with 1 at 2^-48, rise
# to 2^80, and then go on with the octaves from 2^-80 to 2^-48. Bin 0 holds all smaller waits.
_PER_OCTAVE, _FIRST_OCTAVE = 16, -48
_BINS_ABOVE, _BINS_BELOW = 128 * _PER_OCTAVE, 32 * _PER_OCTAVE
WAIT_BINS = 1 + _BINS_ABOVE + _BINS_BELOW
# The bins that may also hold any larger wait. A node may end its bins at the first of these, and
# then puts all waits below 2^-48 in bin 0.
OPEN_BINS = (96 * _PER_OCTAVE, _BINS_ABOVE)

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
    """The 64 bits of a float, read as an integer."""
    return int.from_bytes(struct.pack(">d", number), signed=True)


def wait_bin(wait: float) -> int:
    """The number of the bin that holds a wait, from 0 to WAIT_BINS - 1."""
    # A float's first 16 bits are its sign, its octave plus 1023, and its sixteenth of that octave.
    place = (float_bits(wait) >> 48) - (1023 + _FIRST_OCTAVE) * _PER_OCTAVE
    if place >= 0:
        return min(place + 1, _BINS_ABOVE)
    return place + WAIT_BINS if place >= -_BINS_BELOW else 0


def bin_start(index: int) -> float:
    """The least wait in a bin."""
    return _edge(index - 1 if index <= _BINS_ABOVE else index - WAIT_BINS) if index else 0.0


def bin_edges(index: int) -> tuple[float, float]:
    """The least wait in a bin, and the least in the bin of the next larger waits."""
    if index == _BINS_ABOVE:
        return bin_start(index), _edge(index)
    return bin_start(index), bin_start(index + 1) if index else _edge(-_BINS_BELOW)


def _edge(place: int) -> float:
    octave, part = divmod(place, _PER_OCTAVE)
    return math.ldexp(1 + part / _PER_OCTAVE, octave + _FIRST_OCTAVE)
