import numba
import numpy as np
import pytest

from analysis.slotted.channel import SlottedChannel
from analysis.slotted.dcf import Backoff, bianchi_throughput, ns3_throughput, saturation
from tests.support.channel_cases import cases, collision_case

AIRTIME = 12000 / 54
CHANNEL = SlottedChannel(9, 282, 326 - AIRTIME)
TABLES = [case for case in cases("collisions") if "throughput_mbps" in case["expect"]]


def for_each_count(formula, model):
    channel, algorithm = SlottedChannel(**model["medium"]), model["algorithm"]
    backoff = Backoff(algorithm["cw_min"], algorithm["cw_max"], algorithm["attempts"])
    return [formula(channel, backoff, nodes, model["airtime"]) for nodes in model["counts"]]


def test_one_window_is_the_reference():
    model, expect = collision_case("DCF with one window, which tests the counter rule")
    results = for_each_count(saturation, model)
    assert all(result.error == 0 for result in results)
    for key, values in expect.items():
        assert [getattr(result, key) for result in results] == pytest.approx(values, rel=1e-9)


def test_bianchis_table():
    model, expect = collision_case("DCF, FHSS at 1 Mbit/s")
    assert np.round(for_each_count(bianchi_throughput, model), 4).tolist() == expect["throughput"]
    ours = [result.throughput for result in for_each_count(saturation, model)]
    assert ours == pytest.approx(expect["throughput"], rel=0.01)


@pytest.mark.parametrize("case", TABLES, ids=lambda case: case["name"])
def test_the_tables_of_ns3(case):
    model = case["model"]
    table = np.array(case["expect"]["throughput_mbps"]) / model["rate_mbps"]
    assert for_each_count(ns3_throughput, model) == pytest.approx(table, rel=0.0023)
    ours = [result.throughput for result in for_each_count(saturation, model)]
    assert ours == pytest.approx(table, rel=case["rtol"])


@numba.njit
def simulated(nodes, cw_min, cw_max, limit, rounds):
    """Idle slots, collided rounds and collided attempts, with the first fifth left out."""
    np.random.seed(1)
    counters, failures = np.random.randint(0, cw_min + 1, nodes), np.zeros(nodes, np.int64)
    idle = successes = attempts = 0
    for index in range(-rounds // 4, rounds):
        if index == 0:
            idle = successes = attempts = 0
        least = counters.min()
        counters -= least
        starters = np.flatnonzero(counters == 0)
        idle += least
        successes += len(starters) == 1
        attempts += len(starters)
        for node in starters:
            failures[node] += 1
            if len(starters) == 1 or failures[node] == limit:
                failures[node] = 0
            window = min((cw_min + 1) << min(failures[node], 20), cw_max + 1)
            counters[node] = np.random.randint(0, window)
    return idle / rounds, 1 - successes / rounds, 1 - successes / attempts


@pytest.mark.parametrize("nodes", [1, 2, 10, 50])
@pytest.mark.parametrize(
    "settings",
    [(15, 1023, None), (15, 1023, 7), (31, 1023, 7), (31, 200, 9), (15, 1023, 1), (3, 3, 7)],
)
def test_simulated_counters_agree(nodes, settings):
    assert_within_the_stated_error(nodes, settings, 400_000, noise=0.005)


@pytest.mark.long
@pytest.mark.parametrize("cw_min", [15, 63])
@pytest.mark.parametrize("doublings", [1, 6])
@pytest.mark.parametrize("limit", [2, 7, None])
def test_the_stated_error_holds_wherever_one_is_stated(cw_min, doublings, limit):
    settings = cw_min, ((cw_min + 1) << doublings) - 1, limit
    for nodes in 2, 3, 5, 12, 30, 70, 150:
        if saturation(CHANNEL, Backoff(*settings), nodes, AIRTIME).error:
            assert_within_the_stated_error(nodes, settings, 1_000_000, noise=0.002)


def test_no_error_is_stated_where_the_fixed_point_fails():
    assert saturation(CHANNEL, Backoff(15, 1023, 7), 1000, AIRTIME).error is None
    assert saturation(CHANNEL, Backoff(3, 1023, 7), 2, AIRTIME).error is None


def assert_within_the_stated_error(nodes, settings, length, noise):
    idle, rounds, attempts = simulated(nodes, *settings[:2], settings[2] or -1, length)
    result = saturation(CHANNEL, Backoff(*settings), nodes, AIRTIME)
    error = result.error + noise
    assert result.collided_rounds == pytest.approx(rounds, abs=error)
    assert result.idle_slots == pytest.approx(idle, rel=error)
    assert result.throughput == pytest.approx(CHANNEL.throughput(idle, rounds, AIRTIME), rel=error)
    assert result.collided_attempts == pytest.approx(attempts, abs=error)


def test_the_retry_limit_costs_throughput():
    limited, unlimited, lax = (
        54 * saturation(CHANNEL, Backoff(15, 1023, limit), 50, AIRTIME).throughput
        for limit in (7, None, 10**9)
    )
    assert limited == pytest.approx(22.4, rel=0.01)  # as ns-3 simulates it
    assert lax == pytest.approx(unlimited)


@pytest.mark.parametrize("formula", [bianchi_throughput, ns3_throughput])
def test_a_huge_network_carries_next_to_nothing(formula):
    assert 0 <= formula(CHANNEL, Backoff(15, 1023), 10**6, AIRTIME) < 1e-6


@pytest.mark.parametrize("settings", [(0, 7), (15, 7), (15, 1023, 0)])
def test_senseless_windows_are_refused(settings):
    with pytest.raises(ValueError, match="the theory needs"):
        Backoff(*settings)
