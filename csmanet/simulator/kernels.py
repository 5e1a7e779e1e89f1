"""The server's loop, compiled. Disciplines are the nodes' own `visit`; timed visits are here."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from csma_core.protocol.tally import wait_bin
from csma_core.sampling import draw
from csma_core.streams import Stream, uniform
from csmanet.compiled.kernels import inlined, kernel
from csmanet.compiled.packets import PacketList
from nodes.queue import Storage, admit, visit


@dataclass
class Server:
    """The time is `epoch` + `clock`. The server is about to visit `table[place]`.

    It is as likely to be anywhere after `mixing` time in an empty system as after any longer.
    `work` counts visits and packets looked at, to bound the time that one call takes.
    """

    stream: Stream
    mixing: float
    infinite: bool
    epoch: float = 0.0
    clock: float = 0.0
    place: int = 0
    served: int = 0
    moves: int = 0
    work: int = 0
    empty_visits: int = 0


@dataclass
class VisitState:
    """What a queue has beyond a node's `Queue`. A wait ends with a packet's first attempt."""

    visit_at: int
    left: float = 0.0  # when the last visit ended
    cut_off: bool = False  # whether the first packet has had an attempt, and so left the line
    arrival: float = 0.0  # that packet's
    started: int = 0
    sojourn_sum: float = 0.0
    sojourn_squares: float = 0.0


class SimulatorState(NamedTuple):
    """`thresholds` are cumulative routing chances: a row for each queue, one for all, or none.

    `switchovers[i, j]` points into `recipes`, and has one column if the target does not matter.
    `histograms` count waits under a discipline, and sojourns under timed visits.
    """

    table: Any
    thresholds: Any
    switchovers: Any
    queues: Any
    stops: Any
    ends: Any
    histograms: Any
    pool: Any
    recipes: Any


@kernel
def serve_by_discipline(servers: Any, world: SimulatorState, served: int, work: int) -> None:
    """Go on until `served` packets have left or `work` is done, in all."""
    server = servers[0]
    while server.served < served and server.work < work:
        index = world.table[server.place]
        queue = world.queues[index]
        # A dynamic r follows the mean number found, so it must also hear of an empty queue.
        if queue.length or queue.next_arrival <= server.clock or queue.dynamic:
            stop, sent, waited = world.stops[index], queue.sent, queue.wait_sum
            line: Any = PacketList(world.ends, index, world.pool)
            storage = Storage(line, world.histograms[index], world.recipes, None)
            duration = visit(queue, storage, server.clock)
            stop.started += queue.sent - sent
            stop.sojourn_sum += queue.wait_sum - waited + duration
            server.clock += duration
            server.served += queue.sent - sent
            server.work += queue.sent - sent + (queue.length if queue.parameter < 1 else 0)
            if queue.sent > sent:
                server.empty_visits = 0
        server.empty_visits += 1
        _move_on(server, world, index)


@kernel
def serve_by_the_clock(servers: Any, world: SimulatorState, served: int, work: int) -> None:
    """As `serve_by_discipline`, for timed visits."""
    server = servers[0]
    while server.served < served and server.work < work:
        index = world.table[server.place]
        queue, stop = world.queues[index], world.stops[index]
        line: Any = PacketList(world.ends, index, world.pool)
        storage = Storage(line, world.histograms[index], world.recipes, None)
        length, sent = draw(world.recipes, stop.visit_at, server.stream), queue.sent
        admit(queue, storage, server.clock + length)
        server.empty_visits = 0 if queue.length else server.empty_visits + 1
        if server.infinite:
            server.work += queue.length
            _serve_all_at_once(queue, stop, storage, server.clock, length)
        else:
            _serve_one_by_one(queue, stop, storage, server.clock, length)
        stop.left = server.clock = server.clock + length
        server.served += queue.sent - sent
        server.work += queue.sent - sent
        _move_on(server, world, index)


@inlined
def _serve_one_by_one(queue: Any, stop: Any, storage: Storage, start: float, length: float) -> None:
    """The autonomous server. A packet that is cut off starts afresh at the next visit."""
    used = 0.0
    while queue.length:
        if not stop.cut_off:
            stop.arrival = storage.arrival_times.popleft()
            used = max(used, stop.arrival - start)
            _count_wait(queue, stop, used - (stop.arrival - start))
        used += draw(storage.recipes, queue.recipe_at, queue.services)
        stop.cut_off = used > length
        if stop.cut_off:
            return
        _count_departure(queue, stop, storage, used - (stop.arrival - start))


@inlined
def _serve_all_at_once(
    queue: Any, stop: Any, storage: Storage, start: float, length: float
) -> None:
    """Infinitely many servers. A service that ends with the visit counts as finished."""
    for _ in range(queue.length):
        arrival = storage.arrival_times.popleft()
        wait = max(0.0, start - arrival)
        if arrival > stop.left:
            _count_wait(queue, stop, wait)
        service = draw(storage.recipes, queue.recipe_at, queue.services)
        if service <= length - max(0.0, arrival - start):
            _count_departure(queue, stop, storage, wait + service)
        else:
            storage.arrival_times.append(arrival)


@inlined
def _count_wait(queue: Any, stop: Any, wait: float) -> None:
    stop.started += 1
    queue.wait_sum += wait


@inlined
def _count_departure(queue: Any, stop: Any, storage: Storage, sojourn: float) -> None:
    queue.length -= 1
    queue.sent += 1
    stop.sojourn_sum += sojourn
    stop.sojourn_squares += sojourn * sojourn
    storage.histogram[wait_bin(sojourn)] += 1


@inlined
def _move_on(server: Any, world: SimulatorState, origin: int) -> None:
    rows = len(world.thresholds)
    if rows:
        row, chance = origin if rows > 1 else 0, uniform(server.stream)
        low, high = 0, len(world.table) - 1
        while low < high:
            middle = (low + high) // 2
            if chance < world.thresholds[row, middle]:
                high = middle
            else:
                low = middle + 1
        server.place = low
    else:
        server.place = server.place + 1 if server.place + 1 < len(world.table) else 0
    column = world.table[server.place] if world.switchovers.shape[1] > 1 else 0
    server.clock += draw(world.recipes, world.switchovers[origin, column], server.stream)
    server.moves += 1
    server.work += 1
    if server.empty_visits > 8 * len(world.queues):
        server.empty_visits = 0
        _skip_idling(server, world)


@inlined
def _skip_idling(server: Any, world: SimulatorState) -> None:
    """In an empty system, jump to a few `mixing` times before the next arrival.

    The clock restarts there, so that the shortest switch-over still moves it.
    """
    first = world.queues[0].next_arrival
    for index in range(len(world.queues)):
        if world.queues[index].length:
            return
        first = min(first, world.queues[index].next_arrival)
    if first - server.clock < 4 * server.mixing:
        return
    # Two draws blur the phase of constant switch-overs far better than one.
    lead = server.mixing * (1 + uniform(server.stream) + uniform(server.stream))
    for index in range(len(world.queues)):
        queue = world.queues[index]
        queue.next_arrival = queue.next_arrival - first + lead
        world.stops[index].left = 0.0
    server.epoch += first - lead
    server.clock = 0.0
