"""The ports on their own, without a run."""

import os
import select
import shutil
import signal
import socket
import subprocess
import sys

import pytest

from csma_core.errors import CsmanetError, CsmanetWarning, InputError
from csma_core.process.jobs import PortOptions
from nodes.ports.port import open_port
from tests.support.commands import skip_unless_in_ci
from tests.support.namespaces import namespaces_of, new_prefix, output, remove_namespaces, within


def opened(**options):
    return open_port(PortOptions(**options))


def next_packet(port):
    while select.select([port], [], [], 30)[0]:
        if (packet := port.read()) is not None:
            return packet
    raise AssertionError("no packet came")


def listening_at(port):
    return "127.0.0.1", int(str(port).split()[3].rpartition(":")[2])


@pytest.fixture
def application():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(30)
        yield sock


@pytest.fixture
def prefix():
    yield (prefix := new_prefix("ping"))
    remove_namespaces(prefix)


def test_datagrams_pass_whole_and_come_from_the_listening_port(application):
    deliver = f"localhost:{application.getsockname()[1]}"
    with opened(udp_listen="127.0.0.1:0", udp_deliver=deliver) as port:
        assert port.read() is None
        for payload in (b"", b"\0\xff", os.urandom(8000)):
            application.sendto(payload, listening_at(port))
            assert next_packet(port) == payload
            port.write(payload)
            assert application.recvfrom(2**16) == (payload, listening_at(port))


def test_a_node_that_only_delivers_takes_nothing_in(application):
    with opened(udp_deliver=str(application.getsockname()[1])) as port:
        port.write(b"x")
        application.sendto(b"reply", application.recvfrom(9)[1])
        assert select.select([port], [], [], 30)[0]
        assert port.read() is None


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_what_the_kernel_drops_is_counted(application):
    with opened(udp_listen="0") as port:
        for _ in range(3000):
            application.sendto(bytes(8000), listening_at(port))
        kept = len(list(iter(port.read, None)))
        assert 0 < kept < 3000
        assert kept + port.overflowed() == 3000


def test_listening_beyond_loopback_is_warned_of(prefix):
    from nodes.ports.namespaces import inside, namespace

    def listen():
        with opened(udp_listen="0.0.0.0:0"):
            pass

    with namespace(prefix), pytest.warns(CsmanetWarning, match="anyone who can reach it"):
        inside(prefix, listen)


def test_a_port_in_use_is_named(application):
    taken = f"127.0.0.1:{application.getsockname()[1]}"
    with pytest.raises(CsmanetError, match=f"{taken}: Address already"), opened(udp_listen=taken):
        pass


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"udp_listen": "127.0.0.1"}, "write HOST:PORT"),
        ({"udp_listen": ""}, "write HOST:PORT"),
        ({"udp_listen": "127.0.0.1:65536"}, "write HOST:PORT"),
        ({"udp_deliver": "127.0.0.1:0"}, "write HOST:PORT"),
        ({"udp_deliver": "a..b:5"}, "no host is known"),
        ({"udp_listen": "5000", "udp_deliver": "localhost:5000"}, "own --udp-listen"),
        ({"udp_listen": "0", "tun": "t"}, "keep one|needs Linux"),
        ({"tun": "t"}, "needs the device's --address|needs Linux"),
        ({"tun": "t", "address": "10.9.0.1"}, "length of its network|needs Linux"),
        ({"tun": "t/u", "address": "10.9.0.1/24"}, "up to 15|needs Linux"),
        ({"tun": "t", "address": "10.9.0.1/24", "netns": "../x"}, "cannot name|needs Linux"),
        ({"netns": "n"}, "need --tun"),
        ({"pcap": "x.pcap"}, "needs packets"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message), opened(**options):
        pass


def test_wireshark_reads_a_capture_of_udp(application, tmp_path):
    if not shutil.which("tshark"):
        skip_unless_in_ci("tshark is not installed")
    own, path = application.getsockname()[1], tmp_path / "node.pcap"
    for _ in range(2):  # The second capture replaces the first.
        with opened(udp_listen="0", udp_deliver=str(own), pcap=str(path)) as port:
            application.sendto(b"out", listening_at(port))
            next_packet(port)
            port.write(b"heard")
            node = listening_at(port)[1]
    fields = [f"-e{name}" for name in ("ip.dst", "udp.srcport", "udp.dstport", "udp.payload")]
    assert output(["tshark", "-n", "-r", path, "-Tfields", *fields]).split() == [
        *("127.0.0.1", str(own), str(node), b"out".hex()),
        *("127.0.0.1", str(node), str(own), b"heard".hex()),
    ]
    assert path.stat().st_mode & 0o077 == 0


def test_a_capture_replaces_no_other_file(tmp_path):
    (path := tmp_path / "notes").write_text("mine")
    for target, message in ((path, "is no capture"), (tmp_path / "no/x", "cannot be written")):
        with pytest.raises(InputError, match=message), opened(udp_listen="0", pcap=str(target)):
            pass
    assert path.read_text() == "mine"


@pytest.mark.parametrize("network", ["10.9.0.{}/24", "fd00:9::{}/64"])
def test_ping_crosses_two_devices_and_a_third_ignores_it(prefix, network):
    def tun(n):
        return opened(tun="csma0", address=network.format(n), netns=f"{prefix}-{n}")

    def is_multicast(packet):
        return packet[0] >> 4 == 6 and packet[24] == 0xFF

    with tun(1) as one, tun(2) as two, tun(3) as three:
        target = network.format(2).partition("/")[0]
        with subprocess.Popen(within(f"{prefix}-1", "ping", "-c1", "-w30", target)) as ping:
            while ping.poll() is None:
                for sender in select.select([one, two], [], [], 0.05)[0]:
                    if (packet := sender.read()) and not is_multicast(packet):
                        for hearer in {one, two, three} - {sender}:
                            hearer.write(packet)
        assert ping.returncode == 0
        received = "/sys/class/net/csma0/statistics/rx_packets"
        assert output(within(f"{prefix}-3", "cat", received)) == "0\n"
        assert one.overflowed() == 0
    assert namespaces_of(prefix) == []


def test_a_device_counts_a_flood_that_is_not_read(prefix):
    flood = "import socket\ns = socket.socket(type=2)\n"
    flood += "for _ in range(900): s.sendto(b'x', ('10.9.0.2', 9))"
    with opened(tun="csma0", address="10.9.0.1/24", netns=prefix) as port:
        output(within(prefix, sys.executable, "-c", flood))
        kept = 0
        while select.select([port], [], [], 0)[0]:
            kept += port.read() is not None
        # The kernel's own search for a router may be among the dropped.
        assert 0 < kept < 900 <= kept + port.overflowed() <= 905


def test_a_users_own_namespace_is_kept_and_a_device_is_not_shared(prefix):
    output(["ip", "netns", "add", prefix])
    options = {"tun": "csma0", "address": "10.9.0.1/24", "netns": prefix}
    with opened(**options):
        with pytest.raises(CsmanetError, match="already has a device"), opened(**options):
            pass
        assert "csma0" in output(within(prefix, "ip", "link"))
    assert "csma0" not in output(within(prefix, "ip", "link"))


OPEN = (
    "import os, sys\n"
    "from csma_core.process.jobs import PortOptions\n"
    "from nodes.ports.port import open_port\n"
    "with open_port(PortOptions(tun='csma0', address='10.9.0.1/24', netns=sys.argv[1] or None)):\n"
    "    os.kill(os.getpid(), 9)"
)


def test_a_killed_node_does_not_block_the_next_which_clears_up(prefix):
    assert subprocess.run([sys.executable, "-c", OPEN, prefix]).returncode == -signal.SIGKILL
    assert namespaces_of(prefix) == [prefix]
    with opened(tun="csma0", address="10.9.0.1/24", netns=prefix):
        pass
    assert namespaces_of(prefix) == []


@pytest.mark.parametrize("has_netns", [False, True])
def test_without_the_right_to_make_a_device_it_points_to_udp(prefix, has_netns):
    powerless = ["unshare", "--net", "setpriv", "--bounding-set=-net_admin,-sys_admin"]
    command = [*powerless, sys.executable, "-c", OPEN, prefix * has_netns]
    last_line = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()[-1]
    assert "that needs root. `csmanet node --udp-listen" in last_line
    assert namespaces_of(prefix) == []
