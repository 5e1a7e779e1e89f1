"""What theory says of a phase on a hearing graph. docs/theory/hearing-graphs.md has the formulas.

Saturated nodes have the product form. With traffic, only a *cell* is solved: a group of nodes that
all hear each other and nobody else, which is the paper's channel over again.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from analysis.arrays import Floats, Integers
from analysis.assumptions import Result, why_not_covered
from analysis.graphs.adaptive import AdaptiveNetwork, FixedPoint
from analysis.graphs.airtime import Airtime
from analysis.graphs.diagram import TooManyStates
from analysis.graphs.graph import HearingGraph, adjacency
from analysis.graphs.hidden import hidden_loss
from analysis.graphs.mixing import Mixing, mixing
from analysis.graphs.product_form import ProductForm
from analysis.graphs.targets import least_backoff_rate, share_limit
from analysis.scenario.exact_waits import Exact, exact_waits, no_theory
from analysis.scenario.prediction import Prediction, predict_in_one_cell
from analysis.scenario.stability import Stability, TimeShares, overload
from analysis.timed.distributions import as_time
from csma_core.config.laws import Exponential, Law
from csma_core.config.scenario import MediumSettings, Scenario
from csma_core.config.settings import NodeSettings
from csma_core.topology import hearing_graph

# How far the small-step limits were from simulated runs: p and shares under Algorithm 5.1, and
# under the target-share rule, where the error of p grows with the gain.
_ADAPTIVE_ERROR, _TARGET_ERROR, _TARGET_P_ERROR_PER_GAIN = 0.015, 0.004, 4

_Pairs = tuple[tuple[int, int], ...]


class _Network(NamedTuple):
    """A phase with its links and its pairs (spoiler, spoilt), in a form that can key a cache."""

    nodes: tuple[NodeSettings, ...]
    links: _Pairs
    spoils: _Pairs
    backoff_rate: float


class _Settled(NamedTuple):
    """Where p settles, or the `reason` why that is not known. The errors are absolute."""

    p: Floats
    reason: str = ""
    p_error: float = 0.0
    share_error: float = 0.0
    states: tuple[FixedPoint, ...] = ()
    unmet: tuple[str, ...] = ()
    adaptive: AdaptiveNetwork | None = None


@dataclass(frozen=True)
class GraphFigures:
    """Saturated nodes, at the p where they settle. Arrays are NaN if that is not known.

    `starts` are per unit of time, and `clean` is the share of them that no hidden node spoils.
    `goodput_low` and `goodput_high` are exact bounds. `states` are the stable points of
    Algorithm 5.1 that were found, and `unmet` names the nodes that cannot reach their target.
    """

    starts: Floats
    clean: Floats
    goodput_low: Floats
    goodput_high: Floats
    states: tuple[FixedPoint, ...]
    unmet: tuple[str, ...]
    form: ProductForm
    rates: Floats
    airtimes: Sequence[Airtime]
    adaptive: AdaptiveNetwork | None

    def gaps(self) -> Floats | None:
        """Each node's mean gap. None if p is not known, or if the graph is too large."""
        if np.isnan(self.rates).any():
            return None
        try:
            return self.form.gaps(self.rates, [own.mean for own in self.airtimes]).mean
        except TooManyStates:
            return None

    def mixing(self, rounds: int) -> Mixing:
        """Whether a run of this length shows the long-run shares. It needs a known p."""
        return mixing(self.form, self.rates, self.airtimes, rounds)

    def state_near(self, p: Floats) -> FixedPoint | None:
        """The stable point of Algorithm 5.1 to which the path from a measured `p` leads."""
        try:
            return self.adaptive.end_of_path(p) if self.adaptive else None
        except TooManyStates:
            return None

    def least_backoff_rate(self, nodes: Sequence[NodeSettings]) -> float | None:
        """The least ν0 at which all reach their targets. None if none does, or some have none."""
        targets = [node.target for node in nodes if node.algorithm.kind == "target-share"]
        if len(targets) < len(nodes) or None in targets:
            return None
        means = [own.mean for own in self.airtimes]
        return least_backoff_rate(self.form, means, np.array(targets, float))


def predict_on_graph(scenario: Scenario, nodes: Sequence[NodeSettings]) -> Prediction:
    """Also for the paper's channel, as a complete graph."""
    if reason := why_not_covered(Result.EXCLUSION, nodes, scenario.medium):
        return _unknown(nodes, reason)
    network = _network(scenario, nodes)
    if reason := why_not_covered(Result.PRODUCT_FORM, nodes, scenario.medium):
        return _by_cells(network, reason)
    return _saturated(network)


def waits_on_graph(scenario: Scenario, nodes: Sequence[NodeSettings]) -> Exact:
    """Exact waits if every node with traffic lies in a cell. A spoilt packet is not sent again."""
    if reason := why_not_covered(Result.EXCLUSION, nodes, scenario.medium):
        return no_theory(nodes, reason)
    if not any(node.has_traffic for node in nodes):
        return no_theory(nodes, "no node has traffic, so no packet waits")
    network = _network(scenario, nodes)
    medium = MediumSettings(backoff_rate=network.backoff_rate)
    senders = np.array([node.has_traffic for node in nodes])
    wait, sd, weights, p = np.full((4, len(nodes)), np.nan)
    total = 0.0
    for places, is_cell in _components(network):
        members, own = [nodes[place] for place in places], places[senders[places]]
        if not len(own):
            return no_theory(nodes, f'no node that "{members[0].name}" can hear has traffic')
        if not is_cell:
            return no_theory(nodes, _no_cell(members))
        exact = exact_waits(members, medium)
        if exact.total is None or exact.reason:
            return exact if len(places) == len(nodes) else no_theory(nodes, exact.reason)
        wait[own], sd[own], weights[own], p[places] = exact.wait, exact.sd, exact.weights, exact.p
        total += exact.total
    return Exact(wait[senders], "", p, weights[senders], total, sd[senders])


def _network(scenario: Scenario, nodes: Sequence[NodeSettings]) -> _Network:
    links: _Pairs
    if scenario.medium.channel == "graph":
        graph = hearing_graph(scenario, nodes)
        links = tuple((i, j) for i, near in enumerate(graph.neighbours) for j in near if i < j)
        spoils = tuple(graph.spoils)
    else:
        links, spoils = tuple(combinations(range(len(nodes)), 2)), ()
    return _Network(tuple(nodes), links, spoils, scenario.medium.backoff_rate)


def _components(network: _Network) -> Iterator[tuple[Integers, bool]]:
    """The places of each connected group, and whether it is a cell."""
    size, links = len(network.nodes), np.array(network.links, np.int64).reshape(-1, 2)
    _, labels = connected_components(adjacency(size, links), directed=False)
    degrees = np.bincount(links.ravel(), minlength=size)
    order = np.argsort(labels, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        yield places, bool((degrees[places] == len(places) - 1).all())


def _no_cell(members: Sequence[NodeSettings]) -> str:
    return (
        f'the nodes around "{members[0].name}" do not all hear each other, and then theory covers '
        "only nodes without traffic"
    )


def _unknown(nodes: Sequence[NodeSettings], reason: str) -> Prediction:
    nothing = np.full(len(nodes), np.nan)
    queues = tuple(node.name for node in nodes if node.has_traffic)
    if any(node.load and not node.buffer for node in nodes):
        stability = Stability(None, reason)
    else:
        stability = Stability(True, "no queue can grow", bounded=queues)
    return Prediction(
        nothing, reason, stability, TimeShares(nothing, nothing, nothing, None, reason)
    )


def _by_cells(network: _Network, why_not_saturated: str) -> Prediction:
    nodes, medium = network.nodes, MediumSettings(backoff_rate=network.backoff_rate)
    p, airtime, throughput = np.full((3, len(nodes)), np.nan)
    parts = []
    for places, is_cell in _components(network):
        members = [nodes[place] for place in places]
        has_traffic = any(node.has_traffic for node in members)
        if is_cell:
            part = predict_in_one_cell(members, medium)
        else:
            part = _unknown(members, _no_cell(members) if has_traffic else why_not_saturated)
        p[places], airtime[places] = part.p, part.shares.airtime
        throughput[places] = part.shares.throughput
        parts.append(part)
    fixed = np.array([node.p if node.algorithm.kind == "fixed" else None for node in nodes], float)
    p = np.where(np.isnan(p), fixed, p)
    safe = np.ones(len(nodes))
    safe[[spoilt for _, spoilt in network.spoils]] = np.nan
    reasons = [part.shares.reason for part in parts]
    reasons.append("what hidden nodes spoil is known only without traffic" * bool(network.spoils))
    lossless = not network.spoils and all(part.shares.loss == 0 for part in parts)
    shares = TimeShares(
        airtime, airtime * safe, throughput * safe, 0.0 if lossless else None, _first(reasons)
    )
    p_reason = _first([part.p_reason for part in parts]) if np.isnan(p).any() else ""
    return Prediction(p, p_reason, _joint_stability(network, [x.stability for x in parts]), shares)


def _first(reasons: Sequence[str]) -> str:
    return next(filter(None, reasons), "")


def _joint_stability(network: _Network, parts: Sequence[Stability]) -> Stability:
    worst = min(parts, key=lambda part: (part.stable is not False, part.stable is not None))
    growing = tuple(name for part in parts for name in part.growing)
    bounded = tuple(name for part in parts for name in part.bounded)
    if worst.stable is None and (reason := _overloaded_clique(network)):
        return Stability(False, reason, growing, bounded)
    return replace(worst, growing=growing, bounded=bounded)


def _overloaded_clique(network: _Network) -> str | None:
    """Nodes that all hear each other take turns. Around each node, the heaviest are tried."""
    nodes = network.nodes
    loads = [0.0 if node.buffer else node.load for node in nodes]
    hears: list[set[int]] = [set() for _ in nodes]
    for first, second in network.links:
        hears[first].add(second)
        hears[second].add(first)
    for place in (place for place, load in enumerate(loads) if load):
        clique, candidates = [place], hears[place]
        if loads[place] + math.fsum(loads[other] for other in candidates) < 1:
            continue
        while candidates:
            clique.append(max(sorted(candidates), key=loads.__getitem__))
            candidates = candidates & hears[clique[-1]]
        members = [nodes[member] for member in clique]
        if (reason := overload(members)) and not why_not_covered(
            Result.SHARES, members, MediumSettings()
        ):
            return f"among {len(clique):,} nodes that hear each other, {reason}"
    return None


@functools.lru_cache(maxsize=4)
def _saturated(network: _Network) -> Prediction:
    nodes = network.nodes
    try:
        form = ProductForm(HearingGraph(len(nodes), np.array(network.links).reshape(-1, 2)))
        settled = _settled(network, form)
    except TooManyStates as refusal:
        return _by_cells(network, str(refusal))
    rates, means = network.backoff_rate * settled.p, np.array([n.airtime.mean for n in nodes])
    airtimes = list(map(functools.cache(_airtime), (node.airtime for node in nodes)))
    starts = shares = clean = goodput = low = high = np.full(len(nodes), np.nan)
    reason, error = settled.reason, settled.share_error
    if not settled.reason:
        occupancy = form.occupancy(rates, means)
        starts, clean = rates * occupancy.free, np.ones(len(nodes))
        shares = goodput = low = high = occupancy.shares
    if network.spoils and not settled.reason:
        loss = hidden_loss(form, rates, airtimes, np.array(network.spoils))
        clean, goodput = loss.clean.value, loss.goodput.value
        low, high = loss.goodput.low, loss.goodput.high
        if np.isnan(goodput).any():
            reason = "too many nodes lie around the hidden ones to work out what those spoil"
        # An inexact value lies within the bounds, and so does the truth.
        doubt = np.maximum(high - goodput, goodput - low)[~loss.exact]
        error += float(np.nanmax(doubt, initial=0))
    figures = GraphFigures(
        starts,
        clean,
        low,
        high,
        settled.states,
        settled.unmet,
        form,
        rates,
        airtimes,
        settled.adaptive,
    )
    return Prediction(
        settled.p,
        settled.reason,
        Stability(True, "nothing queues"),
        TimeShares(shares, goodput, starts * clean, None, reason, absolute_error=error),
        settled.p_error,
        graph=figures,
    )


def _airtime(law: Law) -> Airtime:
    if isinstance(law, Exponential):
        return Airtime.exponential(law.mean)
    return Airtime.discrete(*as_time(law).rule())


def _settled(network: _Network, form: ProductForm) -> _Settled:
    nodes = network.nodes
    kinds = {node.algorithm.kind for node in nodes} - {"fixed"}
    fixed = np.array([node.p if node.algorithm.kind == "fixed" else None for node in nodes], float)
    if not kinds:
        return _Settled(fixed)
    if "target-share" not in kinds and all(is_cell for _, is_cell in _components(network)):
        cells = _by_cells(network, "")
        return _Settled(cells.p, cells.p_reason)
    if len(kinds) > 1:
        return _Settled(fixed, "no limit is known for Algorithm 5.1 beside the target-share rule")
    adapting = (node for node in nodes if node.algorithm.kind != "fixed")
    if faulty := next((n for n in adapting if n.clock_skew or n.miss_probability), None):
        reason = (
            f'node "{faulty.name}" has clock skew or misses rounds, which this theory leaves out'
        )
        return _Settled(fixed, reason)
    return (_under_targets if "target-share" in kinds else _under_algorithm_5_1)(
        network, form, fixed
    )


def _under_targets(network: _Network, form: ProductForm, fixed: Floats) -> _Settled:
    nodes, adapts = network.nodes, np.isnan(fixed)
    targets = np.where(adapts, np.array([node.target for node in nodes], float), 1)
    means = [node.airtime.mean for node in nodes]
    limit = share_limit(form, network.backoff_rate, means, targets, 1.0, np.where(adapts, 1, fixed))
    short = adapts & ~limit.met & ~np.isnan(targets)
    gain = max(node.algorithm.gain for node in nodes if node.algorithm.kind != "fixed")
    return _Settled(
        limit.p,
        p_error=_TARGET_P_ERROR_PER_GAIN * gain * float(limit.p.max()),
        share_error=_TARGET_ERROR * max(1, gain / 0.01),
        unmet=tuple(node.name for node, falls in zip(nodes, short, strict=True) if falls),
    )


def _under_algorithm_5_1(network: _Network, form: ProductForm, fixed: Floats) -> _Settled:
    nodes = network.nodes
    steps = np.array([node.algorithm.step_code for node in nodes])
    constant = (steps > 0)[np.isnan(fixed)]
    if constant.any() and not constant.all():
        return _Settled(fixed, "on a graph, no limit is known for constant beside decaying steps")
    adaptive = AdaptiveNetwork(
        form,
        network.backoff_rate,
        [node.airtime.mean for node in nodes],
        [node.true_gamma or 1.0 for node in nodes],
        [node.algorithm.M for node in nodes],
        [node.algorithm.alpha for node in nodes],
        steps if constant.all() else None,
        fixed,
    )
    found = adaptive.outcomes()
    if found.limit:
        errors = _ADAPTIVE_ERROR, _ADAPTIVE_ERROR
        return _Settled(found.limit.p, "", *errors, found.points, adaptive=adaptive)
    reason = "the search could not show that Algorithm 5.1 has one stable state on this graph"
    if len(found.points) > 1:
        reason = f"Algorithm 5.1 has at least {len(found.points)} stable states on this graph"
    return _Settled(fixed, reason, states=found.points, adaptive=adaptive)
