"""A node's queue, against textbook answers."""

import math

import numpy as np
import pytest
from hypothesis import given

from nodes.queue import dynamic_r
from tests.support.networks import scenarios, with_traffic
from tests.support.nodes import lone_node
from tests.support.runs import played

FIXED = {"algorithm": {"kind": "fixed"}, "p": 1}


def total(run, name, key):
    return sum(getattr(piece.tallies[name], key) for piece in run.slices)


@given(table=scenarios())
def test_every_packet_is_served_queued_or_dropped(tmp_path_factory, table):
    run = played(table | {"events": []}, tmp_path_factory.mktemp("run"))
    for name, last in run.slices[-1].tallies.items():
        served = total(run, name, "served")
        assert total(run, name, "arrived") == served + last.queued + total(run, name, "dropped")
        assert sum(sum(piece.tallies[name].histogram.values()) for piece in run.slices) == served


@pytest.mark.parametrize("when_empty", ["contend", "silent"])
def test_a_lone_node_is_an_mm1_queue_with_vacations_or_set_up_times(tmp_path, when_empty):
    # Either adds the mean back-off, 1/4, to the M/M/1 wait of ρ/(1 − ρ) = 1.
    node = with_traffic("a", 0.5, when_empty=when_empty, **FIXED)
    run = played({"rounds": 2_000_000, "medium": {"backoff_rate": 4}, "nodes": [node]}, tmp_path)
    assert total(run, "a", "wait_sum") / total(run, "a", "served") == pytest.approx(1.25, rel=0.02)
    length = total(run, "a", "area") / run.slices[-1].end_time
    assert length == pytest.approx(0.5 * 2.25, rel=0.02)


def test_a_finite_buffer_drops_as_an_mm1k_queue_does(tmp_path):
    node = with_traffic("a", 0.8, when_empty="silent", buffer=3, **FIXED)
    run = played({"rounds": 300_000, "medium": {"backoff_rate": 1e6}, "nodes": [node]}, tmp_path)
    blocking = 0.8**3 * 0.2 / (1 - 0.8**4)
    assert total(run, "a", "dropped") / total(run, "a", "arrived") == pytest.approx(
        blocking, rel=0.02
    )


def test_an_estimated_gamma_follows_a_change_of_load(tmp_path):
    table = {
        "rounds": 400_000,
        "nodes": [with_traffic("a", 0.1, gamma="estimate"), with_traffic("b", 0.2)],
        "events": [{"round": 200_000, "set": {"name": "a", "arrival_rate": 0.4}}],
    }
    run = played(table, tmp_path)
    for first, last, load in ((50_000, 200_000, 0.1), (250_000, 400_000, 0.4)):
        seen = [s.tallies["a"].gamma for s in run.slices if first < s.last_round <= last]
        assert np.mean(seen) == pytest.approx(math.sqrt(load * (1 - load)), rel=0.02)


@pytest.mark.parametrize(
    ("kind", "found", "expected"),
    [
        ("binomial-exhaustive", 10, 0.5),
        ("binomial-exhaustive", 20, 0.75),
        ("binomial-exhaustive", 4, 0.0),
        ("binomial-gated", 20, 0.875),
        ("binomial-gated", 100, 1.0),
    ],
)
def test_dynamic_r_is_equation_36(kind, found, expected):
    discipline = {"kind": kind, "r": 0.5, "dynamic": True}
    queue = lone_node(with_traffic("a", 0.2, discipline=discipline)).queue
    queue.visits, queue.mean_found, queue.length = 10**12, 10.0, found
    assert dynamic_r(queue) == pytest.approx(expected)


def test_a_node_that_misses_rounds_updates_in_the_rest(tmp_path):
    node = {"name": "a", "gamma": 0.5, "miss_probability": 0.3}
    p = played({"rounds": 20_000, "nodes": [node]}, tmp_path).trace()["p:a"].to_numpy()
    assert np.mean(np.diff(p[:20_000]) == 0) == pytest.approx(0.3, abs=0.015)


@pytest.mark.parametrize("engine", [pytest.param("local", marks=pytest.mark.long), "fast"])
def test_an_overloaded_network_stops_with_its_results_so_far(tmp_path, engine):
    nodes = [with_traffic(name, 1.5, discipline="gated", **FIXED) for name in "ab"]
    run = played({"rounds": 10**6, "nodes": nodes}, tmp_path, engine)
    assert run.state.status == "failed"
    assert "is overloaded" in run.state.error
    assert len(run.trace()) == run.rounds > 0


@pytest.mark.parametrize("engine", ["local", "fast"])
def test_a_network_in_which_nobody_will_ever_contend_says_so(tmp_path, engine):
    node = with_traffic("a", 0, when_empty="silent", **FIXED)
    run = played({"rounds": 10, "nodes": [node]}, tmp_path, engine)
    assert (run.state.status, run.rounds) == ("failed", 0)
    assert "no node will ever contend" in run.state.error
