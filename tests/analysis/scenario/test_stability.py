"""The balance of the channel's time, against textbook cases and real runs."""

import numpy as np
import pytest

import csmanet
from analysis.scenario.stability import stability, time_shares
from csma_core.config.scenario import resolve
from tests.support.networks import with_traffic
from tests.support.theory_runs import run_of

ONE = {"kind": "k-limited", "k": 1}
FIXED = {"kind": "fixed"}
SATURATED = {"name": "s", "p": 0.5, "airtime": 2}


def network(*nodes, **more):
    scenario = resolve({"nodes": list(nodes)} | more, "test")
    return scenario.nodes, scenario.medium


def limited(rate, name="a", **more):
    return with_traffic(name, rate, p=0.5, discipline=ONE) | more


@pytest.mark.parametrize(
    ("nodes", "threshold"),
    [
        # Alone, a packet takes a back-off of mean 2 and a service of mean 1.
        (lambda rate: [limited(rate)], 1 / 3),
        (lambda rate: [limited(rate, discipline={"kind": "k-limited", "k": 4})], 4 / 6),
        (lambda rate: [limited(rate, discipline={"kind": "bernoulli", "p": 0.75})], 4 / 6),
        (lambda rate: [limited(rate, when_empty="silent")], 1 / 3),
        # It wins every other round: two gaps of mean 1, one airtime of 2, and its own packet.
        (lambda rate: [limited(rate), SATURATED], 1 / 5),
        # The other node takes 0.4 of the time, whatever happens.
        (lambda rate: [limited(rate), with_traffic("b", 0.4, p=0.1)], 0.6 / 3),
        (lambda rate: [with_traffic("a", rate, p=0.01, discipline="gated"), SATURATED], 1),
        (lambda rate: [limited(None, arrivals={"kind": "periodic", "period": 1 / rate})], 1 / 3),
    ],
)
def test_the_rate_at_which_a_queue_starts_to_grow(nodes, threshold):
    below, at = (stability(*network(*nodes(f * threshold), algorithm=FIXED)) for f in (0.999, 1))
    assert (below.stable, below.growing) == (True, ())
    assert (at.stable, at.growing) == (False, ("a",))


def test_a_limited_node_that_is_overloaded_leaves_the_others_stable():
    found = stability(*network(limited(5), with_traffic("b", 0.4, p=0.1), algorithm=FIXED))
    assert (found.stable, found.growing, found.bounded) == (False, ("a",), ("b",))


@pytest.mark.parametrize(("rate", "stable"), [(0.24, True), (0.3, None), (0.34, False)])
def test_beside_a_buffer_the_answer_is_given_only_where_its_losses_cannot_matter(rate, stable):
    # The other takes between no time and one packet in every other round: thresholds 1/3 and 1/4.
    found = stability(*network(limited(rate), limited(9, "b", buffer=3), algorithm=FIXED))
    assert found.stable is stable and ("buffer" in found.reason) == (stable is None)


@pytest.mark.parametrize(("rate", "stable"), [(0.2, None), (0.5, False)])
def test_a_silent_node_that_adapts_is_unstable_only_if_no_p_would_do(rate, stable):
    node = with_traffic("a", rate, when_empty="silent", discipline=ONE)
    assert stability(*network(node)).stable is stable
    assert stability(*network(node | {"discipline": "gated"})).stable is True


def test_a_buffered_turn_that_may_never_end_leaves_the_others_in_doubt():
    hog = with_traffic("hog", 2, gamma=1, buffer=100)
    assert stability(*network(hog, with_traffic("a", 0.1))).stable is None
    assert stability(*network(hog)).stable is True


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_the_unit_of_time_does_not_matter(unit):
    def shares(unit):
        nodes = limited(0.3 / unit, service=unit), SATURATED | {"airtime": 2 * unit}
        return time_shares(*network(*nodes, algorithm=FIXED, medium={"backoff_rate": 1 / unit}))

    assert shares(unit).airtime == pytest.approx([1 / 5, 2 / 5])
    assert shares(unit).throughput * unit == pytest.approx([1 / 5, 1 / 5])


@pytest.mark.parametrize("seed", range(8))
def test_shares_and_growth_are_those_of_a_run(seed, tmp_path):
    rng = np.random.default_rng(seed)
    disciplines = [ONE, {"kind": "k-limited", "k": 3}, {"kind": "bernoulli", "p": 0.5}, "gated"]
    nodes = [
        with_traffic(f"n{index}", rng.uniform(0.02, 0.3), discipline=discipline)
        for index, discipline in enumerate(disciplines)
    ]
    nodes.append({"name": "s", "gamma": rng.uniform(0.02, 0.3), "airtime": rng.uniform(0.2, 2)})
    table = {"rounds": 400_000, "nodes": nodes, "algorithm": {"step": 2e-4}}
    run = run_of(table | {"medium": {"backoff_rate": rng.uniform(0.5, 4)}}, tmp_path)
    subject = run.scenario.nodes, run.scenario.medium
    late = [piece for piece in run.slices if piece.first_round > 50_000]
    time = late[-1].end_time - late[0].start_time
    airtime = np.sum([piece.airtime for piece in late], axis=0) / time
    shares, found = time_shares(*subject), stability(*subject)
    assert airtime == pytest.approx(shares.airtime, rel=0.05)
    for node, carried in zip(run.scenario.nodes[:-1], shares.throughput, strict=False):
        backlog = (node.mean_rate - carried) * late[-1].end_time
        queued = late[-1].tallies[node.name].queued
        assert queued == pytest.approx(backlog, rel=0.1, abs=1500)
        assert (node.name in found.growing) == (backlog > 1e-6)


def test_the_figures_of_the_network():
    nodes = SATURATED, with_traffic("b", 0.25, p=0.5)
    # The idle time and the airtime are equal, and share the 0.75 that "b" leaves.
    assert time_shares(*network(*nodes, algorithm=FIXED)).of_network() == pytest.approx(
        {"utilisation": 0.625, "throughput": 0.4375, "fairness": 25 / 26, "loss": 0}
    )


def test_a_buffer_hides_its_own_share_and_that_of_saturated_nodes():
    nodes = SATURATED, with_traffic("b", 0.25, p=0.5), limited(0.1, buffer=2)
    solved = csmanet.solve({"algorithm": FIXED, "nodes": list(nodes)})
    assert solved["airtime"] == solved["goodput"] == [None, 0.25, None]
    assert solved["utilisation"] is None and "buffer" in solved["reasons"]["utilisation"]


def test_solve_refuses_an_unstable_network_that_is_no_polling_system():
    with pytest.raises(csmanet.InputError, match='node "a" is unstable'):
        csmanet.solve({"algorithm": FIXED, "nodes": [limited(0.4), limited(0.1, "b", buffer=2)]})


def test_a_load_above_1_is_unstable_under_any_policy_that_drops_nothing():
    nodes = [with_traffic("n", 0.00102, count=1000)]
    found = stability(*network(*nodes, algorithm={"kind": "mine.py:Policy"}))
    assert found.stable is False and found.reason.endswith('"n-1", with 0.001')
    slots = {"slot": 0.01, "collision_time": 1}
    for attempts, stable in ("unlimited", False), (7, None):
        dcf = {"kind": "dcf", "attempts": attempts}
        assert stability(*network(*nodes, algorithm=dcf, medium=slots)).stable is stable


def test_a_flooded_group_under_dcf_is_warned_about_and_has_no_wait(tmp_path):
    table = {
        "seed": 1,
        "duration": 20,
        "medium": {"standard": "802.11g", "mbps": 54},
        "algorithm": {"kind": "dcf"},
        "nodes": [{"name": "s", "count": 1000, "arrival_rate": 5}],
    }
    with pytest.warns(csmanet.CsmanetWarning, match="load is 1.11, so packets will pile up"):
        result = csmanet.run(table, engine="fast", out=tmp_path, report=False)
    [phase] = result.summary["phases"]
    assert {node["wait_status"] for node in phase["nodes"]} >= {"growing", "not settled"}
    assert (phase["groups"][0]["wait_status"], phase["groups"][0]["mean_wait"]) == ("growing", None)
