"""Where Algorithm 5.1 can settle on a hearing graph. It holds for small steps and fast mixing.

Node i updates at the end of each of its own gaps, so its mean path in time is
dp_i/dt = ε_i·r_i·(γ_i·M·(ν0·g_i − 1) − p_i), kept within [γ_i·α, 1]. The mean gap g and the
number r of gaps per unit of time are those of the product form at the current p.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats, Integers
from analysis.graphs.product_form import ProductForm

STARTS = 64
# The number of states that one search may visit, which takes some seconds. The Python around one
# evaluation of the drift costs as much as `_CALL_WORK` visits.
_SEARCH_WORK, _CALL_WORK = 1_000_000_000, 6000
# The most nodes for Newton's method, and for implicit steps.
_LARGEST_JACOBIAN, _LARGEST_IMPLICIT = 400, 100
# In p: the error allowed in a step of the path, and the distance at which it has reached a point.
_STEP_ERROR, _ARRIVED = 5e-3, 0.01


@dataclass(frozen=True)
class FixedPoint:
    """A p at which the mean path rests. If it is `stable`, the path returns after a small push."""

    p: Floats
    shares: Floats
    stable: bool


@dataclass(frozen=True)
class Outcomes:
    """The different stable points at which paths ended, and the number of paths that did not."""

    points: tuple[FixedPoint, ...]
    unsettled: int

    @property
    def limit(self) -> FixedPoint | None:
        """The point at which every path ended, if there is one."""
        return self.points[0] if len(self.points) == 1 and not self.unsettled else None


class AdaptiveNetwork:
    """Saturated nodes that run Algorithm 5.1. Each constant is one number, or one for each node.

    `step` is ε, or None for decaying steps, under which ε_i·r_i is about 1/t for every node.
    A node whose `fixed_p` is not NaN keeps that p. The methods may raise `TooManyStates`.
    """

    def __init__(
        self,
        form: ProductForm,
        backoff_rate: float,
        airtime: ArrayLike,
        gamma: ArrayLike,
        M: ArrayLike,
        alpha: ArrayLike,
        step: ArrayLike | None = None,
        fixed_p: ArrayLike = np.nan,
    ) -> None:
        self._form, self._backoff_rate = form, backoff_rate
        self._airtime, gamma = form.for_each_node(airtime), form.for_each_node(gamma)
        self._gain = gamma * form.for_each_node(M)
        self._step = None if step is None else form.for_each_node(step)
        fixed = np.full(len(gamma), fixed_p, float)
        lowest = np.clip(gamma * form.for_each_node(alpha), 1e-12, 1)
        self._lowest = np.where(np.isnan(fixed), lowest, fixed)
        self._highest = np.where(np.isnan(fixed), 1.0, fixed)
        self._work_left = 0

    def outcomes(self, starts: int = STARTS) -> Outcomes:
        """Follow the path from random p. Paths for which the budget has no room are unsettled."""
        self._work_left = _SEARCH_WORK
        random, points, unsettled = np.random.default_rng(0), list[FixedPoint](), 0
        for _ in range(starts):
            start = random.uniform(self._lowest, self._highest)
            end = self._follow(start, points) if self._work_left > 0 else None
            if end is None:
                unsettled += 1
            elif not any(end is point for point in points):
                points.append(end)
        return Outcomes(tuple(points), unsettled)

    def end_of_path(self, p: ArrayLike) -> FixedPoint | None:
        """The stable point to which the path from `p` leads. None if the budget finds none.

        From the p that a run measured, this is the state in which that run is stuck.
        """
        self._work_left = _SEARCH_WORK
        return self._follow(self._bounded(self._form.for_each_node(p)), [])

    def fixed_point_near(self, p: ArrayLike) -> FixedPoint | None:
        """The point, stable or not, that Newton's method finds from `p`, if it finds one."""
        self._work_left = _SEARCH_WORK
        return self._newton(self._bounded(self._form.for_each_node(p)))

    def _bounded(self, p: Floats) -> Floats:
        return np.minimum(np.maximum(p, self._lowest), self._highest)

    def _pull(self, p: Floats) -> tuple[Floats, Floats]:
        """γM(ν0·g − 1) − p, and the speed ε·r with which each node follows it."""
        gaps = self._form.gaps(self._backoff_rate * p, self._airtime)
        self._work_left -= self._form.gap_work + _CALL_WORK
        pull = self._gain * (self._backoff_rate * gaps.mean - 1) - p
        speed = np.ones(len(p)) if self._step is None else self._step * gaps.frequency
        return np.where(self._lowest < self._highest, pull, 0.0), speed

    def _follow(self, p: Floats, known: list[FixedPoint]) -> FixedPoint | None:
        """Follow the path to a stable point. Now and then, Newton's method looks for a new one."""
        candidates, next_look = list(known), 64
        for steps, point_on_path in enumerate(self._path(p)):
            if steps == next_look:
                next_look *= 2
                if (point := self._newton(point_on_path)) and point.stable:
                    candidates.append(point)
            for point in candidates:
                if np.abs(point.p - point_on_path).max() < _ARRIVED:
                    return point
        return None

    def _path(self, p: Floats) -> Iterator[Floats]:
        """Points of the mean path, by the linearly implicit Euler method, while the budget lasts.

        Among nodes that hear each other, Σp settles about MΓ times as fast as the single p, so
        explicit steps would be short. The Jacobian that damps them is renewed only now and then.
        """
        drift, nodes = np.multiply(*self._pull(p)), len(p)
        span = _STEP_ERROR / max(float(np.abs(drift).max()), 1e-100)
        jacobian, longest, steps = None, 1e100, 0
        while self._work_left > 0:
            steps += 1
            if steps % (nodes + 16) == 0 and nodes <= _LARGEST_IMPLICIT:
                pull, speed = self._pull(p)
                moving, jacobian = self._moving(p, pull), np.zeros((nodes, nodes))
                jacobian[np.ix_(moving, moving)] = speed[moving, None] * self._slopes(
                    p, pull, moving
                )
                # A longer implicit step would draw the path into an unstable point.
                longest = 0.5 / max(float(np.linalg.eigvals(jacobian).real.max()), 1e-100)
            span, moving = min(span, longest), self._moving(p, drift)
            block = None if jacobian is None else jacobian[np.ix_(moving, moving)]
            ahead = self._bounded(p + _euler_step(drift, span, moving, block))
            drift_ahead = np.multiply(*self._pull(ahead))
            better = self._bounded(p + _euler_step((drift + drift_ahead) / 2, span, moving, block))
            error = float(np.max(np.abs(better - ahead) / np.sqrt(ahead + 1e-12))) / _STEP_ERROR
            if error <= 1:
                p, drift = ahead, drift_ahead
                yield p
            span *= 0.9 / max(error, 0.1) ** 0.5

    def _moving(self, p: Floats, pull: Floats) -> Integers:
        """The nodes that no bound holds."""
        return np.flatnonzero(np.where(pull < 0, p > self._lowest, p < self._highest))

    def _newton(self, p: Floats) -> FixedPoint | None:
        for _ in range(12):
            pull, speed = self._pull(p)
            moving = self._moving(p, pull)
            if len(moving) > min(_LARGEST_JACOBIAN, self._work_left / self._form.gap_work):
                return None
            slopes, change = self._slopes(p, pull, moving), np.zeros(len(p))
            change[moving] = np.linalg.lstsq(slopes, -pull[moving], rcond=None)[0]
            p = self._bounded(p + change)
            if np.abs(change).max() < 1e-10:
                if np.any(np.abs(pull[moving]) > 1e-6 * (1 + self._gain[moving])):
                    return None
                growth = np.linalg.eigvals(speed[moving, None] * slopes).real
                shares = self._form.occupancy(self._backoff_rate * p, self._airtime).shares
                return FixedPoint(p, shares, bool((growth < 0).all()))
        return None

    def _slopes(self, p: Floats, pull: Floats, moving: Integers) -> Floats:
        """The Jacobian of the pull on the moving nodes, by finite differences."""
        slopes = np.empty((len(moving), len(moving)))
        for column, node in enumerate(moving):
            nudged, nudge = p.copy(), 1e-7 * max(p[node], 1e-3)
            nudged[node] += nudge
            slopes[:, column] = (self._pull(nudged)[0] - pull)[moving] / nudge
        return slopes


def _euler_step(drift: Floats, span: float, moving: Integers, jacobian: Floats | None) -> Floats:
    """The change in p over the time `span`: implicit for the moving nodes, given their Jacobian."""
    change = span * drift
    if jacobian is not None:
        change[moving] = np.linalg.solve(np.eye(len(moving)) - span * jacobian, change[moving])
    return change
