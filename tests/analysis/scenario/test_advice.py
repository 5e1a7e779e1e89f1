"""Each warning before a run, and what happens when its advice is followed."""

import copy
import re
from importlib.resources import files

import pytest

from analysis.backoff.limit import limit_p
from analysis.scenario.advice import advice
from analysis.scenario.stability import stability
from csma_core.config.reading import read_table
from csma_core.config.scenario import resolve
from tests.support.ensemble import simulated
from tests.support.networks import with_traffic
from tests.support.random_scenarios import random_scenario
from tests.support.theory_runs import AUTO, distances_from_the_limit, final_queues, like_nodes

EXAMPLES = [
    path for path in files("csmanet").joinpath("examples").iterdir() if path.suffix == ".toml"
]
long = pytest.mark.long


def advised(table):
    return advice(resolve(table, "test"))


def followed(table, warning):
    """The scenario as a user would edit it, from the words of the warning alone."""
    table, cure = copy.deepcopy(table), warning.partition(" Try ")[2]
    assert cure, warning
    events = table.get("events", [])
    nodes = [*table["nodes"], *(event["join"] for event in events if "join" in event)]
    for key, value in re.findall(r'(\w+) = ("auto"|[-+e\d.]*\d)', cure):
        if key in ("rounds", "duration"):
            table[key] = float(value)
            continue
        table.setdefault("algorithm", {})[key] = "auto" if value == '"auto"' else float(value)
        for node in nodes if "the nodes' own" in cure else ():
            node.get("algorithm", {}).pop(key, None)
    for node in nodes if "no theta0" in cure else ():
        node.pop("theta0", None)
    if longer := re.search(r"every phase ([\d,]+) times as long", cure):
        for part in table, *events:
            for key in part.keys() & {"round", "rounds", "time", "duration"}:
                part[key] *= int(longer[1].replace(",", ""))
    return table


def late_join(when=None, **end):
    event = (when or {"round": 100_000}) | {"join": with_traffic("c", 0.2)}
    return {"nodes": [with_traffic("a", 0.2, count=2)], "events": [event]} | (
        end or {"rounds": 200_000}
    )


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


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (like_nodes(4, 1, 20_000, alpha=0.5), r"alpha \(0.5\) is not below the limit θ̂ \(0.248\)"),
        (like_nodes(3, 0.5, 1000, step=0.05), "mostly noise.*rounds = 10000"),
        (like_nodes(3, 0.001, 3000), r"far below 1.* Try M = \d+ in"),
        (like_nodes(100, 1, 100_000), 'too noisy to be checked.*alpha = "auto", step = "auto"'),
        (like_nodes(30, 1, 20_000, step=1e-7), "does not settle within the run"),
        (like_nodes(3, 1, 500, **AUTO), "run is too short.* Try rounds = "),
        (like_nodes(3, 1, None, **AUTO) | {"duration": 900}, "too short.* Try duration = "),
        (late_join(), "^after round 100,000, .*decaying steps do not follow events"),
        (late_join({"time": 2e5}, duration=4e5), "^after time 200000, .*do not follow events"),
        pytest.param(like_nodes(1000, 1, 100_000, alpha=5e-5), "mostly noise", marks=long),
        pytest.param(like_nodes(10_000, 1, 20_000), "alpha .* is not below", marks=long),
    ],
)
def test_following_the_advice_brings_p_to_its_limit(table, words, tmp_path):
    [warning] = advised(table)
    assert re.search(words, warning)
    cured = followed(table, warning)
    assert advised(cured) == []
    if "far below 1" in warning:
        scenario = resolve(cured, "test")
        assert sum(limit_p(scenario.nodes, scenario.medium)) >= 0.9
    else:
        assert max(distances_from_the_limit(cured, tmp_path)) < 0.05


def test_the_predicted_distance_is_that_of_a_run(tmp_path):
    [warning] = advised(late_join())
    predicted = int(re.search(r'node "c" will be about (\d+)% off', warning)[1]) / 100
    assert distances_from_the_limit(late_join(), tmp_path)[1] == pytest.approx(predicted, abs=0.03)


@pytest.mark.parametrize(("count", "step"), [(3, 0.05), (3, 1), (30, "decaying")])
def test_what_is_called_mostly_noise_is_so(count, step):
    noisy = like_nodes(count, 0.5, 1000, step=step)
    assert "mostly noise" in advised(noisy)[0]
    mean, sd = simulated(resolve(noisy, "test"), [1000], paths=100)
    assert sd[0, 0] / mean[0, 0] > 0.3


def test_decaying_steps_without_an_end_are_never_too_large():
    assert advised(like_nodes(30, 0.5, None)) == []


def test_a_short_run_with_the_defaults_is_left_in_peace():
    assert advised(like_nodes(3, 0.1, 200)) == []


def test_trouble_that_an_event_brings_names_its_round():
    crowd = {"round": 1000, "join": {"name": "late", "gamma": 5, "count": 300}}
    [warning] = advised(like_nodes(2, 0.1, None) | {"events": [crowd]})
    assert warning.startswith("after round 1,000, alpha")


@pytest.mark.parametrize("seeds", [range(7), pytest.param(range(7, 50), marks=long)], ids=str)
def test_no_warning_is_left_once_its_cure_is_taken(seeds):
    cured = 0
    for seed in seeds:
        for warning in advised(table := random_scenario(seed)):
            if " Try " in warning:
                assert advised(followed(table, warning)) == [], seed
                cured += 1
    assert cured > len(seeds) / 5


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


@pytest.mark.parametrize("rate", [0.25, 0.5])
def test_each_cure_for_growing_queues_bounds_them(rate, tmp_path):
    def network(**changes):
        node = with_traffic("n", rate, count=3, discipline={"kind": "k-limited", "k": 1})
        return {"rounds": 20_000, "nodes": [node | changes]}

    [warning] = advised(network())
    assert ("load below 1" in warning) == (rate == 0.5)
    assert 'discipline = "gated"' in warning and "give every node a buffer" in warning
    assert min(final_queues(network(), tmp_path / "before")) > 1000
    cures = network(arrival_rate=0.25, discipline="gated"), network(buffer=50)
    for number, table in enumerate(cures):
        scenario = resolve(table, "test")
        assert advised(table) == [] and stability(scenario.nodes, scenario.medium).stable
        assert max(final_queues(table, tmp_path / str(number))) <= 50


def test_a_dense_file_is_no_overload(tmp_path):
    (tmp_path / "burst.csv").write_text("time\n" + "\n".join(map(str, range(1, 100))))
    arrivals = {"kind": "file", "path": str(tmp_path / "burst.csv")}
    table = {"nodes": [{"name": "a", "gamma": 0.5, "service": 4, "arrivals": arrivals}]}
    scenario = resolve(table, "test")
    assert advice(scenario) == [] and stability(scenario.nodes, scenario.medium).stable is None
