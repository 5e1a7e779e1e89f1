"""The broker, the medium and two nodes, each in a network namespace of its own."""

import secrets
import shutil
import subprocess
import time

import pytest

from tests.support.commands import skip_unless_in_ci, until
from tests.support.live import stopped
from tests.support.namespaces import new_prefix, output
from tests.support.networks import saturated
from tests.support.runs import digest, played

HOSTS = ("broker", "medium", "a", "b")
HUB_ADDRESS = "10.77.0.1"


class Lab:
    """A bridge in the broker's namespace joins the hosts. Nothing leads out of it."""

    def __init__(self):
        self.stem = f"csmanet-{secrets.token_hex(4)}"

    def on(self, host):
        return ["ip", "netns", "exec", f"{self.stem}-{host}"]

    def ip(self, host, command):
        subprocess.run(["ip", "-n", f"{self.stem}-{host}", *command.split()], check=True)

    def wire(self):
        self.ip("broker", "link set lo up")
        self.ip("broker", "link add hub type bridge")
        self.ip("broker", f"address add {HUB_ADDRESS}/24 dev hub")
        self.ip("broker", "link set hub up")
        for number, host in enumerate(HOSTS[1:], 2):
            self.ip(
                "broker", f"link add to-{host} type veth peer name eth0 netns {self.stem}-{host}"
            )
            self.ip("broker", f"link set to-{host} master hub up")
            self.ip(host, f"address add 10.77.0.{number}/24 dev eth0")
            self.ip(host, "link set eth0 up")


@pytest.fixture
def lab():
    lab, made = Lab(), []
    try:
        for name in (f"{lab.stem}-{host}" for host in HOSTS):
            if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", name]).returncode:
                skip_unless_in_ci("network namespaces need root and iproute2")
            made.append(name)
        lab.wire()
        yield lab
    finally:
        for name in made:
            subprocess.run(["ip", "netns", "delete", name], check=True)


@pytest.mark.long
@pytest.mark.parametrize("cut_off", ["a", "medium"])
def test_a_link_cut_for_less_than_the_timeout_changes_nothing(
    lab, emulate, start, tmp_path, cut_off
):
    table = saturated(None)
    del table["nodes"][2]
    hub = tmp_path / "hub"
    broker = start("broker", "--out", hub, "--listen", HUB_ADDRESS, prefix=lab.on("broker"))
    until(lambda: f"mqtt://{HUB_ADDRESS}" in broker.output)
    run = emulate(table, "--broker", hub, verb="medium", prefix=lab.on("medium"))
    run.wait_for(lambda state: state.waiting_for)
    nodes = [
        start(
            "node", run.folder / f"guests/guest-{number}.json", "--name", name, prefix=lab.on(name)
        )
        for number, name in enumerate("ab", 1)
    ]
    run.go_on(200)

    lab.ip("broker", f"link set to-{cut_off} nomaster")
    time.sleep(3)  # the length of the cut, against a time-out of 8 s
    lab.ip("broker", f"link set to-{cut_off} master hub")
    run.go_on(2000)
    run.process.terminate()

    summary = run.end(130)
    for node in nodes:
        node.end()
    assert summary["events"] == []
    local = played(table | {"rounds": summary["rounds"]}, tmp_path / "local", "local")
    assert summary["digest"] == digest(local)


@pytest.mark.long
def test_ping_crosses_the_channel_between_two_hosts(lab, emulate, start):
    new_prefix("ping")
    nodes = [{"name": name, "arrivals": "live"} for name in "ab"]
    table = {"medium": {"bitrate": 1e6, "backoff_rate": 1e5}, "nodes": nodes}
    run = emulate(table, "--pace", 1, "--listen", HUB_ADDRESS, prefix=lab.on("broker"))
    run.wait_for(lambda state: state.waiting_for)
    for number, name in enumerate("ab", 1):
        login = run.folder / f"guests/guest-{number}.json"
        device = "--tun", "csma0", "--address", f"10.9.0.{number}/24"
        start("node", login, "--name", name, *device, prefix=lab.on(name))
    run.wait_for(lambda state: len(state.p) == 2)
    output([*lab.on("a"), "ping", "-c3", "-i0.1", "-w60", "10.9.0.2"])
    assert all(node["served"] >= 3 for node in stopped(run)["nodes"])
