"""Starting, restarting and stopping a broker, and what is left afterwards."""

import errno
import os
import signal
import socket
import stat
import subprocess
import sys
import tempfile

import pytest

from broker_config import broker as broker_module
from broker_config.broker import Broker
from broker_config.listener import Listener
from csma_core.errors import CsmanetError, InputError
from tests.support.broker_clients import Client, assert_carries_a_broadcast, wait_until
from tests.support.mosquitto import BROKERS, needs_mosquitto


@pytest.fixture(autouse=True)
def secrets(tmp_path, monkeypatch):
    """Where brokers put their files. Every test must leave it empty."""
    folder = tmp_path / "with space"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    yield folder
    assert list(folder.iterdir()) == []


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server.getsockname()[1]


def exists(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def assert_works(broker):
    assert_carries_a_broadcast(broker.connection("medium"), broker.connection("a"))


@pytest.mark.parametrize("kind", BROKERS)
def test_a_killed_broker_comes_back_the_same_and_a_frozen_one_stops(kind):
    with Broker(kind, ["a"]) as broker:
        assert broker.kind == kind
        assert broker.alive()
        first_pid, before = broker.pid, broker.connection("a")
        with Client(before):
            os.kill(broker.pid, signal.SIGKILL)
            wait_until(lambda: not broker.alive())
        with pytest.raises(ConnectionRefusedError):
            Client(before)
        broker.restart()
        assert broker.alive()
        assert broker.connection("a") == before
        assert_works(broker)
        supervisor = os.getsid(broker.pid)
        assert supervisor != os.getsid(0)
        os.kill(broker.pid, signal.SIGSTOP)
        broker.stop()
        assert not any(map(exists, [first_pid, broker.pid, supervisor]))
        assert not broker.alive()


def test_a_broker_stops_though_its_supervisor_was_killed():
    with Broker("auto", []) as broker:
        os.kill(os.getsid(broker.pid), signal.SIGKILL)
    with pytest.raises(ConnectionRefusedError):
        Client(broker.connection("medium"))


@pytest.mark.parametrize("kind", BROKERS)
def test_a_broker_and_its_files_go_when_its_owner_is_killed(kind, secrets):
    script = (
        "from broker_config.broker import Broker\n"
        f"with Broker({kind!r}, []) as broker:\n"
        "    print(broker.pid, flush=True)\n"
        "    input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as owner:
        pid = int(owner.stdout.readline())
        assert any(secrets.iterdir())
        owner.kill()
    wait_until(lambda: not exists(pid) and not any(secrets.iterdir()))


@pytest.mark.parametrize("kind", BROKERS)
def test_files_are_private_and_hold_no_password(kind, secrets, tmp_path, monkeypatch):
    (tmp_path / "amqtt.py").write_text("raise SystemExit('imported from the working directory')")
    monkeypatch.chdir(tmp_path)
    with Broker(kind, ["a"]) as broker:
        paths = list(secrets.rglob("*"))
        assert {stat.S_IMODE(path.stat().st_mode) for path in paths} == {0o700, 0o600}
        text = "".join(path.read_text() for path in paths if path.is_file())
        for login in ("medium", "a"):
            assert f"{login}:" in text
            assert broker.connection(login).password not in text


@pytest.mark.parametrize("kind", BROKERS)
def test_another_port_is_tried_if_the_free_one_is_taken_meanwhile(kind, taken_port, monkeypatch):
    offers, free_port = [taken_port], Listener.free_port
    monkeypatch.setattr(
        Listener, "free_port", lambda *given: offers.pop() if offers else free_port(*given)
    )
    with Broker(kind, ["a"]) as broker:
        assert broker.connection("a").port != taken_port
        assert_works(broker)


@pytest.mark.parametrize("kind", BROKERS)
def test_a_port_in_use_is_named(kind, taken_port):
    message = f"port {taken_port} of 127.0.0.1: Address already in use"
    with pytest.raises(CsmanetError, match=message), Broker(kind, [], port=taken_port):
        pass


def test_without_mosquitto_auto_is_embedded(monkeypatch):
    monkeypatch.setattr(broker_module, "find_mosquitto", lambda: None)
    assert Broker("auto", []).kind == "embedded"
    with pytest.raises(CsmanetError, match="Mosquitto is not installed"):
        Broker("mosquitto", [])


@needs_mosquitto
def test_auto_finds_mosquitto():
    assert Broker("auto", []).kind == "mosquitto"


def test_a_broker_that_fails_is_quoted(tmp_path, monkeypatch):
    program = tmp_path / "mosquitto"
    program.write_text("#!/bin/sh\necho 'Error: Unknown configuration variable' >&2\nexit 3\n")
    program.chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(CsmanetError, match="said:\n  Error: Unknown conf"), Broker("auto", []):
        pass


def test_a_full_disk_is_named(monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tempfile, "mkstemp", full)
    with pytest.raises(CsmanetError, match="No space left on device"), Broker("auto", []):
        pass


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "rabbit"}, "unknown kind of broker 'rabbit'"),
        ({"logins": ["a/#"]}, "login 'a/#'"),
        ({"logins": ["a\n"]}, "use only letters"),
        ({"port": 70000}, "port 70000"),
        ({"host": "a..b"}, "not an address of this machine"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Broker(**{"kind": "embedded", "logins": [], **arguments})


@pytest.mark.parametrize(("name", "host"), [("localhost", "localhost"), ("a..b", "127.0.0.1")])
def test_clients_of_all_interfaces_get_a_host_that_leads_here(name, host, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: name)
    assert Broker("embedded", [], host="0.0.0.0").connection("medium").host == host


def test_an_ipv6_address_may_stand_in_brackets():
    try:
        plain = Listener("::1", 1883, None, None, None)
    except InputError:
        pytest.skip("this machine has no IPv6")
    assert Listener("[::1]", 1883, None, None, None).url == plain.url == "mqtt://[::1]:1883"


def test_the_owner_does_not_import_amqtt():
    script = "import sys, broker_config.broker; print({'amqtt', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
