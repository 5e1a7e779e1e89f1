"""Ties virtual time to the wall clock. It only ever delays a step, so the trace is the same."""

import time

from csma_core.run_folder.records import Lateness, RunState
from medium.channel import Channel


class Pacer:
    """Holds each step back until its time has come, and notes how late the rounds begin."""

    def __init__(self, seconds_per_unit: float, state: RunState) -> None:
        self._seconds_per_unit = seconds_per_unit
        self._lateness = state.lateness = Lateness(0.0, 0.0)
        self._began = time.monotonic()
        self._timed_round = 0

    def early(self, channel: Channel) -> float:
        """The seconds until the channel falls idle on the wall clock, or 0 if it already has."""
        if channel.round == 0 and channel.clock == 0:
            self._began = time.monotonic()
            return 0.0
        late = time.monotonic() - self._began - self._seconds_per_unit * channel.clock
        if late < 0:
            return -late
        if channel.round > self._timed_round:
            self._timed_round = channel.round
            self._lateness.mean += (late - self._lateness.mean) / channel.round
            self._lateness.most = max(self._lateness.most, late)
        return 0.0
