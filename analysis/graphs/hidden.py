"""How much of the airtime of saturated nodes with fixed p survives their hidden nodes.

H is the set of nodes that spoil node i and that it does not hear, and W is all nodes outside N[i]
and H. A transmission of i is clean if H is silent at its start, which has the chance q, and if no
node of H starts before its end. Those start at the rate k(S) = Σν_j, over the j in H that hear
nobody of the set S that transmits in W. Only the *shield* matters: the part of W with a path to H.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import coo_array, csr_array

from analysis.arrays import Floats, Integers
from analysis.graphs.airtime import Airtime
from analysis.graphs.graph import adjacency
from analysis.graphs.product_form import ProductForm

# The most states in one node's chain, and in those of all nodes together.
_CHAIN_STATES, _ALL_CHAIN_STATES = 100_000, 2_000_000
_LARGEST_SHIELD = 62  # a state is a bit mask
_LANCZOS_STEPS = 2000


@dataclass(frozen=True)
class Estimate:
    """A figure for each node, and exact bounds on it. `value` is NaN where the chain is too big."""

    value: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class HiddenLoss:
    """The chance that a transmission is clean, and the share of time in clean transmissions.

    A value that is not `exact` takes the airtime of the shield to be exponential, which it is not.
    """

    clean: Estimate
    goodput: Estimate
    exact: NDArray[np.bool_]


def hidden_loss(
    form: ProductForm, rates: ArrayLike, airtimes: Sequence[Airtime], spoils: ArrayLike
) -> HiddenLoss:
    """`rates` are the ν0·p. A pair (j, i) in `spoils` says that j spoils i, unless i hears j."""
    graph, rates = form.graph, form.for_each_node(rates)
    means = form.for_each_node([airtime.mean for airtime in airtimes])
    hears = [set(graph.neighbours(node).tolist()) for node in range(graph.nodes)]
    spoilers = adjacency(graph.nodes, spoils).T.tolil().rows
    victims = [_Victim(node, hears, set(spoilers[node])) for node in range(graph.nodes)]
    victims = [victim for victim in victims if victim.hidden]
    sets = [nodes for victim in victims for nodes in victim.silent_sets()]
    log_silent = iter(form.log_silent(rates, means, sets))

    # The axes are clean or goodput, then value, low or high, then the node.
    parts, exact = np.ones((2, 3, graph.nodes)), np.ones(graph.nodes, bool)
    budget = min(_CHAIN_STATES, _ALL_CHAIN_STATES // max(len(victims), 1))
    for victim in victims:
        airtime, hidden_rates = airtimes[victim.node], rates[victim.hidden]
        free, quiet = next(log_silent), next(log_silent)
        unblocked = np.exp([next(log_silent) - quiet for _ in victim.hidden])
        mean_rate = float(hidden_rates @ unblocked)
        low = airtime.survival(np.array([mean_rate]))[:, 0]  # by Jensen's inequality
        shield = victim.shield()
        chain = None if shield is None else victim.chain(shield, rates, means, budget)
        if chain is None:
            value = np.full(2, np.nan)
            high = _chord(airtime, victim.least_rate(rates), mean_rate, float(hidden_rates.sum()))
        else:
            value, high = chain.survival(airtime), chain.frozen_survival(airtime)
        parts[:, :, victim.node] = np.exp(quiet - free) * np.column_stack([value, low, high])
        memoryless = all(airtimes[node].is_exponential for node in shield or ())
        exact[victim.node] = memoryless and not np.isnan(value).any()
    shares = form.occupancy(rates, means).shares
    return HiddenLoss(Estimate(*parts[0]), Estimate(*(shares * parts[1])), exact)


def _chord(airtime: Airtime, least: float, mean: float, most: float) -> Floats:
    """The largest survival for a rate with this mean and range: that of its two ends."""
    at_most = (mean - least) / (most - least) if most > least else 0.0
    return np.asarray(airtime.survival(np.array([least, most])) @ [1 - at_most, at_most])


@dataclass(frozen=True)
class _Chain:
    """The shield's Markov chain, which a start in H kills.

    `decay` is K − Q, made symmetric by scaling with the square roots of the stationary `chances`.
    """

    chances: Floats
    killing: Floats
    decay: csr_array

    def frozen_survival(self, airtime: Airtime) -> Floats:
        """The survival if the shield stood still, which is an upper bound for any laws."""
        rates, which = np.unique(self.killing, return_inverse=True)
        return airtime.survival(rates) @ np.bincount(which, self.chances)

    def survival(self, airtime: Airtime) -> Floats:
        """u·E[exp((Q − K)·D)]·1, and the same weighted by D. NaN if it does not converge.

        Lanczos steps give the Gauss rule for the spectrum of `decay`, which serves any law of D.
        """
        vector, before = np.sqrt(self.chances), np.zeros(len(self.chances))
        diagonal: list[float] = []
        beside, last = [0.0], np.full(2, np.inf)
        for step in range(1, _LANCZOS_STEPS):
            following = self.decay @ vector - beside[-1] * before
            diagonal.append(float(vector @ following))
            following -= diagonal[-1] * vector
            length = float(np.linalg.norm(following))
            exhausted = length <= 1e-12 * max(diagonal)
            if exhausted or step % max(10, step // 100 * 10) == 0:
                rates, modes = eigh_tridiagonal(diagonal, beside[1:])
                value = airtime.survival(np.maximum(rates, 0)) @ modes[0] ** 2
                if exhausted or np.allclose(value, last, rtol=1e-11, atol=0):
                    return np.asarray(value)
                last = value
            beside.append(length)
            vector, before = following / length, vector
        return np.full(2, np.nan)


class _Victim:
    """A node, its hidden nodes, and what lies behind them."""

    def __init__(self, node: int, hears: list[set[int]], spoilers: set[int]) -> None:
        self.node, self._hears = node, hears
        self._near = hears[node] | {node}
        self.hidden = sorted(spoilers - self._near)
        self._quiet = self._near.union(self.hidden)

    def silent_sets(self) -> list[set[int]]:
        """N[i], that with H, and that with the neighbours of each hidden node in turn."""
        return [self._near, self._quiet, *(self._quiet | self._hears[j] for j in self.hidden)]

    def least_rate(self, rates: Floats) -> float:
        """The total rate of the hidden nodes that nothing can block."""
        return float(sum(rates[j] for j in self.hidden if self._hears[j] <= self._quiet))

    def shield(self) -> list[int] | None:
        """None if it is too large for a chain."""
        seen, reached = set(self._quiet), list(self.hidden)
        for node in reached:
            new = self._hears[node] - seen
            seen |= new
            reached += sorted(new)
            if len(reached) - len(self.hidden) > _LARGEST_SHIELD:
                return None
        return reached[len(self.hidden) :]

    def chain(self, shield: list[int], rates: Floats, means: Floats, budget: int) -> _Chain | None:
        """None if it has more than `budget` states."""
        bits = {node: 1 << place for place, node in enumerate(shield)}

        def unblocked(node: int, states: Integers) -> NDArray[np.bool_]:
            blockers = sum(bits.get(other, 0) for other in self._hears[node] | {node})
            return np.asarray(states & blockers == 0)

        # Each new bit is the highest so far, so the states stay sorted.
        states, log_weights = np.zeros(1, np.int64), np.zeros(1)
        for node in (node for node in shield if rates[node] * means[node] > 0):
            free = unblocked(node, states)
            states = np.append(states, states[free] | bits[node])
            log_sigma = np.log(rates[node] * means[node])
            log_weights = np.append(log_weights, log_weights[free] + log_sigma)
            if len(states) > budget:
                return None
        weights = np.exp(log_weights - log_weights.max())
        killing = np.sum([rates[j] * unblocked(j, states) for j in self.hidden], axis=0)

        everywhere = np.arange(len(states))
        leaving = killing.copy()
        rows, columns, entries = [everywhere], [everywhere], [leaving]
        for node in (node for node in shield if rates[node] * means[node] > 0):
            off = np.flatnonzero(unblocked(node, states))
            on = np.searchsorted(states, states[off] | bits[node])
            leaving[off] += rates[node]
            leaving[on] += 1 / means[node]
            rows += [off, on]
            columns += [on, off]
            entries.append(np.full(2 * len(off), -np.sqrt(rates[node] / means[node])))
        places = np.concatenate(rows), np.concatenate(columns)
        decay = coo_array((np.concatenate(entries), places)).tocsr()
        return _Chain(weights / weights.sum(), killing, decay)
