"""The fast engine against a lean SimPy model of the same network."""

import math
import random
import time
from collections import deque

import simpy

from benchmarks.timing import ALPHA, ARRIVAL_RATES, STEP, M, medians, slices, three_with_traffic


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


def fast_engine(rounds):
    pieces = slices(three_with_traffic(rounds), "fast")
    tallies = [tally for piece in pieces for tally in piece.tallies.values()]
    served = sum(tally.served for tally in tallies)
    return served / pieces[-1].seconds, sum(tally.wait_sum for tally in tallies) / served


def measure():
    waits = simpy_model(500_000)[1], fast_engine(1_000_000)[1]
    assert math.isclose(*waits, rel_tol=0.03), f"the two models differ: mean waits {waits}"
    ours, theirs = medians(
        lambda: fast_engine(30_000_000)[0], lambda: simpy_model(700_000)[0], repeats=5
    )
    print(f"packets/s: fast {ours:,.0f}, SimPy {theirs:,.0f}")
    return [("fast against SimPy, packets/s", ours / theirs, ">=", 75)]
