"""The rules of the slotted channel. Also compiled for the `fast` engine.

Slots are counted from the end of the last busy period, and held as floats. A node with a window
keeps a counter, and one with a p tries each slot afresh. docs/theory/collisions.md has the rules.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from csma_core.protocol.messages import NEVER
from csma_core.streams import Stream, exponential, uniform
from csma_core.wifi import frame_time

# Stands for a slot that never comes. Floats count exactly up to it.
_NO_SLOT = 2.0**52
_JUST_BELOW_1 = 1 - 2.0**-52


@dataclass(slots=True)
class Slots:
    """The channel's constants, as in `SlotTimes`, and where its present round stands."""

    stream: Stream
    backoff_rate: float
    slot: float
    difs: float
    header: float
    symbol: float
    after_success: float
    after_collision: float
    busy_from: float  # when the last busy period began
    origin: float = 0.0  # when it ended
    idle_slots: float = 0.0
    starters: int = 0


class Contenders(NamedTuple):
    """Arrays with an entry for each node. `window` is 0 for a node with a p, and `p` for the rest.

    `spare` is a uniform number, drawn ahead for a packet that comes while the medium is busy.
    `contend` fills the last three: the counter that holds in this gap, the first slot that the node
    may use, and the nodes that start.
    """

    p: Any
    window: Any
    ready: Any
    counter: Any
    spare: Any
    counting: Any
    first_slot: Any
    starters: Any


class SlotCounts(NamedTuple):
    """Each node's sums over the slice, named as in `Slice`."""

    p_sum: Any
    share_sum: Any
    window_sum: Any
    counter_sum: Any
    counter_variance: Any
    airtime: Any
    wasted: Any
    collisions: Any
    discarded: Any


def _floor(number: float) -> float:
    return float(math.floor(number))


def slot_at(slots: Slots, time: float) -> float:
    """The first slot that begins at `time` or later."""
    return float(math.ceil(min((time - slots.origin) / slots.slot, _NO_SLOT)))


def contend(slots: Slots, nodes: Contenders, clock: float) -> float:
    """Find who starts next, from `clock` on, and give the time. It is NEVER if nobody will.

    Of the lasting state it changes only the random stream.
    """
    first = slot_at(slots, clock) if clock > slots.origin else 0.0
    long_ago, busy_until = slots.busy_from - slots.difs, slots.origin - slots.difs
    due, any_p = _NO_SLOT, False
    for node in range(len(nodes.p)):
        counter, usable, ready = nodes.counter[node], first, nodes.ready[node]
        has_window = nodes.window[node] > 0
        if ready > long_ago:
            usable = max(first, slot_at(slots, ready + slots.difs * has_window))
            if counter == 0 and slots.busy_from < ready <= busy_until:
                counter = _floor(nodes.window[node] * nodes.spare[node])
        nodes.counting[node], nodes.first_slot[node] = counter, usable
        if has_window:
            due = min(due, max(counter, usable))
        else:
            any_p = True

    slots.starters, slots.idle_slots = 0, due
    if any_p:
        _contend_by_p(slots, nodes, first, due)
    if slots.idle_slots >= _NO_SLOT:
        return NEVER
    if slots.idle_slots == due:
        for node in range(len(nodes.p)):
            if nodes.counting[node] <= due and nodes.first_slot[node] <= due and nodes.window[node]:
                nodes.starters[slots.starters] = node
                slots.starters += 1
    start = max(clock, slots.origin + slots.idle_slots * slots.slot)
    for place in range(slots.starters):
        start = max(start, nodes.ready[nodes.starters[place]])  # which differs by rounding at most
    return start


def _contend_by_p(slots: Slots, nodes: Contenders, first: float, last: float) -> None:
    """Find the first slot, up to `last`, in which nodes with a p start, and list them.

    Node i starts in a slot with the chance 1 − exp(−ν0·δ·p[i]). Laid end to end, slot by slot and
    node by node, those exponents make a line on which the starts are a Poisson process.
    """
    distance, slot = exponential(slots.stream) / (slots.backoff_rate * slots.slot), first
    while True:
        total, change = 0.0, last + 1
        for node in range(len(nodes.p)):
            if nodes.first_slot[node] <= slot:
                total += nodes.p[node]
            else:
                change = min(change, nodes.first_slot[node])
        if distance < total * (change - slot):
            break
        if change >= last + 1:
            return
        distance -= total * (change - slot)
        slot = change

    passed = min(_floor(distance / total), change - slot - 1)
    slots.idle_slots = slot + passed
    mark, below = min(max(distance - passed * total, 0.0), total * _JUST_BELOW_1), 0.0
    for node in range(len(nodes.p)):
        if nodes.first_slot[node] <= slot:
            below += nodes.p[node]
            if below > mark:
                nodes.starters[slots.starters] = node
                slots.starters += 1
                mark = below + exponential(slots.stream) / (slots.backoff_rate * slots.slot)


def occupy(
    slots: Slots, nodes: Contenders, counts: SlotCounts, start: float, turn: float, frame: float
) -> float:
    """End the gap, and give the length of the busy period. The counters stand still during it.

    `turn` is the length of a lone starter's turn. `frame` is the airtime of its first packet, or of
    the longest in a collision.
    """
    idle_slots, any_p = slots.idle_slots, False
    for node in range(len(nodes.p)):
        nodes.counter[node] = max(nodes.counting[node] - idle_slots, 0.0)
        counts.window_sum[node] += nodes.window[node]
        any_p |= nodes.p[node] > 0
    if any_p:
        for node in range(len(nodes.p)):
            chance = -math.expm1(-slots.backoff_rate * slots.slot * nodes.p[node])
            counts.share_sum[node] += chance * max(idle_slots + 1 - nodes.first_slot[node], 0.0)
            counts.p_sum[node] += nodes.p[node]

    on_air = frame_time(frame, slots.header, slots.symbol) if slots.symbol else 0.0
    if slots.starters == 1:
        busy = turn + (on_air - frame if slots.symbol else 0.0) + slots.after_success
        counts.airtime[nodes.starters[0]] += turn
    else:
        busy = on_air + slots.after_collision
        for place in range(slots.starters):
            node = nodes.starters[place]
            counts.airtime[node] += busy
            counts.wasted[node] += busy
            counts.collisions[node] += 1
    slots.busy_from, slots.origin = start, start + busy
    return busy


def draw_counter(slots: Slots, nodes: Contenders, counts: SlotCounts, node: int) -> None:
    """Give a node a fresh counter from its window, as it is after its attempt."""
    window = nodes.window[node]
    if window > 0:
        nodes.counter[node] = _floor(window * uniform(slots.stream))
        nodes.spare[node] = uniform(slots.stream)
        whole = _floor(window)
        mean = whole * (window - (whole + 1) / 2) / window
        square = whole * ((whole - 1) * (2 * whole - 1) / 6 + whole * (window - whole)) / window
        counts.counter_sum[node] += mean
        counts.counter_variance[node] += square - mean * mean


COMPILED = (_floor, slot_at, contend, _contend_by_p, occupy, draw_counter, frame_time)
