import warnings

import pytest

from csmanet.sweeps.runner import sweep

pytestmark = pytest.mark.usefixtures("no_plots", "jobs_done")
PLAIN = {"name": "a", "gamma": 0.1}
OWN_M = PLAIN | {"algorithm": {"M": 5}}
FIXED = {"name": "a", "p": 0.5, "algorithm": {"kind": "fixed"}}
TRAFFIC = PLAIN | {"arrival_rate": 0.1, "service": 1}


def said(tmp_path, grid, nodes, **keys):
    """The warnings that something changes nothing."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        sweep({"scenario": {"rounds": 100, "nodes": nodes} | keys, "grid": grid}, tmp_path)
    return [str(one.message) for one in caught if "changes nothing" in str(one.message)]


@pytest.mark.parametrize(
    ("grid", "node", "key"),
    [
        ({"algorithm.M": [10, 20]}, OWN_M, "algorithm.M"),
        ({"algorithm.M": [10]}, OWN_M, "algorithm.M"),
        ({"algorithm.M": [5, 10]}, OWN_M, "algorithm.M"),
        ({"algorithm.step": [0.1, 0.2]}, FIXED, "algorithm.step"),
        ({"algorithm.M, rounds": [[10, 50], [20, 60]]}, OWN_M, "algorithm.M"),
        ({"nodes.*.gamma": [0.2, 0.3], "nodes.a.gamma": [0.4]}, PLAIN, "nodes.*.gamma"),
        ({"nodes.a.p": [0.2, 0.3]}, PLAIN, '"p"'),
        ({"duration": [1e6, 2e6]}, PLAIN, "duration"),
        ({"nodes.a.buffer": [1000, 2000]}, TRAFFIC, "nodes.a.buffer"),
    ],
)
def test_a_key_that_changes_nothing_is_named_once(tmp_path, grid, node, key):
    (message,) = said(tmp_path, grid, [node])
    assert key in message


def test_a_key_of_an_event_that_is_never_reached(tmp_path):
    events = [{"round": 500, "join": {"name": "b", "gamma": 0.1}}]
    (message,) = said(tmp_path, {"nodes.b.gamma": [0.1, 0.2]}, [PLAIN], events=events)
    assert "nodes.b.gamma" in message


def test_a_large_grid_is_judged_by_its_results(tmp_path, monkeypatch):
    monkeypatch.setattr("csmanet.sweeps.effects._MOST_POINTS", 1)
    (message,) = said(tmp_path, {"nodes.*.gamma": [0.2, 0.3], "nodes.a.gamma": [0.4, 1]}, [PLAIN])
    assert '"nodes.*.gamma" changes nothing: all its values gave one result' in message


@pytest.mark.parametrize(
    ("grid", "nodes"),
    [
        ({"algorithm.M": [10, 20]}, [OWN_M, PLAIN | {"name": "b"}]),
        ({"algorithm.M": [35], "rounds": [100], "nodes.a.gamma": [0.1]}, [PLAIN]),
        ({"algorithm.M": [10, 20], "algorithm.kind": ["fixed", "adaptive"]}, [PLAIN | {"p": 0.5}]),
        ({"warmup": [0, 50]}, [TRAFFIC]),
    ],
)
def test_a_key_that_matters_somewhere_is_not(tmp_path, grid, nodes):
    assert said(tmp_path, grid, nodes) == []
