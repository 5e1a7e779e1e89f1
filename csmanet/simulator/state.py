"""A model as the arrays that the kernels read."""

import sys
from collections.abc import Iterator

import numpy as np

from analysis.arrays import Floats, Integers, divide
from analysis.measure.effective_samples import higher_moments
from analysis.polling.routing import Chain, Tour, read_route
from csma_core import limits
from csma_core.config.disciplines import is_dynamic, parameter
from csma_core.config.laws import Law
from csma_core.config.models import Model
from csma_core.protocol.tally import WAIT_BINS
from csma_core.streams import Stream, derive_key, exponential
from csmanet.compiled import packets
from csmanet.compiled.records import pack
from csmanet.simulator.kernels import Server, SimulatorState, VisitState
from nodes.queue import QueueState

# A visit cannot be interrupted, and this many packets take several seconds.
LONGEST_VISIT = 200_000_000
_CYCLES_TO_MIX = 40


class _RecipeTable:
    """The recipes of all laws, end to end. Equal laws share one."""

    def __init__(self) -> None:
        self.recipes: list[float] = []
        self._places: dict[Law, int] = {}

    def place(self, law: Law) -> int:
        if (place := self._places.get(law)) is None:
            place = self._places[law] = len(self.recipes)
            self.recipes += law.recipe
        return place


def build(model: Model, seed: int) -> tuple[np.ndarray, SimulatorState]:
    """An empty system, and its server as an array of one record."""
    size, book = len(model.queues), _RecipeTable()
    queues = [_queue(model, index, seed, book) for index in range(size)]
    stops = [VisitState(book.place(queue.visit) if queue.visit else 0) for queue in model.queues]
    targets = range(size if model.switchover_matrix else 1)
    switchovers = [[book.place(model.switchover(i, j)) for j in targets] for i in range(size)]
    table, thresholds = _routing(model)
    world = SimulatorState(
        table=table,
        thresholds=thresholds,
        switchovers=np.array(switchovers, np.int64),
        queues=pack(QueueState, queues),
        stops=pack(VisitState, stops),
        ends=np.zeros(size, packets.ENDS),
        histograms=np.zeros((size, WAIT_BINS), np.int64),
        pool=packets.new_pool(),
        recipes=np.array(book.recipes, np.float64),
    )
    stream = Stream(derive_key(seed, "server"))
    server = Server(stream, _mixing_time(model), model.kind == "infinite-server")
    return pack(Server, [server]), world


def _queue(model: Model, index: int, seed: int, book: _RecipeTable) -> QueueState:
    settings = model.queues[index]
    queue = QueueState(
        arrivals=Stream(derive_key(seed, index, "arrivals")),
        services=Stream(derive_key(seed, index, "services")),
        choices=Stream(derive_key(seed, index, "choices")),
        rule=settings.discipline.rule,
        parameter=parameter(settings.discipline),
        dynamic=is_dynamic(settings.discipline),
        capacity=sys.maxsize,
        silent=False,
        recipe_at=book.place(settings.service),
        load=settings.load,
        next_arrival=np.inf,
        backlog_limit=limits.NETWORK_BACKLOG,
        visit_limit=LONGEST_VISIT,
    )
    if settings.arrival_rate:
        queue.mean_gap = 1 / settings.arrival_rate
        queue.next_arrival = queue.mean_gap * exponential(queue.arrivals)
    return queue


def _routing(model: Model) -> tuple[Integers, Floats]:
    size, routing = len(model.queues), model.routing
    if routing is None or routing.table:
        table = routing.table if routing and routing.table else range(size)
        return np.array(table, np.int64), np.zeros((0, size))
    thresholds = np.cumsum(np.array(routing.matrix or [routing.probabilities], float), axis=1)
    return np.arange(size, dtype=np.int64), thresholds / thresholds[:, -1:]


def server_times(model: Model) -> Iterator[tuple[Law, float]]:
    """Each switch-over and timed visit, and the share of the server's moves in which it occurs."""
    route, size = read_route(model), len(model.queues)
    if isinstance(route, Tour):
        order = route.order.tolist()
        for origin, target in zip(order, order[1:] + order[:1], strict=True):
            yield model.switchover(origin, target), 1 / len(order)
    elif model.switchover_matrix:
        moves = route.frequencies[:, None] * route.as_chain().matrix
        for origin, target in np.argwhere(moves).tolist():
            yield model.switchover(origin, target), moves[origin, target]
    else:
        for origin, share in enumerate(route.frequencies.tolist()):
            yield model.switchover(origin, origin), share
    yield from ((queue.visit, 1 / size) for queue in model.queues if queue.visit)


def _mixing_time(model: Model) -> float:
    """Many times what an idle server needs to get round, and to finish its longest times."""
    if any(is_dynamic(queue.discipline) for queue in model.queues):
        return np.inf  # a dynamic r remembers every empty visit
    route, times = read_route(model), list(server_times(model))
    if isinstance(route, Chain):
        moves = 1 + float(np.abs(route.green).sum(axis=1).max())
    else:
        moves = len(route.order) if isinstance(route, Tour) else 1
    with np.errstate(over="ignore"):
        second, third, _ = np.array([higher_moments(law) for law, _ in times]).T
    if np.isinf(third).any():
        return np.inf  # no stretch of idling is long enough to forget such a tail
    longest = float(np.nan_to_num(divide(third, second)).max())
    return _CYCLES_TO_MIX * (moves * sum(share * law.mean for law, share in times) + longest)
