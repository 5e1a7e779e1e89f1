"""What a user wrote takes effect, or a warning names it."""

import json
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import csmanet
from csmanet.inputs.bundled import examples
from csmanet.inputs.sources import load_scenario, read
from tests.support.networks import scenarios

A = {"name": "a", "gamma": 0.3}
FIXED = {"name": "f", "p": 0.5, "algorithm": {"kind": "fixed"}}
SCENARIOS = [
    n for n, path in examples().items() if path.suffix == ".toml" and "nodes" in read(path).table
]

pytestmark = pytest.mark.filterwarnings("error::csmanet.CsmanetWarning")


def warnings_of(table):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load_scenario(table)
    return [str(warning.message) for warning in caught]


def spatial(medium, **keys):
    return {"medium": medium, "nodes": [A | {"count": 2, "position": [0, 0], **keys}]}


def dcf(algorithm=(), medium=(), **keys):
    return {
        "medium": dict(medium, standard="802.11a", mbps=54),
        "algorithm": dict(algorithm, kind="dcf"),
        "nodes": [{"name": "a", **keys}],
    }


def late(**event):
    return {"nodes": [A], "rounds": 10, "duration": 5, "events": [event]}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"algorithm": {"M": 5}, "nodes": [A | {"algorithm": {"M": 9}}]}, "algorithm.M changes"),
        ({"algorithm": {"step": 0.1}, "nodes": [FIXED]}, "algorithm.step changes nothing"),
        ({"nodes": [FIXED | {"algorithm": {"kind": "fixed", "M": 5}}]}, '"algorithm.M" changes'),
        ({"nodes": [A | {"p": 0.5, "count": 9}]}, '"p" changes nothing in "a": it is for'),
        ({"nodes": [FIXED | {"theta0": 1}]}, '"theta0" changes nothing in "f"'),
        ({"nodes": [FIXED | {"clock_skew": 0.1}]}, '"clock_skew" changes nothing'),
        ({"nodes": [FIXED | {"miss_probability": 0.1}]}, '"miss_probability" changes nothing'),
        (
            {"nodes": [A | {"arrival_rate": 1, "service": 1, "estimate_window": 9}]},
            "estimate_window",
        ),
        ({"nodes": [A | {"target": 0.3}]}, '"target" changes nothing'),
        ({"nodes": [A | {"position": [0, 0]}]}, '"position" changes nothing in "a": all hear all'),
        (spatial({"range": 1}, receiver=[1, 1]), '"receiver" changes nothing'),
        (spatial({"range": 1, "interference_range": 1}), 'for lack of a "receiver"'),
        (spatial({"layout": "line", "spoils": [["a-1", "a-2"]]}), "neighbours never overlap"),
        (dcf({"M": 5}), "algorithm.M changes nothing"),
        (dcf(medium={"backoff_rate": 9}), "medium.backoff_rate changes nothing"),
        (dcf(arrival_rate=9, when_empty="contend"), '"when_empty" changes nothing in "a"'),
        ({"nodes": [A], "warmup": 10}, '"warmup" changes nothing'),
        ({"nodes": [A], "record_packets": True}, '"record_packets" changes nothing'),
        ({"nodes": [A], "rounds": 5, "record_every": 6}, "the trace stays empty"),
        (late(round=11, leave="a"), 'round 10, before 1 of its events: the leave of "a" after'),
        (late(round=10, join=A | {"name": "b"}), 'the join of "b" after round 10'),
        (late(time=5, leave="a"), 'time 5, before 1 of its events: the leave of "a" at time 5'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_setting_without_effect_gets_one_warning(table, message):
    (warning,) = warnings_of(table)
    assert message in warning


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_bundled_scenario_gets_none_even_when_loaded_twice(name):
    assert warnings_of(csmanet.load(name)) == []


def test_an_event_takes_a_round_or_a_time():
    with pytest.raises(csmanet.InputError, match=r'events\[0\]: give "round" or "time", not both'):
        csmanet.load(late(round=2, time=1, leave="a"))


def test_an_edit_of_the_loaded_algorithm_reaches_the_nodes_that_took_it():
    own = [{}, {"M": 10}, {"M": 35}, {"step": 0.5}]
    nodes = [A | {"name": number, "algorithm": keys} for number, keys in enumerate(own)]
    joiner = {"round": 5, "join": A | {"count": 2}}
    loaded = json.loads(json.dumps(csmanet.load({"nodes": nodes, "events": [joiner]})))
    assert [node["algorithm"]["M"] for node in loaded["nodes"]] == [35, 10, 35, 35]
    for M in (200, 10, 35, 7):
        loaded["algorithm"]["M"] = M
        loaded = csmanet.load(loaded)
        assert [node.algorithm.M for node in load_scenario(loaded).all_nodes] == [
            M,
            10,
            35,
            M,
            M,
            M,
        ]


def test_an_edit_of_one_loaded_node_stays_with_that_node():
    loaded = csmanet.load({"nodes": [A | {"count": 2}]})
    loaded["nodes"][0]["algorithm"]["M"] = 5
    loaded["algorithm"]["M"] = 60
    assert [node.algorithm.M for node in load_scenario(loaded).nodes] == [5, 60]


def test_an_edit_of_a_scenario_saved_without_its_origins_is_warned_of():
    loaded = csmanet.load({"algorithm": {"step": 0.01}, "nodes": [A]})
    del loaded["inherited"]
    assert warnings_of(loaded) == []
    loaded["algorithm"]["step"] = "decaying"
    (warning,) = warnings_of(loaded)
    assert "algorithm.step changes nothing" in warning


@given(scenarios(), st.sampled_from([{"M": 77}, {"step": 0.123}, {"alpha": "auto"}]))
def test_editing_after_loading_is_as_editing_before(table, edit):
    with warnings.catch_warnings(action="ignore"):
        loaded = csmanet.load(table)
        loaded["algorithm"] |= edit
        before = table | {"algorithm": table.get("algorithm", {}) | edit}
        is_same = csmanet.load(loaded) == csmanet.load(before)
    assert is_same or any("joins more than once" in warning for warning in warnings_of(loaded))


def test_an_edit_that_does_not_reach_a_rejoiner_is_warned_of():
    first = A | {"algorithm": {"M": 35}}
    events = [{"round": 5, "leave": "a"}, {"round": 9, "join": A}]
    loaded = csmanet.load({"nodes": [first, A | {"name": "b"}], "events": events})
    loaded["algorithm"]["M"] = 77
    assert any('algorithm.M does not reach node "a"' in each for each in warnings_of(loaded))
