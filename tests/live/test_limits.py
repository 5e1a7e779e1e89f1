"""Brokers that are not ours, with their limits and habits, and steps that take long."""

import json
import os
import signal
from contextlib import contextmanager

import pytest

from broker_config.broker import Broker
from broker_config.credentials import write_connection
from csma_core.errors import CsmanetWarning
from csma_core.protocol.connection import parse_url
from tests.support.broker_clients import Client
from tests.support.live import foreign_node, happenings, on_mqtt
from tests.support.mosquitto import needs_mosquitto
from tests.support.networks import saturated, with_traffic
from tests.support.open_broker import open_broker
from tests.support.runs import digest, played


def tallies(run):
    return [each.tallies for each in run.slices]


@needs_mosquitto
@pytest.mark.parametrize(
    ("limit", "nodes", "rounds"),
    [(131_072, 700, 20), pytest.param(2000, 150, 100, marks=pytest.mark.long)],
)
def test_messages_fit_the_brokers_packet_limit_both_ways(tmp_path, limit, nodes, rounds):
    """The first pause is above the limit, and so is each answer with tallies."""
    entry = with_traffic("n" * 100, 0.5 / nodes, count=nodes)
    table = saturated(rounds, nodes=[entry])
    with open_broker(tmp_path, f"max_packet_size {limit}") as url:
        run = on_mqtt(table, tmp_path / "real", broker=url, processes=1)
    local = played(table, tmp_path / "local", "local")
    assert (run.state.status, digest(run)) == ("complete", digest(local))
    assert tallies(run) == tallies(local)


@contextmanager
def stalled_by_a_message_that_cannot_be_cut(emulate, tmp_path):
    """A node of protocol 1 is to get settings that the broker hangs up on, again and again."""
    law = {"kind": "empirical", "values": [1 + n / 7 for n in range(1000)]}
    table = saturated(100, nodes=[{"name": "x", "gamma": 0.1, "airtime": law}])
    with open_broker(tmp_path, "max_packet_size 5000") as url:
        run = emulate(table, "--broker", url, "--timeout", 2, verb="medium")
        run.wait_for(lambda state: state.waiting_for)
        with foreign_node(run.folder, "x", 0.1):
            run.wait_for(lambda state: len(state.processes) == 2)
            yield run


@needs_mosquitto
@pytest.mark.long
def test_a_link_that_keeps_breaking_fails_the_run_with_the_cause(emulate, tmp_path):
    with stalled_by_a_message_that_cannot_be_cut(emulate, tmp_path) as run:
        run.end(1)
    assert "the run got no further for 8.3 s" in run.stderr
    assert "max_packet_size" in run.stderr


@needs_mosquitto
@pytest.mark.long
def test_one_ctrl_c_ends_a_run_whose_link_keeps_breaking(emulate, tmp_path):
    with stalled_by_a_message_that_cannot_be_cut(emulate, tmp_path) as run:
        run.signal(signal.SIGINT)
        run.end(130)


def busy_for_long(rounds):
    """Each round, the node draws and drops five million packets."""
    node = {"name": "a", "p": 1, "arrival_rate": 5e5, "service": 1, "buffer": 10}
    return saturated(rounds, algorithm={"kind": "fixed"}, nodes=[node | {"discipline": "gated"}])


@pytest.mark.long
def test_a_node_that_is_only_busy_is_not_lost(tmp_path):
    run = on_mqtt(busy_for_long(1), tmp_path / "real", timeout=2)
    assert run.state.status == "complete"
    tally = run.slices[-1].tallies["a"]
    assert tally.served == 10
    assert tally.arrived == pytest.approx(5e5 * run.slices[-1].end_time, rel=0.01)


@pytest.mark.long
def test_a_node_that_freezes_while_busy_is_lost(emulate):
    run = emulate(busy_for_long(100), "--timeout", 2)
    run.wait_for(lambda state: "a" in state.p)
    os.kill(run.pids()["a"], signal.SIGSTOP)
    assert 'the process of "a" gave no answer for 2 s' in run.end(1)["error"]


@pytest.mark.long
def test_a_policy_in_an_endless_loop_is_lost(emulate, tmp_path):
    (tmp_path / "spin.py").write_text(
        "class Spin:\n"
        "    p = 0.5\n"
        "    def __init__(self, settings): pass\n"
        "    def observe(self, idle):\n"
        "        while True: pass\n"
    )
    table = saturated(50)
    table["nodes"][2]["algorithm"] = {"kind": "spin.py:Spin"}
    assert happenings(emulate(table, "--timeout", 3).end()) == [("lost", "c")]


def test_a_wrong_password_in_one_guest_file_is_named(tmp_path):
    with Broker("auto", ["guest-1", "guest-2"]) as broker:
        for login in ("medium", "guest-1", "guest-2"):
            write_connection(tmp_path / f"{login}.json", broker.connection(login))
        spoilt = json.loads((tmp_path / "guest-2.json").read_text()) | {"password": "wrong"}
        (tmp_path / "guest-2.json").write_text(json.dumps(spoilt))
        run = on_mqtt(saturated(), tmp_path / "run", broker=str(tmp_path), processes=2)
    assert run.state.status == "failed"
    assert 'refused the login "guest-2"' in run.state.error


@needs_mosquitto
@pytest.mark.long
def test_a_slow_broker_brings_a_hint_and_a_login_brings_no_dot_into_a_topic(tmp_path, monkeypatch):
    monkeypatch.setenv("CSMANET_USERNAME", "first.last")
    with open_broker(tmp_path, nodelay=False) as url, Client(parse_url(url)) as listener:
        listener.subscribe("csmanet/+/from/#")
        with pytest.warns(CsmanetWarning, match="set_tcp_nodelay true") as caught:
            run = on_mqtt(saturated(60), tmp_path / "run", broker=url, processes=2)
        assert listener.receive().topic.split("/")[3] == "first%2Elast"
    assert (run.state.status, len(caught)) == ("complete", 1)


@needs_mosquitto
@pytest.mark.long
@pytest.mark.filterwarnings("error::csma_core.errors.CsmanetWarning")
def test_a_run_that_is_slow_by_its_pace_brings_no_hint(tmp_path):
    with open_broker(tmp_path) as url:
        run = on_mqtt(saturated(40), tmp_path / "run", pace=0.02, broker=url, processes=1)
    assert run.slices[-1].seconds > 40 * 0.03
