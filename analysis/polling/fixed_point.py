"""The fixed point of a large affine map, by restarted GMRES."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from analysis.polling.precision import Array, imprecise

# The map, or its linear part alone if the second argument is False.
Step = Callable[[Array, bool], Array]

_RESIDUAL = 1e-14
_ACCEPTED_ERROR = 1e-8
_MOST_RESTARTS = 30
_BASIS_FLOATS = 40_000_000
_SHORTEST_BASIS, _LONGEST_BASIS = 10, 300


def fixed_point(step: Step, x: Array, typical: Array, spare: float) -> Array:
    """From the guess `x`. `spare` is 1 − ρ.

    Each unknown is taken in units of its own size plus `typical`, so that small ones count too.
    """
    previous = np.inf
    for _ in range(_MOST_RESTARTS):
        scale = np.abs(x) + typical
        residual = (step(x, True) - x) / scale
        worst = float(np.abs(residual).max())
        if not np.isfinite(worst):
            break
        # An error shows in the residual at about 1 − ρ of its size.
        if worst <= _RESIDUAL or previous / 2 < worst <= _ACCEPTED_ERROR * spare:
            return x
        previous = worst
        x = x + scale * _correction(step, residual, scale)
    raise imprecise(f"the moment equations keep a relative residual of {worst:.1g}")


def _correction(step: Step, residual: Array, scale: Array) -> Array:
    def apply(vector: Array) -> Array:
        return vector - (step(vector.reshape(scale.shape) * scale, False) / scale).ravel()

    basis = min(max(_BASIS_FLOATS // scale.size, _SHORTEST_BASIS), _LONGEST_BASIS)
    operator = LinearOperator((scale.size, scale.size), apply, dtype=float)
    correction: Array = gmres(
        operator, residual.ravel(), rtol=1e-12, atol=_RESIDUAL / 10, restart=basis, maxiter=1
    )[0]
    return correction.reshape(scale.shape)
