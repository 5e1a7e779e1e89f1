"""The simulator stepped one visit at a time, to see what `simulate` does not report."""

from typing import NamedTuple

import numba
import numpy as np

from csmanet.compiled.packets import OPTIONS, PacketList
from csmanet.simulator.kernels import serve_by_discipline, serve_by_the_clock
from csmanet.simulator.state import build
from nodes.queue import Storage, admit

_WARMUP, _BATCHES = 5000, 50


class Visits(NamedTuple):
    """A row for each visit. `before` and `after` have a column for each queue's length."""

    queue: np.ndarray
    start: np.ndarray
    end: np.ndarray
    before: np.ndarray
    after: np.ndarray


@numba.njit(**OPTIONS)
def _look(world, now, lengths):
    for index in range(len(world.queues)):
        line = PacketList(world.ends, index, world.pool)
        admit(world.queues[index], Storage(line, world.histograms[index], world.recipes, None), now)
        lengths[index] = world.queues[index].length


@numba.njit(**OPTIONS)
def _step(servers, world, timed, seen):
    server = servers[0]
    for row in range(len(seen.queue)):
        index = seen.queue[row] = world.table[server.place]
        queue, stop, start = world.queues[index], world.stops[index], server.clock
        _look(world, start, seen.before[row])
        queue.wait_sum = stop.sojourn_sum = 0.0
        if timed:
            serve_by_the_clock(servers, world, 2**62, server.work + 1)
        else:
            serve_by_discipline(servers, world, 2**62, server.work + 1)
        seen.start[row] = start
        seen.end[row] = stop.left if timed else start + stop.sojourn_sum - queue.wait_sum
        _look(world, seen.end[row], seen.after[row])


def visits(model, count=1_000_000):
    servers, world = build(model, 1)
    servers[0]["mixing"] = np.inf  # so that no idle time is skipped
    lengths = np.zeros((2, count, len(model.queues)), np.int64)
    seen = Visits(np.zeros(count, np.int64), *np.zeros((2, count)), *lengths)
    _step(servers, world, model.kind != "polling", seen)
    return Visits(*(column[_WARMUP:] for column in seen))


def assert_mean(samples, exact, what):
    """Within five standard errors, by batch means, which must be small beside the values."""
    means = np.array([batch.mean(axis=0) for batch in np.array_split(samples, _BATCHES)])
    error = means.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    assert error.max() < 0.03 * np.abs(exact).max(), f"{what}: the run is too short to tell"
    np.testing.assert_array_less(np.abs(means.mean(axis=0) - exact), 5 * error + 1e-9, what)


def assert_law(lengths, exact, what):
    """The chances of all states in which every queue is below 3."""
    corner = np.array(exact)[(slice(3),) * lengths.shape[1]]
    states = np.array(list(np.ndindex(corner.shape)))
    assert_mean((lengths[:, None] == states).all(axis=2), corner.ravel(), what)


def products(lengths):
    """Each row's contribution to the covariance matrix."""
    centred = lengths - lengths.mean(axis=0)
    return centred[:, :, None] * centred[:, None]
