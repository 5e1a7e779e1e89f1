"""The nodes as a kernel sees them, and a node's part in a round, on any channel."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from csmanet.compiled.kernels import inlined, kernel
from csmanet.compiled.packets import PacketList, PacketLog
from csmanet.compiled.policies import retune, sense_gap
from nodes.estimator import estimate_gamma
from nodes.queue import Storage, admit, ready_time, take_turn
from nodes.sensing import senses

# A kernel hands its packets over once it has this many, so that memory stays flat.
PACKETS_IN_A_BLOCK = 2**14


@dataclass
class Progress:
    """How far a kernel has come, also if it raises: its rounds, and the node at work."""

    rounds: int = 0
    node: int = 0
    packets: int = 0


class Network(NamedTuple):
    """Arrays with an entry for each node, and the `pool` and `recipes` that they point into.

    `progress` has one record. `packets` takes the rows of a run that records them.
    """

    ready: Any
    gammas: Any
    estimates: Any
    carrier_senses: Any
    queues: Any
    estimators: Any
    ends: Any
    histograms: Any
    pool: Any
    recipes: Any
    progress: Any
    packets: Any


class Output(NamedTuple):
    """The arrays of `medium.statistics.Rounds`, and p in the rounds that the trace takes."""

    start: Any
    idle: Any
    duration: Any
    winner: Any
    total_p: Any
    p_sum: Any
    share_sum: Any
    traced_p: Any


@inlined
def storage_of(net: Network, node: int) -> Storage:
    """The node's share of the common arrays. It is now the node at work."""
    net.progress[0].node = node
    waiting: Any = PacketList(net.ends, node, net.pool)
    log = PacketLog(net.progress, net.packets)
    return Storage(waiting, net.histograms[node], net.recipes, log)


@inlined
def transmit(net: Network, node: int, start: float) -> float:
    """Let the node take its turn, and give the turn's length."""
    queue = net.queues[node]
    duration = take_turn(queue, storage_of(net, node), start)
    net.ready[node] = ready_time(queue)
    return duration


@inlined
def tell_of_gap(
    net: Network, policies: Any, first: int, last: int, idle: float, end: float
) -> None:
    """The gap reaches the nodes `first` to `last` - 1, which are of one group."""
    sense = net.carrier_senses[first]
    if senses(sense):
        sense_gap(policies, first, last, sense.clock_rate * idle, sense.clock_rate * end)


@inlined
def learn_from_turn(net: Network, policies: Any, node: int, start: float, duration: float) -> None:
    """A node that estimates its load does so after each of its turns."""
    if net.estimates[node]:
        gamma = estimate_gamma(net.estimators[node], net.queues[node], start + duration, duration)
        net.gammas[node] = gamma
        retune(policies, node, node + 1, gamma)


@inlined
def add_up_p(out: Output, p: Any, total: float) -> None:
    """Count one round's p in the sums."""
    scale = 1 / total
    for node in range(len(p)):
        out.p_sum[node] += p[node]
        out.share_sum[node] += scale * p[node]


@kernel
def admit_all(net: Network, now: float) -> None:
    """Take in every arrival up to `now`, so that the nodes' own `take_tally` finds none left."""
    for node in range(len(net.ready)):
        admit(net.queues[node], storage_of(net, node), now)
