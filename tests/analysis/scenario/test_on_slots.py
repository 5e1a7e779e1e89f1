"""`solve` and the advice for a slotted channel."""

import itertools
import math

import numpy as np
import pytest

import csmanet
from analysis.scenario.advice import advice
from analysis.scenario.prediction import predict
from csma_core.config.scenario import resolve
from csma_core.wifi import timing
from tests.support.channel_cases import collision_case, named
from tests.support.networks import with_traffic
from tests.support.theory_runs import AUTO, distances_from_the_limit, like_nodes, run_of

SLOTS = {"slot": 0.25, "collision_time": 1.5, "overhead": 0.2, "backoff_rate": 1}
WIFI = {"standard": "802.11a", "mbps": 54}
FIXED = {"kind": "fixed"}


def predicted(table):
    scenario = resolve(named(table), "test")
    return predict(scenario, scenario.nodes)


def dcf(count, medium=WIFI, **node):
    nodes = [{"name": "n", "count": count} | node]
    return {"medium": medium, "algorithm": {"kind": "dcf"}, "nodes": nodes}


def test_the_reference_waits():
    table, expect = collision_case("fixed p, waits at load 0.6")
    solved = csmanet.solve(named(table))
    assert solved["mean_wait"] == pytest.approx(expect["mean_wait"], rel=1e-9)
    assert solved["mean_switchover"] == pytest.approx(expect["switchover_mean"], rel=1e-9)
    assert solved["goodput"] == pytest.approx([0.3, 0.2, 0.1]) and not solved["approximate"]


def test_mixed_packet_sizes_against_every_set_of_starters():
    sizes, p, wifi = [200, 1500, 700, 1500], np.array([0.5, 0.2, 0.9, 0.4]), timing("802.11a", 54)
    nodes = [{"packet_size": size, "p": own} for size, own in zip(sizes, p.tolist(), strict=True)]
    found = predicted({"medium": WIFI | {"backoff_rate": 4e4}, "algorithm": FIXED, "nodes": nodes})
    starts, lengths = -np.expm1(-4e4 * wifi.slot * p), np.array(list(map(wifi.airtime, sizes)))
    time, airtime, goodput = 0, np.zeros(4), np.zeros(4)
    for starters in map(np.array, itertools.product([False, True], repeat=4)):
        chance, longest = np.where(starters, starts, 1 - starts).prod(), (lengths * starters).max()
        if starters.sum() == 1:
            time += chance * (longest + wifi.overhead(longest))
            airtime, goodput = (own + chance * longest * starters for own in (airtime, goodput))
        else:
            length = wifi.collision_time(longest) if starters.any() else wifi.slot
            time, airtime = time + chance * length, airtime + chance * length * starters
    assert found.shares.goodput == pytest.approx(goodput / time, rel=1e-12)
    assert found.shares.airtime == pytest.approx(airtime / time, rel=1e-12)


def test_with_constants_only_the_mean_length_of_a_turn_matters():
    def shares(airtime):
        nodes = [{"p": 0.6, "airtime": airtime}, {"p": 0.3}]
        return predicted({"medium": SLOTS, "algorithm": FIXED, "nodes": nodes}).shares

    random, constant = shares({"kind": "exponential", "mean": 2}), shares(2)
    assert random.airtime == pytest.approx(constant.airtime)
    assert random.goodput == pytest.approx(constant.goodput)


@pytest.mark.parametrize(("factor", "stable"), [(0.999, True), (1.001, False)])
def test_a_lone_limited_node_pays_idle_slots_and_overhead_for_each_packet(factor, stable):
    rate = factor / (1 + 0.2 + 0.25 / math.expm1(0.25))
    node = with_traffic("a", rate, p=1, discipline={"kind": "k-limited", "k": 1})
    assert (
        predicted({"medium": SLOTS, "algorithm": FIXED, "nodes": [node]}).stability.stable is stable
    )


def test_dcf_is_marked_as_approximate_and_stands_beside_bianchi():
    solved = csmanet.solve(dcf(50))
    # ns-3 carries 22.4 Mbit/s on this network.
    assert 54 * solved["utilisation"] == pytest.approx(22.4, rel=0.01) and solved["approximate"]
    assert solved["bianchi_utilisation"] == pytest.approx(solved["utilisation"], rel=0.03)
    assert not csmanet.solve(dcf(1))["approximate"]


@pytest.mark.parametrize(("rate", "stable"), [(250, True), (520, None), (900, False)])
def test_the_stability_of_dcf_with_traffic(rate, stable):
    assert predicted(dcf(5, arrival_rate=rate)).stability.stable is stable


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (dcf(1000), "not accurate"),
        (dcf(2) | {"algorithm": {"kind": "idle-sense"}}, "idle-sense"),
        (dcf(2, packet_size={"kind": "uniform", "low": 100, "high": 900}), "more than one size"),
        (dcf(2) | {"nodes": [{}, {"gamma": 1, "algorithm": {"kind": "adaptive"}}]}, "such a mix"),
        (dcf(2) | {"nodes": [{}, {"packet_size": 100}]}, "like DCF nodes"),
        ({"medium": WIFI, "nodes": [{"arrival_rate": 100, "count": 2}]}, "under a standard"),
    ],
)
def test_what_theory_does_not_cover_gets_a_reason_and_no_figure(table, words):
    solved = csmanet.solve(named(table))
    assert solved["utilisation"] is None and words in solved["reasons"]["utilisation"]
    assert not any(solved["mean_wait"])


def test_optimise_says_that_it_is_for_the_papers_channel():
    with pytest.raises(csmanet.InputError, match="paper's channel"):
        csmanet.optimise(dcf(2))


@pytest.mark.parametrize(("rate", "fault"), [(0.1, "idle"), (7, "collide")])
def test_a_wasteful_backoff_rate_is_cured_by_the_best(rate, fault):
    table = like_nodes(5, 0.2, 100_000, **AUTO) | {"medium": SLOTS | {"backoff_rate": rate}}
    [warning] = advice(resolve(table, "test"))
    assert f"the nodes {fault}" in warning and 'backoff_rate = "best"' in warning
    cured = table | {"medium": SLOTS | {"backoff_rate": "best"}}
    assert advice(resolve(cured, "test")) == []
    assert csmanet.solve(cured)["utilisation"] > 1.4 * csmanet.solve(table)["utilisation"]


def test_a_step_that_costs_throughput_is_warned_of():
    # εMΓ is 0.35, at which about a tenth of the throughput is lost.
    [warning] = advice(resolve(like_nodes(20, 0.1, 1000, step=0.005) | {"medium": WIFI}, "test"))
    assert "mostly noise" in warning and 'step = "auto"' in warning


@pytest.mark.long
class TestAgainstRuns:
    def test_auto_settings_bring_p_to_its_limit(self, tmp_path):
        table = like_nodes(100, 1, 30_000, **AUTO) | {"medium": WIFI}
        assert max(distances_from_the_limit(table, tmp_path)) < 0.05

    def test_shares_and_waits_beside_a_saturated_node(self, tmp_path):
        nodes = [with_traffic("a", 0.2, p=0.9), {"name": "s", "p": 0.6, "airtime": 2}]
        table = {"medium": SLOTS, "algorithm": FIXED, "nodes": nodes, "rounds": 2_000_000}
        slices, solved = run_of(table, tmp_path).slices, csmanet.solve(table)
        airtime, wasted = (
            np.sum([getattr(piece, key) for piece in slices], 0) / slices[-1].end_time
            for key in ("airtime", "wasted")
        )
        assert airtime == pytest.approx(solved["airtime"], rel=0.01)
        assert airtime - wasted == pytest.approx(solved["goodput"], rel=0.01)
        tallies = [piece.tallies["a"] for piece in slices]
        served, total, squares = np.sum(
            [(t.served, t.wait_sum, t.wait_squares) for t in tallies], 0
        )
        assert total / served == pytest.approx(solved["mean_wait"][0], rel=0.01)
        sd = math.sqrt(squares / served - (total / served) ** 2)
        assert sd == pytest.approx(solved["wait_sd"][0], rel=0.015)

    def test_mixed_packet_sizes_under_a_standard(self, tmp_path):
        nodes = [{"packet_size": size, "gamma": 1} for size in (200, 700, 1500)]
        table = named({"medium": WIFI, "algorithm": AUTO, "nodes": nodes, "rounds": 1_000_000})
        late = run_of(table, tmp_path).slices[-40:]
        airtime = np.sum([piece.airtime for piece in late], 0)
        time = late[-1].end_time - late[0].start_time
        assert airtime / time == pytest.approx(csmanet.solve(table)["airtime"], rel=0.015)
