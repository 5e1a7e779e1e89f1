"""The slotted channel and the hearing graph, with real processes."""

import os
import signal

import pytest

from tests.support.live import foreign_node, happenings, stopped
from tests.support.networks import saturated, with_traffic
from tests.support.runs import replayed_digest

pytestmark = pytest.mark.long

SLOTTED = saturated(
    None,
    medium={"slot": 0.25, "collision_time": 1.5, "overhead": 0.2},
    nodes=[
        {"name": "a", "gamma": 0.1},
        with_traffic("b", 0.1, algorithm={"kind": "dcf"}, when_empty="silent", buffer=5),
        {"name": "c", "algorithm": {"kind": "dcf", "attempts": 2}},
        {"name": "d", "algorithm": {"kind": "idle-sense"}},
    ],
)
GRAPH = saturated(
    None,
    medium={"links": [["a", "b"], ["b", "c"], ["c", "d"]], "spoils": [["c", "a"]]},
    algorithm={"kind": "fixed"},
    nodes=[
        {"name": "a", "p": 0.5},
        with_traffic("b", 0.1, p=1, discipline="gated", buffer=5),
        {"name": "c", "p": 0.5},
        {"name": "d", "algorithm": {"kind": "target-share"}, "target": 0.3},
    ],
)


@pytest.mark.parametrize(
    ("table", "own", "feature"),
    [(SLOTTED, "gamma = 0.1", "slots"), (GRAPH, 'p = 0.3\nhears = ["a", "d"]', "graph")],
    ids=["slotted", "graph"],
)
def test_a_run_with_a_guest_and_a_killed_process_replays(
    emulate, start, tmp_path, table, own, feature
):
    run = emulate(table)
    run.go_on(300)
    with foreign_node(run.folder, "old", 0.2) as node:
        told = node.communicate(timeout=60)[0]
    assert told.startswith("refused")
    assert f'"{feature}"' in told

    (config := tmp_path / "guest.toml").write_text(own)
    guest = start("node", run.folder, "--name", "guest", "--config", config)
    run.wait_for(lambda state: "guest" in state.p)
    run.go_on(300)
    os.kill(run.pids()["c"], signal.SIGKILL)
    run.wait_for(lambda state: "c" not in state.p)
    run.go_on(300)
    summary = stopped(run)
    guest.end()
    assert happenings(summary) == [("join", "guest"), ("lost", "c")]
    assert summary["refused"].keys() <= {"protocol", "stale"}
    assert replayed_digest(run.folder, tmp_path / "replay") == summary["digest"]
