import re
from importlib.resources import files

import pytest

from analysis.backoff.limit import limit_p
from analysis.scenario.advice import advice
from csma_core.config.reading import read_table
from csma_core.config.scenario import resolve
from tests.support.ensemble import simulated
from tests.support.random_scenarios import random_scenario

EXAMPLES = [
    path for path in files("csmanet").joinpath("examples").iterdir() if path.suffix == ".toml"
]


def network(count, gamma, rounds=3000, events=(), **algorithm):
    nodes = [{"name": "n", "gamma": gamma, "count": count}]
    table = {"rounds": rounds, "algorithm": algorithm, "nodes": nodes, "events": list(events)}
    return resolve(table, "test")


def cure(warning):
    key, value = re.search(r"Try (\w+) = (\S+)\.$", warning).groups()
    return {key: float(value)}


def loaded(*nodes, events=()):
    entries = [
        {"name": name, "gamma": 0.1, "service": 1} | own
        for name, own in zip("abc", nodes, strict=False)
    ]
    return resolve({"nodes": entries, "events": list(events)}, "test")


def test_the_bundled_scenarios_get_none():
    tables = {path: table for path in EXAMPLES if "nodes" in (table := read_table(path))}
    assert len(tables) >= 4
    for path, table in tables.items():
        assert advice(resolve(table, path.name, path.parent)) == [], path.name


def test_alpha_above_the_limit():
    [warning] = advice(network(4, 1, rounds=None, alpha=0.5))
    assert "alpha (0.5)" in warning and "0.248" in warning
    cured = network(4, 1, rounds=None, **cure(warning))
    assert advice(cured) == []
    assert limit_p(cured.nodes)[0] == pytest.approx(0.25, rel=0.01)


@pytest.mark.parametrize(("count", "step"), [(3, 0.05), (3, 1), (30, "decaying")])
def test_a_step_that_makes_p_mostly_noise(count, step):
    noisy = network(count, 0.5, rounds=1000, step=step)
    [warning] = advice(noisy)
    cured = network(count, 0.5, rounds=5000, **cure(warning))
    assert "mostly noise" in warning and advice(cured) == []
    noise = []
    for scenario in noisy, cured:
        mean, sd = simulated(scenario, [scenario.rounds], paths=100)
        noise.append(sd[0, 0] / mean[0, 0])
    assert noise[0] > 0.3 and noise[1] < 0.13


def test_decaying_steps_without_an_end_are_never_too_large():
    assert advice(network(30, 0.5, rounds=None)) == []


def test_a_total_far_below_one():
    [warning] = advice(network(3, 0.001))
    assert "far below 1" in warning
    cured = network(3, 0.001, **cure(warning))
    assert advice(cured) == [] and sum(limit_p(cured.nodes)) >= 0.9


def test_trouble_that_an_event_brings_names_its_round():
    crowd = {"round": 1000, "join": {"name": "late", "gamma": 5, "count": 300}}
    warnings = advice(network(2, 0.1, rounds=None, events=[crowd]))
    assert len(warnings) == 1 and warnings[0].startswith("after round 1,000, alpha")


def test_each_cure_removes_its_warning():
    tried = 0
    for seed in range(120):
        table = random_scenario(seed)
        for warning in advice(resolve(table, "test")):
            [(key, value)] = cure(warning).items()
            cured = random_scenario(seed)
            cured["algorithm"][key] = value
            for node in [*cured["nodes"], *(e["join"] for e in cured["events"] if "join" in e)]:
                node.get("algorithm", {}).pop(key, None)
            assert not any(key in cure(left) for left in advice(resolve(cured, "test"))), seed
            tried += 1
    assert tried > 30


def test_overload():
    [warning] = advice(loaded({"arrival_rate": 0.48}, {"arrival_rate": 0.6}))
    assert warning.startswith(
        "the total load is 1.08, so the queues grow without bound. "
        'The largest part is node "b", with 0.60.'
    )
    rise = {"round": 10, "set": {"name": "a", "arrival_rate": 0.7}}
    [warning] = advice(loaded({"arrival_rate": 0.1}, {"arrival_rate": 0.6}, events=[rise]))
    assert warning.startswith("after round 10, the total load is 1.30")


@pytest.mark.parametrize(("rate", "is_overloaded"), [(0.24, False), (0.26, True)])
def test_a_limited_node_that_gets_too_few_turns(rate, is_overloaded):
    # Each of two like nodes gets a turn every 2/(1 − 2·rate), so it keeps up below a rate of 1/4.
    node = {"algorithm": {"kind": "fixed"}, "p": 0.5, "discipline": {"kind": "k-limited", "k": 1}}
    warnings = advice(loaded(*[node | {"arrival_rate": rate}] * 2))
    assert ["is unstable" in warning for warning in warnings] == [True] * is_overloaded


def test_buffers_bound_only_their_own_queues():
    buffered = {"arrival_rate": 0.9, "buffer": 10, "discipline": "gated"}
    assert advice(loaded(buffered, buffered, {"arrival_rate": 0.5})) == []
    [warning] = advice(loaded(buffered, {"arrival_rate": 0.6}, {"arrival_rate": 0.5}))
    assert "without a buffer is 1.10" in warning
