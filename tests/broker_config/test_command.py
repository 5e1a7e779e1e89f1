"""`csmanet broker`."""

import os
import re
import shlex
import signal
import socket
import stat
import subprocess
import sys
from contextlib import contextmanager

import msgspec
import pytest

from csma_core.errors import CsmanetWarning, InputError
from csma_core.protocol.connection import Connection
from csmanet.cli.broker import broker
from tests.support.broker_clients import Client, RefusedError, assert_carries_a_broadcast
from tests.support.mosquitto import BROKERS, needs_mosquitto

# A suite run in the background inherits a SIGINT that is ignored.
MAIN = (
    "import signal, csmanet.cli; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "csmanet.cli.main()"
)
COMMAND = [sys.executable, "-c", MAIN, "broker"]


@contextmanager
def running(command, last_line):
    """The process, and what it printed up to the line that ends in `last_line`."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            output = ""
            while not output.endswith(f"{last_line}\n"):
                line = process.stdout.readline()
                assert line, output
                output += line
            yield process, output
        finally:
            process.kill()


def serving(*arguments):
    return running([*COMMAND, *map(str, arguments)], "Ctrl-C stops it.")


def read(folder, login):
    return msgspec.json.decode((folder / f"{login}.json").read_bytes(), type=Connection)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("kind", BROKERS)
@pytest.mark.long
def test_it_serves_until_stopped_and_comes_back_the_same(kind, tmp_path):
    out, seen = tmp_path / "lab", []
    for stop, options in [(signal.SIGTERM, ["--guests", 2]), (signal.SIGINT, [])]:
        with serving("--out", out, "--kind", kind, *options) as (process, output):
            medium, guest = read(out, "medium"), read(out, "guest-2")
            assert medium.host == "127.0.0.1"
            assert medium.url in output
            assert f"csmanet node {out}/guest-1.json" in output
            assert medium.password not in output
            assert_carries_a_broadcast(medium, guest)
            process.send_signal(stop)
            assert process.wait() == 0
        with pytest.raises(ConnectionRefusedError):
            Client(guest)
        seen.append(contents(out))
    assert seen[0] == seen[1]
    assert sorted(seen[0]) == ["guest-1.json", "guest-2.json", "medium.json"]
    assert {stat.S_IMODE(path.stat().st_mode) for path in out.iterdir()} == {0o600}


def test_it_says_so_when_the_broker_dies(tmp_path):
    with serving("--out", tmp_path) as (process, output):
        os.kill(int(re.search(r"pid (\d+)", output)[1]), signal.SIGKILL)
        assert "process ended" in process.stdout.read()
        assert process.wait() == 1


@needs_mosquitto
def test_the_written_files_run_mosquitto_without_a_guest_whose_file_was_removed(tmp_path, capsys):
    broker(tmp_path, write_only=True)
    removed = read(tmp_path, "guest-3")
    (tmp_path / "guest-3.json").unlink()
    broker(tmp_path, write_only=True)
    with running(shlex.split(capsys.readouterr().out.splitlines()[1]), " running"):
        assert_carries_a_broadcast(read(tmp_path, "medium"), read(tmp_path, "guest-4"))
        with pytest.raises(RefusedError):
            Client(removed)


def test_more_guests_are_added_to_those_there(tmp_path):
    broker(tmp_path, guests=1, write_only=True)
    first = read(tmp_path, "guest-1")
    broker(tmp_path, guests=2, write_only=True)
    assert read(tmp_path, "guest-1") == first
    assert read(tmp_path, "guest-2").port == first.port


def test_the_files_of_another_broker_are_kept(tmp_path):
    broker(tmp_path, port=1883, write_only=True)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"at mqtt://127.0.0.1:1883, not for mqtt://.*:1884"):
        broker(tmp_path, port=1884, write_only=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["medium.json", "guest-7.json", "mosquitto.conf", "passwords"])
def test_a_users_own_file_is_kept(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name}: .* did not write this file"):
        broker(tmp_path, write_only=True)
    assert contents(tmp_path) == {name: b"mine"}


def test_listening_beyond_loopback_without_tls_warns(tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "localhost")
    with pytest.warns(CsmanetWarning, match="0.0.0.0 without TLS"):
        broker(tmp_path, listen="0.0.0.0", port=1883, write_only=True)
    assert "listener 1883 0.0.0.0\n" in (tmp_path / "mosquitto.conf").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"guests": 0}, "at least 1"), ({"kind": "embedded"}, "cannot take --kind embedded")],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        broker(tmp_path, write_only=True, **options)
