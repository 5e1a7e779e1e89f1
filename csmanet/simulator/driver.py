"""Running the kernels in short bursts, and keeping their sums slice by slice."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, Integers
from analysis.measure.intervals import SHORTEST_RUN, WARMUP
from csma_core import limits
from csma_core.config.models import Model
from csma_core.errors import CsmanetError, InputError
from csmanet.compiled.packets import PoolExhausted
from csmanet.simulator.kernels import serve_by_discipline, serve_by_the_clock
from csmanet.simulator.state import LONGEST_VISIT, build
from nodes.queue import Overload

SLICES = 80
# The shortest run with an interval then warms up for `intervals.WARMUP` relaxation times.
_WARMUP_SHARE = WARMUP / SHORTEST_RUN
# Python sees Ctrl-C between two bursts, each some hundredths of a second.
_BURST = 2_000_000
_HOPELESS_MOVES, _MOVES_PER_PACKET, _TRIAL_MOVES = 10**11, 10**4, 10**7


@dataclass(frozen=True)
class Sums:
    """What follows the warm-up, with a row for each slice and a column for each queue.

    `squares` and `histograms` are of waits under a discipline, and of sojourns under timed visits.
    """

    times: Floats
    started: Floats
    served: Floats
    wait: Floats
    sojourn: Floats
    squares: Floats
    histograms: Integers


class Simulator:
    """One run of a model, from an empty system."""

    def __init__(self, model: Model, seed: int, progress: Callable[[int], None]) -> None:
        self._model, self._progress = model, progress
        self._servers, self._state = build(model, seed)
        self._server = self._servers[0]
        self._kernel = serve_by_discipline if model.kind == "polling" else serve_by_the_clock

    def run(self, packets: int) -> Sums:
        """A warm-up, and then `packets` more. The last visit is finished, so a few may follow."""
        warmup = int(packets * _WARMUP_SHARE)
        self._serve(warmup, packets, warmup + packets)
        self._take()
        self._state.histograms[:] = 0
        start, clocks, rows = int(self._server["served"]), [self._now()], []
        for number in range(1, SLICES + 1):
            target = start - (-packets * number // SLICES)
            if self._server["served"] < target:
                self._serve(target, packets, start + packets)
                clocks.append(self._now())
                rows.append(self._take())
        started, served, wait, sojourn, squares = np.array(rows, float).transpose(1, 0, 2)
        return Sums(
            np.diff(clocks), started, served, wait, sojourn, squares, self._state.histograms
        )

    def _now(self) -> float:
        return float(self._server["epoch"] + self._server["clock"])

    def _take(self) -> Floats:
        """The sums since the last time."""
        queues, stops = self._state.queues, self._state.stops
        timed = self._model.kind != "polling"
        squares = stops["sojourn_squares"] if timed else queues["wait_squares"]
        parts = stops["started"], queues["sent"], queues["wait_sum"], stops["sojourn_sum"], squares
        taken = np.array(parts, float)
        for part in parts:
            part[:] = 0
        return taken

    def _serve(self, target: int, packets: int, last: int) -> None:
        server = self._server
        while server["served"] < target:
            try:
                self._kernel(self._servers, self._state, target, int(server["work"]) + _BURST)
            except (Overload, PoolExhausted):
                raise CsmanetError(
                    f"the model is stable, but too large to simulate: more than "
                    f"{limits.NETWORK_BACKLOG:,} packets were waiting, or one visit passed "
                    f"{LONGEST_VISIT:,}. Lower the load, or shorten the switch-overs and visits"
                ) from None
            served, moves = int(server["served"]), int(server["moves"])
            self._progress(min(packets, served * packets // last))
            moves_each = moves // (served + 1)
            if (
                moves > _TRIAL_MOVES
                and moves_each > _MOVES_PER_PACKET
                and moves_each * last > _HOPELESS_MOVES
            ):
                raise InputError(
                    f"the server made {moves:,} visits to serve {served:,} packets, so {packets:,} "
                    "would take hours. Ask for fewer packets, or let each visit achieve more"
                )
