import pytest

from tests.support.faults import fixed, summary_of
from tests.support.networks import with_traffic

ONE_LIMITED = {"kind": "k-limited", "k": 1}


def assert_growing(node):
    assert node["wait_status"] == "growing" and node["transient_wait"] > 0
    steady = "mean_wait", "mean_wait_ci95", "wait_sd", "wait_median", "mean_queue_length"
    assert [node[key] for key in steady] == [None] * len(steady)


def test_an_overloaded_network_has_no_steady_wait_and_does_not_agree():
    node = {"name": "n", "count": 3, "arrival_rate": 0.5, "service": 1}
    node["discipline"] = {"kind": "k-limited", "k": 2}
    summary = summary_of({"rounds": 20_000, "nodes": [node]})
    [phase] = summary["phases"]
    assert phase["stable"] is False and "1.50" in phase["stable_reason"]
    for row in summary["nodes"] + phase["nodes"] + phase["groups"]:
        assert_growing(row)
    assert (summary["verdict"], summary["rounds_to_decide"]) == ("inconclusive", None)
    assert "grow without bound" in summary["doubts"][0]


def test_limited_service_can_be_unstable_below_load_1():
    nodes = [with_traffic("a", 0.4, p=0.3, discipline=ONE_LIMITED), with_traffic("b", 0.1, p=0.7)]
    summary = summary_of(fixed(nodes, 30_000))
    a, b = summary["nodes"]
    assert_growing(a)
    assert (b["wait_status"], b["mean_wait_ci95"]) == ("not settled", None)
    assert summary["phases"][0]["stable"] is False and summary["verdict"] == "inconclusive"


def test_one_unstable_phase_keeps_a_run_from_agreeing():
    nodes = [with_traffic(name, 0.1, p=0.5, discipline=ONE_LIMITED) for name in "ab"]
    events = [{"round": 60_000, "set": {"name": "a", "arrival_rate": 0.6}}]
    summary = summary_of(fixed(nodes, 65_000, events=events))
    assert [phase["stable"] for phase in summary["phases"]] == [True, False]
    assert summary["phases"][0]["nodes"][0]["wait_status"] == "confirmed"
    assert summary["verdict"] == "inconclusive"


def beside_a_buffer(load, rounds, seed=1):
    """Theory cannot tell how much "b" takes. It leaves "a" about 0.27."""
    nodes = [with_traffic("a", load, p=0.5, discipline=ONE_LIMITED)]
    nodes.append(with_traffic("b", 0.9, p=0.5, buffer=1))
    return summary_of(fixed(nodes, rounds, seed=seed))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("load", "stable"), [(0.32, False), (0.2, True)])
def test_where_theory_cannot_tell_the_growth_is_measured(load, stable, seed):
    summary = beside_a_buffer(load, 100_000, seed)
    [phase] = summary["phases"]
    assert phase["stable"] is stable and (summary["verdict"] == "agrees") is stable
    assert ("measured" if stable else "kept growing") in phase["stable_reason"]


def test_a_run_too_short_to_tell_says_how_long_it_should_be():
    summary = beside_a_buffer(0.22, 1000)
    assert summary["phases"][0]["stable"] is None and summary["verdict"] == "inconclusive"
    assert beside_a_buffer(0.22, summary["rounds_to_decide"])["phases"][0]["stable"] is True


def test_one_long_burst_is_not_taken_for_instability():
    bursts = {"kind": "on-off", "rate": 0.4, "on": 1e7, "off": 1e7}
    a = {"name": "a", "p": 0.5, "arrivals": bursts, "service": 1, "discipline": ONE_LIMITED}
    nodes = [a, with_traffic("b", 0.9, p=0.5, buffer=1)]
    summaries = [summary_of(fixed(nodes, 10_000, seed=seed)) for seed in range(5)]
    assert max(summary["nodes"][0]["queued"] for summary in summaries) > 1000
    assert {summary["phases"][0]["stable"] for summary in summaries} == {None}
