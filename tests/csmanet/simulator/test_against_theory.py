"""Each exact result against the simulator, on models other than the reference ones."""

import numpy as np
import pytest

import csmanet
from tests.support import timed_models as timed
from tests.support.polling_models import ONE_LIMITED, ROUTINGS, any_model, exponential, model, queue
from tests.support.simulator_probe import assert_law, assert_mean, products, visits

MEANS = ("mean_wait", "mean_sojourn", "mean_queue_length")
BERNOULLI = {"kind": "bernoulli", "p": 0.6}
MATRIX = [[0.2, 0.5, 0.3], [0.6, 0.0, 0.4], [0.3, 0.3, 0.4]]
SLICES = timed.autonomous(
    timed.queue(0.15, 0.8, timed.exp(2), 0.3),
    timed.queue(0.2, timed.erlang(2, 0.5), timed.exp(1.2), timed.uniform(0, 1)),
)
POOLS = timed.infinite(
    timed.queue(0.3, timed.exp(1), timed.uniform(0.5, 3), 0.4),
    timed.queue(0.2, timed.uniform(0, 2), 1.5, timed.exp(0.6)),
    timed.queue(0.1, timed.lognormal(0.7, 0.5), timed.erlang(2, 1), 0),
)


def assert_within_interval(found, key, exact):
    """2.5 half-widths are five standard errors."""
    half_width = np.array(found[f"{key}_ci95"], float)
    assert (half_width < 0.05 * np.array(exact)).all(), f"{key}: the run is too short to tell"
    np.testing.assert_array_less(np.abs(np.subtract(found[key], exact)), 2.5 * half_width, key)


def assert_means_agree(subject, packets=3_000_000):
    found, exact = csmanet.simulate(subject, packets=packets, seed=1), csmanet.solve(subject)
    for key in MEANS:
        assert found[f"{key}_theory"] == pytest.approx(exact[key])
        assert_within_interval(found, key, exact[key])
    return found, exact


@pytest.mark.parametrize("pairs", [False, True])
@pytest.mark.parametrize("routing", ROUTINGS)
def test_mean_waits_under_every_routing_and_branching_discipline(routing, pairs):
    subject = any_model(2 * ROUTINGS.index(routing) + pairs, 4, routing, 0.6, pairs=pairs)
    found, exact = assert_means_agree(subject)
    assert_within_interval(found, "weighted_wait_sum", exact["weighted_wait_sum"])


@pytest.mark.parametrize("routing", [{}, {"matrix": MATRIX}, {"table": [0, 2, 1, 2]}], ids=str)
def test_the_conservation_law_with_limited_queues(routing):
    queues = [queue(0.1, ONE_LIMITED, 0.2), queue(0.15, BERNOULLI, 0.4), queue(0.25, "gated", 0.1)]
    subject = model(queues, **routing)
    found = csmanet.simulate(subject, packets=3_000_000, seed=1)
    assert_within_interval(found, "conservation_lhs", csmanet.solve(subject)["conservation_rhs"])
    assert found["mean_wait_theory"] == [None] * 3 and found["reasons"]["mean_wait_theory"]


@pytest.mark.parametrize("routing", [{}, {"probabilities": [0.25] * 4}], ids=str)
@pytest.mark.parametrize("discipline", [ONE_LIMITED, BERNOULLI], ids=str)
def test_waits_in_symmetric_systems_with_limited_queues(discipline, routing):
    assert_means_agree(model([queue(0.12, discipline, exponential(0.3))] * 4, **routing))


def test_what_random_polling_costs_beside_cyclic():
    queues = [queue(0.2, discipline, 0.4) for discipline in ("gated", "exhaustive", "gated")]
    random = model(queues, probabilities=[1 / 3] * 3)
    sums = [csmanet.simulate(each, packets=3_000_000, seed=1) for each in (random, model(queues))]
    gap = sums[0]["weighted_wait_sum"] - sums[1]["weighted_wait_sum"]
    slack = 2.5 * np.hypot(*(each["weighted_wait_sum_ci95"] for each in sums))
    excess = csmanet.solve(random)["excess_over_cyclic"]["conservation_rhs"]
    assert gap == pytest.approx(excess, abs=slack) and slack < excess / 5


@pytest.mark.long
def test_the_heavy_traffic_limit():
    subject = model([queue(0.588, "gated"), queue(0.392, {"kind": "binomial-gated", "r": 0.5})])
    found = csmanet.simulate(subject, packets=60_000_000, seed=1)
    # At load 0.98 the limit itself is about 2% off, and the estimate about as much.
    limit = csmanet.solve(subject)["heavy_traffic_limit"]
    assert 0.02 * np.array(found["mean_wait"]) == pytest.approx(limit, rel=0.08)


@pytest.mark.parametrize("routing", ["cyclic", "random", "dense", "periodic"])
@pytest.mark.long
def test_polling_instants_and_visit_times(routing):
    subject = any_model(100 + len(routing), 3, routing, 0.5)
    seen, exact = visits(subject), csmanet.solve(subject, covariances=True)
    assert_mean(seen.queue[:, None] == range(3), exact["visit_frequencies"], "frequencies")
    assert_mean(seen.start[1:] - seen.end[:-1], exact["mean_switchover"], "switch-over")
    last_departures = [np.where(seen.queue == k, seen.end, 0) for k in range(3)]
    since = seen.end[1:, None] - np.maximum.accumulate(last_departures, axis=1).T[:-1]
    for i in range(3):
        here = seen.queue == i
        assert_mean(seen.before[here], exact["mean_queues_at_polling"][i], "means")
        assert_mean(products(seen.before[here]), exact["covariances_at_polling"][i], "covariances")
        assert_mean(np.diff(seen.start[here]), exact["mean_cycle_times"][i], "cycle")
        assert_mean((seen.end - seen.start)[here], exact["mean_visit_times"][i], "visit")
        left = (1 - exact["exhaustiveness"][i]) * exact["mean_queue_at_polling"][i]
        assert_mean(
            seen.before[here, i] - seen.after[here, i] + left,
            exact["mean_queue_at_polling"][i],
            "exhaustiveness",
        )
        gaps = np.array(exact["mean_interdeparture_times"])[:, i]
        assert_mean(since[here[1:]][100:], gaps, "interdeparture times")


@pytest.mark.parametrize("subject", [SLICES, POOLS], ids=lambda subject: subject.kind)
def test_sojourns_under_timed_visits(subject):
    found, _ = assert_means_agree(subject)
    for key in ("sojourn_sd", "sojourn_median", "sojourn_p95", "sojourn_p99"):
        assert found[key] == pytest.approx(found[f"{key}_theory"], rel=0.02), key


@pytest.mark.long
def test_the_joint_law_of_an_autonomous_server():
    seen, exact = visits(SLICES), csmanet.solve(SLICES, joint=True)
    for j in range(2):
        before, after = seen.before[seen.queue == j], seen.after[seen.queue == j]
        assert_law(before, exact["joint_pmf_after"]["visit_start"][j], "visit start")
        assert_law(after, exact["joint_pmf_after"]["visit_end"][j], "visit end")
        # A visit is exponential, so its end sees what a random moment of it does.
        assert_mean(after, exact["mean_queue_length_given_server_at"][j], "means")
        scaled = products(after / after.std(axis=0))
        assert_mean(scaled, exact["correlation_given_server_at"][j], "correlations")


@pytest.mark.long
def test_the_joint_law_of_infinitely_many_servers():
    seen, exact = visits(POOLS), csmanet.solve(POOLS, joint=True, tolerance=1e-6)
    for i in range(3):
        before, after = seen.before[seen.queue == i], seen.after[seen.queue == i]
        assert_mean(before, exact["mean_at_polling"][i], "means")
        assert_mean(after, exact["mean_at_visit_end"][i], "means at the end")
        assert_mean(products(before), exact["covariance_at_polling"][i], "covariances")
        assert_law(before, exact["joint_pmf_at_polling"][i], "joint law")
