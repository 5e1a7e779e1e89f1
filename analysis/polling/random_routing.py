"""Second moments at polling instants under random routing, from N linear equations.

Every poll sees the same matrix F of second moments of Y. With w = pθ and T = σ/(1 − ρ), Dorsman
[10] gives it the form

    F_kk = T φ_k/w_k,    F_kl = T (α_k + α_l)/(w_k + w_l),    2α = (2 − θ)φ − join² ν,

where ν = λb₂/(1 − join·ρ)². What is left of [10] is, for each k,

    α_k = Σ_{i≠k} ρ_i w_i (α_i + α_k)/(w_i + w_k) + ρ_k (1 − θ_k) φ_k + Σ_i ρ_i² θ_i φ_i/2
          + σ/w_k − s_k − join_k ν_k + Σ_i (ν_i/2 + ρ_i s_i) + σ₂/(2T).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from analysis.polling.precision import Array
from analysis.polling.routing import RandomRouting
from analysis.polling.system import Polls, System


class Slopes(NamedTuple):
    """Partial derivatives of a cost by each queue's p, r and join."""

    p: Array
    r: Array
    join: Array


class RandomPolling:
    """The solved equations of one system."""

    def __init__(self, system: System, route: RandomRouting) -> None:
        self._system, self._route = system, route
        load, theta, join = system.load, system.served, system.join
        self._period = route.sigma / (1 - system.total_load)
        self._w = w = route.frequencies * theta
        self._nu = nu = system.noise / theta

        self._coupling = coupling = -load * w / (w + w[:, None])
        np.fill_diagonal(coupling, 0)
        np.fill_diagonal(coupling, 1 + coupling.sum(axis=1))
        equations = coupling * (1 - theta / 2) - load**2 * theta / 2
        equations[np.diag_indices(system.size)] -= load * (1 - theta)
        shared = nu.sum() / 2 + load @ route.s + route.sigma2 / (2 * self._period)
        known = route.sigma / w - route.s - join * nu + shared + coupling @ (join**2 * nu / 2)
        # As the transpose, the factors need no copy and suit equations of very different scales.
        self._factors = lu_factor(equations.T, overwrite_a=True, check_finite=False)
        self._phi: Array = lu_solve(self._factors, known, trans=1, check_finite=False)
        self._alpha = ((2 - theta) * self._phi - join**2 * nu) / 2

    def polls(self, *, joint: bool = False) -> Polls:
        own_second = self._period * self._phi / self._w
        if not joint:
            return Polls(own_second)
        alpha, w, size = self._alpha, self._w, self._system.size
        second = self._period * (alpha + alpha[:, None]) / (w + w[:, None])
        np.fill_diagonal(second, own_second)
        means = np.broadcast_to(self._system.found, (size, size))
        return Polls(own_second, means, np.broadcast_to(second, (size, size, size)))

    def slopes(self, weights: Array) -> Slopes:
        """The gradient of Σ c_i E[W_i], from one solve of the adjoint equations.

        In these symbols, E[W] = (λb₂ − (1 − join)² ν)/(2(1 − ρ_i)) + (2 − f) φ/2.
        """
        system, route = self._system, self._route
        load, theta, join = system.load, system.served, system.join
        w, nu, phi, alpha = self._w, self._nu, self._phi, self._alpha
        mu = lu_solve(self._factors, weights * (1 - system.exhaustiveness / 2), check_finite=False)
        eta, total = mu @ self._coupling / 2, mu.sum()

        pairs = np.outer(mu, load) * (alpha + alpha[:, None]) / (w + w[:, None]) ** 2
        np.fill_diagonal(pairs, 0)
        by_w = w @ pairs - pairs @ w - mu * route.sigma / w**2
        by_theta = phi * (eta - mu * load + total * load**2 / 2 - weights * (1 - load) / 2)
        by_theta += by_w * route.frequencies
        by_nu = total / 2 - mu * join + eta * join**2 - weights * (1 - join) ** 2 / (2 - 2 * load)
        by_sigma2 = total / (2 * self._period)
        by_sigma = mu @ (1 / w) - by_sigma2 * route.sigma2 / route.sigma
        by_join = nu * (2 * eta * join - mu + weights * (1 - join) / (1 - load))
        by_join += (by_theta * theta + 2 * by_nu * nu) * load / (1 - join * load)
        by_p = by_w * theta + by_sigma * route.s + by_sigma2 * route.s2
        return Slopes(by_p, by_theta * theta / system.r, by_join)
