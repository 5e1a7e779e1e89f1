"""With exponential times both models are Markov chains. Here they are built and solved directly."""

import itertools
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from analysis.timed.solve import solve_timed
from tests.support.timed_models import autonomous, exp, infinite, queue

RATES, SERVICES, VISITS, SWITCHOVERS = (0.25, 0.15), (0.4, 0.7), (1.1, 1.6), (0.3, 0.5)
QUEUES = [
    queue(rate, *map(exp, means))
    for rate, *means in zip(RATES, SERVICES, VISITS, SWITCHOVERS, strict=True)
]
TOP = 44


def moves(state, pooled):
    """(rate, next state, events). In phase 2i the server visits i, and in 2i + 1 it leaves."""
    phase, *lengths = state
    i, visiting = phase // 2, phase % 2 == 0

    def changed(j, step):
        return phase, *(n + step * (k == j) for k, n in enumerate(lengths))

    for j, rate in enumerate(RATES):
        if lengths[j] < TOP - 1:
            wakes = visiting and j == i and lengths[i] == 0
            events = ["idle_end_by_arrival", "attempt_start"] * wakes
            yield rate, changed(j, 1), [(event, i) for event in events]
    if visiting:
        ending = "attempt_cut_off" if lengths[i] else "idle_cut_off"
        yield 1 / VISITS[i], (phase + 1, *lengths), [("visit_end", i), (ending, i)]
        if lengths[i]:
            then = "attempt_start" if lengths[i] > 1 else "idle_start"
            rate = (lengths[i] if pooled else 1) / SERVICES[i]
            yield rate, changed(i, -1), [("service_completion", i), (then, i)]
    else:
        j = (i + 1) % 2
        then = "attempt_start" if lengths[j] else "idle_start"
        yield 1 / SWITCHOVERS[i], (2 * j, *lengths), [("visit_start", j), (then, j)]


@cache
def chain(pooled):
    """The steady state by phase, and for each event the rate at which it leaves each state."""
    shape = 4, TOP, TOP
    states = {state: n for n, state in enumerate(itertools.product(*map(range, shape)))}
    steps = [(state, *move) for state in states for move in moves(state, pooled)]
    entries = [(rate, states[after], states[state]) for state, rate, after, _ in steps]
    rates, rows, columns = zip(*entries, strict=True)
    flow = sparse.csc_array((rates, (rows, columns)))
    balance = (flow - sparse.diags_array(flow.sum(axis=0))).tocsc()
    steady = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    steady = (steady / steady.sum()).reshape(shape)
    flows = defaultdict(lambda: np.zeros((TOP, TOP)))
    for state, rate, after, events in steps:
        for event in events:
            flows[event][after[1:]] += rate * steady[state]
    return steady, flows


def distance(got, want):
    got, want = np.array(got), want / want.sum()
    size = np.maximum(got.shape, want.shape)
    got, want = (np.pad(law, [(0, n) for n in size - law.shape]) for law in (got, want))
    return np.abs(got - want).sum()


def covariance(law):
    return np.cov(np.indices(law.shape).reshape(2, -1), aweights=law.ravel().clip(0), ddof=0)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_autonomous_laws_are_within_the_tolerance(tolerance):
    steady, flows = chain(pooled=False)
    got = solve_timed(autonomous(*QUEUES), joint=True, tolerance=tolerance, percentiles=())
    assert distance(got["joint_pmf"], steady.sum(axis=0)) < tolerance
    assert len(flows) == 16
    for (event, i), flow in flows.items():
        assert distance(got["joint_pmf_after"][event][i], flow) < tolerance, event
        assert got["events_per_cycle"][event][i] == pytest.approx(flow.sum() * 3.5, rel=1e-9)
    for i in range(2):
        assert distance(got["queue_length_pmf"][i], steady.sum(axis=(0, 2 - i))) < tolerance
        for j in range(2):
            law = steady[2 * j].sum(axis=1 - i)
            assert distance(got["queue_length_pmf_given_server_at"][j][i], law) < tolerance


def test_infinite_server_laws_and_moments():
    steady, flows = chain(pooled=True)
    got = solve_timed(infinite(*QUEUES), joint=True, percentiles=())
    for i in range(2):
        assert distance(got["joint_pmf_at_polling"][i], flows["visit_start", i]) < 1e-8
        want = covariance(flows["visit_start", i])
        np.testing.assert_allclose(got["covariance_at_polling"][i], want, rtol=1e-9)
        mean = steady.sum(axis=(0, 2 - i)) @ np.arange(TOP)
        assert got["mean_queue_length"][i] == pytest.approx(mean, rel=1e-9)
