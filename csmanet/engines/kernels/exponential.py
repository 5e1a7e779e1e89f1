"""The round loop of the paper's channel: `Channel` and `Node` with the messages left out."""

from dataclasses import dataclass
from typing import Any

from csma_core.streams import Stream
from csmanet.engines.kernels.network import (
    PACKETS_IN_A_BLOCK,
    Network,
    Output,
    add_up_p,
    learn_from_turn,
    tell_of_gap,
    transmit,
)
from medium.race import NOBODY, run_race


@dataclass
class Medium:
    """The channel's own state. `any_silent` is whether some p may stay out of a race."""

    stream: Stream
    backoff_rate: float
    clock: float
    idle_before: float
    horizon: float
    any_silent: bool


def play(
    mediums: Any,
    sums: Any,
    net: Network,
    policies: Any,
    out: Output,
    rounds: int,
    first_traced: int,
    stride: int,
) -> None:
    """Play `rounds`, or stop short before one that would not start before the horizon."""
    medium, progress, p = mediums[0], net.progress[0], policies.p
    stream, traced = medium.stream, 0
    for row in range(rounds):
        before = stream.state, stream.ahead
        gap, winner = run_race(p, net.ready, medium.clock, medium.backoff_rate, stream, sums)
        start, idle = medium.clock + gap, medium.idle_before + gap
        if winner == NOBODY or start >= medium.horizon:
            stream.state, stream.ahead = before
            return
        total = sums[len(p) - 1]
        if medium.any_silent:
            total = 0.0
            for node in range(len(p)):
                total += p[node]
        if row == first_traced + traced * stride:
            for node in range(len(p)):
                out.traced_p[traced, node] = p[node]
            traced += 1

        duration = policies.own[winner] = transmit(net, winner, start)
        add_up_p(out, p, total)
        for group in range(len(policies.groups) - 1):
            first, last = policies.groups[group], policies.groups[group + 1]
            tell_of_gap(net, policies, first, last, idle, start)
        policies.own[winner] = 0.0
        learn_from_turn(net, policies, winner, start, duration)

        medium.clock, medium.idle_before, progress.rounds = start + duration, 0.0, row + 1
        out.start[row], out.idle[row], out.duration[row] = start, idle, duration
        out.winner[row], out.total_p[row] = winner, total
        if progress.packets >= PACKETS_IN_A_BLOCK:
            return
