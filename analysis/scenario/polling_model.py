"""The polling system that a network converges to (Dorsman et al., section 5)."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from analysis.arrays import Floats
from analysis.assumptions import Result, why_not_covered
from analysis.backoff.limit import limit_p
from analysis.polling.third_moments import ThreeMoments, third_moment
from analysis.scenario.stability import overload, slotted_rounds
from csma_core import limits
from csma_core.config.laws import Exponential, Law
from csma_core.config.models import Model, Queue, Routing
from csma_core.config.scenario import MediumSettings
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError

if TYPE_CHECKING:
    from analysis.slotted.fixed_p import FixedP


class _Network(Model):
    """A model whose messages speak of nodes."""

    def label(self, index: int) -> str:
        return f'node "{self.queues[index].name}"'


def why_no_model(nodes: Sequence[NodeSettings], medium: MediumSettings) -> str | None:
    """Why the network is no polling system, as a clause. None if it is one."""
    senders = [node for node in nodes if node.has_traffic]
    if not senders:
        return "no node has traffic, so no packet waits"
    overloaded = medium.channel != "graph" and overload(senders)
    if reason := overloaded or why_not_covered(Result.WAITS, nodes, medium):
        return reason
    if len(senders) > limits.QUEUES:
        return f"{len(senders):,} nodes have traffic, and theory takes at most {limits.QUEUES:,}"
    return None


def settled_p(nodes: Sequence[NodeSettings], medium: MediumSettings) -> list[float]:
    """The limit of p in a network that is a polling system. Any other raises InputError."""
    if reason := why_no_model(nodes, medium):
        raise InputError(reason)
    return [p for p in limit_p(nodes, medium) if p is not None]


def polling_model(nodes: Sequence[NodeSettings], medium: MediumSettings) -> Model:
    """Random polling of the nodes that have traffic, in their order, once p has settled."""
    return model_at(nodes, settled_p(nodes, medium), medium)


def model_at(nodes: Sequence[NodeSettings], p: Sequence[float], medium: MediumSettings) -> Model:
    """The polling system of nodes that keep to the activation probabilities `p`."""
    rounds = slotted_rounds(medium, np.array(p)) if medium.slots else None
    chances = rounds.shares.tolist() if rounds else p
    senders = [(node, own) for node, own in zip(nodes, chances, strict=True) if node.has_traffic]
    total = math.fsum(own for _, own in senders)
    if rounds:
        switchover = _slotted_switchover(nodes, rounds, medium, total)
    else:
        switchover = _switchover(nodes, p, medium.backoff_rate, 1 / (medium.backoff_rate * total))
    # Every part has been checked already, and checking thousands again would take long.
    queues = tuple(
        Queue.model_construct(
            name=node.name,
            arrival_rate=node.mean_rate or 0.0,
            service=node.time_law,
            switchover=switchover,
            discipline=node.discipline,
            weight=node.weight,
            cost=node.cost,
        )
        for node, _ in senders
    )
    routing = Routing.model_construct(probabilities=tuple(own / total for _, own in senders))
    return _Network.model_construct(routing=routing, queues=queues)


def _switchover(
    nodes: Sequence[NodeSettings], p: Sequence[float], backoff_rate: float, idle: float
) -> Law:
    """The time from one visit to the next: exponential back-off of mean `idle`.

    Nodes without traffic interrupt it as a Poisson process, each time for an airtime. The mean
    and the spread of waits depend on three moments of the total alone, so they stay exact.
    """
    others = [
        (backoff_rate * own, node.airtime)
        for node, own in zip(nodes, p, strict=True)
        if not node.has_traffic
    ]
    if not others:
        return Exponential.model_construct(mean=idle)
    # The LST is 1/(1 + c1·s − c2·s²/2 + c3·s³/6 − …).
    c1 = idle * (1 + math.fsum(rate * airtime.mean for rate, airtime in others))
    c2 = idle * math.fsum(rate * airtime.second_moment for rate, airtime in others)
    c3 = idle * math.fsum(rate * third_moment(airtime) for rate, airtime in others)
    return ThreeMoments.model_construct(
        mean=c1, second_moment=2 * c1**2 + c2, third_moment=6 * c1 * (c1**2 + c2) + c3
    )


def _slotted_switchover(
    nodes: Sequence[NodeSettings], rounds: "FixedP", medium: MediumSettings, senders: float
) -> Law:
    """The overhead, collisions and idle slots up to the next turn of a node with traffic.

    Those nodes get the share `senders` of the turns. The others' turns are part of the time.
    """
    assert medium.slots is not None
    constant = np.array([1.0, 0, 0])
    idle = _geometric_sum(rounds.idle_slots, medium.slots.slot * constant)
    collisions = rounds.collided_rounds / (1 - rounds.collided_rounds)
    between = medium.slots.after_success * constant + idle
    between += _geometric_sum(collisions, idle + medium.slots.after_collision * constant)
    others = [
        (q, n.airtime) for n, q in zip(nodes, rounds.shares, strict=True) if not n.has_traffic
    ]
    if share := math.fsum(q for q, _ in others):
        moments = [(law.mean, law.second_moment, third_moment(law)) for _, law in others]
        m1, m2, m3 = np.average(moments, axis=0, weights=[q for q, _ in others]).tolist()
        turn = np.array([m1, m2 - m1**2, m3 - 3 * m1 * m2 + 2 * m1**3])
        between = between + _geometric_sum(share / senders, between + turn)
    mean, variance, skew = between.tolist()
    return ThreeMoments.model_construct(
        mean=mean,
        second_moment=variance + mean**2,
        third_moment=skew + 3 * mean * variance + mean**3,
    )


def _geometric_sum(count: float, term: Floats) -> Floats:
    """The first three cumulants of a sum of geometrically many terms, `count` on average."""
    spread, (first, second, third) = count * (1 + count), term.tolist()
    return np.array(
        [
            count * first,
            count * second + spread * first**2,
            count * third + spread * first * (3 * second + (1 + 2 * count) * first**2),
        ]
    )
