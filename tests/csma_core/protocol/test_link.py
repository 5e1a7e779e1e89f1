"""The link on both brokers, with and without TLS, over a bad network."""

import asyncio
import random
import socket
import time

import pytest
from msgspec.structs import replace

from broker_config.broker import Broker
from csma_core.errors import CsmanetError
from csma_core.protocol import link as link_module
from csma_core.protocol.link import Link, run_loop
from tests.support.broker_clients import Client
from tests.support.certificates import tls_files
from tests.support.flaky_proxy import FlakyProxy
from tests.support.mosquitto import BROKERS

ALL, ANSWERS = "csmanet/r/all", "csmanet/r/from/a/1"


@pytest.fixture(scope="module", params=BROKERS)
def kind(request):
    return request.param


@pytest.fixture(scope="module", params=["plain", "tls"])
def broker(request, kind, tmp_path_factory):
    tls = tls_files(tmp_path_factory.mktemp("tls")) if request.param == "tls" else {}
    with Broker(kind, ["a"], **tls) as running:
        yield running


@pytest.fixture
def medium(broker):
    """paho-mqtt at the other end, which returns each answer as a broadcast."""
    with Client(broker.connection("medium")) as client:
        client.subscribe(ANSWERS)
        client.paho.on_message = lambda _, __, message: client.publish(ALL, message.payload)
        yield client


def serve(connection, on_message, on_tick, first=lambda link: None):
    async def main():
        async with asyncio.timeout(120), Link(connection, [ALL]) as link:
            first(link)
            await link.serve(lambda _, m: on_message(link, m), lambda _: on_tick(link), 0.01)
            return link

    return run_loop(main())


def echoed(connection, payloads):
    got = []

    def on_message(link, payload):
        got.append(payload)
        if len(got) == len(payloads):
            link.stop()

    def first(link):
        link._stream._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**16)
        for payload in payloads:
            link.send(ANSWERS, payload)

    assert serve(connection, on_message, lambda link: None, first).breaks == 0
    return got


def test_messages_survive_a_stream_that_comes_byte_by_byte(broker, medium):
    payloads = [random.Random(size).randbytes(size) for size in (0, 1, 107, 108, 500)]
    with FlakyProxy(broker.listener.port, chunk=1) as proxy:
        assert echoed(proxy.before(broker.connection("a")), payloads) == payloads


def test_messages_larger_than_the_sockets_buffer_keep_their_order(broker, medium):
    payloads = [random.Random(size).randbytes(size) for size in (5, 3 * 2**20, 6, 2**17, 7)]
    arrived_intact = echoed(broker.connection("a"), payloads) == payloads
    assert arrived_intact


def test_a_message_right_behind_the_subscription_is_not_lost(broker, medium):
    medium.publish(ALL, b"kept", retain=True, qos=1)
    with Client(broker.connection("a")) as witness:
        witness.subscribe(ALL)
        witness.receive()
    got = []
    try:
        serve(broker.connection("a"), lambda link, m: (got.append(m), link.stop()), lambda _: None)
    finally:
        medium.paho.publish(ALL, b"", retain=True, qos=1).wait_for_publish()
    assert got == [b"kept"]


def test_the_last_message_before_closing_arrives(broker):
    payload = bytes(2**19)
    with Client(broker.connection("medium")) as reader:
        reader.subscribe(ANSWERS)
        serve(broker.connection("a"), None, lambda link: (link.send(ANSWERS, payload), link.stop()))
        assert len(reader.receive().payload) == len(payload)


def test_the_link_comes_back_from_a_cut_at_any_byte(broker, medium, monkeypatch):
    """In the clear that is CONNACK, SUBACK and two messages. Of TLS's bytes, a sample."""
    monkeypatch.setattr(link_module, "_RETRY_PAUSE", 0)
    node = broker.connection("a")
    # A handshake's length depends on the TLS library. The first and last cuts lie beyond any.
    cuts = [10_000, *range(1, 3300, 211), 6000] if node.tls else [60, *range(60)]
    got = set()

    def on_message(link, payload):
        got.add(payload)
        if not proxy.cuts and link.breaks > 1:
            link.stop()

    with FlakyProxy(node.port, cuts=cuts) as proxy:
        serve(proxy.before(node), on_message, lambda link: link.send(ANSWERS, b"whole"))
    assert got - {b""} == {b"whole"}


@pytest.mark.long
def test_pings_keep_an_idle_link_up_and_find_a_dead_one(broker, monkeypatch):
    monkeypatch.setattr(link_module, "KEEP_ALIVE_SECONDS", 4)
    breaks_while_idle = []

    def fall_silent(link):
        breaks_while_idle.append(link.breaks)
        proxy.mute = True

    def first(link):
        # A broker hangs up after one and a half times the keep-alive.
        asyncio.get_running_loop().call_later(9, fall_silent, link)

    def on_tick(link):
        if link.breaks:
            link.stop()

    with FlakyProxy(broker.listener.port) as proxy:
        serve(proxy.before(broker.connection("a")), lambda *_: None, on_tick, first)
    assert breaks_while_idle == [0]


def test_an_alarm_never_rings_early_and_the_last_one_set_counts(broker, medium):
    waits, got, rung = [0.0003, 0.0015, 0.004, 0.02, 0.0], [], []

    def arm(link):
        began, wait = time.monotonic(), waits[len(rung)]

        def ring():
            rung.append(time.monotonic() - began >= wait)
            if len(rung) < len(waits):
                arm(link)

        link.send_all([(ANSWERS, b"one"), (ANSWERS, b"two")])
        link.set_alarm(0, lambda: rung.append("replaced"))
        link.set_alarm(wait, ring)

    def on_tick(link):
        if len(got) == 2 * len(waits) and len(rung) >= len(waits):
            link.stop()

    serve(broker.connection("a"), lambda _, payload: got.append(payload), on_tick, arm)
    assert (rung, got) == ([True] * len(waits), [b"one", b"two"] * len(waits))


def test_an_error_in_a_handler_ends_the_serving(broker, medium):
    with pytest.raises(ZeroDivisionError):
        serve(broker.connection("a"), lambda *_: 1 / 0, lambda link: link.send(ANSWERS, b"x"))


def test_a_connection_that_cannot_be_made_says_why(broker):
    node = broker.connection("a")
    wrong = {'refused the login "a"': replace(node, password="wrong")}
    if node.tls:
        wrong["write mqtts://"] = replace(node, tls=False)
        wrong["that signed it with --ca"] = replace(node, ca=None)
        wrong["subjectAltName must name localhost"] = replace(node, host="localhost")
        wrong["not a PEM certificate"] = replace(node, ca="text")
    for message, connection in wrong.items():
        with pytest.raises(CsmanetError, match=message):
            serve(connection, None, None)
