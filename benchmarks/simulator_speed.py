"""`csmanet simulate` against a lean SimPy model of the same cyclic system."""

import random
import time
from collections import deque

import simpy

import csmanet
from benchmarks.timing import ARRIVAL_RATES, medians

SWITCHOVER = 0.5
MODEL = {
    "queues": [
        {
            "arrival_rate": rate,
            "service": {"kind": "exponential", "mean": 1},
            "switchover": {"kind": "exponential", "mean": SWITCHOVER},
        }
        for rate in ARRIVAL_RATES
    ]
}


def simpy_model(until):
    """The packets served and their mean wait, under exhaustive service. It keeps one sum."""
    env, expovariate = simpy.Environment(), random.Random(1).expovariate
    queues = [deque() for _ in ARRIVAL_RATES]
    served, waited = 0, 0.0

    def source(queue, rate):
        while True:
            yield env.timeout(expovariate(rate))
            queue.append(env.now)

    def server():
        nonlocal served, waited
        while True:
            for queue in queues:
                while queue:
                    served += 1
                    waited += env.now - queue.popleft()
                    yield env.timeout(expovariate(1))
                yield env.timeout(expovariate(1 / SWITCHOVER))

    for queue, rate in zip(queues, ARRIVAL_RATES, strict=True):
        env.process(source(queue, rate))
    env.process(server())
    env.run(until)
    return served, waited / served


def ours(packets):
    """The whole call counts: the warm-up, the intervals and the exact solution too."""
    found = csmanet.simulate(MODEL, packets=packets, seed=1)
    waited = sum(n * wait for n, wait in zip(found["served"], found["mean_wait"], strict=True))
    return sum(found["served"]), waited / sum(found["served"])


def measure():
    ours(100_000)  # loads or compiles the kernel
    waits = {}

    def rate(simulate, size):
        start = time.process_time()
        served, waits[simulate] = simulate(size)
        return served / (time.process_time() - start)

    theirs, own = medians(lambda: rate(simpy_model, 500_000), lambda: rate(ours, 20_000_000))
    print(f"SimPy:    {theirs:12,.0f} packets/s, mean wait {waits[simpy_model]:.3f}")
    print(f"simulate: {own:12,.0f} packets/s, mean wait {waits[ours]:.3f}")
    assert abs(waits[simpy_model] / waits[ours] - 1) < 0.05, "the two models differ"
    return [("simulate over SimPy, packets per second", own / theirs, ">=", 50.0)]
