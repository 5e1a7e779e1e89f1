"""Moments at polling instants under any irreducible routing matrix (Dorsman [9] and [10]).

[10] has N³ unknowns F_i[k, l], the second moments of Y at a poll of i. But a visit to i changes
them only through the row x_i = F_i[i, ·]. Given those N² numbers, each pair (k, l) obeys a Poisson
equation of the reversed routing chain, which Γ solves exactly. That leaves a fixed point in x.
A step costs one product of N × N matrices, and because the routing is solved rather than iterated,
GMRES needs as few steps for periodic or sparse matrices as for dense ones.
"""

import numpy as np

from analysis.polling.fixed_point import fixed_point
from analysis.polling.precision import Array
from analysis.polling.routing import Chain
from analysis.polling.system import Polls, System


def interdeparture_times(system: System, chain: Chain) -> Array:
    """[k, i]: the mean time from a departure from i back to the last one from k. Boxma [5.19]."""
    switching = chain.reverse(chain.matrix * chain.s).sum(axis=1)
    lead = chain.green @ (system.load * system.cycle + switching)  # [5.18]
    misses = chain.green.diagonal()[:, None] - chain.green.T
    times: Array = lead - lead[:, None] + system.cycle[:, None] * misses
    np.fill_diagonal(times, system.cycle)
    return np.maximum(times, 0)


class _Equations:
    """Dorsman [9] solved, and [10] as a map of the rows x."""

    def __init__(self, system: System, chain: Chain) -> None:
        self.system, self.chain = system, chain
        f, green = system.exhaustiveness, chain.green

        # [9]: E[Y_k] as the server leaves i, and as it reaches i.
        left = (1 - f) * system.found
        leaving = left + interdeparture_times(system, chain).T
        np.fill_diagonal(leaving, left)
        self.means = np.maximum(leaving - (system.load * system.cycle)[:, None], 0)
        np.fill_diagonal(self.means, system.found)

        # The switch-over into i adds switching[i, k] + switching[i, l] to F_i[k, l].
        self.switching = chain.reverse(chain.matrix * chain.s) @ leaving
        self.switching += chain.reverse(chain.matrix * chain.s2).sum(axis=1)[:, None] / 2

        self._misses = green.diagonal()[:, None] - green.T
        self._drain = chain.frequencies * f
        self._hold = (1 - f)[:, None] + f[:, None] * self._misses
        self._determinant = self._drain[:, None] * self._hold.T + self._drain * self._hold
        np.fill_diagonal(self._determinant, 1)

    def step(self, x: Array, sources: bool) -> Array:
        """The rows x that [10] implies, if visits to third queues act on the given ones."""
        system, q = self.system, self.chain.frequencies
        f, stay = system.exhaustiveness, 1 - system.join
        growth, own = system.served * system.load, x.diagonal()
        noise = system.noise * system.found * sources

        # A visit to i adds gain[i, k] + gain[i, l] to F[k, l], if i is neither k nor l.
        gain = growth[:, None] * x + ((growth**2 * own + noise) / 2)[:, None]
        np.fill_diagonal(gain, 0)
        # A visit to k turns F[k, l] into (1 − f_k) F[k, l] + kept[k].
        kept = (1 - f) * growth * own + stay * noise
        excess = gain - kept[:, None]
        if sources:
            gain += self.switching
        inflow, potential = q @ gain, self.chain.green @ gain

        # Two equations in F_k[k, l] and F_l[k, l]: what flows in must drain at k or l, and the
        # Poisson equation fixes their difference.
        balance = inflow[:, None] - q[:, None] * excess
        offset = potential + (potential.diagonal() - kept)[:, None] - excess * self._misses
        rows: Array = (balance + balance.T) * self._hold.T + self._drain * (offset - offset.T)
        rows /= self._determinant
        np.fill_diagonal(rows, (2 * inflow / q + stay**2 * noise) / (f * (2 - f)))
        return rows

    def all_seconds(self, x: Array) -> Array:
        system, queues = self.system, np.arange(self.system.size)
        visits = np.empty((system.size,) * 3)
        for i in range(system.size):
            d, reach = system.visit_step(i)
            visits[i] = np.outer(d, x[i]) + np.outer(x[i] + x[i, i] * d, d)
            visits[i] += system.noise[i] * system.found[i] * np.outer(reach, reach)
        added = visits + self.switching[:, :, None] + self.switching[:, None, :]
        seconds: Array = np.tensordot(self.chain.green, added, axes=1) - visits
        seconds += x - seconds[queues, queues]
        return (seconds + seconds.transpose(0, 2, 1)) / 2


def solve_chain(system: System, chain: Chain, *, joint: bool = False) -> Polls:
    """The moments at polls. `joint` adds those of all queues."""
    equations, found = _Equations(system, chain), system.found
    x = fixed_point(
        equations.step,
        equations.step(found[:, None] * equations.means, True),
        found[:, None] * (equations.means + found),
        1 - system.total_load,
    )
    if not joint:
        return Polls(x.diagonal())
    return Polls(x.diagonal(), equations.means, equations.all_seconds(x))
