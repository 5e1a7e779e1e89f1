"""The p that give nodes chosen shares of time, which is where the target-share rule settles.

With u = ln σ, the gradient of ln Z is the vector of shares s. So the convex function ln Z − Σa·u
is least where s = a, or, for a node that cannot get there, where p = 1 (Jiang and Walrand).
"""

import contextlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds, NoConvergence, minimize, newton_krylov

from analysis.arrays import Floats
from analysis.graphs.product_form import ProductForm
from csma_core.errors import CsmanetError

# A share this close to its target, in proportion, has met it.
_MET = 1e-7
# Shares that need a larger σ count as out of reach.
_LARGEST_SIGMA = 1e6


@dataclass(frozen=True)
class ShareLimit:
    """Each node's p and share. A node that has not `met` its target is at its highest p."""

    p: Floats
    shares: Floats
    met: NDArray[np.bool_]


def share_limit(
    form: ProductForm,
    backoff_rate: float,
    airtime: ArrayLike,
    targets: ArrayLike = np.nan,
    utility: ArrayLike = 1.0,
    highest_p: ArrayLike = 1.0,
) -> ShareLimit:
    """The one limit of the target-share rule, for positive targets.

    A node whose target is NaN runs the proportional-fair rule: its target is U/max(U, ln σ), with
    U = `utility`. For a node with a fixed p, give that as `highest_p`, and the target 1.
    """
    scale = backoff_rate * form.for_each_node(airtime)
    ceiling = np.log(scale * form.for_each_node(highest_p))
    problem = _Problem(form, np.full(len(scale), targets, float), form.for_each_node(utility))
    log_sigma = problem.solve(ceiling)
    shortfall = problem.shortfall(log_sigma)
    if np.abs(np.minimum(shortfall, ceiling - log_sigma)).max() > _MET:
        raise CsmanetError("the search for the p that give these shares did not converge")
    p = np.where(log_sigma < ceiling, np.exp(log_sigma) / scale, np.asarray(highest_p, float))
    return ShareLimit(p, form.occupancy(np.exp(log_sigma), 1).shares, shortfall <= _MET)


def least_backoff_rate(form: ProductForm, airtime: ArrayLike, targets: ArrayLike) -> float | None:
    """The least ν0 at which every node reaches its target. None if no ν0 up to 10⁶/b does."""
    sigma = share_limit(form, _LARGEST_SIGMA, 1, targets)
    if not sigma.met.all():
        return None
    return float(np.max(_LARGEST_SIGMA * sigma.p / form.for_each_node(airtime)))


@dataclass(frozen=True)
class _Problem:
    """The shares that the nodes of a graph aim for, as a function of their log intensities."""

    form: ProductForm
    targets: Floats
    utility: Floats

    def aims(self, u: Floats) -> Floats:
        """a: the targets, with those of proportional-fair nodes filled in."""
        fair = self.utility / np.maximum(self.utility, u)
        return np.where(np.isnan(self.targets), fair, self.targets)

    def shortfall(self, u: Floats) -> Floats:
        """ln(a/s)"""
        return np.asarray(np.log(self.aims(u)) - u - self.form.occupancy(np.exp(u), 1).log_free)

    def objective(self, u: Floats) -> tuple[float, Floats]:
        """ln Z − Σ∫a du, and its gradient s − a."""
        occupancy, utility = self.form.occupancy(np.exp(u), 1), self.utility
        fair = np.minimum(u, utility) + utility * np.log(np.maximum(u / utility, 1))
        gained = np.where(np.isnan(self.targets), fair, self.targets * u)
        return occupancy.log_z - float(gained.sum()), occupancy.shares - self.aims(u)

    def solve(self, ceiling: Floats) -> Floats:
        if (self.targets <= 0).any() or not np.isfinite(ceiling).all():
            raise ValueError("targets, airtimes and rates must be positive")
        # Since s < σ, no u ends below ln a. The curvature in u is about a, hence the stretch.
        floor = np.minimum(np.log(self.aims(np.zeros(len(ceiling)))), ceiling)
        stretch = np.sqrt(np.exp(floor))

        def stretched(v: Floats) -> tuple[float, Floats]:
            value, gradient = self.objective(v / stretch)
            return value, gradient / stretch

        found = minimize(
            stretched,
            floor * stretch,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds((floor - 1) * stretch, ceiling * stretch),
            options={"ftol": 0, "gtol": 1e-11, "maxcor": 30, "maxiter": 3000},
        )
        return self._polished(np.minimum(found.x / stretch, ceiling), ceiling)

    def _polished(self, u: Floats, ceiling: Floats) -> Floats:
        """A minimum fixes only half the digits of its place. Newton's method finds the rest."""

        def residual(u: Floats) -> Floats:
            return np.minimum(self.shortfall(np.clip(u, -700, ceiling + 1)), ceiling - u)

        with contextlib.suppress(NoConvergence, ValueError), np.errstate(invalid="ignore"):
            u = newton_krylov(residual, u, f_tol=1e-10, maxiter=30)
        return np.where(ceiling - u < 1e-9, ceiling, u)
