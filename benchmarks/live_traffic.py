"""iperf3 and ping through an 802.11a channel under DCF, in real time. It needs root."""

import re
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.mqtt_rounds import empty_exchange, raw_client
from benchmarks.timing import medians, slices
from csma_core.run_folder.folder import open_run
from tests.support.commands import Emulation, write_json
from tests.support.namespaces import new_prefix, output, remove_namespaces, why_no_tun, within

RATES = (6, 9, 12, 18, 24, 36, 48, 54)
PACKET, HEADERS = 1500, 28
RECEIVER = "10.9.0.3"
SETTLING, SECONDS = 2, 5
PINGS, PING_INTERVAL = 500, 0.02


def wifi(mbps, nodes, **more):
    medium = {"standard": "802.11a", "mbps": mbps}
    return {"seed": 1, "medium": medium, "algorithm": {"kind": "dcf"}, "nodes": nodes} | more


@contextmanager
def emulated(mbps, folder, **more):
    """Live nodes a, b and c, each in its namespace. It gives the prefix of those."""
    nodes = [{"name": name, "arrivals": {"kind": "live"}, "buffer": 50} for name in "abc"]
    file, prefix = write_json(folder / "wifi.json", wifi(mbps, nodes, **more)), new_prefix()
    run = Emulation(["run", file, "--namespaces", prefix, "--pace", 1], folder / "run")
    try:
        run.wait_for(lambda state: len(state.p) == 3)
        yield prefix
    finally:
        run.signal(signal.SIGINT)
        run.process.wait()
        remove_namespaces(prefix)


@contextmanager
def running(command):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def delivered_mbps(mbps):
    """What the receiver's device takes in, while two senders each offer 0.6 of the bitrate."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        prefix = stack.enter_context(emulated(mbps, folder))
        for port in (5201, 5202):
            stack.enter_context(running(within(f"{prefix}-c", "iperf3", "-s", "-1", "-p", port)))
        time.sleep(0.5)
        load = "-u", "-b", f"{0.6 * mbps}M", "-l", PACKET - HEADERS, "-t", SETTLING + SECONDS + 2
        for name, port in (("a", 5201), ("b", 5202)):
            client = within(f"{prefix}-{name}", "iperf3", "-c", RECEIVER, "-p", port, *load)
            stack.enter_context(running(client))
        samples = []
        for seconds in (SETTLING, SECONDS):
            time.sleep(seconds)
            count = within(f"{prefix}-c", "cat", "/sys/class/net/csma0/statistics/rx_bytes")
            samples.append((int(output(count)), time.monotonic()))
    received, seconds = np.diff(samples, axis=0)[0]
    return 8e-6 * received / seconds


def modelled_mbps(mbps):
    nodes = [{"name": "n", "count": 2, "packet_size": PACKET}]
    played = slices(wifi(mbps, nodes, rounds=200_000), "fast")
    return 8e-6 * PACKET * sum(sum(each.wins) for each in played) / played[-1].end_time


def ping_excess():
    """For each ping, its seconds beyond those that its two packets spent in the model."""
    with tempfile.TemporaryDirectory() as folder:
        with emulated(6, Path(folder), record_packets=True) as prefix:
            ping = "ping", "-c", PINGS, "-i", PING_INTERVAL, "-w", 60, RECEIVER
            text = output(within(f"{prefix}-a", *ping))
        rows = open_run(Path(folder) / "run").packets().to_pandas().sort_values("arrival")
    measured = np.array(re.findall(r"time=([\d.]+) ms", text), float) / 1000
    modelled = sum(
        (own.end - own.arrival).to_numpy() for _, own in rows.groupby("node", observed=True)
    )
    return measured[:PINGS] - modelled[:PINGS], np.median(modelled)


def spaced_round_trips(to, listen, say, meet, rounds, answers):
    """A message there and back on raw sockets, as often as ping sends: all have fallen asleep."""
    seconds = []
    with raw_client(to, listen, say) as (send, receive):
        meet.wait()
        for _ in range(rounds):
            if answers:
                time.sleep(PING_INTERVAL)
                began = time.perf_counter()
                send()
                receive()
                seconds.append(time.perf_counter() - began)
            else:
                receive()
                send()
    return seconds


def measure():
    if reason := why_no_tun("iperf3", "ping"):
        print(f"skipped: {reason}")
        return []
    ratios, highest = {}, 0
    for mbps in RATES:
        (delivered,), modelled = medians(partial(delivered_mbps, mbps)), modelled_mbps(mbps)
        ratios[mbps] = delivered / modelled
        print(
            f"802.11a at {mbps:2}: iperf3 {delivered:5.2f} Mbit/s, fast {modelled:5.2f}", flush=True
        )
        if abs(ratios[mbps] - 1) > 0.05:
            break
        highest = mbps
    excess, modelled = ping_excess()
    bare = empty_exchange(spaced_round_trips, PINGS, 1)
    print(f"the modelled round trip of a ping: {1000 * modelled:.2f} ms")
    for what, seconds in (("ping, beyond that", excess), ("a bare MQTT round trip", bare)):
        median, tail = 1000 * np.percentile(seconds, [50, 99])
        print(f"{what}: median {median:.2f} ms, 99th percentile {tail:.2f} ms")
    return [
        ("iperf3 at 6 Mbit/s, share off from fast", abs(ratios[6] - 1), "<=", 0.05),
        ("highest 802.11a rate within 5% of fast, Mbit/s", highest, ">=", 24),
        ("ping's excess against a bare round trip", np.median(excess) / np.median(bare), "<=", 4),
    ]
