"""The nodes as a kernel sees them, and a node's part in a round, on any channel."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from csmanet.compiled.kernels import inlined, kernel
from csmanet.compiled.packets import PacketList, PacketLog
from csmanet.compiled.policies import end_attempt, miss_gap, retune, sense_gap
from nodes.attempts import SENT
from nodes.estimator import estimate_gamma
from nodes.queue import Storage, admit, ready_time, take_turn
from nodes.sensing import senses

# A kernel hands its packets over once it has this many, so that memory stays flat.
_PACKETS_IN_A_BLOCK = 2**14


@dataclass
class Block:
    """What a kernel is to play, and how far it has come, also if it raises.

    It plays up to `rounds` rounds, and traces every `stride`-th from `next_traced` on. `node` is
    the node at work, and `packets` counts the rows in `Network.packets`.
    """

    clock: float = 0.0
    idle_before: float = 0.0
    horizon: float = 0.0
    after_round: int = 0
    rounds: int = 0
    next_traced: int = 0
    stride: int = 1
    played: int = 0
    traced: int = 0
    node: int = 0
    packets: int = 0


class Network(NamedTuple):
    """Arrays with an entry for each node, and the `pool` and `recipes` that they point into.

    `block` has one record. `packets` takes the rows of a run that records them. A node that is
    `lost` in the block's one round still contends, but is not heard, then or in the pause after it.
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
    lost: Any
    block: Any
    packets: Any


class Output(NamedTuple):
    """The arrays of `medium.statistics.Rounds`, and the offers in the traced rounds."""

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
    net.block[0].node = node
    waiting: Any = PacketList(net.ends, node, net.pool)
    log = PacketLog(net.block, net.packets)
    return Storage(waiting, net.histograms[node], net.recipes, log)


@inlined
def transmit(net: Network, policies: Any, node: int, start: float) -> float:
    """Let the node take its turn, and give the turn's length."""
    if net.lost[node]:
        return 0.0
    queue = net.queues[node]
    duration = policies.own[node] = take_turn(queue, storage_of(net, node), start)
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
    elif policies.own[first]:
        miss_gap(policies, first, last, sense.clock_rate * end)


@inlined
def tell_all_of_gap(net: Network, policies: Any, idle: float, end: float) -> None:
    """The gap reaches every node."""
    for group in range(len(policies.groups) - 1):
        tell_of_gap(net, policies, policies.groups[group], policies.groups[group + 1], idle, end)


@inlined
def finish_turn(net: Network, policies: Any, node: int, start: float, duration: float) -> None:
    """What a node learns from a turn that did not collide."""
    policies.own[node] = 0.0
    if net.estimates[node] and not net.lost[node]:
        gamma = estimate_gamma(net.estimators[node], net.queues[node], start + duration, duration)
        net.gammas[node] = gamma
        retune(policies, node, node + 1, gamma)
    end_attempt(policies, node, node + 1, float(SENT))


@inlined
def goes_on(block: Any) -> bool:
    """Whether the block has room for another round."""
    has_room: bool = block.played < block.rounds and block.packets < _PACKETS_IN_A_BLOCK
    return has_room


@inlined
def trace(block: Any, out: Output, policies: Any) -> None:
    """Keep the nodes' offers, if the trace takes this round."""
    if block.played == block.next_traced:
        row, nodes = out.traced_p[block.traced], len(policies.p)
        for node in range(nodes):
            row[node] = policies.p[node]
        for node in range(len(row) - nodes):
            row[nodes + node] = policies.window[node]


@inlined
def finish_round(
    block: Any, out: Output, start: float, idle: float, duration: float, winner: int, clock: float
) -> None:
    """Put the round on record, and move the clock."""
    row = block.played
    out.start[row], out.idle[row], out.duration[row], out.winner[row] = (
        start,
        idle,
        duration,
        winner,
    )
    block.clock, block.idle_before, block.played = clock, 0.0, row + 1
    if row == block.next_traced:
        block.traced += 1
        block.next_traced += block.stride


@kernel
def admit_all(net: Network, now: float) -> None:
    """Take in every arrival up to `now`, so that the nodes' own `take_tally` finds none left."""
    for node in range(len(net.ready)):
        admit(net.queues[node], storage_of(net, node), now)
