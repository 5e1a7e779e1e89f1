"""Each law in each place, against plain simulations that share no code with the solvers."""

import numpy as np
import pytest

from analysis.timed.solve import LEVELS, solve_timed
from tests.support.timed_models import LAWS, autonomous, exp, infinite, queue

BATCHES = 50
NAMES = list(LAWS)


def draw(law, rng, count):
    match law.kind:
        case "deterministic":
            return np.full(count, law.value)
        case "uniform":
            return rng.uniform(law.low, law.high, count)
        case "lognormal":
            return rng.lognormal(law.log_mean, law.log_sd, count)
        case "empirical":
            return rng.choice(law.values, count)
    chances, stages, means = np.array(law.branches).T
    branch = rng.choice(len(chances), count, p=chances)
    return rng.gamma(stages[branch], means[branch])


def first_queue(model, rng, cycles):
    """The starts, lengths and ends of the visits to the first of two queues, and its arrivals."""
    first, second = model.queues
    visit = draw(first.visit, rng, cycles)
    away = sum(
        draw(law, rng, cycles) for law in (first.switchover, second.visit, second.switchover)
    )
    start = np.append(0, np.cumsum(visit + away)[:-1])
    horizon = start[-1000]
    arrivals = np.sort(rng.uniform(0, horizon, rng.poisson(first.arrival_rate * horizon)))
    return start, visit, start + visit, arrivals


def simulate_pool(model, rng):
    start, visit, end, arrivals = first_queue(model, rng, 100_000)
    turn = np.searchsorted(end, arrivals)
    begin = np.maximum(arrivals, start[turn])
    waits, departures = begin - arrivals, np.empty_like(arrivals)
    left, room = np.arange(len(arrivals)), visit[turn] - (begin - start[turn])
    while len(left):
        service = draw(model.queues[0].service, rng, len(left))
        done = service <= room
        departures[left[done]] = (begin + service)[done]
        left, turn = left[~done], turn[~done] + 1
        begin, room = start[turn], visit[turn]
    polled = np.searchsorted(arrivals, start) - np.searchsorted(np.sort(departures), start - 1e-9)
    return waits, departures - arrivals, polled[:-1000]


def simulate_single_server(model, rng):
    start, _, end, arrivals = first_queue(model, rng, 100_000)
    services = iter(draw(model.queues[0].service, rng, 5 * len(arrivals)).tolist())
    start, end, turn, free, times = start.tolist(), end.tolist(), 0, 0.0, []
    for arrival in arrivals.tolist():
        while end[turn] < arrival:
            turn += 1
        first = max(arrival, free, start[turn])
        free = first + next(services)
        while free > end[turn]:
            turn += 1
            free = start[turn] + next(services)
        times.append((first, free))
    firsts, departures = np.array(times).T
    found = np.arange(len(arrivals)) - np.searchsorted(departures, arrivals)
    return firsts - arrivals, departures - arrivals, found


def mean_and_margin(samples):
    """Five standard errors, from batch means."""
    means = [batch.mean() for batch in np.array_split(samples, BATCHES)]
    return np.mean(means), 5 * np.std(means, ddof=1) / np.sqrt(BATCHES)


def assert_agrees(got, law, waits, sojourns, lengths):
    for exact, samples in [
        (got["mean_wait"][0], waits),
        (got["mean_sojourn"][0], sojourns),
        (got["sojourn_second_moment"][0], sojourns**2),
        (got["sojourn_lst"][0][0], np.exp(-0.5 * sojourns)),
        *((law[n], lengths == n) for n in range(3)),
    ]:
        mean, margin = mean_and_margin(samples)
        assert abs(exact - mean) < margin < 0.25 * mean
    for level, value in zip(LEVELS, got["sojourn_percentiles"][0], strict=True):
        share, margin = mean_and_margin(sojourns <= value + 1e-9)
        assert mean_and_margin(sojourns < value - 1e-9)[0] - margin < level < share + margin


def laws_from(first):
    return [LAWS[NAMES[(first + step) % len(NAMES)]] for step in (0, 3, 5)]


@pytest.mark.parametrize("first", range(len(NAMES)), ids=NAMES)
def test_autonomous(first):
    service, switchover, _ = laws_from(first)
    model = autonomous(queue(0.2, service, exp(3), switchover), queue(0.05, 0.3, exp(0.7)))
    got = solve_timed(model, transform_at=[0.5])
    assert got["reasons"] == {}
    simulated = simulate_single_server(model, np.random.default_rng(first))
    assert_agrees(got, got["queue_length_pmf"][0], *simulated)


@pytest.mark.parametrize("first", range(len(NAMES)), ids=NAMES)
def test_infinite_server(first):
    service, visit, switchover = laws_from(first)
    model = infinite(queue(0.3, service, visit, switchover), queue(0, 0.3, 0.5))
    got = solve_timed(model, transform_at=[0.5])
    simulated = simulate_pool(model, np.random.default_rng(first))
    assert_agrees(got, got["polled_queue_pmf"][0], *simulated)


@pytest.mark.parametrize("first", range(len(NAMES)), ids=NAMES)
def test_the_joint_law_has_the_closed_form_moments(first):
    one, two, three = laws_from(first)
    model = infinite(queue(0.3, one, two, three), queue(0.2, three, one, two))
    got = solve_timed(model, joint=True, percentiles=())
    for i, law in enumerate(map(np.array, got["joint_pmf_at_polling"])):
        lengths, chances = np.indices(law.shape).reshape(2, -1), law.ravel()
        np.testing.assert_allclose(lengths @ chances, got["mean_at_polling"][i], atol=1e-7)
        covariance = np.cov(lengths, aweights=chances, ddof=0)
        np.testing.assert_allclose(covariance, got["covariance_at_polling"][i], atol=1e-5)
