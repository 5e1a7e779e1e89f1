"""All independent sets of a graph, as the paths through a decision diagram.

The nodes are visited in some order. A *state* of level k is a set of the nodes from the k-th on
that earlier choices have blocked. From it, one arc skips the k-th node. If that node is not
blocked, another arc takes it and blocks its neighbours. Equal states are merged.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Integers
from analysis.graphs.compiled import compiled
from analysis.graphs.graph import HearingGraph
from csma_core.errors import CsmanetError

# Enough for a grid of 20 by 20. A state takes 8 bytes, and 32 more while sums are taken.
STATE_BUDGET = 8_000_000
# A graph that is too tangled shows it early, by one level with this part of the budget.
_WIDEST_LEVEL = 1 / 32
# With this few states a node, a better order would not repay the search for it.
_FEW_STATES = 20


class TooManyStates(CsmanetError):
    """There is no exact value within the budget."""


class Diagram(NamedTuple):
    """Level k holds the states `first[k]` … `first[k + 1]` − 1, and decides on node `order[k]`.

    `skip` and `take` give the state to which each arc leads, or −1 where there is none.
    `level` is the inverse of `order`. The last level has one state and no arcs.
    """

    order: Integers
    level: Integers
    first: Integers
    skip: NDArray[np.int32]
    take: NDArray[np.int32]


def smallest_diagram(graph: HearingGraph, budget: int) -> Diagram:
    """The smallest diagram among the graph's orders. Raises `TooManyStates`."""
    best, limit, widest = None, budget, max(int(budget * _WIDEST_LEVEL), 64)
    for order in graph.orders():
        level = np.argsort(order)
        bits = _assign_bits(order, level, graph.starts, graph.targets)
        # Memory that is never written costs nothing.
        first, (skip, take) = np.zeros(graph.nodes + 2, np.int64), np.empty((2, limit), np.int32)
        blank = Diagram(order, level, first, skip, take)
        if _fill(blank, graph.starts, graph.targets, bits, int(bits.max()) // 64 + 1, widest):
            size = int(first[-1])
            best, limit = blank._replace(skip=skip[:size].copy(), take=take[:size].copy()), size - 1
            if limit <= _FEW_STATES * graph.nodes:
                break
    if best is None:
        raise TooManyStates(
            f"the graph is too tangled for exact values within a budget of {budget:,} states"
        )
    return best


@compiled
def _assign_bits(order: Integers, level: Integers, starts: Integers, targets: Integers) -> Integers:
    """Each node's bit in a state. It holds one only from its first neighbour's level to its own."""
    bits, spare = np.full(len(order), -1), np.arange(len(order) - 1, -1, -1)
    left = len(spare)
    for node in order:
        for link in range(starts[node], starts[node + 1] + 1):
            other = targets[link] if link < starts[node + 1] else node
            if bits[other] < 0 and level[other] >= level[node]:
                left -= 1
                bits[other] = spare[left]
        spare[left] = bits[node]
        left += 1
    return bits


@compiled
def _fill(
    diagram: Diagram, starts: Integers, targets: Integers, bits: Integers, words: int, widest: int
) -> bool:
    """Write the levels and arcs, with states of that many words. False if they do not fit."""
    order, level, first, skip, take = diagram
    states = np.zeros((1, words), np.int64)
    for k, node in enumerate(order):
        first[k + 1] = first[k] + len(states)
        too_wide = len(states) > widest or (len(states) - 64) * words > 4 * widest
        if too_wide or first[k + 1] >= len(skip):
            return False
        blocks = np.zeros(words, np.int64)
        for other in targets[starts[node] : starts[node + 1]]:
            if level[other] > k:
                blocks[bits[other] // 64] |= 1 << (bits[other] % 64)
        states = _next_level(states, bits[node], blocks, skip[first[k] :], take[first[k] :])
        for state in range(first[k], first[k + 1]):
            skip[state] += first[k + 1]
            if take[state] >= 0:
                take[state] += first[k + 1]
    last = first[-2]
    first[-1], skip[last], take[last] = last + 1, -1, -1
    return True


@compiled
def _next_level(
    states: Integers, bit: int, blocks: Integers, skip: NDArray[np.int32], take: NDArray[np.int32]
) -> Integers:
    """The states that follow. Their places in the result are written to `skip` and `take`."""
    count, words = states.shape
    following, found = np.empty((2 * count, words), np.int64), 0
    table_bits = int(np.log2(count)) + 3
    table = np.full(1 << table_bits, -1, np.int32)  # a hash table, with linear probing
    own_word, own = bit // 64, 1 << (bit % 64)
    for state in range(count):
        take[state] = -1
        for taken in range(1 if states[state, own_word] & own else 2):
            code = 0
            for word in range(words):
                value = states[state, word] | (blocks[word] if taken else 0)
                following[found, word] = value = value & ~own if word == own_word else value
                code = (code ^ value) * 0x2545F4914F6CDD1D
                code = (code ^ (code >> 32)) * 0x2545F4914F6CDD1D
            place = (code >> (64 - table_bits)) & (len(table) - 1)
            while table[place] >= 0:
                same = True
                for word in range(words):
                    same &= following[table[place], word] == following[found, word]
                if same:
                    break
                place = (place + 1) & (len(table) - 1)
            if table[place] < 0:
                table[place] = found
                found += 1
            if taken:
                take[state] = table[place]
            else:
                skip[state] = table[place]
    return following[:found]
