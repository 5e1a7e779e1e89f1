"""The round loop on a hearing graph: `GraphChannel` and `Node` without the messages."""

from typing import Any

from csma_core.protocol.messages import NEVER
from csmanet.engines.kernels.network import (
    Network,
    Output,
    finish_round,
    finish_turn,
    goes_on,
    tell_of_gap,
    trace,
    transmit,
)
from medium.contention.graph import GraphChannel
from medium.contention.timers import (
    Timers,
    count_gaps,
    find_sensing,
    first_to_start,
    occupy,
    restart_timers,
)
from nodes.policies import P_POLICIES

BUILT_IN = P_POLICIES


def state_of(channel: GraphChannel) -> tuple[Timers, Any]:
    """The channel's record, and its arrays."""
    return channel.timers, (channel.nodes, channel.counts, channel.spoilt)


def play(records: Any, arrays: Any, net: Network, policies: Any, out: Output) -> None:
    """Play a block of rounds, or stop short before one that would not start before the horizon."""
    timers, block, (nodes, counts, spoilt) = records[0], net.block[0], arrays
    while goes_on(block) and nodes.expiry[1] < min(block.horizon, NEVER):
        start, winner = nodes.expiry[1], first_to_start(nodes)
        idle, queue = start - nodes.free_from[winner], net.queues[winner]
        find_sensing(timers, nodes, winner, start)
        count_gaps(timers, nodes, counts, start, block.after_round + block.played + 1)
        sent = queue.sent
        duration = transmit(net, policies, winner, start)
        occupy(timers, nodes, counts, spoilt, winner, start, duration, queue.sent - sent)
        trace(block, out, policies)

        for place in range(timers.sensed):
            node = nodes.sensing[place]
            tell_of_gap(net, policies, node, node + 1, nodes.gap[place], start)
        finish_turn(net, policies, winner, start, duration)
        restart_timers(timers, nodes, winner)
        finish_round(block, out, start, idle, duration, winner, start)
