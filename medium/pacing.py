"""Ties virtual time to the wall clock. It only ever delays a step, so the trace is the same."""

import math
import time
from collections.abc import Mapping

from csma_core.protocol.messages import Pause, Round
from csma_core.run_folder.records import Lateness
from medium.director import Director


class Pacer:
    """Holds each step back until its time has come. `late` is the last round's delay in seconds."""

    def __init__(self, seconds_per_unit: float, director: Director) -> None:
        self.late = 0.0
        self._seconds_per_unit, self._director = seconds_per_unit, director
        self._lateness = director.recorder.state.lateness = Lateness(0.0, 0.0)
        self._began: float | None = None
        director.admission.takes_live_nodes = True

    def now(self) -> float:
        """The virtual time on the wall clock. It starts once the first nodes have joined."""
        if self._began is None:
            if not self._director.has_opened:
                return 0.0
            self._began = time.monotonic()
        return (time.monotonic() - self._began) / self._seconds_per_unit

    def advance(self) -> Round | Mapping[str, Round | Pause] | None:
        """`Director.advance`, at the present time."""
        director, now = self._director, self.now()
        rounds = director.channel.round
        step = director.advance(now)
        if director.channel.grant or director.channel.round > rounds:
            self.late = max(0.0, now - director.due) * self._seconds_per_unit
            self._lateness.mean += (self.late - self._lateness.mean) / (rounds + 1)
            self._lateness.most = max(self._lateness.most, self.late)
        return step

    def wait(self) -> float:
        """The seconds until a step or a delivery is due, or inf if only a message can bring one."""
        director, now = self._director, self.now()
        due = math.inf if director.awaited else director.due
        # On a graph, a delivery that is overdue waits for the step under way.
        if not director.awaited or not director.channel.can_spoil:
            due = min(due, director.live.next_delivery)
        return max(0.0, due - now) * self._seconds_per_unit
