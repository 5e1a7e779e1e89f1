"""A node's packets: Poisson arrivals, the queue, and what is sent in one visit.

The functions here are also compiled for the `fast` engine, where a `QueueState` is a NumPy
record. So they keep to plain arithmetic, and all that varies in size lives apart, in `Storage`.

Arrivals are drawn only when they matter. They have a stream of their own, so the moment at which
they are drawn changes nothing.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from csma_core.config.disciplines import BERNOULLI, EXHAUSTIVE, FRACTIONAL, GATED, LIMITED
from csma_core.limits import NODE_BACKLOG, VISIT_PACKETS
from csma_core.protocol.messages import NEVER
from csma_core.protocol.tally import wait_bin
from csma_core.sampling import draw
from csma_core.streams import Stream, binomial, exponential, uniform


class Overload(Exception):
    """A queue, or a visit to it, has outgrown its limit."""


class Storage(NamedTuple):
    arrival_times: deque[float]
    histogram: defaultdict[int, int]
    recipes: Sequence[float]


@dataclass(slots=True)
class QueueState:
    arrivals: Stream
    services: Stream
    choices: Stream
    rule: int
    parameter: float  # r, k or p, as the rule has it
    dynamic: bool
    capacity: int
    silent: bool
    recipe_at: int = 0
    mean_gap: float = NEVER
    load: float = 0.0
    next_arrival: float = NEVER
    length: int = 0
    offered: int = 0
    sent: int = 0
    visits: int = 0
    mean_found: float = 0.0
    backlog_limit: int = NODE_BACKLOG
    visit_limit: int = VISIT_PACKETS

    # Counted since the last tally, which was taken at the time `since`.
    since: float = 0.0
    dropped: int = 0
    wait_sum: float = 0.0
    wait_squares: float = 0.0
    departures_less_arrivals: float = 0.0


def ready_time(queue: QueueState) -> float:
    """From when the node contends."""
    return queue.next_arrival if queue.silent and queue.length == 0 else 0.0


def admit(queue: QueueState, storage: Storage, now: float) -> int:
    """Take in the arrivals up to `now`, and return how many found room."""
    before, offered = queue.length, queue.offered
    while queue.next_arrival <= now:
        queue.offered += 1
        if queue.length < queue.capacity:
            storage.arrival_times.append(queue.next_arrival)
            queue.length += 1
            queue.departures_less_arrivals -= queue.next_arrival - queue.since
        else:
            queue.dropped += 1
        if queue.length > queue.backlog_limit or queue.offered - offered > 10 * queue.backlog_limit:
            raise Overload
        queue.next_arrival += queue.mean_gap * exponential(queue.arrivals)
    return queue.length - before


def visit(queue: QueueState, storage: Storage, start: float) -> float:
    """Send packets by the queue's discipline, oldest first, and return how long that took."""
    admit(queue, storage, start)
    quota = first_quota(queue)
    duration = 0.0
    limit = queue.sent + queue.visit_limit
    while quota > 0 and queue.length > 0:
        wait = start + duration - storage.arrival_times.popleft()
        queue.wait_sum += wait
        queue.wait_squares += wait * wait
        storage.histogram[wait_bin(wait)] += 1

        duration += draw(storage.recipes, queue.recipe_at, queue.services)
        newcomers = admit(queue, storage, start + duration)
        queue.length -= 1
        queue.sent += 1
        queue.departures_less_arrivals += start + duration - queue.since
        quota = next_quota(queue, quota, newcomers)
        if queue.sent > limit:
            raise Overload
    return duration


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
