"""A node's packets: the queue, and what is sent in one visit.

The functions here are also compiled for the `fast` engine, where a `QueueState` is a NumPy
record. So they keep to plain arithmetic, and all that varies in size lives apart, in `Storage`.

Arrivals are drawn only when they matter. They have a stream of their own, so the moment at which
they are drawn changes nothing.
"""

import math
import sys
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from csma_core.config.disciplines import BERNOULLI, EXHAUSTIVE, FRACTIONAL, GATED, LIMITED
from csma_core.limits import NODE_BACKLOG, VISIT_PACKETS
from csma_core.protocol.messages import NEVER
from csma_core.protocol.tally import wait_bin
from csma_core.sampling import draw
from csma_core.streams import Stream, binomial, exponential, uniform
from nodes.arrivals import LISTED, POISSON, SERVICE, SIZE, TIME, ArrivalState, following_arrival
from nodes.packet_log import DROPPED_ROW, SENT_ROW, UNKNOWN, log_packet

_UNLIMITED = sys.maxsize


class Overload(Exception):
    """A queue, or a visit to it, has outgrown its limit."""


class Storage(NamedTuple):
    """What varies in size. `log` takes the rows of `log_packet`.

    `arrival_times` has the waiting packets, oldest first. A listed packet is known by its place in
    `recipes`, which also gives its size.
    """

    arrival_times: deque[float]
    histogram: defaultdict[int, int]
    recipes: Sequence[float]
    log: Any


@dataclass(slots=True)
class QueueState:
    """A queue and its counts. `length` includes the packet being sent.

    A *saturated* node has no arrivals, and always one more packet to send.
    """

    arrivals: Stream
    services: Stream
    choices: Stream
    rule: int
    parameter: float  # r, k or p, as the rule has it
    dynamic: bool
    capacity: int
    silent: bool
    saturated: bool = False
    recipe_at: int = 0
    process: ArrivalState = field(default_factory=ArrivalState)
    mean_gap: float = NEVER  # of a Poisson process
    load: float = 0.0
    next_arrival: float = NEVER
    length: int = 0
    backlogged_from: float = 0.0  # when the queue last ceased to be empty
    offered: int = 0
    sent: int = 0
    visits: int = 0
    mean_found: float = 0.0
    backlog_limit: int = NODE_BACKLOG
    visit_limit: int = VISIT_PACKETS

    # The oldest packet leaves `arrival_times`, and gets its service time, at its first attempt.
    holds_head: bool = False
    head_entry: float = 0.0
    head_service: float = 0.0
    attempts: int = 0
    attempt_limit: int = 0  # 0 for none
    mean_service: float = 0.0
    turn_end: float = 0.0

    logs: bool = False
    bytes_per_time: float = UNKNOWN
    common_size: float = UNKNOWN  # if all packets have one

    # Counted since the last tally, which was taken at the time `since`.
    since: float = 0.0
    dropped: int = 0
    wait_sum: float = 0.0
    wait_squares: float = 0.0
    departures_less_arrivals: float = 0.0


def ready_time(queue: QueueState) -> float:
    """From when the node contends."""
    if not queue.silent:
        return 0.0
    return queue.backlogged_from if queue.length else queue.next_arrival


def arrival_of(queue: QueueState, storage: Storage, entry: float) -> float:
    """When the packet came that `arrival_times` knows as `entry`."""
    if queue.process.kind == LISTED:
        return storage.recipes[queue.recipe_at + int(entry) + TIME]
    return entry


def size_of(queue: QueueState, storage: Storage, entry: float, service: float) -> float:
    """A packet's size in bytes, or NaN. `service` is NaN if the packet has had no attempt."""
    if queue.process.kind == LISTED:
        listed = storage.recipes[queue.recipe_at + int(entry) + SIZE]
        if not math.isnan(listed):
            return listed
    if not math.isnan(queue.common_size):
        return queue.common_size
    size = service * queue.bytes_per_time
    # A whole number of bytes comes back from its time with an error in the last bit.
    whole = size + 0.5 - (size + 0.5) % 1
    return whole if abs(size - whole) < 1e-12 * size else size


def log_unsent(
    queue: QueueState, storage: Storage, entry: float, service: float, fate: int
) -> None:
    """Write the row of a packet that was dropped, or is still queued."""
    arrival = UNKNOWN if queue.saturated else arrival_of(queue, storage, entry)
    size = size_of(queue, storage, entry, service)
    log_packet(storage.log, arrival, UNKNOWN, UNKNOWN, size, fate)


def draw_next_arrival(queue: QueueState, storage: Storage) -> None:
    """Move `next_arrival` on by one packet."""
    if queue.process.kind == POISSON:
        queue.next_arrival += queue.mean_gap * exponential(queue.arrivals)
    else:
        queue.next_arrival = following_arrival(
            queue.process, queue.arrivals, storage.recipes, queue.recipe_at, queue.next_arrival
        )


def admit(queue: QueueState, storage: Storage, now: float) -> int:
    """Take in the arrivals up to `now`, and return how many found room."""
    before, offered, process = queue.length, queue.offered, queue.process
    while queue.next_arrival <= now:
        arrival = queue.next_arrival
        entry = float(process.at) if process.kind == LISTED else arrival
        queue.offered += 1
        if queue.length < queue.capacity:
            storage.arrival_times.append(entry)
            queue.backlogged_from = queue.backlogged_from if queue.length else arrival
            queue.length += 1
            queue.departures_less_arrivals -= arrival - queue.since
        else:
            queue.dropped += 1
            if queue.logs:
                log_unsent(queue, storage, entry, UNKNOWN, DROPPED_ROW)
        if queue.length > queue.backlog_limit or queue.offered - offered > 10 * queue.backlog_limit:
            raise Overload
        draw_next_arrival(queue, storage)
    return queue.length - before


def take_head(queue: QueueState, storage: Storage) -> None:
    """Fix the oldest packet and its service time, unless an earlier attempt has."""
    if queue.holds_head:
        return
    queue.holds_head = True
    if not queue.saturated:
        queue.head_entry = storage.arrival_times.popleft()
    if queue.process.kind == LISTED:
        queue.head_service = storage.recipes[queue.recipe_at + int(queue.head_entry) + SERVICE]
        if not math.isnan(queue.head_service):
            return
    queue.head_service = draw(storage.recipes, queue.recipe_at, queue.services)


def send_head(queue: QueueState, storage: Storage, start: float) -> float:
    """Send the oldest packet from `start`, and return its service time."""
    take_head(queue, storage)
    queue.holds_head, queue.attempts, service = False, 0, queue.head_service
    if queue.logs:
        arrival = UNKNOWN if queue.saturated else arrival_of(queue, storage, queue.head_entry)
        size = size_of(queue, storage, queue.head_entry, service)
        log_packet(storage.log, arrival, start, start + service, size, SENT_ROW)
    return service


def take_turn(queue: QueueState, storage: Storage, start: float) -> float:
    """Hold the channel from `start`, and return for how long."""
    duration = send_head(queue, storage, start) if queue.saturated else visit(queue, storage, start)
    queue.sent += queue.saturated
    queue.turn_end = start + duration
    return duration


def visit(queue: QueueState, storage: Storage, start: float) -> float:
    """Send packets by the queue's discipline, oldest first, and return how long that took."""
    is_exhaustive = queue.rule == EXHAUSTIVE and queue.parameter == 1 and not queue.dynamic
    needs_list = queue.length or queue.capacity < _UNLIMITED or queue.logs
    if is_exhaustive and not needs_list and queue.process.kind != LISTED:
        return send_as_drawn(queue, storage, start)
    admit(queue, storage, start)
    quota = first_quota(queue)
    duration = 0.0
    limit = queue.sent + queue.visit_limit
    while quota > 0 and queue.length > 0:
        service = send_head(queue, storage, start + duration)
        count_wait(queue, storage, start + duration - arrival_of(queue, storage, queue.head_entry))
        duration += service
        newcomers = admit(queue, storage, start + duration)
        queue.length -= 1
        queue.sent += 1
        queue.departures_less_arrivals += start + duration - queue.since
        quota = next_quota(queue, quota, newcomers)
        if queue.sent > limit:
            raise Overload
    return duration


def send_as_drawn(queue: QueueState, storage: Storage, start: float) -> float:
    """The same visit under exhaustive service with no buffer, from a queue that has taken in none.

    No packet then needs to be kept. That takes half the time, by having fewer branches to guess.
    """
    duration, limit = 0.0, queue.sent + queue.visit_limit
    while queue.next_arrival <= start + duration:
        arrival = queue.next_arrival
        draw_next_arrival(queue, storage)
        count_wait(queue, storage, start + duration - arrival)
        duration += draw(storage.recipes, queue.recipe_at, queue.services)
        queue.departures_less_arrivals += start + duration - arrival
        queue.offered += 1
        queue.sent += 1
        if queue.sent > limit:
            raise Overload
    return duration


def count_wait(queue: QueueState, storage: Storage, wait: float) -> None:
    """Add a packet's wait to the sums and the histogram."""
    queue.wait_sum += wait
    queue.wait_squares += wait * wait
    storage.histogram[wait_bin(wait)] += 1


def first_quota(queue: QueueState) -> int:
    """How many packets the node means to send, given those that it finds."""
    if queue.rule == LIMITED:
        return int(queue.parameter)
    if queue.rule == BERNOULLI:
        return 1
    return binomial(
        queue.choices, queue.length, dynamic_r(queue) if queue.dynamic else queue.parameter
    )


def next_quota(queue: QueueState, quota: int, newcomers: int) -> int:
    """The quota after one packet, during which `newcomers` arrived."""
    if queue.rule == EXHAUSTIVE:
        return quota - 1 + newcomers
    if queue.rule == FRACTIONAL:
        return quota - 1 + binomial(queue.choices, newcomers, queue.parameter)
    if queue.rule == BERNOULLI:
        return int(uniform(queue.choices) < queue.parameter)
    return quota - 1


def dynamic_r(queue: QueueState) -> float:
    """Equation (36) of Dorsman et al.: aim to leave as many behind as r does on average."""
    queue.visits += 1
    queue.mean_found += (queue.length - queue.mean_found) / queue.visits
    most = 1 - queue.load if queue.rule == GATED else 1.0
    if queue.length == 0 or most <= 0:
        return 1.0
    r = (1 - queue.mean_found / queue.length * (1 - most * queue.parameter)) / most
    return min(max(r, 0.0), 1.0)
