"""Real programs' packets through the channel: UDP on loopback, and IP between namespaces."""

import base64
import json
import os
import random
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

import csmanet as api
from csma_core.protocol.messages import Offer, encode
from csma_core.run_folder.folder import open_run
from csma_core.run_folder.state import read_state
from csmanet.launcher.deployment import read_connection
from tests.support.broker_clients import Client
from tests.support.commands import until
from tests.support.live import happenings, stopped
from tests.support.mosquitto import needs_mosquitto
from tests.support.namespaces import namespaces_of, new_prefix, output, remove_namespaces, within
from tests.support.runs import example

long = pytest.mark.long
LIVE = {"arrivals": {"kind": "live"}}
PLAIN = {"bitrate": 1e7, "backoff_rate": 1e5}
WIFI = {"standard": "802.11a", "mbps": 6}


def network(medium, algorithm, names="abc", **keys):
    nodes = [{"name": name} | LIVE | keys for name in names]
    return {"seed": 5, "medium": medium, "algorithm": algorithm, "nodes": nodes}


class Application:
    """A UDP socket, and the live node that it talks to."""

    def __init__(self, start, run, name, *options):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**21)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(60)
        ports = "--udp-listen", "127.0.0.1:0", "--udp-deliver", self.socket.getsockname()[1]
        self.node = start("node", run.folder, "--name", name, *ports, *options)

    def connect(self):
        def port():
            assert self.node.process.poll() is None, self.node.stderr
            return re.search(r"takes datagrams at \S+:(\d+)", self.node.stderr)

        self.socket.connect(("127.0.0.1", int(until(port)[1])))

    def send(self, *payloads):
        for payload in payloads:
            self.socket.send(payload)

    def receive(self, count=1):
        return [self.socket.recv(2**16) for _ in range(count)]


@pytest.fixture
def attach(start):
    with ExitStack() as sockets:

        def attach(run, names, *options):
            run.wait_for(lambda state: True)
            applications = [Application(start, run, name, *options) for name in names]
            for each in applications:
                sockets.enter_context(each.socket)
                each.connect()
            return applications

        yield attach


@pytest.fixture
def prefix():
    yield (prefix := new_prefix("ping", "iperf3", "tshark"))
    remove_namespaces(prefix)


def replays(run, summary, engine="local"):
    out = run.folder.with_name(f"replay-{engine}")
    again = api.run(run.folder / "scenario.json", engine=engine, out=out, report=False).summary
    return all(again[key] == summary[key] for key in ("digest", "rounds"))


def counts(summary, key):
    return [node[key] for node in summary["nodes"]]


@pytest.mark.parametrize(
    ("medium", "algorithm", "broker"),
    [
        (WIFI, {"kind": "dcf"}, "auto"),
        pytest.param(PLAIN, {"step": 0.0005}, "embedded", marks=long),
        pytest.param(WIFI, {"kind": "idle-sense"}, "embedded", marks=long),
    ],
    ids=["dcf", "the paper's", "idle-sense"],
)
def test_datagrams_reach_all_others_and_the_run_replays(emulate, attach, medium, algorithm, broker):
    run = emulate(network(medium, algorithm), "--pace", 1, "--broker", broker)
    a, b, c = attach(run, "abc")
    chance = random.Random(1)
    from_a = [b"a" + chance.randbytes(size) for size in (0, 1, 100, 1471, *range(200, 230))]
    from_b = [b"b" + chance.randbytes(size) for size in range(500, 530)]
    a.send(*from_a)
    b.send(*from_b, b"")
    assert b.receive(len(from_a)) == from_a
    assert a.receive(len(from_b) + 1) == [*from_b, b""]
    heard = c.receive(len(from_a) + len(from_b) + 1)
    assert [each for each in heard if each[:1] == b"a"] == from_a
    assert [each for each in heard if each[:1] == b"b"] == from_b

    summary = stopped(run)
    for each in (a, b, c):
        each.node.end()
    assert counts(summary, "served") == counts(summary, "arrived") == [34, 31, 0]
    assert replays(run, summary)
    kept = b"".join(file.read_bytes() for file in run.folder.rglob("*") if file.is_file())
    assert from_a[3][:30] not in kept
    assert base64.b64encode(from_a[3][:30]) not in kept


@long
@pytest.mark.parametrize("broker", ["embedded", pytest.param("mosquitto", marks=needs_mosquitto)])
def test_a_packet_reaches_only_those_in_range_and_nobody_sends_as_another(emulate, attach, broker):
    table = network(PLAIN | {"layout": "line"}, {"kind": "fixed"}, p=1)
    run = emulate(table, "--pace", 1, "--broker", broker)
    a, b, c = attach(run, "abc")
    login = read_connection(run.folder / "guests/guest-8.json")
    with Client(login) as outsider:
        outsider.subscribe("#")
        own = f"csmanet/{login.run}/from/{login.username}/s"
        for topic in (own, own.replace("guest-8", "guest-1")):
            outsider.publish(topic, encode(Offer("a", 0, [10], 0)))
        for topic in ("all", "to/guest-3/s"):
            forged = {"type": "deliver", "name": "c", "payload": "Zm9yZ2Vk"}
            outsider.publish(f"csmanet/{login.run}/{topic}", json.dumps(forged))
        run.wait_for(lambda state: state.refused)

        a.send(b"for b alone")
        assert b.receive() == [b"for b alone"]
        b.send(b"for both")
        assert a.receive() == c.receive() == [b"for both"]
        summary = stopped(run)
        while (overheard := json.loads(outsider.receive().payload)).get("reason") != "finished":
            assert overheard["type"] in ("beat", "end")
    assert counts(summary, "arrived") == [1, 1, 0]


@long
def test_a_hidden_node_spoils_a_packet(emulate, attach):
    """At 8,000 bit/s a's long packet takes 2 s, and c's falls inside it."""
    medium = {"bitrate": 8000, "backoff_rate": 1e4, "layout": "line", "spoils": [["c", "a"]]}
    run = emulate(network(medium, {"kind": "fixed"}, p=1), "--pace", 1)
    a, b, c = attach(run, "abc")
    a.send(bytes(2000), b"next")
    c.send(bytes(1000))
    assert b.receive(2) == [bytes(1000), b"next"]
    summary = stopped(run)
    assert counts(summary, "spoilt") == [1, 0, 0]
    assert replays(run, summary)


def resident_megabytes(pid):
    return int(output(["ps", "-o", "rss=", "-p", str(pid)])) / 1024


@long
def test_a_flood_costs_counted_drops_and_no_memory(emulate, attach):
    run = emulate(network(WIFI, {"kind": "dcf"}, "ab", buffer=20), "--pace", 1)
    a, b = attach(run, "ab")
    before = resident_megabytes(a.node.process.pid)
    sent = 200_000  # 280 MB
    for _ in range(sent):
        a.send(bytes(1400))
    assert resident_megabytes(a.node.process.pid) < before + 40

    # Once a packet sent after the flood is through, all before it are counted.
    b.socket.settimeout(0.5)
    while True:
        a.send(last := str(sent := sent + 1).encode())
        with suppress(TimeoutError):
            while b.receive() != [last]:
                pass
            break
    a.send(bytes(9001))
    run.wait_for(lambda state: "packet too large" in state.refused)
    summary = stopped(run)
    node, refused = summary["nodes"][0], summary["refused"]
    assert node["dropped"] > 0 == node["queued"]
    assert node["served"] + node["dropped"] + refused["packet overflow"] == sent
    assert refused["packet too large"] == 1
    assert replays(run, summary)


def cpu_seconds(pids):
    fields = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]
    return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")


@long
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_an_idle_network_waits_cheaply_and_a_late_one_says_so(emulate, attach):
    run = emulate(network(WIFI, {"kind": "dcf"}, "ab"), "--pace", 1, "--timeout", 4)
    a, b = attach(run, "ab")
    pids = run.pids().values()
    before = cpu_seconds(pids)
    time.sleep(6)  # longer than the time-out
    assert cpu_seconds(pids) - before < 0.1 * 6

    b.node.signal(signal.SIGSTOP)
    a.send(b"one", b"two")
    time.sleep(0.5)  # the length of the freeze
    b.node.signal(signal.SIGCONT)
    assert b.receive(2) == [b"one", b"two"]
    until(lambda: "warning: the emulation fell behind" in run.stderr)
    summary = stopped(run)
    assert summary["events"] == []
    assert summary["lateness"]["most"] > 0.05


@long
@pytest.mark.parametrize(("scenario", "ratio"), [("wifi-live", 1), ("shares.toml", 2)])
def test_the_commands_of_the_page_give_what_it_says(start, prefix, tmp_path, scenario, ratio):
    page = (Path(__file__).parents[2] / "docs/applications.md").read_text(encoding="utf-8")
    shares = re.search(r'title="shares.toml"\n(.*?)```', page, re.DOTALL)[1]
    (tmp_path / "shares.toml").write_text(shares)
    commands = re.findall(r"^root# (.*)", page.replace(" lab", f" {prefix}"), re.MULTILINE)
    [command] = [each for each in commands if each.startswith(f"csmanet run {scenario}")]
    run = start(*command.split()[1:], "--no-report")
    folder = tmp_path / command.split()[-1]
    until(lambda: (state := read_state(folder)) and len(state.p) == 3)
    inside = [each.replace("iperf3", "timeout 90 iperf3") for each in commands if "netns" in each]
    inside[1:3] = [each.replace(" --daemon", "") + " >/dev/null & sleep 1" for each in inside[1:3]]
    assert "3 received" in (text := output(["bash", "-ec", "\n".join(inside)]))
    assert text.count("receiver") == 2
    run.signal(signal.SIGINT)
    run.end(130)
    assert namespaces_of(prefix) == []
    # The medium's count holds on a machine that is too busy for real time, and iperf3's does not.
    a, b, _ = counts(json.loads((folder / "summary.json").read_text()), "served")
    assert a / b == pytest.approx(ratio, rel=0.25)


@long
def test_ping_and_a_tcp_transfer_cross_namespaces_and_replay(emulate, prefix):
    run = emulate(example("wifi-live", seed=1), "--namespaces", prefix)
    run.wait_for(lambda state: len(state.p) == 3)
    assert f"c is 10.9.0.3/24 in the namespace {prefix}-c" in run.stderr
    ping = output(within(f"{prefix}-a", "ping", "-c5", "-i0.05", "-w60", "-s1472", "10.9.0.3"))
    # Each way, 1,500 bytes at 6 Mbit/s take 2 ms.
    assert min(map(float, re.findall(r"time=([\d.]+)", ping))) > 4

    data = random.Random(1).randbytes(600_000)
    receive = (
        "import socket, sys\n"
        "server = socket.create_server(('10.9.0.3', 9))\n"
        "print(flush=True)\n"
        "sys.stdout.buffer.write(server.accept()[0].makefile('rb').read())"
    )
    send = (
        "import socket, sys\n"
        "socket.create_connection(('10.9.0.3', 9)).sendall(sys.stdin.buffer.read())"
    )
    python = "timeout", 100, sys.executable, "-c"
    with subprocess.Popen(within(f"{prefix}-c", *python, receive), stdout=subprocess.PIPE) as sink:
        sink.stdout.readline()
        subprocess.run(within(f"{prefix}-b", *python, send), input=data, check=True)
        arrived_intact = sink.stdout.read() == data
    assert arrived_intact

    summary = stopped(run)
    assert namespaces_of(prefix) == []
    assert sum(each.collided for each in open_run(run.folder).slices) > 0
    assert replays(run, summary)
    assert replays(run, summary, "fast")


@long
def test_guests_with_devices_clear_up_and_capture(emulate, start, prefix, tmp_path):
    table = network(WIFI, {"kind": "dcf"}, "a")
    run = emulate(table, "--pace", 1)
    run.wait_for(lambda state: True)

    def node(name, number):
        place = "--netns", f"{prefix}-{name}", "--address", f"10.9.0.{number}/24"
        options = "--tun", "csma0", *place, "--pcap", f"{name}.pcap"
        guest = start("node", run.folder, "--name", name, *options)
        run.wait_for(lambda state: name in state.p)
        return guest

    a, killed = node("a", 1), node("b", 2)
    killed.signal(signal.SIGKILL)
    run.wait_for(lambda state: "b" not in state.p)
    b = node("b", 2)
    output(within(f"{prefix}-a", "ping", "-c2", "-i0.05", "-w60", "10.9.0.2"))
    b.signal(signal.SIGINT)
    b.end()
    assert namespaces_of(prefix) == [f"{prefix}-a"]
    summary = stopped(run)
    a.end()
    assert namespaces_of(prefix) == []
    # On an idle channel there may be no round in which to be lost.
    kinds = [kind for kind, _ in happenings(summary)]
    assert kinds in (["join", gone, "join", "leave"] for gone in ("lost", "leave"))
    types = output(["tshark", "-n", "-r", tmp_path / "b.pcap", "-Tfields", "-eicmp.type"]).split()
    assert types.count("8") == types.count("0") >= 2
    assert replays(run, summary)
