"""Nodes that are started by hand."""

import json
import secrets
import signal
import subprocess

import pytest
from paho.mqtt.publish import multiple

from csma_core.protocol.messages import encode
from csma_core.protocol.parts import Busy, Part, Receipt
from csmanet.inputs.bundled import example_path
from tests.support.certificates import tls_files
from tests.support.commands import csmanet, until, write_json
from tests.support.live import foreign_node, happenings, stopped
from tests.support.mosquitto import BROKERS
from tests.support.networks import saturated, with_traffic
from tests.support.runs import digest, played, replayed_digest


@pytest.mark.long
def test_guests_come_and_go_and_the_run_replays(emulate, start, tmp_path):
    run = emulate(saturated(None))
    run.go_on(1)
    own = {"algorithm": {"kind": f"{example_path('averaging.py')}:Averaging"}}
    config = write_json(tmp_path / "node.json", with_traffic("", 0.1) | own)
    first = start("node", run.folder, "--name", "gäst 1/#", "--gamma", "1/10")
    run.wait_for(lambda state: "gäst 1/#" in state.p)
    second = start("node", run.folder, "--name", "own", "--config", config)
    run.wait_for(lambda state: "own" in state.p)
    assert run.pids()["own"] == second.process.pid
    assert (
        "already in use"
        in csmanet("node", run.folder, "--name", "a", "--gamma", 1, status=2).stderr
    )

    first.signal(signal.SIGINT)
    first.end()
    run.go_on(100)
    summary = stopped(run)
    second.end()
    assert happenings(summary) == [("join", "gäst 1/#"), ("join", "own"), ("leave", "gäst 1/#")]
    assert summary["refused"]["name"] >= 1
    assert replayed_digest(run.folder, tmp_path / "replay") == summary["digest"]
    assert "has ended" in csmanet("node", run.folder, "--name", "late", status=2).stderr


def test_a_node_written_from_the_protocol_page_takes_part(emulate, tmp_path):
    run = emulate(saturated(None))
    run.go_on(1)
    with foreign_node(run.folder, "x", 0.2) as node:
        run.wait_for(lambda state: "x" in state.p)
        run.go_on(1000)
        summary = stopped(run)
        assert node.communicate(timeout=60)[0].strip() == "finished"
    assert happenings(summary) == [("join", "x")]
    assert summary["phases"][-1]["nodes"][-1]["share"] > 0
    assert replayed_digest(run.folder, tmp_path / "replay") == summary["digest"]


@pytest.mark.parametrize("broker", BROKERS)
@pytest.mark.long
def test_bad_messages_are_counted_and_the_run_goes_on(emulate, tmp_path, broker):
    run = emulate(saturated(None), "--broker", broker)
    run.go_on(1)
    login = json.loads((run.folder / "guests/guest-1.json").read_text())
    topic = f"csmanet/{login['run']}/from/{login['username']}/s"
    payloads = [
        b"\xff\x00",
        b"[" * 100_000,
        b'{"type": "answer", "step": 1, "p": [2], "ticket": 1}',
        b'{"type": "answer", "step": 1, "p": [0.5], "ticket": 1}',
        b'{"type": "bye", "error": "stop the run"}',
        b'{"type": "hello", "protocol": 2, "name": "new"}',
        encode(Part(1, 9, 0, b"not JSON!")),
        encode(Part(2, len(nested := encode(Receipt(1, 0))), 0, nested)),
        encode(Busy(10**9)),
        encode(Part(3, 2**20 + 1, 0, b" ")),
        b" " * (2**20 + 1),
    ]
    multiple(
        [(topic, payload, 1, False) for payload in payloads],
        login["host"],
        login["port"],
        client_id=secrets.token_hex(8),
        auth={key: login[key] for key in ("username", "password")},
    )
    refused = run.wait_for(lambda state: state.refused.get("oversized") == 2).refused
    assert (refused["malformed"], refused["protocol"]) == (5, 1)
    assert refused["stale"] >= 2
    run.go_on(100)
    summary = stopped(run)
    assert summary["digest"] == digest(played(saturated(summary["rounds"]), tmp_path / "calm"))


@pytest.mark.long
def test_credentials_stay_in_their_private_files(emulate):
    run = emulate(saturated(None))
    run.go_on(1)
    files = list((run.folder / "guests").iterdir())
    assert len(files) == 8
    assert {file.stat().st_mode & 0o077 for file in (*files, files[0].parent)} == {0}
    passwords = [json.loads(file.read_text())["password"] for file in files]
    commands = subprocess.check_output(["ps", "-ww", "-eo", "args"], text=True)
    stopped(run)
    csmanet("report", run.folder)
    kept = [file.read_bytes() for file in run.folder.rglob("*") if file.is_file()]
    for text in (commands.encode(), run.stderr.encode(), *kept):
        assert not any(password.encode() in text for password in passwords)


@pytest.mark.parametrize("broker", BROKERS)
@pytest.mark.long
def test_every_part_placed_by_hand_over_tls(emulate, start, tmp_path, broker):
    hub = tmp_path / "hub"
    tls = [f"--{option}={path}" for option, path in tls_files(tmp_path).items()]
    serving = start("broker", "--out", hub, "--kind", broker, *tls)
    url = until(lambda: next((w for w in serving.output.split() if w.startswith("mqtts://")), None))

    table = saturated(300, events=[{"round": 100, "join": {"name": "d", "gamma": 0.1}}])
    run = emulate(table, "--broker", hub / "medium.json", verb="medium")
    assert run.wait_for(lambda state: state.waiting_for).waiting_for == ["a", "b", "c"]
    wrong = csmanet("node", run.folder, "--name", "a", "--gamma", 0.5, status=2)
    assert 'gives node "a" another "gamma"' in wrong.stderr
    nodes = [start("node", hub / f"guest-{i}.json", "--name", n) for i, n in enumerate("abc", 1)]
    run.wait_for(lambda state: state.waiting_for == ["d"])
    nodes.append(start("node", run.folder / "guests/guest-4.json", "--name", "d", "--gamma", 0.1))
    assert run.end()["digest"] == digest(played(table, tmp_path / "local", "local"))
    for node in nodes:
        node.end()

    untrusting = emulate(table, "--broker", url.rstrip(".,"))
    untrusting.end(1)
    assert "cannot be trusted" in untrusting.stderr
