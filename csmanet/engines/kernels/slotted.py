"""The round loop of the slotted channel: `SlottedChannel` and `Node` without the messages."""

from typing import Any

from csma_core.protocol.messages import NEVER
from csmanet.compiled.policies import end_attempt
from csmanet.engines.kernels.network import (
    Network,
    Output,
    finish_round,
    finish_turn,
    goes_on,
    storage_of,
    tell_all_of_gap,
    trace,
    transmit,
)
from medium.contention.race import NOBODY
from medium.contention.slots import Slots, contend, draw_counter, occupy
from medium.contention.slotted import SlottedChannel
from nodes.attempts import COLLIDED, DROPPED, fail_attempt, next_frame
from nodes.policies import P_POLICIES, WINDOW_POLICIES
from nodes.queue import ready_time

BUILT_IN = P_POLICIES + WINDOW_POLICIES


def state_of(channel: SlottedChannel) -> tuple[Slots, Any]:
    """The channel's record, and its arrays."""
    return channel.slots, (channel.nodes, channel.counts)


def play(records: Any, arrays: Any, net: Network, policies: Any, out: Output) -> None:
    """Play a block of rounds, or stop short before one that would not start before the horizon."""
    slots, block, (nodes, counts) = records[0], net.block[0], arrays
    stream = slots.stream
    while goes_on(block):
        before = stream.state, stream.ahead
        start = contend(slots, nodes, block.clock)
        if start >= min(block.horizon, NEVER):
            stream.state, stream.ahead = before
            return
        winner = nodes.starters[0] if slots.starters == 1 else NOBODY
        longest = 0.0
        for place in range(slots.starters):
            node = nodes.starters[place]
            if not net.lost[node]:
                policies.own[node] = next_frame(net.queues[node], storage_of(net, node), start)
                longest = max(longest, policies.own[node])
        turn = 0.0 if winner == NOBODY else transmit(net, policies, winner, start)
        busy = occupy(slots, nodes, counts, start, turn, longest)
        trace(block, out, policies)

        idle = slots.idle_slots * slots.slot
        tell_all_of_gap(net, policies, idle + slots.slot / 2, start)
        for place in range(slots.starters):
            node = nodes.starters[place]
            if node == winner:
                finish_turn(net, policies, node, start, turn)
            elif not net.lost[node]:
                queue = net.queues[node]
                dropped = fail_attempt(queue, storage_of(net, node), start)
                counts.discarded[node] += dropped and queue.saturated
                net.ready[node], policies.own[node] = ready_time(queue), 0.0
                end_attempt(policies, node, node + 1, float(DROPPED if dropped else COLLIDED))
            draw_counter(slots, nodes, counts, node)
        finish_round(block, out, start, idle, busy, winner, slots.origin)
