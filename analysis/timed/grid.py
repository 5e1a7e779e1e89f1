"""Distributions on a finite grid: how large it must be, whether it fits, and its fixed point."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from analysis.timed.transform_points import Array
from csma_core.errors import CsmanetError

MEMORY = 4 * 2**30
KRYLOV_VECTORS = 40
BYTES_PER_LISTED_NUMBER = 100  # as a float in a list, and then as JSON text
_MOST_AXES = 30


class TooLarge(CsmanetError):
    """The grid is beyond the budget. The text completes the sentence "It needs …"."""


class Budget(NamedTuple):
    """`seconds` is compared with a count of operations, so the outcome is the same everywhere."""

    seconds: float
    restarts: int

    def shared_by(self, count: int) -> "Budget":
        return self._replace(seconds=self.seconds / count)

    @property
    def patient(self) -> bool:
        return math.isinf(self.seconds)

    def check(self, sizes: Sequence[int], memory: float, seconds: float) -> None:
        if memory <= MEMORY and seconds <= self.seconds:
            return
        grid = f"a grid of {' × '.join(f'{size:,}' for size in sizes)} lengths"
        if memory > MEMORY:
            raise TooLarge(
                f"{grid} and about {_rounded(memory / 2**30)} GiB of memory, above the limit of "
                f"{MEMORY / 2**30:g} GiB. A larger tolerance makes the grid smaller"
            )
        raise TooLarge(f"{grid}, which takes a while. Ask for it with --joint (joint=True)")


def _rounded(amount: float) -> str:
    return f"{amount:,.0f}" if 100 <= amount < 1e9 else f"{amount:.3g}"


QUICK = Budget(seconds=2, restarts=3)
PATIENT = Budget(seconds=math.inf, restarts=50)


def check_axes(count: int) -> None:
    """Raise TooLarge for a grid of too many queues."""
    if count > _MOST_AXES:
        raise TooLarge(f"a grid with {count} axes, above the limit of {_MOST_AXES}")


def tail_for(tolerance: float, queues: int) -> float:
    """The mass that one queue may have beyond the grid.

    What wraps round to small counts stays there for a while, so it does tens of times its own harm.
    """
    return tolerance / (50 * queues)


def grow(law_on: Callable[[int], Array], mean: float, tail: float) -> Array:
    """The law of a count, from `law_on(size)`, which wraps it round modulo `size`."""
    size = 2 ** math.ceil(math.log2(16 + 2 * mean))
    while True:
        law = law_on(size)
        # Wrapping round lowers the mean by at least `size` times the mass that it moves.
        wrapped = (mean - law @ np.arange(size)) / size
        if max(abs(wrapped), law[-size // 4 :].sum()) < tail:
            return law
        size *= 2


def trimmed(law: Array, tail: float) -> Array:
    """Without the last entries, which add up to less than `tail`."""
    beyond = np.cumsum(law[::-1])[::-1]
    return np.maximum(law[: np.flatnonzero(beyond >= tail)[-1] + 1], 0)


def settle(change: Callable[[Array], Array], start: Array, error: float, budget: Budget) -> Array:
    """The x near `start` at which the linear map `change` vanishes.

    Repeating the cycle takes of the order of 1/(1 − load)² cycles. GMRES combines the same
    cycles and needs a few tens.
    """
    operator = LinearOperator(
        (start.size, start.size),
        matvec=lambda x: change(x.reshape(start.shape)).ravel(),
        dtype=start.dtype,
    )
    step, failed = gmres(
        operator,
        -change(start).ravel(),
        rtol=0,
        atol=error,
        restart=KRYLOV_VECTORS,
        maxiter=budget.restarts,
    )
    if failed:
        raise TooLarge(
            f"more than {KRYLOV_VECTORS * budget.restarts} cycles to settle. Try a larger tolerance"
            + ", or --joint (joint=True)" * (not budget.patient)
        )
    return np.asarray(start + step.reshape(start.shape))


def marginal(joint: Array, *axes: int) -> Array:
    """The joint law of the queues in `axes` alone."""
    return np.asarray(joint.sum(axis=tuple(set(range(joint.ndim)) - set(axes))))


def product(factors: Sequence[Array]) -> Array:
    """The joint law of independent counts."""
    return np.asarray(math.prod(np.ix_(*factors)))


def fitted(law: Array, size: int) -> Array:
    """The law cut or padded with zeros to `size` entries."""
    return np.pad(law[:size], (0, max(0, size - len(law))))


def check_marginal(joint: Array, axis: int, exact: Array, tolerance: float) -> None:
    """Each queue's own law is known by another route, which shows the error that was reached."""
    size = max(joint.shape[axis], len(exact))
    error = np.abs(fitted(marginal(joint, axis), size) - fitted(exact, size)).sum()
    if not error <= tolerance:
        raise TooLarge(f"a larger tolerance: the error reached is {error:.2g}, not {tolerance:g}")


def covariance(joint: Array) -> Array:
    """The matrix of covariances of a joint law's queue lengths."""
    counts = [np.arange(size) for size in joint.shape]
    centred = [n - n @ marginal(joint, axis) for axis, n in enumerate(counts)]
    result = np.diag([n**2 @ marginal(joint, axis) for axis, n in enumerate(centred)])
    for j, k in itertools.combinations(range(joint.ndim), 2):
        result[j, k] = result[k, j] = centred[j] @ marginal(joint, j, k) @ centred[k]
    return result
