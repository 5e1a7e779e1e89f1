"""The exact standard deviation of waits, against M/G/1 and against simulation."""

import math
import re

import numpy as np
import pytest

import csmanet
from analysis.polling.third_moments import third_moment
from analysis.timed.distributions import as_time
from csma_core.config.models import Queue
from tests.support.networks import LAWS, with_traffic
from tests.support.polling_models import ONE_LIMITED, ROUTINGS, any_table, exponential, model, queue
from tests.support.theory_runs import run_of

WHOLE_LAWS = [law for law in LAWS if "moments" not in str(law) and "pareto" not in str(law)]
PARETO = {"kind": "pareto", "mean": 1, "shape": 5}


def whole_table(seed, size, routing, load, **options):
    """Random, but with laws that have a third moment, and with r = 1 at the first queue."""
    table = any_table(seed, size, routing, load, **options)
    for entry in table["queues"]:
        entry["service"] = {"kind": "erlang", "k": 2, "mean": entry["service"]["mean"]}
        entry["switchover"] = entry["switchover"] and exponential(entry["switchover"]["mean"])
    for row in table.get("switchover_matrix", ()):
        row[:] = [{"kind": "uniform", "low": 0, "high": 2 * law["mean"]} for law in row]
    table["queues"][0]["discipline"] = ["gated", "exhaustive"][seed % 2]
    return table


@pytest.mark.parametrize("law", [*WHOLE_LAWS, PARETO], ids=str)
def test_third_moments_are_those_of_a_quadrature(law):
    law = Queue(arrival_rate=0, service=law).service
    times, weights = as_time(law).rule()
    assert third_moment(law) == pytest.approx(weights @ times**3, rel=1e-8)


@pytest.mark.parametrize("load", [0, 0.5, 0.999])
@pytest.mark.parametrize(("service", "b2", "b3"), [(1, 1, 1), (exponential(1), 2, 6)])
def test_one_exhaustive_queue_is_mg1_with_vacations(load, service, b2, b3):
    # Takács's variance of the M/G/1 wait, plus that of the rest of a constant vacation of 3.
    variance = (load * b2 / (2 * (1 - load))) ** 2 + load * b3 / (3 * (1 - load)) + 9 / 12
    solved = csmanet.solve(model([queue(load, switchover=3, service=service)]))
    assert solved["wait_sd"] == pytest.approx([math.sqrt(variance)], rel=1e-7)


@pytest.mark.parametrize(
    ("seed", "routing"),
    [
        (0, "table"),
        (1, "random"),
        (2, "sparse"),
        *(
            pytest.param(3 + n, routing, marks=pytest.mark.long)
            for n, routing in enumerate(ROUTINGS)
        ),
    ],
)
def test_it_is_what_a_simulation_measures(seed, routing):
    table = whole_table(seed, 3, routing, 0.5, pairs=seed % 3 == 2)
    found = csmanet.simulate(table, packets=6_000_000, seed=seed)
    pairs = [(m, e) for m, e in zip(found["wait_sd"], found["wait_sd_theory"], strict=True) if e]
    assert pairs
    for measured, exact in pairs:
        assert measured == pytest.approx(exact, rel=0.015)


def test_a_network_with_a_saturated_node_has_the_spread_of_its_run(tmp_path):
    nodes = [with_traffic("a", 0.3, p=0.4), {"name": "s", "p": 0.3, "airtime": exponential(3)}]
    table = {"algorithm": {"kind": "fixed"}, "nodes": nodes, "rounds": 1_500_000}
    tallies = [piece.tallies["a"] for piece in run_of(table, tmp_path).slices]
    served, total, squares = np.sum([(t.served, t.wait_sum, t.wait_squares) for t in tallies], 0)
    measured = math.sqrt(squares / served - (total / served) ** 2)
    assert csmanet.solve(table)["wait_sd"] == [pytest.approx(measured, rel=0.015), None]


@pytest.mark.parametrize("routing", ROUTINGS)
def test_it_is_found_in_heavy_traffic_too(routing):
    solved = csmanet.solve(whole_table(5, 6, routing, 0.999))
    # The scaled wait tends to a uniform times a gamma law, whose sd lies between these.
    assert 0.57 < solved["wait_sd"][0] / solved["mean_wait"][0] < 2


@pytest.mark.parametrize(
    ("first", "words"),
    [
        (queue(0.2, {"kind": "binomial-gated", "r": 0.5}), "r below 1"),
        (queue(0.2, ONE_LIMITED), "not a branching"),
        (queue(0.2, service={"kind": "moments", "mean": 1, "second_moment": 3}), "is not given"),
        (queue(0.2, service=PARETO | {"shape": 2.5}), "service time .* is infinite"),
        (queue(0.2, switchover=PARETO | {"shape": 3}), "switch-over .* is infinite"),
    ],
)
def test_where_it_does_not_hold_it_is_null(first, words):
    solved = csmanet.solve(model([first, queue(0.2)]))
    assert (solved["wait_sd"] or [None])[0] is None
    assert re.search(words, solved["reasons"]["wait_sd"])


def test_above_a_size_it_must_be_asked_for():
    large = model([queue(0.02)] * 21, probabilities=[1 / 21] * 21)
    assert "--wait-sd" in csmanet.solve(large)["reasons"]["wait_sd"]
    assert np.ptp(csmanet.solve(large, wait_sd=True)["wait_sd"]) < 1e-8
    assert csmanet.solve(model([queue(0.2)]), wait_sd=False)["wait_sd"] is None
    assert (
        "up to 60" in csmanet.solve(model([queue(0.001)] * 61), wait_sd=True)["reasons"]["wait_sd"]
    )


def test_a_lone_packet_waits_out_the_rest_of_a_cycle():
    # A cycle is 2 of switching, and an M/M/1 busy period for each arrival in that time.
    load = 0.6
    mean, variance = 2 / (1 - load), 2 * load * 2 / (1 - load) ** 3
    third = 2 * load * 6 * (1 + load) / (1 - load) ** 5 + 3 * mean * variance + mean**3
    expected = math.sqrt(third / (3 * mean) - ((variance + mean**2) / (2 * mean)) ** 2)
    solved = csmanet.solve(model([queue(load, switchover=1), queue(0, switchover=1)]))
    assert solved["wait_sd"][1] == pytest.approx(expected, rel=1e-9)
