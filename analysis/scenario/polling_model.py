"""The polling system that a network converges to (Dorsman et al., section 5)."""

import math
from collections.abc import Sequence

from analysis.backoff.limit import limit_p, why_no_limit
from csma_core import limits
from csma_core.config.disciplines import is_dynamic
from csma_core.config.laws import Exponential, Law, Moments
from csma_core.config.models import Model, Queue, Routing
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError


class _Network(Model):
    def label(self, index: int) -> str:
        return f'node "{self.queues[index].name}"'


def unbuffered_load(nodes: Sequence[NodeSettings]) -> float:
    """A finite buffer bounds its own queue, so only the other nodes count."""
    return math.fsum(node.load for node in nodes if node.buffer is None)


def overload(nodes: Sequence[NodeSettings]) -> str | None:
    """What is wrong, if the nodes that drop no packets bring more work than the channel can do."""
    if (load := unbuffered_load(nodes)) < 1:
        return None
    heaviest = max((node for node in nodes if node.buffer is None), key=lambda node: node.load)
    buffers = any(node.buffer for node in nodes)
    subject = "the load of the nodes without a buffer" if buffers else "the total load"
    return (
        f"{subject} is {load:.2f}, so the queues grow without bound. "
        f'The largest part is node "{heaviest.name}", with {heaviest.load:.2f}'
    )


def why_no_model(nodes: Sequence[NodeSettings]) -> str | None:
    """Why the network is no polling system, if it is none."""
    senders = [node for node in nodes if node.has_traffic]
    if not senders:
        return 'no node has an "arrival_rate", so no packet waits'
    if reason := overload(senders) or why_no_limit(nodes):
        return reason
    for node in senders:
        if node.buffer is not None:
            return f'node "{node.name}" has a finite buffer, and exact waits need unlimited ones'
        if is_dynamic(node.discipline):
            return f'node "{node.name}" has a dynamic r, and exact waits need a fixed one'
    if len(senders) > limits.QUEUES:
        return f"{len(senders):,} nodes have traffic, and theory takes at most {limits.QUEUES:,}"
    return None


def settled_p(nodes: Sequence[NodeSettings]) -> list[float]:
    if reason := why_no_model(nodes):
        raise InputError(reason)
    return [p for p in limit_p(nodes) if p is not None]


def polling_model(nodes: Sequence[NodeSettings], backoff_rate: float) -> Model:
    """Random polling of the nodes that have traffic, in their order, once p has settled."""
    return model_at(nodes, settled_p(nodes), backoff_rate)


def model_at(nodes: Sequence[NodeSettings], p: Sequence[float], backoff_rate: float) -> Model:
    """The polling system of nodes that keep to the activation probabilities `p`."""
    senders = [(node, own) for node, own in zip(nodes, p, strict=True) if node.has_traffic]
    total = math.fsum(own for _, own in senders)
    switchover = _switchover(nodes, p, backoff_rate, 1 / (backoff_rate * total))
    # Every part has been checked already, and checking thousands again would take long.
    queues = tuple(
        Queue.model_construct(
            name=node.name,
            arrival_rate=node.arrival_rate or 0.0,
            service=node.service or node.airtime,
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

    Nodes without traffic interrupt it as a Poisson process, each time for an airtime. Mean waits
    depend on two moments of the total alone, so they stay exact.
    """
    others = [
        (backoff_rate * own, node.airtime)
        for node, own in zip(nodes, p, strict=True)
        if not node.has_traffic
    ]
    if not others:
        return Exponential.model_construct(mean=idle)
    mean = idle * (1 + math.fsum(rate * airtime.mean for rate, airtime in others))
    spread = idle * math.fsum(rate * airtime.second_moment for rate, airtime in others)
    return Moments.model_construct(mean=mean, second_moment=2 * mean**2 + spread)
