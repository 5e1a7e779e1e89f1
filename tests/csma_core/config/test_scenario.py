import math

import pytest
from hypothesis import given

from csma_core.config.scenario import resolve
from csma_core.errors import InputError
from tests.support.networks import saturated, scenarios, with_traffic


def node(**keys):
    return saturated(nodes=[{"name": "a", "gamma": 0.1}, {"name": "b", **keys}])


def events(*entries):
    return saturated(events=[{"round": 10, **entry} for entry in entries])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (node(gama=1), 'nodes[1] ("b"): unknown key "gama". Did you mean "gamma"?'),
        (node(gamma=0), 'nodes[1] ("b").gamma: must be greater than 0, not 0'),
        (node(gamma=-1.5), "must be greater than 0, not -1.5"),
        (node(gamma=math.nan), 'nodes[1] ("b").gamma: must be a finite number, not nan'),
        (node(gamma="estimat"), 'Did you mean "estimate"?'),
        (node(gamma=1000), "alpha (0.001) must be below 1/gamma (0.001)"),
        (node(gamma=1, theta0=2), "theta0 (2) must lie between"),
        (node(), 'nodes[1] ("b"): needs a "gamma"'),
        (node(p=0.5), 'set algorithm = { kind = "fixed" }'),
        (node(algorithm={"kind": "fixed"}), 'needs the node\'s "p"'),
        (node(gamma=1, algorithm={"stpe": 1}), 'unknown key "stpe". Did you mean "step"?'),
        (node(gamma=1, algorithm={"step": 2}), "algorithm.step: must be at most 1, not 2"),
        (node(gamma=1, service=1), '"service" needs an "arrival_rate"'),
        (node(arrival_rate=1), '"arrival_rate" needs a "service"'),
        (node(arrival_rate=2, service=1), "none follows from its own load of 2"),
        (node(gamma=1, count=10**9), "count: must be at most 100000"),
        (node(gamma=1, count=100_000), "has 100,001 nodes; the limit is 100,000"),
        (node(gamma=1, airtime={"kind": "moments", "mean": 2, "second_moment": 3}), "impossible"),
        (node(gamma=1, name="a"), 'nodes[1] ("a"): the name "a" is used twice'),
        (node(gamma=1, name="x\ny"), "control character"),
        (saturated(nodes=[]), "nodes: cannot be empty"),
        (events({"leave": "z"}), 'events[0]: no node named "z" is there in round 10'),
        (events({"leave": "a"}, {"set": {"name": "a", "gamma": 1}}), "events[1]: no node named"),
        (events({"join": {"name": "a", "gamma": 1}}), 'a node named "a" is already there'),
        (events({"set": {"name": "a", "gamma": 5000}}), "events[0]: alpha (0.001) must be below"),
        (events({"set": {"name": "a", "p": 0.5}}), 'its algorithm is not "fixed"'),
        (events({"leave": "a", "lost": "b"}), "give exactly one of"),
        (events(*({"leave": n} for n in "abc")), "leaves the network empty after round 10"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_scenario_gets_its_place_and_cause(table, message):
    with pytest.raises(InputError) as refusal:
        resolve(table, "lab.toml")
    assert str(refusal.value).startswith("lab.toml: ")
    assert message in str(refusal.value)


def test_count_and_the_common_algorithm_are_spelt_out():
    nodes = [{"name": "a", "gamma": 0.1, "count": 2, "algorithm": {"M": 10}}]
    scenario = resolve(saturated(nodes=nodes), "")
    assert scenario.names == ["a-1", "a-2"]
    assert [(n.algorithm.M, n.algorithm.step) for n in scenario.nodes] == [(10, 0.0005)] * 2


@pytest.mark.parametrize(
    ("keys", "gamma"),
    [
        ({}, math.sqrt(0.2 * 0.8)),
        ({"discipline": "gated"}, math.sqrt(0.2)),
        ({"discipline": {"kind": "binomial-gated", "r": 0.5}, "weight": 3}, math.sqrt(6)),
        ({"discipline": {"kind": "binomial-exhaustive", "r": 0.5}}, math.sqrt(0.32)),
    ],
)
def test_gamma_follows_from_the_nodes_own_figures(keys, gamma):
    scenario = resolve({"nodes": [with_traffic("a", 0.2, **keys)]}, "")
    assert scenario.nodes[0].true_gamma == pytest.approx(gamma)


@given(scenarios())
def test_resolving_twice_changes_nothing_and_phases_cover_the_run(table):
    scenario = resolve(table, "")
    saved = scenario.model_dump(mode="json", exclude_none=True)
    assert resolve(saved, "").model_dump() == scenario.model_dump()
    covered = [n for p in scenario.phases() for n in range(p.first_round, p.last_round + 1)]
    assert covered == list(range(1, table["rounds"] + 1))
