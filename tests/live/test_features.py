"""Time, arrival processes and packet rows over MQTT, also beside a node of protocol 1."""

import pytest

from csma_core.config.scenario import resolve
from csma_core.run_folder.folder import open_run
from csmanet.engines.dispatch import play
from tests.support.live import foreign_node, happenings, on_mqtt, stopped
from tests.support.mosquitto import needs_mosquitto
from tests.support.networks import EXPONENTIAL, saturated
from tests.support.open_broker import open_broker
from tests.support.runs import digest, replayed_digest

PARETO = {"kind": "pareto", "mean": 8, "shape": 2.5}
PERIODIC = {"kind": "periodic", "period": 9, "jitter": 1}


def every_feature(folder):
    """The file alone is larger than one message, and so are the rows of its burst at time 300."""
    times = [*range(0, 300, 7), *[300] * 4000, *range(301, 900, 11)]
    (file := folder / "arrivals.csv").write_text(
        "time,size\n" + "".join(f"{time},{60 + time % 90}\n" for time in times)
    )
    arrivals = {
        "periodic": PERIODIC,
        "renewal": {"kind": "renewal", "gap": PARETO, "batch": 2},
        "on-off": {"kind": "on-off", "rate": 0.5, "on": 4, "off": EXPONENTIAL | {"mean": 20}},
    }
    nodes = [{"name": name, "arrivals": each, "packet_size": 80} for name, each in arrivals.items()]
    nodes[0]["when_empty"] = "silent"
    listed = {"kind": "file", "path": str(file)}
    return {
        "seed": 3,
        "duration": 900.0,
        "record_packets": True,
        "medium": {"bitrate": 1000},
        "algorithm": {"step": 0.0005},
        "nodes": [
            *nodes,
            {"name": "file", "arrivals": listed, "buffer": 5, "gamma": 0.3},
            {"name": "group", "count": 2, "gamma": 0.05, "packet_size": 100},
        ],
        "events": [
            {"time": 200.5, "set": {"name": "renewal", "arrivals": PERIODIC}},
            {"time": 400, "leave": "group"},
            {"time": 500, "join": {"name": "late", "arrival_rate": 0.1, "packet_size": 50}},
            {"time": 700, "leave": "on-off"},
        ],
    }


def assert_same_as_local(table, run, folder):
    folder.mkdir()
    play(resolve(table, "test"), folder, "local")
    local = open_run(folder)
    assert (run.state.status, digest(run)) == ("complete", digest(local))
    assert run.slices[-1].end_time == local.slices[-1].end_time >= 900
    assert run.scenario.events == local.scenario.events
    order = [(key, "ascending") for key in ("arrival", "start", "size")]
    rows, expected = (each.packets().sort_by(order).to_pylist() for each in (run, local))
    assert {row["outcome"] for row in expected} >= {"sent", "dropped"}
    assert len({row["node"] for row in expected}) == 7
    assert rows == expected


@pytest.mark.parametrize(
    ("broker", "processes"), [("auto", 2), pytest.param("embedded", 7, marks=pytest.mark.long)]
)
def test_every_feature_gives_the_digest_and_the_rows_of_local(tmp_path, broker, processes):
    table = every_feature(tmp_path)
    run = on_mqtt(table, tmp_path / "real", broker=broker, processes=processes)
    assert_same_as_local(table, run, tmp_path / "local")


@needs_mosquitto
@pytest.mark.long
def test_files_and_rows_fit_a_small_packet_limit(tmp_path):
    table = every_feature(tmp_path)
    with open_broker(tmp_path, "max_packet_size 4096") as url:
        run = on_mqtt(table, tmp_path / "real", broker=url, processes=2)
    assert_same_as_local(table, run, tmp_path / "local")


@pytest.mark.long
def test_a_node_of_protocol_1_plays_beside_new_traffic_and_timed_events(emulate, tmp_path):
    nodes = [{"name": "a", "arrivals": PERIODIC, "service": 1}, {"name": "b", "gamma": 0.1}]
    events = [{"time": 5.5, "leave": "b"}]
    run = emulate(saturated(None, duration=1e15, nodes=nodes, events=events), "--processes", 1)
    run.wait_for(lambda state: state.round and "b" not in state.p)
    with foreign_node(run.folder, "x", 0.2) as node:
        run.wait_for(lambda state: "x" in state.p)
        run.go_on(500)
        summary = stopped(run)
        assert node.communicate(timeout=60)[0].strip() == "finished"
    assert happenings(summary) == [("leave", "b"), ("join", "x")]
    assert summary["phases"][-1]["nodes"][-1]["share"] > 0
    assert replayed_digest(run.folder, tmp_path / "replay") == summary["digest"]


@pytest.mark.parametrize(
    ("keys", "top", "feature"),
    [
        ({}, {"record_packets": True}, "packets"),
        ({"airtime": PARETO}, {}, "pareto"),
        ({"arrivals": PERIODIC, "service": 1}, {}, "arrivals"),
    ],
)
@needs_mosquitto
@pytest.mark.long
def test_a_node_of_protocol_1_is_refused_with_the_reason(
    emulate, start, tmp_path, keys, top, feature
):
    table = saturated(50, nodes=[{"name": "x", "gamma": 0.2} | keys], **top)
    with open_broker(tmp_path) as url:
        run = emulate(table, "--broker", url, verb="medium")
        run.wait_for(lambda state: state.waiting_for)
        with foreign_node(run.folder, "x", 0.2) as node:
            told = node.communicate(timeout=60)[0]
        assert told.startswith("refused")
        assert f'"{feature}"' in told
        start("node", run.folder, "--name", "x").end()
        assert run.end()["status"] == "complete"
