"""`csmanet simulate` against a lean SimPy model and a plain loop, on one cyclic system."""

import random
import time
from collections import deque
from functools import partial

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


def plain_loop(until):
    """The same with no event list and no queues: each queue knows only its next arrival."""
    expovariate = random.Random(1).expovariate
    arrivals = [expovariate(rate) for rate in ARRIVAL_RATES]
    now, served, waited = 0.0, 0, 0.0
    while now < until:
        for queue, rate in enumerate(ARRIVAL_RATES):
            arrival = arrivals[queue]
            while arrival <= now:
                served += 1
                waited += now - arrival
                now += expovariate(1)
                arrival += expovariate(rate)
            arrivals[queue] = arrival
            now += expovariate(1 / SWITCHOVER)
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

    sizes = {simpy_model: 500_000, plain_loop: 2_000_000, ours: 20_000_000}
    rates = medians(*(partial(rate, *entry) for entry in sizes.items()))
    for name, model, speed in zip(("SimPy", "plain loop", "simulate"), sizes, rates, strict=True):
        print(f"{name + ':':12}{speed:12,.0f} packets/s, mean wait {waits[model]:.3f}")
        assert abs(waits[model] / waits[ours] - 1) < 0.05, "the models differ"
    simpy_rate, plain_rate, own = rates
    return [
        ("simulate over SimPy, packets per second", own / simpy_rate, ">=", 50.0),
        ("simulate over a plain Python loop, packets per second", own / plain_rate, ">=", 5.0),
    ]
