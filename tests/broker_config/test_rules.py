"""The access rules on their own. test_access.py holds both brokers to them."""

import pytest

from broker_config import mosquitto
from broker_config.access import rights
from broker_config.credentials import password_fits, read_password_file, write_password_file
from broker_config.listener import Listener

LOGINS = ["medium", "a", "ab", "medium2"]
NODES = LOGINS[1:]


def allowed(action, topic):
    return [login for login in LOGINS if getattr(rights(login), action)(topic)]


@pytest.mark.parametrize(
    ("topic", "writers", "readers"),
    [
        ("csmanet/r/all", ["medium"], NODES),
        ("csmanet/r/to/a/1", ["medium"], ["a"]),
        ("csmanet/r/to/medium2/1", ["medium"], ["medium2"]),
        ("csmanet/r/from/ab/1", ["ab"], ["medium"]),
        ("csmanet/r/from/medium/1", [], ["medium"]),
        ("csmanet/r/all/more", [], []),
        ("csmanet/r/s/all", [], []),
        ("other/r/all", [], []),
        ("$SYS/broker/version", [], []),
    ],
)
def test_each_topic_has_its_writers_and_readers(topic, writers, readers):
    assert allowed("may_write", topic) == writers
    assert allowed("may_read", topic) == readers


@pytest.mark.parametrize(
    "topic",
    [
        "csmanet/+/all",
        "csmanet/#/all",
        "csmanet/r/to/#",
        "csmanet/r/from/a/+",
        "csmanet/r/from/a/#",
        "csmanet/r/from/a/x#",
        "csmanet/r+/from/a/1",
    ],
)
def test_nobody_publishes_on_a_wildcard(topic):
    assert allowed("may_write", topic) == []


def test_equal_passwords_get_different_hashes_that_fit_only_them(tmp_path):
    hashes = read_password_file(write_password_file(tmp_path, {"a": "word", "b": "word"}))
    assert hashes["a"] != hashes["b"]
    assert [password_fits(word, hashes["a"]) for word in ("word", "Word", "")] == [1, 0, 0]


@pytest.mark.parametrize(
    ("version", "library", "uses_plugins"),
    [
        ("2.0.22", "lib", False),
        ("2.1.0", "lib", True),
        ("2.10.3", "lib/x86_64-linux-gnu", True),
        ("3.0.0", "lib64", True),
        ("2.1.2", "elsewhere", False),
    ],
)
def test_mosquitto_gets_the_options_of_its_version(
    tmp_path, monkeypatch, version, library, uses_plugins
):
    program, out = tmp_path / "sbin/mosquitto", tmp_path / "out"
    for folder in (program.parent, tmp_path / library, out):
        folder.mkdir(parents=True)
    program.write_text(f"#!/bin/sh\necho 'mosquitto version {version}'\nexit 3\n")
    program.chmod(0o700)
    monkeypatch.setenv("PATH", str(program.parent))
    expected = ["allow_anonymous false"]
    for option, file in (("password_file", "passwords"), ("acl_file", "acl")):
        (plugin := tmp_path / library / f"mosquitto_{option}.so").touch()
        expected += [f"global_plugin {plugin}"] * uses_plugins
        expected += [f"{'plugin_opt_' * uses_plugins}{option} {out / file}"]
    listener = Listener("127.0.0.1", 1883, None, None, None)
    text = mosquitto.write_mosquitto_files(out, listener, {"medium": "word"}).read_text()
    assert "\n".join([*expected, "set_tcp_nodelay true"]) in text
