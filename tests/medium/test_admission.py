"""Who is let in at `hello`, and what the others are told."""

import pytest

from csma_core.config.scenario import resolve
from csma_core.protocol.messages import PROTOCOL, Hello
from medium.director import Director
from medium.peers import Refusal
from medium.recorder import Recorder
from tests.support.medium_network import Network
from tests.support.networks import saturated, with_traffic

PERIODIC = {"kind": "periodic", "period": 9}
PARETO = {"kind": "pareto", "mean": 1, "shape": 3}
JOIN = {"round": 9, "join": with_traffic("x", 0.1, gamma=0.2)}


@pytest.mark.parametrize(
    ("name", "settings", "detail"),
    [
        ("a", {"gamma": 0.1}, '"a" is already in use'),
        ("z", {}, 'needs a "gamma"'),
        ("z", {"gamma": -1}, "gamma: must be greater than 0"),
        ("z", {"gamma": 1, "count": 5}, "a single node"),
        ("z", {"arrivals": {"kind": "file", "path": "any"}, "service": 1}, "from a file"),
    ],
)
def test_a_guest_is_told_why_it_is_refused(tmp_path, name, settings, detail):
    network = Network(saturated(30), tmp_path)
    network.play_until_round(5)
    with pytest.raises(Refusal, match=detail):
        network.invite("guest", name, **settings)
    assert network.play().scenario.events == ()


def test_the_run_waits_for_the_guest_that_the_scenario_names(tmp_path):
    network = Network(saturated(30, events=[JOIN]), tmp_path, guests=["x"])
    network.play_until(lambda director: director.channel.round == 9)
    assert (network.director.advance(), network.director.missing()) == (None, ["x"])
    with pytest.raises(Refusal, match='another "gamma"'):
        network.invite("guest", "x", gamma=0.3)
    network.invite("first", "x", gamma=0.2)
    network.director.lose("first")
    network.invite("second", "x")
    run = network.play()
    assert [(event.round, event.name) for event in run.scenario.events] == [(9, "x")]


def test_a_name_is_free_again_once_its_node_has_gone_for_good(tmp_path):
    table = saturated(30, events=[{"round": 5, "leave": "c"}])
    network = Network(table, tmp_path, processes=1)
    network.play_until_round(7)
    network.invite("guest", "c", gamma=0.5)
    assert [event.kind for event in network.play().scenario.events] == ["leave", "join"]


@pytest.mark.parametrize("placed", [True, False])
@pytest.mark.parametrize(
    ("more", "feature"),
    [
        ({"events": [JOIN], "record_packets": True}, "packets"),
        ({"events": [{"time": 5, "join": {"name": "x", "gamma": 1, "airtime": PARETO}}]}, "pareto"),
        ({"events": [JOIN, {"time": 50, "set": {"name": "x", "arrivals": PERIODIC}}]}, "arrivals"),
    ],
)
def test_a_process_that_lacks_a_feature_is_refused_with_the_reason(tmp_path, placed, more, feature):
    scenario = resolve(saturated(**more), "test")
    director = Director(scenario, {"x": "peer"} if placed else {}, Recorder(tmp_path, scenario, ""))
    with pytest.raises(Refusal, match=f'needs the feature "{feature}"') as refusal:
        director.receive("peer", Hello(PROTOCOL, "x"))
    assert (refusal.value.kind, director.peers.heard()) == ("protocol", [])
    director.receive("peer", Hello(PROTOCOL, "x", features=[feature]))
    assert director.peers.is_heard("x")
    director.recorder.close()


def test_a_released_node_is_asked_only_for_what_its_own_node_needs(tmp_path):
    table = saturated(duration=50, events=[{"time": 5, "set": {"name": "a", "gamma": 1}}])
    table["nodes"][1]["airtime"] = PARETO
    director = Network(table, tmp_path, guests=["a"]).director
    director.receive("old", Hello(PROTOCOL, "a"))
    with pytest.raises(Refusal, match="pareto"):
        director.receive("other", Hello(PROTOCOL, "z", {"gamma": 1, "airtime": PARETO}))
    assert not director.peers.applicants
    director.recorder.close()


def test_a_guest_cannot_take_a_name_that_has_plans_but_no_join(tmp_path):
    network = Network(
        saturated(30, events=[JOIN, {"round": 20, "leave": "x"}]), tmp_path, guests="x"
    )
    network.director.schedule.take(4, 0)
    with pytest.raises(Refusal, match="already in use"):
        network.invite("guest", "x", gamma=0.1)
    network.director.recorder.close()
