"""Saturated nodes with fixed p on a hearing graph: exact for any law of airtime.

Node i backs off at the rate ν_i = ν0·p_i, and its mean airtime is b_i. The set of nodes that
transmit has a chance in proportion to the product of their σ_i = ν_i·b_i, if no two of them are
neighbours (Boorstyn, Kershenbaum, Maglaris and Sahin). Z is the sum of these products.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats, divide
from analysis.graphs import sums
from analysis.graphs.diagram import STATE_BUDGET, TooManyStates, smallest_diagram
from analysis.graphs.graph import HearingGraph

# Mean gaps may visit this many times the budget of states.
_VISITS_PER_STATE = 50


@dataclass(frozen=True)
class Occupancy:
    """ln Z, and each node's share of the time in which it is free, and in which it transmits."""

    log_z: float
    log_free: Floats
    shares: Floats

    @property
    def free(self) -> Floats:
        """f. A node is free while neither it nor a neighbour transmits."""
        return np.exp(self.log_free)


@dataclass(frozen=True)
class Gaps:
    """The mean length g of each node's gaps, and their number r per unit of time."""

    mean: Floats
    frequency: Floats


class ProductForm:
    """A graph, prepared once for any number of questions. Raises `TooManyStates`.

    `rates` are the ν_i and `airtime` the b_i: one number, or one for each node.
    `gap_work` is the number of states that one call of `gaps` visits.
    """

    def __init__(self, graph: HearingGraph, budget: int = STATE_BUDGET) -> None:
        self.graph, self._budget = graph, budget
        self._diagram = diagram = smallest_diagram(graph, budget)
        self.states = len(diagram.skip)
        low, high = diagram.level.copy(), diagram.level.copy()
        owners = np.repeat(np.arange(graph.nodes), np.diff(graph.starts))
        np.minimum.at(low, owners, diagram.level[graph.targets])
        np.maximum.at(high, owners, diagram.level[graph.targets])
        self.gap_work = self.states + int(np.sum(diagram.first[high + 1] - diagram.first[low]))

    def for_each_node(self, values: ArrayLike) -> Floats:
        """A new array with an entry for each node, which must be finite and not negative."""
        result = np.full(self.graph.nodes, values, float)
        if not (result.min() >= 0 and result.max() < np.inf):
            raise ValueError("rates, times and shares must be finite, and not negative")
        return result

    def occupancy(self, rates: ArrayLike, airtime: ArrayLike) -> Occupancy:
        """f_i = Z(V − N[i])/Z and s_i = σ_i·f_i. Node i starts ν_i·f_i times per unit of time."""
        sigma = self.for_each_node(rates) * self.for_each_node(airtime)
        log_z, log_free = sums.free_chances(self._diagram, sigma)
        return Occupancy(log_z, log_free, sigma * np.exp(log_free))

    def gaps(self, rates: ArrayLike, airtime: ArrayLike) -> Gaps:
        """1/g_i = Σ ν_j·P(j is free | i is free), over N[i]. NaN for a gap that never ends.

        This costs far more than `occupancy`, and may raise `TooManyStates` where that does not.
        """
        if self.gap_work > _VISITS_PER_STATE * self._budget:
            raise TooManyStates("the graph is too tangled for exact mean gaps")
        rates = self.for_each_node(rates)
        sigma = rates * self.for_each_node(airtime)
        free, endings = sums.gap_endings(
            self._diagram, self.graph.starts, self.graph.targets, sigma, rates
        )
        return Gaps(divide(np.ones(len(rates)), endings), free * endings)

    def log_silent(
        self, rates: ArrayLike, airtime: ArrayLike, sets: Sequence[Collection[int]]
    ) -> Floats:
        """ln P(no node of the set transmits), for each of `sets`. None of them may be empty."""
        sigma = self.for_each_node(rates) * self.for_each_node(airtime)
        starts = np.cumsum([0, *map(len, sets)])
        members = np.fromiter(chain.from_iterable(sets), np.int64)
        return np.asarray(sums.log_silent(self._diagram, starts, members, sigma))
