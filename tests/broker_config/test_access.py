"""The access rules on both brokers, judged by what real clients are delivered."""

import socket
import threading
from contextlib import ExitStack, suppress
from uuid import uuid4

import pytest
from amqtt.mqtt.publish import PublishPacket
from msgspec.structs import replace

from broker_config.broker import Broker
from csma_core.protocol.packets import DISCONNECT, publish_header
from tests.support.broker_clients import (
    SENTINEL,
    TIMEOUT,
    Client,
    RefusedError,
    assert_carries_a_broadcast,
)
from tests.support.mosquitto import BROKERS

# One login is a prefix of another, which a careless rule would confuse.
LOGINS = ["medium", "a", "ab"]
# Each topic of a run, with who may write it and who may read it.
RULES = {
    "all": ("medium", {"a", "ab"}),
    "to/a/1": ("medium", {"a"}),
    "to/ab/1": ("medium", {"ab"}),
    "to/medium/1": ("medium", set()),
    "from/a/1": ("a", {"medium"}),
    "from/ab/1": ("ab", {"medium"}),
    "from/medium/1": (None, {"medium"}),
    "all/more": (None, set()),
    "other": (None, set()),
}
# The embedded broker carries a plain message by another way than the rest.
WAYS = [{}, {"qos": 1}, {"retain": True}]


@pytest.fixture(scope="module", params=BROKERS)
def broker(request):
    with Broker(request.param, LOGINS) as running:
        yield running


@pytest.fixture
def connect(broker):
    with ExitStack() as stack:
        yield lambda login, **options: stack.enter_context(
            Client(broker.connection(login), **options)
        )


@pytest.fixture
def run():
    return f"csmanet/{uuid4().hex}"


def deliveries(run, clients, **way):
    """What each client has had. Every sentinel comes after all that was published before."""
    medium, nodes = clients["medium"], {name: clients[name] for name in LOGINS[1:]}
    got = {"medium": []}
    for login, node in nodes.items():
        node.publish(f"{run}/from/{login}/end", SENTINEL, **way)
        got["medium"] += medium.topics_before_sentinel()
    medium.publish(f"{run}/all", SENTINEL, **way)
    got |= {login: node.topics_before_sentinel() for login, node in nodes.items()}
    return got


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize("sender", LOGINS)
def test_each_topic_has_its_writer_and_its_readers(connect, run, sender, way):
    clients = {login: connect(login) for login in LOGINS}
    for client in clients.values():
        client.subscribe(f"{run}/#")
    for topic in RULES:
        clients[sender].publish(f"{run}/{topic}", **way)
    assert deliveries(run, clients, **way) == {
        login: [
            f"{run}/{topic}"
            for topic, (writer, readers) in RULES.items()
            if writer == sender and login in readers
        ]
        for login in LOGINS
    }


@pytest.mark.parametrize(
    "pattern", ["#", "+/+/+/+/+", "csmanet/+/from/#", "csmanet/+/to/ab/#", "$SYS/#", "$share/g/#"]
)
def test_no_subscription_brings_what_belongs_to_another(connect, run, pattern):
    clients = {login: connect(login) for login in LOGINS}
    for login, client in clients.items():
        client.subscribe(pattern if login == "a" else f"{run}/#")
    clients["a"].subscribe(f"{run}/all")
    clients["ab"].publish(f"{run}/from/ab/1")
    clients["medium"].publish(f"{run}/to/ab/1")
    got = deliveries(run, clients)
    assert got["medium"] == [f"{run}/from/ab/1"]
    assert got["ab"] == [f"{run}/to/ab/1"]
    # Earlier tests have left it retained messages of its own.
    assert [
        topic for topic in got["a"] if topic.split("/")[2:4] not in (["all"], ["to", "a"])
    ] == []


def test_a_node_can_discover_a_run(connect, run):
    node = connect("a")
    node.subscribe("csmanet/+/all")
    connect("medium").publish(f"{run}/all")
    while (message := node.receive()).retain:
        pass
    assert message.topic == f"{run}/all"


def test_a_retained_message_reaches_only_its_readers(connect, run):
    medium, node = connect("medium"), connect("ab")
    medium.subscribe(f"{run}/#")
    node.subscribe(f"{run}/#")
    for topic in ("all", "from/ab/1"):
        node.publish(f"{run}/{topic}", retain=True)
    assert medium.receive().topic == f"{run}/from/ab/1"
    medium.publish(f"{run}/to/ab/1", retain=True)
    assert node.receive().topic == f"{run}/to/ab/1"

    latecomers = {login: connect(login) for login in LOGINS}
    for client in latecomers.values():
        client.subscribe(f"{run}/#")
    assert deliveries(run, latecomers, qos=1) == {
        "medium": [f"{run}/from/ab/1"],
        "a": [],
        "ab": [f"{run}/to/ab/1"],
    }


@pytest.mark.parametrize("ending", [b"#", b"\xff"], ids=["wildcard", "not UTF-8"])
def test_a_publish_on_an_illegal_topic_reaches_nobody(connect, run, ending):
    clients = {login: connect(login) for login in LOGINS}
    for client in clients.values():
        client.subscribe(f"{run}/#")
    # paho-mqtt refuses to send it, and a broker may hang up on it.
    sender = connect("a")
    sender.paho.on_disconnect = lambda *_: ended.set()
    ended = threading.Event()
    packet = publish_header(f"{run}/from/a/x", 0)[:-1] + ending
    sender.paho.socket().sendall(packet + DISCONNECT)
    assert ended.wait(TIMEOUT)
    assert deliveries(run, clients) == {login: [] for login in LOGINS}


def test_a_will_is_held_to_the_rules(connect, run):
    clients = {login: connect(login) for login in LOGINS}
    for client in clients.values():
        client.subscribe(f"{run}/#")
    for topic in ("all", "to/ab/1", "from/ab/1", "from/a/1"):
        connect("a", will=(f"{run}/{topic}", b"gone")).vanish()
    assert clients["medium"].receive().topic == f"{run}/from/a/1"
    assert deliveries(run, clients, qos=1) == {login: [] for login in LOGINS}


@pytest.mark.parametrize(
    ("username", "password"), [(None, None), ("a", None), ("a", ""), ("a", "wrong"), ("z", "wrong")]
)
def test_a_bad_login_is_told_so(broker, username, password):
    with pytest.raises(RefusedError, match="Not authorized"):
        Client(replace(broker.connection("a"), username=username, password=password))


def test_a_password_opens_only_its_own_login(broker):
    with pytest.raises(RefusedError):
        Client(replace(broker.connection("a"), username="medium"))


@pytest.mark.parametrize("clean", [True, False])
def test_a_refused_client_leaves_the_session_of_its_id_alone(broker, connect, run, clean):
    name = uuid4().hex
    clients = {"medium": connect("medium"), "ab": connect("ab")}
    clients["a"] = connect("a", client_id=name, clean=clean)
    for client in clients.values():
        client.subscribe(f"{run}/#")
    with pytest.raises(RefusedError):
        Client(replace(broker.connection("medium"), password="wrong"), client_id=name, clean=clean)
    clients["ab"].publish(f"{run}/from/ab/1", qos=1)
    assert deliveries(run, clients, qos=1) == {"medium": [f"{run}/from/ab/1"], "a": [], "ab": []}


def test_a_login_cannot_resume_the_session_of_another(connect, run):
    name = uuid4().hex
    clients = {"medium": connect("medium")}
    clients["medium"].subscribe(f"{run}/#")
    first = connect("ab", client_id=name, clean=False)
    first.subscribe(f"{run}/#")
    first.vanish()
    clients["a"] = connect("a", client_id=name, clean=False)
    clients["ab"] = connect("ab")
    for login in LOGINS[1:]:
        clients[login].subscribe(f"{run}/all")
    clients["medium"].publish(f"{run}/to/ab/1", qos=1)
    assert deliveries(run, clients, qos=1) == {login: [] for login in LOGINS}


@pytest.mark.parametrize("broker", ["embedded"], indirect=True)
def test_on_the_embedded_broker_no_client_displaces_another_of_its_id(broker, connect, run):
    """Mosquitto does, which is why our ids are secret."""
    name = uuid4().hex
    node = connect("a", client_id=name)
    node.subscribe(f"{run}/all")
    connect("ab", client_id=name).subscribe(f"{run}/other")
    connect("medium").publish(f"{run}/all")
    assert node.receive().topic == f"{run}/all"


@pytest.mark.parametrize("broker", ["embedded"], indirect=True)
def test_on_the_embedded_broker_a_stranger_cannot_send_a_megabyte(broker):
    """Mosquitto has one limit, before the login and after."""
    with socket.create_connection(("127.0.0.1", broker.listener.port), TIMEOUT) as raw:
        raw.sendall(b"\x10\x80\x80\x40")
        assert raw.recv(16) == b""


def test_a_retained_message_reaches_only_those_who_subscribe_to_it(connect, run):
    medium, subscriber = connect("medium"), connect("ab")
    subscriber.subscribe(f"{run}/all")
    medium.publish(f"{run}/all", retain=True)
    subscriber.receive()
    node = connect("a")
    node.subscribe(f"{run}/to/a/1")
    medium.publish(f"{run}/to/a/1", SENTINEL, qos=1)
    assert node.topics_before_sentinel() == []


def test_a_publish_behind_a_wrong_password_reaches_nobody(broker, connect, run):
    clients = {login: connect(login) for login in LOGINS}
    for client in clients.values():
        client.subscribe(f"{run}/#")
    login = b"\0\4MQTT\4\xc2\0\0" + b"\0\1x" + b"\0\1a" + b"\0\5wrong"
    early = publish_header(f"{run}/from/a/1", 0)
    early += publish_header(f"{run}/from/None/1", 0)
    with socket.create_connection(("127.0.0.1", broker.listener.port), TIMEOUT) as raw:
        raw.sendall(bytes([0x10, len(login)]) + login + early)
        with suppress(ConnectionResetError):
            while raw.recv(16):
                pass
    assert deliveries(run, clients, qos=1) == {login: [] for login in LOGINS}


def test_subscriptions_take_effect_and_end(connect, run):
    medium, node = connect("medium"), connect("a")
    node.subscribe(f"{run}/all")
    for change, expected in [
        (node.subscribe, [f"{run}/to/a/1"]),
        (node.unsubscribe, []),
        (node.subscribe, [f"{run}/to/a/1"]),
    ]:
        change(f"{run}/to/a/1")
        medium.publish(f"{run}/to/a/1")
        medium.publish(f"{run}/all", SENTINEL)
        assert node.topics_before_sentinel() == expected


def test_a_burst_arrives_whole_and_in_order_though_its_sender_leaves(connect, run):
    medium, node = connect("medium"), connect("a")
    medium.subscribe(f"{run}/from/#")
    # The lengths cross those at which a packet's header grows.
    payloads = [bytes([size % 256]) * size for size in [*range(1500), *range(16300, 16400)]]
    for payload in payloads:
        node.publish(f"{run}/from/a/1", payload)
    node.close()
    assert [medium.receive().payload for _ in payloads] == payloads


@pytest.mark.parametrize("way", WAYS[1:], ids=str)
@pytest.mark.parametrize("goodbye", [DISCONNECT, b""], ids=["with a goodbye", "without"])
def test_no_kind_of_message_is_lost_because_its_sender_leaves(connect, run, way, goodbye):
    topic, payloads = f"{run}/from/a/1", [b"%d" % number for number in range(1, 16)]
    medium, node = connect("medium"), connect("a", will=(topic, b"will"))
    medium.subscribe(topic)
    qos, retain = way.get("qos", 0), way.get("retain", False)
    burst = b"".join(
        PublishPacket.build(topic, text, int(text) if qos else None, False, qos, retain).to_bytes()
        for text in payloads
    )
    node.vanish(last_bytes=burst + goodbye)
    expected = payloads if goodbye else [*payloads, b"will"]
    assert [medium.receive().payload for _ in expected] == expected


@pytest.mark.long
def test_a_payload_of_64_mib_is_carried(connect, run):
    medium, node = connect("medium"), connect("a")
    medium.subscribe(f"{run}/from/#")
    payload = bytes(range(256)) * 2**18
    node.publish(f"{run}/from/a/1", payload)
    arrived_intact = medium.receive().payload == payload
    assert arrived_intact


@pytest.mark.parametrize(
    "header", [b"\x10\xff\xff\xff\x7f", b"\x10\xff\xff\xff\xff\xff", b"\x30\0"]
)
def test_an_oversized_or_malformed_opening_ends_only_that_connection(broker, header):
    node = broker.connection("a")
    with socket.create_connection((node.host, node.port), TIMEOUT) as raw:
        raw.sendall(header)
        try:
            answer = raw.recv(16)
        except ConnectionResetError:
            answer = b""
    assert answer == b""
    assert_carries_a_broadcast(broker.connection("medium"), node)
