"""One node. It knows its own settings, the idle gaps, and when it is its turn."""

import sys
from collections import defaultdict, deque

from csma_core import limits
from csma_core.config.disciplines import is_dynamic, parameter
from csma_core.config.settings import FIRST_GUESS_OF_LOAD, NodeSettings
from csma_core.errors import CsmanetError
from csma_core.protocol.messages import NEVER
from csma_core.protocol.tally import Tally
from csma_core.sampling import draw
from csma_core.streams import Stream, derive_key, exponential
from nodes.custom_policy import CustomPolicy, PolicySettings
from nodes.estimator import LoadEstimator, estimate_gamma
from nodes.policies import AdaptiveBackoff, FixedBackoff, Policy
from nodes.queue import Overload, QueueState, Storage, admit, ready_time, visit
from nodes.sensing import CarrierSense, senses


class Node:
    def __init__(self, settings: NodeSettings, key: str, backoff_rate: float, now: float) -> None:
        def stream(purpose: str) -> Stream:
            return Stream(derive_key(key, purpose))

        self.settings = settings
        self.gamma = settings.first_gamma
        self.policy = _make_policy(settings, backoff_rate, derive_key(key, "policy") % 2**32)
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
            load=FIRST_GUESS_OF_LOAD,
            since=now,
        )
        law = settings.service or settings.airtime
        self.storage = Storage(deque(), defaultdict(int), law.recipe)
        self.estimator = LoadEstimator(settings.estimate_window, settings.weight or 0.0, now)
        self._tallied = (0, 0)
        self._restart_arrivals(now)

    @property
    def ready_time(self) -> float:
        return min(ready_time(self.queue), NEVER)

    def observe_idle(self, idle: float) -> None:
        if senses(self.sense):
            self.policy.observe(self.sense.clock_rate * idle)

    def transmit(self, start: float) -> float:
        """Hold the channel from `start`, and return for how long."""
        if not self.settings.has_traffic:
            return draw(self.storage.recipes, 0, self.queue.services)
        try:
            duration = visit(self.queue, self.storage, start)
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

    def change(self, settings: NodeSettings, now: float) -> None:
        """Take on new settings, just after `take_tally`."""
        before, self.settings = self.settings, settings
        if settings.algorithm.kind == "fixed" and settings.p:
            self.policy = FixedBackoff(settings.p)
        if settings.gamma != "estimate":
            self.queue.load = settings.load
            if settings.true_gamma:
                self._retune(settings.true_gamma)
        if settings.arrival_rate != before.arrival_rate:
            self._restart_arrivals(now)

    def overloaded(self) -> CsmanetError:
        return CsmanetError(
            f'node "{self.settings.name}" is overloaded: its queue passed '
            f"{limits.NODE_BACKLOG:,} packets, or one visit passed {limits.VISIT_PACKETS:,}. "
            "Lower the load, or give the node a buffer and a gated or limited discipline"
        )

    def _retune(self, gamma: float) -> None:
        self.gamma = gamma
        self.policy.retune(gamma)

    def _restart_arrivals(self, now: float) -> None:
        queue, rate = self.queue, self.settings.arrival_rate
        queue.mean_gap = 1 / rate if rate else NEVER
        queue.next_arrival = now + queue.mean_gap * exponential(queue.arrivals) if rate else NEVER
        queue.visits = 0
        if self.settings.gamma != "estimate":
            queue.load = self.settings.load


def _make_policy(settings: NodeSettings, backoff_rate: float, seed: int) -> Policy:
    algorithm, gamma = settings.algorithm, settings.first_gamma
    if algorithm.is_custom:
        options = algorithm.model_dump(exclude={"kind"})
        return CustomPolicy(
            algorithm.kind, PolicySettings(settings.name, gamma, backoff_rate, options, seed)
        )
    if algorithm.kind == "fixed":
        assert settings.p is not None
        return FixedBackoff(settings.p)
    assert gamma is not None
    return AdaptiveBackoff(
        gamma, settings.first_theta, algorithm.M, algorithm.alpha, algorithm.step_code, backoff_rate
    )
