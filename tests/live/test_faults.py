"""Things going wrong with real processes."""

import os
import signal
import subprocess

import pytest

from broker_config.broker import Broker
from csma_core.run_folder.folder import open_run
from csma_core.run_folder.state import read_state
from csmanet.result import conclude
from tests.support.commands import COMMAND, csmanet, is_alive, skip_unless_in_ci, until
from tests.support.mosquitto import BROKERS
from tests.support.networks import saturated, with_traffic
from tests.support.open_broker import free_port
from tests.support.runs import digest, played, replayed_digest

pytestmark = pytest.mark.long

PROMISED_SECONDS = 15


def exported_rounds(folder):
    return [int(line.split(",")[0]) for line in csmanet("export", folder).stdout.splitlines()[1:]]


def errors(command):
    return [line for line in command.stderr.splitlines() if line.startswith("csmanet:")]


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_node_is_lost_and_the_others_converge_again(emulate, tmp_path, blow):
    table = saturated(None)
    table["nodes"][2] = with_traffic("c", 0.1, gamma=0.075)
    run = emulate(table, "--timeout", 4)
    run.go_on(500)
    pid = run.pids()["c"]
    os.kill(pid, blow)
    run.wait_for(lambda state: "c" not in state.p)
    if blow == signal.SIGSTOP:
        os.kill(pid, signal.SIGCONT)
    until(lambda: not is_alive(pid))
    run.go_on(4000)
    run.signal(signal.SIGINT)
    summary = run.end(130)

    assert [(event["kind"], event["name"]) for event in summary["events"]] == [("lost", "c")]
    assert [node["partial"] for node in summary["nodes"]] == [False, False, True]
    # Six predicted standard deviations, since the round of the loss is not seeded.
    assert summary["phases"][-1]["nodes"][0]["p_mean"] == pytest.approx(0.5729, abs=0.09)
    assert replayed_digest(run.folder, tmp_path / "replay") == summary["digest"]


@pytest.mark.parametrize("broker", BROKERS)
def test_a_killed_broker_is_restarted_and_changes_nothing(emulate, tmp_path, broker):
    run = emulate(saturated(None), "--broker", broker)
    run.go_on(100)
    os.kill(first := run.pids()["broker"], signal.SIGKILL)
    until(lambda: run.pids()["broker"] != first)
    run.go_on(2000)
    run.signal(signal.SIGINT)
    summary = run.end(130)
    assert summary["events"] == []
    assert summary["digest"] == digest(played(saturated(summary["rounds"]), tmp_path / "calm"))


@pytest.mark.parametrize(
    "victims",
    [["medium"], ["launcher"], ["launcher", "medium"]],
    ids=str,
)
def test_nothing_outlives_a_sigkill_and_the_folder_opens(emulate, start, tmp_path, victims):
    run = emulate(saturated(10**9))
    run.go_on(100)
    guest = start("node", run.folder, "--name", "guest", "--gamma", 0.1)
    run.wait_for(lambda state: "guest" in state.p)
    pids = run.pids() | {"launcher": run.process.pid}
    seen = run.go_on(100).round
    for victim in victims:
        os.kill(pids[victim], signal.SIGKILL)
    del pids["launcher"]
    until(lambda: not any(map(is_alive, pids.values())), PROMISED_SECONDS)
    if victims == ["medium"]:
        assert run.end(1)["status"] == "failed"
        assert errors(run) == ["csmanet: the medium process was killed by signal 9"]
        guest.end(1)

    rounds = exported_rounds(run.folder)
    assert rounds[:seen] == list(range(1, seen + 1))
    if "launcher" in victims:
        csmanet("report", run.folder)
        assert (run.folder / "report.html").exists()
    else:
        conclude(run.folder, report=False)
    assert (run.folder / "trace.parquet").exists()
    assert not (run.folder / "guests").exists()
    state = read_state(run.folder)
    assert state.status != "running"
    assert state.round >= seen
    assert replayed_digest(run.folder, tmp_path / "replay") == digest(open_run(run.folder))


@pytest.mark.parametrize(
    ("engine", "number"),
    [("mqtt", signal.SIGTERM), ("local", signal.SIGINT), ("fast", signal.SIGINT)],
)
def test_an_interrupted_run_is_saved_and_marked(emulate, tmp_path, engine, number):
    late = [{"round": 10**12, "leave": "a"}]
    run = emulate(saturated(10**13, events=late), "--engine", engine)
    run.go_on(1)
    run.signal(number)
    summary = run.end(130)
    assert (summary["status"], summary["events"]) == ("interrupted", [])
    assert summary["digest"] == digest(played(saturated(summary["rounds"]), tmp_path / "calm"))


def test_a_frozen_medium_ends_the_run_and_the_folder_opens(emulate):
    run = emulate(saturated(None), "--timeout", 2)
    run.go_on(1)
    pids = run.pids()
    os.kill(pids["medium"], signal.SIGSTOP)
    assert "the medium process stands still" in run.end(1)["error"]
    assert not any(map(is_alive, pids.values()))
    assert exported_rounds(run.folder)[0] == 1


def test_a_second_ctrl_c_ends_a_run_that_cannot_stop(emulate):
    run = emulate(saturated(None))
    run.go_on(1)
    pids = run.pids()
    os.kill(pids["medium"], signal.SIGSTOP)
    until(lambda: run.signal(signal.SIGINT) or run.process.poll() is not None)
    assert run.process.returncode in (130, -signal.SIGINT)
    until(lambda: not any(map(is_alive, pids.values())), PROMISED_SECONDS)
    assert exported_rounds(run.folder)[0] == 1


@pytest.mark.parametrize("engine", ["mqtt", "local"])
def test_a_full_disk_gives_one_message_and_leaves_the_trace_readable(tmp_path, engine):
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        skip_unless_in_ci("a small file system cannot be mounted here")
    (tmp_path / "small").mkdir()
    script = (
        'mount -t tmpfs -o size=400k tmpfs small && "$@" --out small/run; status=$?; '
        "cp -r small/run kept; exit $status"
    )
    command = [*COMMAND, "run", "live", "--engine", engine]
    done = subprocess.run(
        ["unshare", "-rm", "sh", "-c", script, "sh", *command],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 1
    assert len(errors(done)) == 1
    assert "No space left on device" in errors(done)[0]
    assert "Traceback" not in done.stderr
    assert exported_rounds(tmp_path / "kept")[:10] == list(range(1, 11))


def test_an_unreachable_broker_gives_one_message(emulate):
    url = f"mqtt://127.0.0.1:{free_port()}"
    run = emulate(saturated(), "--broker", url)
    run.end(1)
    assert len(errors(run)) == 1
    assert f"the broker at {url} is unreachable" in errors(run)[0]
    assert not run.folder.exists()


@pytest.mark.parametrize("kind", BROKERS)
def test_a_refused_login_gives_one_message(emulate, monkeypatch, kind):
    monkeypatch.setenv("CSMANET_USERNAME", "medium")
    monkeypatch.setenv("CSMANET_PASSWORD", "not-the-password")
    with Broker(kind, []) as broker:
        run = emulate(saturated(), "--broker", broker.connection("medium").url)
        run.end(1)
    assert len(errors(run)) == 1
    assert 'refused the login "medium"' in errors(run)[0]
    assert "not-the-password" not in run.stderr
