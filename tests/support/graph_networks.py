"""Hearing graphs for tests, sums by brute force, and a plain simulation of saturated nodes."""

import itertools
import math
import random
from types import SimpleNamespace

import numpy as np
from hypothesis import strategies as st

from analysis.graphs.graph import HearingGraph
from analysis.graphs.product_form import ProductForm
from tests.support.channel_cases import cases


def form_of(nodes, links):
    return ProductForm(HearingGraph(nodes, links))


def line(nodes):
    return nodes, [(i, i + 1) for i in range(nodes - 1)]


def ring(nodes):
    return nodes, [(i, (i + 1) % nodes) for i in range(nodes)]


def grid(side):
    nodes = side * side
    across = [(i, i + 1) for i in range(nodes) if (i + 1) % side]
    return nodes, across + [(i, i + side) for i in range(nodes - side)]


def two_groups(first, second):
    """Each node hears all of the other group, and none of its own."""
    return first + second, list(itertools.product(range(first), range(first, first + second)))


@st.composite
def small_graphs(draw, most=9):
    nodes = draw(st.integers(1, most))
    return nodes, [pair for pair in itertools.combinations(range(nodes), 2) if draw(st.booleans())]


def graph_cases(key):
    """The reference cases whose model has this key."""
    return [case for case in cases("conflict-graphs") if key in case["model"]]


def mean_airtimes(model):
    laws = model["airtime"]
    laws = laws if isinstance(laws, list) else [laws] * model["nodes"]
    return np.array([law.get("mean", law.get("value")) for law in laws], float)


def independent_sets(nodes, links):
    subsets = ({i for i in range(nodes) if mask >> i & 1} for mask in range(2**nodes))
    return [chosen for chosen in subsets if not any({i, j} <= chosen for i, j in links)]


def simulate(nodes, links, rates, draw_airtime, rounds, spoils=(), on_gap=None):
    """`on_gap(node, gap, time, own)` may change `rates`, as a policy does."""
    generator = random.Random(1)
    near = [{i} | {a + b - i for a, b in links if i in (a, b)} for i in range(nodes)]
    now, ends, lengths, spoilt = 0.0, {}, {}, set()
    free_since = dict.fromkeys(range(nodes), 0.0)
    sent, airtime, clean, goodput, gaps, gap_time = np.zeros((6, nodes))
    while rounds:
        free = list(free_since)
        weights = [rates[i] for i in free]
        start = now + generator.expovariate(sum(weights)) if free else math.inf
        if ends and min(ends.values()) < start:
            node = min(ends, key=ends.get)
            now = ends.pop(node)
            sent[node] += 1
            airtime[node] += lengths[node]
            if node not in spoilt:
                clean[node] += 1
                goodput[node] += lengths[node]
            spoilt.discard(node)
            free_since |= {i: now for i in near[node] if near[i].isdisjoint(ends)}
            continue
        now, (node,) = start, generator.choices(free, weights)
        lengths[node] = draw_airtime(generator, node)
        ends[node] = now + lengths[node]
        spoilt |= {i for j, i in spoils if i in ends and j in ends}
        rounds -= 1
        for i in near[node] & free_since.keys():
            gap = now - free_since.pop(i)
            gaps[i] += 1
            gap_time[i] += gap
            if on_gap:
                on_gap(i, gap, now, lengths[node] * (i == node))
    return SimpleNamespace(
        shares=airtime / now,
        mean_gap=gap_time / gaps,
        gap_frequency=gaps / now,
        clean=clean / np.maximum(sent, 1),
        goodput=goodput / now,
    )
