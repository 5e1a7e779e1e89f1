"""The round loop of the `fast` engine: `Channel` and `Node` with the messages left out."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from csma_core.sampling import draw
from csma_core.streams import Stream
from csmanet.compiled.kernels import kernel, observe, probability, retune
from csmanet.compiled.packets import PacketList
from medium.race import NOBODY, race
from nodes.estimator import estimate_gamma
from nodes.queue import Storage, admit, ready_time, visit
from nodes.sensing import senses


@dataclass
class Medium:
    """`played` and `node` say how far the kernel came, should it raise."""

    stream: Stream
    backoff_rate: float
    clock: float
    played: int = 0
    node: int = 0


@dataclass
class Role:
    adapts: bool
    has_traffic: bool
    estimates: bool


class Network(NamedTuple):
    """Arrays with an entry for each node, and the `pool` and `recipes` that they point into."""

    p: Any
    ready: Any
    gammas: Any
    roles: Any
    carrier_senses: Any
    policies: Any
    queues: Any
    estimators: Any
    ends: Any
    histograms: Any
    pool: Any
    recipes: Any


@kernel
def play(mediums: Any, net: Network, block: Any, rounds: int) -> None:
    """Fill the first `rounds` rows of `block`, or stop short if nobody will ever contend."""
    medium, p = mediums[0], net.p
    for row in range(rounds):
        idle, winner = race(p, net.ready, medium.clock, medium.backoff_rate, medium.stream)
        if winner == NOBODY:
            return
        start = medium.clock + idle
        for node in range(len(p)):
            block.p[row, node] = p[node]
            if senses(net.carrier_senses[node]) and net.roles[node].adapts:
                observe(net.policies[node], net.carrier_senses[node].clock_rate * idle)
                p[node] = probability(net.policies[node])

        medium.node, queue, role = winner, net.queues[winner], net.roles[winner]
        if role.has_traffic:
            line: Any = PacketList(net.ends[winner], net.pool)
            duration = visit(queue, Storage(line, net.histograms[winner], net.recipes), start)
            net.ready[winner] = ready_time(queue)
        else:
            duration = draw(net.recipes, queue.recipe_at, queue.services)
        if role.estimates:
            gamma = estimate_gamma(net.estimators[winner], queue, start + duration, duration)
            net.gammas[winner] = gamma
            if role.adapts:
                retune(net.policies[winner], gamma)
                p[winner] = probability(net.policies[winner])

        medium.clock, medium.played = start + duration, row + 1
        block.start[row], block.idle[row], block.duration[row] = start, idle, duration
        block.winner[row] = winner


@kernel
def admit_all(mediums: Any, net: Network) -> None:
    """Take in every arrival up to now, so that the nodes' own `take_tally` finds none left."""
    for node in range(len(net.p)):
        mediums[0].node = node
        line: Any = PacketList(net.ends[node], net.pool)
        admit(net.queues[node], Storage(line, net.histograms[node], net.recipes), mediums[0].clock)
