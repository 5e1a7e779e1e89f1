"""Hearing graphs: the cost of a round against size, against SimPy, and the exact solver's time."""

import random
import time

import simpy

from analysis.graphs.graph import HearingGraph
from analysis.graphs.product_form import ProductForm
from benchmarks.timing import medians, round_rate, slices

P = 0.5
EXACT_AGAINST_ROUNDS = 10_000_000


def scenario(layout, nodes, rounds):
    entry = {"name": "n", "count": nodes, "p": P}
    table = {"seed": 1, "rounds": rounds, "medium": {"layout": layout}}
    return table | {"algorithm": {"kind": "fixed"}, "nodes": [entry]}


def grid_links(side):
    across = [(i, i + 1) for i in range(side * side) if (i + 1) % side]
    return across + [(i, i + side) for i in range(side * side - side)]


def simpy_model(side, until):
    """Starts per second, and the mean share of time. A process for each node, and no records.

    Back-off is memoryless, so a node that was interrupted by a neighbour just draws again.
    """
    env, expovariate = simpy.Environment(), random.Random(1).expovariate
    nodes = range(side * side)
    neighbours = [[] for _ in nodes]
    for i, j in grid_links(side):
        neighbours[i].append(j)
        neighbours[j].append(i)
    busy_until, starts = [0.0] * len(nodes), 0

    def node(me, near):
        nonlocal starts
        while True:
            yield env.timeout(expovariate(P))
            now = env.now
            if busy_until[me] > now:
                yield env.timeout(busy_until[me] - now)
                continue
            starts += 1
            for other in near:
                busy_until[other] = now + 1
            yield env.timeout(1)

    for me in nodes:
        env.process(node(me, neighbours[me]))
    began = time.perf_counter()
    env.run(until)
    return starts / (time.perf_counter() - began), starts / until / len(nodes)


def seconds_for_exact_shares(nodes, links):
    began = time.perf_counter()
    shares = ProductForm(HearingGraph(nodes, links)).occupancy(P, 1.0).shares
    return time.perf_counter() - began, shares.mean()


def measure():
    slices(scenario("grid", 4, 1000), "fast")  # These two fill the caches of compiled code.
    _, share = seconds_for_exact_shares(100, grid_links(10))
    assert abs(simpy_model(10, 2000)[1] / share - 1) < 0.01, "the SimPy model is another network"
    small, large, theirs = medians(
        lambda: round_rate(scenario("grid", 100, 20_000_000), "fast"),
        lambda: round_rate(scenario("grid", 10_000, 20_000_000), "fast"),
        lambda: simpy_model(10, 5000)[0],
    )
    print(f"rounds/s: {small:,.0f} on 100 nodes, {large:,.0f} on 10,000, {theirs:,.0f} in SimPy")
    rows = [
        ("a round on a grid of 10,000 nodes, against one of 100", small / large, "<=", 3),
        ("a 10 by 10 grid on fast, against SimPy", small / theirs, ">=", 50),
    ]
    line = [(i, i + 1) for i in range(9999)]
    for what, layout, nodes, links in (
        ("a 15 by 15 grid", "grid", 225, grid_links(15)),
        ("a line of 10,000", "line", 10_000, line),
    ):
        exact, _ = seconds_for_exact_shares(nodes, links)
        run = slices(scenario(layout, nodes, EXACT_AGAINST_ROUNDS), "fast")[-1].seconds
        print(f"{what}: {exact:.2f} s for the exact shares, {run:.2f} s for the run")
        rows.append((f"exact shares of {what}, against ten million rounds", exact / run, "<=", 1))
    return rows
