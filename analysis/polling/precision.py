"""What the solvers promise about accuracy and memory, and how they refuse."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from csma_core.errors import CsmanetError, InputError

Array = NDArray[np.floating[Any]]

TOLERANCE = 1e-6
WORKING_BYTES = 2 * 2**30


def require_memory(floats: float, what: str) -> None:
    """Refuse `what` if so many floats pass the limit of working memory."""
    if 8 * floats > WORKING_BYTES:
        raise InputError(
            f"{what} would need about {8 * floats / 2**30:.1f} GB of memory, and the limit is "
            f"{WORKING_BYTES // 2**30} GB. Use a smaller model, or `simulate`"
        )


def imprecise(symptom: str) -> CsmanetError:
    """The error for an answer that rounding has spoilt."""
    return CsmanetError(
        f"the solver did not converge: {symptom}. Look for a load very near 1, or for an r, a "
        "routing probability or a time that is many orders of magnitude below the others"
    )


def require_agreement(found: Array | float, known: Array | float, what: str) -> None:
    """Raise unless two ways to one figure agree within `TOLERANCE`."""
    if not np.all(np.abs(found - known) <= TOLERANCE * np.abs(known)):
        raise imprecise(f"its answer does not satisfy {what}")
