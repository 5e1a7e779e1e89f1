"""The fast engine against lean models of the same network, and against itself with more to do."""

import math
import random
import tempfile
import time
from collections import deque
from pathlib import Path

import simpy

from benchmarks.timing import (
    ALPHA,
    ARRIVAL_RATES,
    STEP,
    M,
    medians,
    round_rate,
    saturated,
    slices,
    three_with_traffic,
)

OWN_POLICY = """\
class Nudge:
    def __init__(self, settings):
        self.gamma, self.theta = settings.gamma, 1.0

    @property
    def p(self):
        return min(1.0, self.gamma * self.theta)

    def observe(self, idle):
        self.theta *= 1 + 0.002 * (idle - 1)
"""


def simpy_model(until):
    """Packets per second and the mean wait. It keeps one sum of waits, and no trace."""
    env, dice = simpy.Environment(), random.Random(1)
    expovariate = dice.expovariate
    queues = [deque() for _ in ARRIVAL_RATES]
    gammas = [math.sqrt(load * (1 - load)) for load in ARRIVAL_RATES]
    served, waited = 0, 0.0

    def source(queue, rate):
        while True:
            yield env.timeout(expovariate(rate))
            queue.append(env.now)

    def medium():
        nonlocal served, waited
        thetas = list(gammas)
        while True:
            p = [gamma * theta for gamma, theta in zip(gammas, thetas, strict=False)]
            total = sum(p)
            idle, mark = expovariate(total), dice.random() * total
            queue = queues[0 if mark < p[0] else 1 if mark < p[0] + p[1] else 2]
            yield env.timeout(idle)
            push = STEP * M * (idle - 1)
            thetas = [
                min(max((1 - STEP) * theta + push, ALPHA), 1 / gamma)
                for gamma, theta in zip(gammas, thetas, strict=False)
            ]
            while queue:
                served += 1
                waited += env.now - queue.popleft()
                yield env.timeout(expovariate(1))

    for queue, rate in zip(queues, ARRIVAL_RATES, strict=True):
        env.process(source(queue, rate))
    env.process(medium())
    began = time.perf_counter()
    env.run(until)
    return served / (time.perf_counter() - began), waited / served


def plain_loop(until):
    """The same with no event list and no queues: each node knows only its next arrival."""
    dice = random.Random(1)
    expovariate = dice.expovariate
    arrivals = [expovariate(rate) for rate in ARRIVAL_RATES]
    gammas = [math.sqrt(load * (1 - load)) for load in ARRIVAL_RATES]
    thetas, now, served, waited = list(gammas), 0.0, 0, 0.0
    began = time.perf_counter()
    while now < until:
        p = [gamma * theta for gamma, theta in zip(gammas, thetas, strict=False)]
        total = sum(p)
        idle, mark = expovariate(total), dice.random() * total
        node = 0 if mark < p[0] else 1 if mark < p[0] + p[1] else 2
        now += idle
        push = STEP * M * (idle - 1)
        thetas = [
            min(max((1 - STEP) * theta + push, ALPHA), 1 / gamma)
            for gamma, theta in zip(gammas, thetas, strict=False)
        ]
        while arrivals[node] <= now:
            served += 1
            waited += now - arrivals[node]
            now += expovariate(1)
            arrivals[node] += expovariate(ARRIVAL_RATES[node])
    return served / (time.perf_counter() - began), waited / served


def fast_engine(table):
    pieces = slices(table, "fast")
    tallies = [tally for piece in pieces for tally in piece.tallies.values()]
    served = sum(tally.served for tally in tallies)
    return served / pieces[-1].seconds, sum(tally.wait_sum for tally in tallies) / served


def with_arrivals(table, process):
    nodes = [
        {
            "name": node["name"],
            "service": node["service"],
            "arrivals": process(node["arrival_rate"]),
        }
        for node in table["nodes"]
    ]
    return table | {"nodes": nodes}


OTHER_ARRIVALS = {
    "periodic": lambda rate: {"kind": "periodic", "period": 1 / rate, "jitter": 0.1 / rate},
    "renewal": lambda rate: {
        "kind": "renewal",
        "gap": {"kind": "pareto", "mean": 1 / rate, "shape": 2.5},
    },
    "on-off": lambda rate: {
        "kind": "on-off",
        "rate": 5 * rate,
        "on": 10,
        "off": {"kind": "exponential", "mean": 40},
    },
}


def against_python():
    waits = (
        fast_engine(three_with_traffic(1_000_000))[1],
        simpy_model(500_000)[1],
        plain_loop(500_000)[1],
    )
    assert math.isclose(min(waits), max(waits), rel_tol=0.03), f"the mean waits differ: {waits}"
    ours, simpy_rate, plain = medians(
        lambda: fast_engine(three_with_traffic(30_000_000))[0],
        lambda: simpy_model(500_000)[0],
        lambda: plain_loop(1_000_000)[0],
        repeats=5,
    )
    print(f"packets/s: fast {ours:,.0f}, SimPy {simpy_rate:,.0f}, a plain loop {plain:,.0f}")
    print(f"fast against the plain loop: {ours / plain:.3g}")
    return [("fast against SimPy, packets/s", ours / simpy_rate, ">=", 100)]


def with_more_to_do():
    plain = three_with_traffic(5_000_000)
    tables = {f"{kind} arrivals": with_arrivals(plain, of) for kind, of in OTHER_ARRIVALS.items()}
    tables["record_packets"] = plain | {"record_packets": True}
    takes = (lambda table=table: fast_engine(table)[0] for table in (plain, *tables.values()))
    base, *rates = medians(*takes)
    return [
        (
            f"fast with {what} against without, packets/s",
            rate / base,
            ">=",
            0.25 if "record" in what else 0.7,
        )
        for what, rate in zip(tables, rates, strict=True)
    ]


def own_policy():
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "mine.py")).write_text(OWN_POLICY)
        table = saturated(3, 0) | {"algorithm": {"kind": f"{file}:Nudge"}}
        fast, local = medians(
            lambda: round_rate(table | {"rounds": 10_000_000}, "fast"),
            lambda: round_rate(table | {"rounds": 30_000}, "local"),
        )
    print(f"rounds/s of a user's policy: fast {fast:,.0f}, local {local:,.0f}")
    return [("a user's policy on fast against local, rounds/s", fast / local, ">=", 50)]


def measure():
    return [*against_python(), *with_more_to_do(), *own_policy()]
