"""`csmanet watch`, `set`, `leave` and `stop`."""

import json
import re
import signal
import sys
from urllib.request import ProxyHandler, build_opener

import msgspec
import pytest
from typer.testing import CliRunner
from websockets.exceptions import InvalidStatus

from csma_core.errors import InputError
from csma_core.protocol.connection import Connection, Topics, topic_level
from csma_core.run_folder.folder import open_run
from csmanet.cli import app
from csmanet.viewer import launch
from tests.support.broker_clients import Client
from tests.support.commands import Emulation, csmanet, until
from tests.support.viewer import TWO, client, finished, running, serving, socket_to


def call(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_a_run_is_steered_from_a_terminal(tmp_path):
    with running(TWO, tmp_path / "run") as folder:
        for arguments, words in [
            (("set", folder, "a"), "say what to change"),
            (("set", folder, "a", "--gamma", "0"), "gamma: must be greater than 0"),
            (("set", folder, "a", "--p", "0.5"), "sets its own p"),
            (("leave", folder, "z"), 'no node named "z"'),
            (("stop", tmp_path), "is not a run folder"),
            (("watch", tmp_path / "none"), "there is no such folder"),
        ]:
            with pytest.raises(InputError, match=words):
                call(*arguments)
        assert '"a"' in call("set", folder, "a", "--gamma", "1/5")
        assert '"b" left' in call("leave", folder, "b")
        call("stop", folder)
        until(lambda: not (folder / "run.lock").exists())
    changed, left = open_run(folder).scenario.events
    assert (changed.set.gamma, left.leave) == (0.2, "b")
    with pytest.raises(InputError, match="the run has ended"):
        call("stop", folder)


def test_a_missing_extra_is_named_before_anything_starts(tmp_path, monkeypatch):
    folder = finished(TWO | {"rounds": 10}, tmp_path / "run")
    monkeypatch.setattr(launch, "find_spec", lambda name: None)
    for arguments in (("watch", folder), ("run", "live", "--watch", "--out", tmp_path / "new")):
        with pytest.raises(InputError, match=re.escape('pip install ".[watch]"')):
            call(*arguments)
    assert not (tmp_path / "new").exists()


@pytest.mark.long
def test_a_short_run_waits_for_its_browser_which_gets_no_lasting_secret(tmp_path, monkeypatch):
    browser, told = tmp_path / "browser", tmp_path / "address"
    browser.write_text(
        f"#!{sys.executable}\nimport sys\nopen({str(told)!r}, 'w').write(sys.argv[1])"
    )
    browser.chmod(0o700)
    monkeypatch.setenv("BROWSER", str(browser))
    arguments = "run", "live", "--rounds", 100, "--engine", "local", "--watch"
    run = Emulation(arguments, tmp_path / "run")
    try:
        ticket = until(lambda: told.exists() and told.read_text())
        until(lambda: '"digest"' in run.output or (run.folder / "summary.json").exists())
        with build_opener(ProxyHandler({})).open(ticket) as response:
            assert ticket != response.url and f"watch it at {response.url}\n" in run.stderr
        with client(response.url) as page:
            assert page.frame(lambda frame: frame["final"])["round"] == 100
            assert run.end(0)["rounds"] == 100
    finally:
        run.process.kill()


@pytest.mark.long
def test_a_nodes_login_cannot_steer(tmp_path):
    run = Emulation(["run", "live", "--pace", 0.001, "--broker", "embedded"], tmp_path / "run")
    try:
        run.go_on(1)
        file = run.folder / "guests/guest-1.json"
        login = msgspec.json.decode(file.read_bytes(), type=Connection)
        with serving(run.folder) as viewer, pytest.raises(InvalidStatus, match="403"):
            socket_to(viewer.url.replace(viewer.secret, login.password))
        assert "is not a run folder" in csmanet("stop", file, status=2).stderr
        requests = {"stop": True}, {"leave": "a"}, {"set": {"name": "a", "gamma": 1}}
        with Client(login) as guest:
            outbox = Topics(login.run).outbox(f"{topic_level(login.username)}/test")
            for request in requests:
                guest.publish(outbox, json.dumps(request))
            run.wait_for(lambda state: sum(state.refused.values()) >= len(requests))
        run.go_on(100)
        run.signal(signal.SIGINT)
        assert run.end(130)["events"] == []
    finally:
        run.process.kill()
