"""One node. It knows its own settings, the idle gaps, and when it is its turn."""

import math
import sys
from array import array
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

from csma_core import limits
from csma_core.config.disciplines import LIMITED, Exhaustive, KLimited, is_dynamic, parameter
from csma_core.config.laws import Deterministic
from csma_core.config.settings import BITS_PER_BYTE, FIRST_GUESS_OF_LOAD, NodeSettings
from csma_core.errors import CsmanetError, InputError
from csma_core.protocol.messages import NEVER, Join
from csma_core.protocol.tally import Tally
from csma_core.streams import Stream, derive_key
from nodes.arrivals import POISSON, start_arrivals
from nodes.attempts import COLLIDED, DROPPED, SENT, fail_attempt, next_frame
from nodes.estimator import LoadEstimator, estimate_gamma
from nodes.live import LivePackets
from nodes.packet_log import UNKNOWN
from nodes.policies import (
    AdaptiveBackoff,
    ExponentialBackoff,
    FixedBackoff,
    IdleSense,
    Policy,
    TargetShare,
)
from nodes.policy_wrapper import CustomPolicy, PolicySettings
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
        self.policy: Any = _make_policy(settings, join, now)
        self.has_window = getattr(
            self.policy, "has_window", isinstance(self.policy, ExponentialBackoff | IdleSense)
        )
        self._after_gap = getattr(self.policy, "after_gap", None)
        self._after_attempt = getattr(self.policy, "after_attempt", None)
        self._half_slot = (join.slot or 0.0) / 2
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
        law = settings.time_law
        self.queue.mean_service, self.queue.attempt_limit = (
            law.mean,
            settings.algorithm.attempt_limit,
        )
        if self.has_window:
            self._take_up_a_window(join)
        self._recipes = array("d", law.recipe)
        self._length_of_law = len(self._recipes)
        self.storage = Storage(deque(), defaultdict(int), self._recipes, [])
        if isinstance(law, Deterministic):
            self.queue.common_size = size_of(self.queue, self.storage, 0.0, law.value)
        self.estimator = LoadEstimator(settings.estimate_window, settings.weight or 0.0, now)
        self._tallied = (0, 0)
        self._restart_arrivals(now, join.arrivals)
        self.live: LivePackets | None = None
        if settings.is_live:
            self.live = LivePackets(settings.name, self.queue, self.storage, self._recipes)

    @property
    def ready_time(self) -> float:
        """From when the node contends."""
        return min(ready_time(self.queue), NEVER)

    def observe_idle(self, idle: float, end: float, own: float = 0.0) -> None:
        """A gap of `idle` has ended at the time `end`, perhaps by an `own` turn of that length.

        On a slotted channel the reading is half a slot longer: a start lies anywhere in its slot.
        """
        sense = self.sense
        if senses(sense):
            self.policy.observe(sense.clock_rate * (idle + self._half_slot))
        elif not own:
            return
        if self._after_gap:
            self._after_gap(sense.clock_rate * end, own)

    def next_frame(self, start: float) -> float:
        """On a slotted channel: the airtime of the packet with which it starts."""
        return self._watching_limits(next_frame, start)

    def transmit(self, idle: float, start: float) -> float:
        """End a gap by holding the channel from `start`, and return for how long."""
        duration = self._watching_limits(take_turn, start)
        self.observe_idle(idle, start, duration)
        if self.settings.gamma == "estimate":
            self._retune(estimate_gamma(self.estimator, self.queue, start + duration, duration))
        if self._after_attempt:
            self._after_attempt(SENT)
        return duration

    def collide(self, idle: float, start: float, frame: float) -> bool:
        """End a gap by a `next_frame` that collides, and say whether its packet is given up."""
        self.observe_idle(idle, start, frame)
        dropped = fail_attempt(self.queue, self.storage, start)
        if self._after_attempt:
            self._after_attempt(DROPPED if dropped else COLLIDED)
        return dropped

    def level(self, now: float) -> tuple[int, int]:
        """The packets served since the last tally, and those queued. Asking changes nothing."""
        queue = self.queue
        if queue.length or queue.next_arrival > now:
            self._watching_limits(admit, now)
        else:
            # An empty queue may be served by `send_as_drawn`, whose sums round in another way.
            queue = replace(queue, arrivals=copy(queue.arrivals), process=copy(queue.process))
            with suppress(Overload):
                admit(queue, self.storage._replace(arrival_times=deque(), log=[]), now)
        return queue.sent - self._tallied[1], queue.length

    def take_tally(self, now: float) -> Tally:
        """Hand in what was counted since the last time, and count afresh."""
        queue = self.queue
        self._watching_limits(admit, now)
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
        if isinstance(self.policy, TargetShare):
            self.policy.target = settings.target or 0.0
        if settings.gamma != "estimate":
            self.queue.load = settings.load
            if settings.true_gamma:
                self._retune(settings.true_gamma)
        if settings.arrival_process != before.arrival_process:
            # On a graph, the node may be in a turn whose arrivals it has already taken in.
            self._restart_arrivals(max(now, self.queue.turn_end))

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

    def _watching_limits(
        self, work: Callable[[QueueState, Storage, float], Any], time: float
    ) -> float:
        try:
            result: float = work(self.queue, self.storage, time)
        except Overload:
            raise self.overloaded() from None
        return result

    def _take_up_a_window(self, join: Join) -> None:
        """A node with a window is silent when empty, and sends one packet a turn."""
        queue, who = self.queue, f'node "{self.settings.name}": its policy offers a window'
        if join.slot is None:
            raise InputError(f'{who}, which needs a "slot" or a "standard" in the table "medium"')
        if self.settings.discipline not in (Exhaustive(), KLimited(k=1)):
            raise InputError(f'{who}, so it sends one packet a turn. Leave "discipline" out')
        queue.rule, queue.parameter, queue.silent = LIMITED, 1, not queue.saturated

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


def _make_policy(settings: NodeSettings, join: Join, now: float) -> Policy:
    algorithm, gamma, backoff_rate = settings.algorithm, settings.first_gamma, join.backoff_rate
    if algorithm.is_custom:
        options, seed = algorithm.model_dump(exclude={"kind"}), derive_key(join.key, "policy")
        return CustomPolicy(
            algorithm.kind,
            PolicySettings(settings.name, gamma, backoff_rate, options, seed % 2**32, join.slot),
        )
    if algorithm.kind == "fixed":
        assert settings.p is not None
        return FixedBackoff(settings.p)
    if algorithm.kind == "dcf":
        return ExponentialBackoff(
            algorithm.cw_min + 1.0, algorithm.cw_max + 1.0, algorithm.cw_min + 1.0
        )
    if algorithm.kind == "idle-sense":
        return IdleSense(algorithm.target, join.slot or 0.0, algorithm.cw_min + 1.0)
    if algorithm.kind == "target-share":
        airtime = settings.time_law.mean
        log_intensity, began = math.log(backoff_rate * airtime), (1 + settings.clock_skew) * now
        log_p = min(0.0, math.log(settings.target or 1.0) - log_intensity)
        return TargetShare(
            settings.target or 0.0, algorithm.gain, airtime, log_intensity, log_p, began
        )
    assert gamma is not None
    return AdaptiveBackoff(
        gamma, settings.first_theta, algorithm.M, algorithm.alpha, algorithm.step_code, backoff_rate
    )
