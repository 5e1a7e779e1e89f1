"""Whether a run is long enough to show the long-run shares, or may stick in one set of senders.

A run that sticks looks steady, so its own batch means cannot tell. The test here plays independent
runs with fixed p from an idle network. For each it divides the error of each share, against the
exact value, by the standard error that the run's batch means claim.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from analysis.arrays import Floats, Integers
from analysis.graphs.airtime import Airtime
from analysis.graphs.compiled import compiled
from analysis.graphs.product_form import ProductForm

# The least standard error of a share. A starved node may not transmit once in a whole run.
RESOLUTION = 2e-4
_RUNS, _BATCHES, _WARMUP_BATCHES = 32, 20, 5
_LARGEST_RATIO = 1.5


@dataclass(frozen=True)
class Mixing:
    """`ratio` is the root mean square of error over standard error, at the worst node.

    The runs had `rounds` rounds each. `error` is the root mean square error of each node's share
    in them. The test says nothing of finer errors, so judge a longer run no more sharply than that.
    """

    is_fast: bool
    ratio: float
    rounds: int
    error: Floats


def mixing(form: ProductForm, rates: ArrayLike, airtimes: Sequence[Airtime], rounds: int) -> Mixing:
    """The test for a run of `rounds` rounds whose first fifth is left out. `rates` are the ν0·p.

    To stay cheap, it cuts a run short at 1,000 rounds a node, kept within 100,000 and 500,000.
    """
    graph, rates = form.graph, form.for_each_node(rates)
    means = form.for_each_node([airtime.mean for airtime in airtimes])
    occupancy = form.occupancy(rates, means)
    if rounds < 1 or not rates.any():
        raise ValueError("the test needs a round, and a node that transmits")
    rounds = min(rounds, int(np.clip(1000 * graph.nodes, 100_000, 500_000)))
    batch_time = rounds / float(rates @ occupancy.free) / (_BATCHES + _WARMUP_BATCHES)
    laws = _law_tables(airtimes)
    random = np.random.default_rng(0)
    squares, ratios = np.zeros((2, graph.nodes))
    for _ in range(_RUNS):
        batches = _play(graph.starts, graph.targets, rates, means, *laws, batch_time, random)
        batches = batches[_WARMUP_BATCHES:]
        errors = (batches.mean(axis=0) - occupancy.shares) ** 2
        squares += errors / _RUNS
        ratios += errors / (batches.var(axis=0, ddof=1) / _BATCHES + RESOLUTION**2) / _RUNS
    # Among many nodes the worst is higher by chance. Student's t has this variance.
    by_chance = chdtri(_RUNS, 0.01 / graph.nodes) / _RUNS * (_BATCHES - 1) / (_BATCHES - 3)
    ratio = float(np.sqrt(ratios.max()))
    return Mixing(
        ratio <= max(_LARGEST_RATIO, float(by_chance) ** 0.5), ratio, rounds, squares**0.5
    )


def _law_tables(airtimes: Sequence[Airtime]) -> tuple[Integers, Floats, Floats]:
    """Each node's range in two tables: of the values of all laws, and their cumulative chances."""
    laws = list(dict.fromkeys(airtimes))
    ends = np.cumsum([len(law.values) for law in laws])
    ranges = {law: (end - len(law.values), end) for law, end in zip(laws, ends, strict=True)}
    return (
        np.array([ranges[law] for law in airtimes], np.int64),
        np.concatenate([law.values for law in laws]),
        np.concatenate([np.cumsum(law.weights) for law in laws]),
    )


@compiled
def _play(
    starts: Integers,
    targets: Integers,
    rates: Floats,
    means: Floats,
    ranges: Integers,
    values: Floats,
    chances: Floats,
    batch_time: float,
    random: np.random.Generator,
) -> Floats:
    """Each node's share in each batch of one run. A transmission counts where it starts."""
    nodes = len(rates)
    shares = np.zeros((_BATCHES + _WARMUP_BATCHES, nodes))
    blockers, sending = np.zeros(nodes, np.int64), np.zeros(nodes, np.bool_)
    due = np.full(2 * nodes, np.inf)
    for node in range(nodes):
        _schedule(due, node, random.standard_exponential() / rates[node])
    while due[1] / batch_time < len(shares):
        now, place = due[1], 1
        while place < nodes:
            place = 2 * place + (due[2 * place] != now)
        node = place - nodes
        sending[node] = not sending[node]
        low, high = ranges[node, 0], ranges[node, 1]
        if not sending[node]:
            length = random.standard_exponential() / rates[node]
        elif low == high:
            length = random.standard_exponential() * means[node]
        else:
            length = values[low + np.searchsorted(chances[low : high - 1], random.random())]
        _schedule(due, node, now + length)
        if sending[node]:
            shares[int(now / batch_time), node] += length / batch_time
        for link in range(starts[node], starts[node + 1]):
            other = targets[link]
            blockers[other] += 1 if sending[node] else -1
            if blockers[other] == 0:
                _schedule(due, other, now + random.standard_exponential() / rates[other])
            elif blockers[other] == 1 and sending[node]:
                _schedule(due, other, np.inf)
    return shares


@compiled
def _schedule(due: Floats, node: int, time: float) -> None:
    """Set a node's next event in a binary tree, where each entry is the earlier of two below it."""
    place = len(due) // 2 + node
    due[place] = time
    while place > 1:
        place //= 2
        due[place] = min(due[2 * place], due[2 * place + 1])
