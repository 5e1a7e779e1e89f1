"""One node. It knows its own settings, the idle gaps, and when it is its turn."""

import sys
from array import array
from collections import defaultdict, deque

from csma_core import limits
from csma_core.config.disciplines import is_dynamic, parameter
from csma_core.config.laws import Deterministic
from csma_core.config.settings import BITS_PER_BYTE, FIRST_GUESS_OF_LOAD, NodeSettings
from csma_core.errors import CsmanetError
from csma_core.protocol.messages import NEVER, Join
from csma_core.protocol.tally import Tally
from csma_core.streams import Stream, derive_key
from nodes.arrivals import POISSON, start_arrivals
from nodes.custom_policy import CustomPolicy, PolicySettings
from nodes.estimator import LoadEstimator, estimate_gamma
from nodes.packet_log import UNKNOWN
from nodes.policies import AdaptiveBackoff, FixedBackoff, Policy
from nodes.queue import (
    Overload,
    QueueState,
    Storage,
    admit,
    log_unsent,
    ready_time,
    size_of,
    take_turn,
)
from nodes.sensing import CarrierSense, senses


class Node:
    """A back-off policy and a packet queue, free of I/O.

    What always holds: it is told of no other node; all that it draws follows from its join's key;
    and every packet that has arrived is sent, dropped or in the queue.
    """

    def __init__(self, settings: NodeSettings, join: Join, now: float) -> None:
        def stream(purpose: str) -> Stream:
            return Stream(derive_key(join.key, purpose))

        self.settings = settings
        self.gamma = settings.first_gamma
        self.policy = _make_policy(settings, join)
        self.sense = CarrierSense(
            1 + settings.clock_skew, settings.miss_probability, stream("misses")
        )
        self.queue = QueueState(
            arrivals=stream("arrivals"),
            services=stream("services"),
            choices=stream("choices"),
            rule=settings.discipline.rule,
            parameter=parameter(settings.discipline),
            dynamic=is_dynamic(settings.discipline),
            capacity=settings.buffer or sys.maxsize,
            silent=settings.when_empty == "silent",
            saturated=not settings.has_traffic,
            load=FIRST_GUESS_OF_LOAD,
            logs=join.record_packets,
            bytes_per_time=join.bitrate / BITS_PER_BYTE if join.bitrate else UNKNOWN,
            since=now,
        )
        law = settings.service or settings.airtime
        self._recipes = array("d", law.recipe)
        self._length_of_law = len(self._recipes)
        self.storage = Storage(deque(), defaultdict(int), self._recipes, [])
        if isinstance(law, Deterministic):
            self.queue.common_size = size_of(self.queue, self.storage, 0.0, law.value)
        self.estimator = LoadEstimator(settings.estimate_window, settings.weight or 0.0, now)
        self._tallied = (0, 0)
        self._restart_arrivals(now, join.arrivals)

    @property
    def ready_time(self) -> float:
        """From when the node contends."""
        return min(ready_time(self.queue), NEVER)

    def observe_idle(self, idle: float) -> None:
        """A gap of that length has ended."""
        if senses(self.sense):
            self.policy.observe(self.sense.clock_rate * idle)

    def transmit(self, start: float) -> float:
        """Hold the channel from `start`, and return for how long."""
        try:
            duration = take_turn(self.queue, self.storage, start)
        except Overload:
            raise self.overloaded() from None
        if self.settings.gamma == "estimate":
            self._retune(estimate_gamma(self.estimator, self.queue, start + duration, duration))
        return duration

    def take_tally(self, now: float) -> Tally:
        """Hand in what was counted since the last time, and count afresh."""
        queue = self.queue
        try:
            admit(queue, self.storage, now)
        except Overload:
            raise self.overloaded() from None
        tally = Tally(
            arrived=queue.offered - self._tallied[0],
            served=queue.sent - self._tallied[1],
            dropped=queue.dropped,
            queued=queue.length,
            wait_sum=queue.wait_sum,
            wait_squares=queue.wait_squares,
            area=max(0.0, queue.departures_less_arrivals + queue.length * (now - queue.since)),
            histogram=dict(self.storage.histogram),
            gamma=self.gamma,
        )
        self._tallied = queue.offered, queue.sent
        queue.since, queue.dropped = now, 0
        queue.wait_sum = queue.wait_squares = queue.departures_less_arrivals = 0.0
        self.storage.histogram.clear()
        return tally

    def log_queue(self, fate: int) -> None:
        """Write a row for each packet that is still here, as the node or the run ends."""
        queue, storage = self.queue, self.storage
        if not queue.logs or queue.saturated:
            return
        if queue.holds_head:
            log_unsent(queue, storage, queue.head_entry, queue.head_service, fate)
        for entry in storage.arrival_times:
            log_unsent(queue, storage, entry, UNKNOWN, fate)

    def change(self, settings: NodeSettings, now: float) -> None:
        """Take on new settings, just after `take_tally`."""
        before, self.settings = self.settings, settings
        if settings.algorithm.kind == "fixed" and settings.p:
            self.policy = FixedBackoff(settings.p)
        if settings.gamma != "estimate":
            self.queue.load = settings.load
            if settings.true_gamma:
                self._retune(settings.true_gamma)
        if settings.arrival_process != before.arrival_process:
            self._restart_arrivals(now)

    def overloaded(self) -> CsmanetError:
        """The error for a queue that has outgrown its limits, with the cure that is left."""
        if self.settings.buffer and self.queue.length <= limits.NODE_BACKLOG:
            cure = (
                "Lower the rate. A node without traffic is the way to one that always has a packet"
            )
        else:
            cure = "Lower the load, or give the node a buffer and a gated or limited discipline"
        return CsmanetError(
            f'node "{self.settings.name}" is overloaded: over {limits.NODE_BACKLOG:,} packets '
            f"waited, came between two turns, or went in one turn. {cure}"
        )

    def _retune(self, gamma: float) -> None:
        self.gamma = gamma
        self.policy.retune(gamma)

    def _restart_arrivals(self, now: float, listed: bytes = b"") -> None:
        queue, process = self.queue, self.settings.arrival_process
        if process is not None:
            del self._recipes[self._length_of_law :]
            queue.process, queue.next_arrival = start_arrivals(
                process, queue.arrivals, self._recipes, now, listed
            )
            queue.mean_gap = 1 / process.mean_rate if queue.process.kind == POISSON else NEVER
        queue.visits = 0
        if self.settings.gamma != "estimate":
            queue.load = self.settings.load


def _make_policy(settings: NodeSettings, join: Join) -> Policy:
    algorithm, gamma, backoff_rate = settings.algorithm, settings.first_gamma, join.backoff_rate
    if algorithm.is_custom:
        options, seed = algorithm.model_dump(exclude={"kind"}), derive_key(join.key, "policy")
        return CustomPolicy(
            algorithm.kind,
            PolicySettings(settings.name, gamma, backoff_rate, options, seed % 2**32),
        )
    if algorithm.kind == "fixed":
        assert settings.p is not None
        return FixedBackoff(settings.p)
    assert gamma is not None
    return AdaptiveBackoff(
        gamma, settings.first_theta, algorithm.M, algorithm.alpha, algorithm.step_code, backoff_rate
    )
