"""The round loop of the paper's channel: `ExponentialChannel` and `Node` without the messages."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from csma_core.streams import Stream
from csmanet.engines.kernels.network import (
    Network,
    Output,
    finish_round,
    finish_turn,
    goes_on,
    tell_all_of_gap,
    trace,
    transmit,
)
from medium.contention.exponential import ExponentialChannel
from medium.contention.race import NOBODY, race
from nodes.policies import P_POLICIES

BUILT_IN = P_POLICIES


@dataclass
class Race:
    """What the race needs of the channel."""

    stream: Stream
    backoff_rate: float


def state_of(channel: ExponentialChannel) -> tuple[Race, Any]:
    """The channel's record, and the room for the race's sums."""
    return Race(channel.stream, channel.backoff_rate), np.empty(len(channel.p))


def play(records: Any, sums: Any, net: Network, policies: Any, out: Output) -> None:
    """Play a block of rounds, or stop short before one that would not start before the horizon."""
    medium, block, p = records[0], net.block[0], policies.p
    stream, any_silent = medium.stream, False
    for node in range(len(p)):
        any_silent |= net.queues[node].silent
    while goes_on(block):
        before = stream.state, stream.ahead
        gap, winner = race(p, net.ready, block.clock, medium.backoff_rate, stream, sums)
        start, idle = block.clock + gap, block.idle_before + gap
        if winner == NOBODY or start >= block.horizon:
            stream.state, stream.ahead = before
            return
        duration = transmit(net, policies, winner, start)

        total = sums[len(p) - 1]
        if any_silent:  # some p may have stayed out of the race
            total = 0.0
            for node in range(len(p)):
                total += p[node]
        out.total_p[block.played], scale = total, 1 / total
        for node in range(len(p)):
            out.p_sum[node] += p[node]
            out.share_sum[node] += scale * p[node]
        trace(block, out, policies)

        tell_all_of_gap(net, policies, idle, start)
        finish_turn(net, policies, winner, start, duration)
        finish_round(block, out, start, idle, duration, winner, start + duration)
