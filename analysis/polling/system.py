"""A polling model as arrays, in queue order.

Two numbers describe every branching discipline. A packet found at the poll is picked with chance
`r`, and one that arrives during the visit with chance `join`: 0 if gated, 1 if exhaustive and r if
fractional-exhaustive. The visit ends when no picked packet is left.

The solvers measure queue k in units of time, as Y_k = X_k/λ_k. That keeps their equations regular
for a queue without arrivals, whose wait is then the one that a lone packet would have.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analysis.polling.precision import Array
from analysis.polling.routing import Route, moments_of, read_route
from csma_core.config.disciplines import EXHAUSTIVE, FRACTIONAL, Bernoulli, Discipline, KLimited
from csma_core.config.models import Model


@dataclass(frozen=True)
class System:
    """`leave` is the chance that a limited queue loses the server after a packet, else 0.

    A limited queue has r = 1 and join = 1 − leave. That branching discipline gives it the same
    terms on the right-hand side of the conservation law.
    """

    arrival: Array
    b: Array
    b2: Array
    r: Array
    join: Array
    leave: Array
    route: Route

    @property
    def size(self) -> int:
        return len(self.arrival)

    @cached_property
    def load(self) -> Array:
        return self.arrival * self.b

    @cached_property
    def total_load(self) -> float:
        return math.fsum(self.load)

    @cached_property
    def served(self) -> Array:
        """θ: the mean number of packets that a visit serves, per packet that it finds."""
        return self.r / (1 - self.join * self.load)

    @cached_property
    def exhaustiveness(self) -> Array:
        """f of van der Mei [3], which is 1 − h_i(i) in Dorsman."""
        return self.served * (1 - self.load)

    @cached_property
    def noise(self) -> Array:
        """λE[T²], where T is the time that one packet found adds to the visit."""
        return self.arrival * self.r * self.b2 / (1 - self.join * self.load) ** 3

    @cached_property
    def cycle(self) -> Array:
        """The mean time between visits: Dorsman [2], Boxma [5.27]."""
        return self.route.sigma / (self.route.frequencies * (1 - self.total_load))

    @cached_property
    def found(self) -> Array:
        """E[Y_i] when the server reaches i: Dorsman [13], van der Mei [9]."""
        return self.cycle / self.served

    def visit_step(self, queue: int) -> tuple[Array, Array]:
        """(d, ℓ): a visit adds d·Y_i to the mean of Y, and noise·Y_i·ℓℓᵀ to its second moments."""
        own = np.arange(self.size) == queue
        return self.served[queue] * (self.load[queue] - own), 1 - self.join[queue] * own


class Polls(NamedTuple):
    """Moments of Y at polling instants. Second moments are factorial: E[X_k(X_k − 1)]/λ_k².

    `own_second[i]` is that of Y_i at a poll of i. On request, `means[i]` and `seconds[i]` are the
    vector and the matrix of all queues at a poll of i.
    """

    own_second: Array
    means: Array | None = None
    seconds: Array | None = None


def selection(discipline: Discipline) -> tuple[float, float, float]:
    """r, join and leave. For k-limited service, 1/leave is k."""
    if isinstance(discipline, KLimited):
        return 1.0, 0.0, 1 / discipline.k
    if isinstance(discipline, Bernoulli):
        return 1.0, discipline.p, 1 - discipline.p
    join = discipline.r if discipline.rule == FRACTIONAL else float(discipline.rule == EXHAUSTIVE)
    return discipline.r, join, 0.0


def read_system(model: Model) -> System:
    """The model as arrays, whether or not it is stable."""
    arrival = np.array([queue.arrival_rate for queue in model.queues])
    b, b2 = moments_of(queue.service for queue in model.queues)
    r, join, leave = np.array([selection(queue.discipline) for queue in model.queues]).T
    # At a queue without arrivals no service ever begins, and a limit never binds.
    b2 = np.where(np.isinf(b2) & (arrival == 0), b**2, b2)
    return System(arrival, b, b2, r, join, leave * (arrival > 0), read_route(model))
