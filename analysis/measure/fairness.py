"""Fairness over a few turns, which a fair share over the whole run can hide."""

import numpy as np

from analysis.arrays import Integers


def short_term_fairness(winners: Integers, nodes: int, length: int) -> float:
    """Jain's index of the nodes' wins among `length` successive ones, averaged over all such.

    `winners` are places from 0 to `nodes` − 1, in the order in which they won.
    """
    count = len(winners)
    # With a key that sorts by node and then by position, a node's wins in any span are a range.
    keys = winners * (2 * count) + np.arange(count)
    ordered = np.sort(keys)
    rank = np.searchsorted(ordered, keys)
    later = np.searchsorted(ordered, keys + length) - rank - 1
    earlier = rank - np.searchsorted(ordered, keys - length, side="right")
    # A step of the window drops one win and adds another, which changes Σx² by this much.
    changes = 2 * (earlier[length:] - later[: count - length])
    first = np.square(np.bincount(winners[:length])).sum()
    squares = first + np.concatenate([[0], np.cumsum(changes)])
    return float(np.mean(length**2 / (nodes * squares)))
