"""Array types, and arithmetic in which NaN stands for a figure that is not known."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def divide(top: Floats, bottom: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def known(values: Floats) -> list[float | None]:
    """For JSON: None in place of NaN."""
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload,no-any-return]


def round_down(count: float) -> int:
    """A count of at least 1, cut to its first digit."""
    unit: int = 10 ** math.floor(math.log10(count))
    return int(count // unit) * unit


def round_up(count: float) -> int:
    """The least count that is not smaller, and has at most two digits before its zeros."""
    unit: int = 10 ** max(0, math.floor(math.log10(count)) - 1)
    return math.ceil(count / unit) * unit
