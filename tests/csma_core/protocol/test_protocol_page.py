"""A node written from "What a node does" in docs/protocol.md answers as csmanet's own does."""

import math
import random
import re
from collections import Counter
from pathlib import Path

import pytest

from csma_core.config.scenario import resolve
from csma_core.protocol.messages import Join, Pause, Round, Set
from nodes.host import Host

PAGE = (Path(__file__).parents[3] / "docs/protocol.md").read_text(encoding="utf-8")
KEY, BACKOFF_RATE = "9f2c41d07be3a655", 1.5


def stream(purpose):
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    return names["Stream"](KEY, purpose)


def draw(law, source):
    match law["kind"]:
        case "deterministic":
            return law["value"]
        case "exponential":
            return law["mean"] * source.exponential()
        case "uniform":
            return law["low"] + (law["high"] - law["low"]) * source.uniform()
    return law["values"][int(source.uniform() * len(law["values"]))]


def bin_of(wait):
    if wait < 2**-80:
        return 0
    fraction, exponent = math.frexp(wait)
    octave, part = exponent - 1 + 48, int(32 * fraction) - 16
    return (1 if octave >= 0 else 2561) + 16 * octave + part


class NodeOfThePage:
    """With traffic, it knows exhaustive service."""

    def __init__(self, settings, now):
        self.misses, self.arrivals, self.services = map(stream, ("misses", "arrivals", "services"))
        self.settings, self.theta, self.n = {}, settings.get("theta0"), 0
        self.queue, self.next_arrival = [], 1e300
        self.counts, self.histogram = Counter(), Counter()
        self.set(settings, now)

    def set(self, settings, now):
        rate, self.algorithm = settings.get("arrival_rate"), settings["algorithm"]
        if rate != self.settings.get("arrival_rate"):
            self.next_arrival = now + 1 / rate * self.arrivals.exponential()
        self.settings = settings
        if self.algorithm["kind"] == "adaptive":
            load = rate and rate * settings["service"]["mean"]
            self.gamma = settings.get("gamma") or math.sqrt(load * (1 - load))
            self.theta = self.bound(self.theta or self.gamma)

    def bound(self, theta):
        return min(max(theta, self.algorithm["alpha"]), 1 / self.gamma)

    @property
    def p(self):
        return self.settings["p"] if self.algorithm["kind"] == "fixed" else self.gamma * self.theta

    def observe(self, idle):
        chance, step, M = self.settings["miss_probability"], *map(self.algorithm.get, ("step", "M"))
        if (chance > 0 and self.misses.uniform() < chance) or self.algorithm["kind"] == "fixed":
            return
        self.n += 1
        e = 1 / (self.n + math.log(self.n) + 10 * M) if step == "decaying" else step
        gap = (1 + self.settings["clock_skew"]) * idle
        self.theta = self.bound((1 - e) * self.theta + e * M * (BACKOFF_RATE * gap - 1))

    def admit(self, now):
        while self.next_arrival <= now:
            self.counts["arrived"] += 1
            if len(self.queue) < self.settings.get("buffer", math.inf):
                self.queue.append(self.next_arrival)
            else:
                self.counts["dropped"] += 1
            self.next_arrival += 1 / self.settings["arrival_rate"] * self.arrivals.exponential()

    def transmit(self, start):
        if "arrival_rate" not in self.settings:
            return draw(self.settings["airtime"], self.services)
        duration = 0.0
        self.admit(start)
        while self.queue:
            self.histogram[bin_of(start + duration - self.queue[0])] += 1
            duration += draw(self.settings["service"], self.services)
            self.admit(start + duration)
            del self.queue[0]
            self.counts["served"] += 1
        return duration


TRAFFIC = {"arrival_rate": 0.4, "service": {"kind": "exponential", "mean": 1.0}, "buffer": 3}
FIXED = {"algorithm": {"kind": "fixed"}}
UNIFORM = {"kind": "uniform", "low": 0.5, "high": 2}


@pytest.mark.parametrize(
    ("keys", "change"),
    [
        ({"gamma": 0.1, "clock_skew": 0.02, "miss_probability": 0.3}, {"gamma": 5}),
        ({"gamma": 0.2, "theta0": 2, "airtime": UNIFORM, "algorithm": {"step": 0.001}}, {}),
        (FIXED | {"p": 0.3, "airtime": {"kind": "empirical", "values": [1, 2]}}, {}),
        (FIXED | {"p": 0.3}, {"p": 0.6}),
        (TRAFFIC | {"when_empty": "silent"}, {"arrival_rate": 0.7}),
        (TRAFFIC | {"gamma": 0.3}, {"gamma": 0.1}),
    ],
)
def test_the_page_says_all_that_a_node_needs(keys, change):
    first, second = (
        resolve({"nodes": [{"name": "x"} | table]}, "test").nodes[0].order_table()
        for table in (keys, keys | change)
    )
    chance, host, now = random.Random(1), Host([]), 3.0
    node = NodeOfThePage(first, now)
    answer = host.receive(Pause(5, 0, now, [Join("x", first, BACKOFF_RATE, KEY)]))
    for number in range(1, 401):
        assert answer.p == [node.p]
        if keys.get("when_empty"):
            assert answer.ready == [0 if node.queue else node.next_arrival]
        idle, wins = chance.expovariate(1), chance.random() < 0.5
        now += idle
        answer = host.receive(Round(answer.step + 1, number, now, idle, answer.ticket + 1 - wins))
        node.observe(idle)
        assert answer.duration == (node.transmit(now) if wins else None)
        now += answer.duration or 0
        if number == 200:
            answer = host.receive(Pause(answer.step + 1, number, now, [Set("x", second)]))
            node.admit(now)
            for tally in (answer.tallies or {}).values():
                counts = {key: getattr(tally, key) for key in ("arrived", "served", "dropped")}
                assert (counts, tally.histogram) == (node.counts, node.histogram)
                assert tally.queued == len(node.queue)
            assert bool(answer.tallies) == ("arrival_rate" in keys)
            node.set(second, now)
