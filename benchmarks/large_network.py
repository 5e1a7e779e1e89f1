"""The fast engine against a plain NumPy loop, on 1,000 saturated nodes."""

import math
import time

import numpy as np

from benchmarks.timing import ALPHA, STEP, M, medians, saturated, slices

NODES, ROUNDS = 1000, 2_000_000


def numpy_loop(rounds):
    """Rounds per second, and the mean Σp. It keeps one running sum of p, and no trace."""
    dice = np.random.default_rng(1)
    gamma = np.full(NODES, 0.3 / NODES)
    theta, highest, p_sum = np.maximum(gamma, ALPHA), 1 / gamma, np.zeros(NODES)
    gaps, marks = dice.exponential(size=rounds).tolist(), dice.random(rounds).tolist()
    began = time.perf_counter()
    for gap, mark in zip(gaps, marks, strict=True):
        p = gamma * theta
        sums = p.cumsum()
        total = float(sums[-1])
        sums.searchsorted(mark * total)
        p_sum += p
        theta *= 1 - STEP
        theta += STEP * M * (gap / total - 1)
        np.minimum(np.maximum(theta, ALPHA, out=theta), highest, out=theta)
    return rounds / (time.perf_counter() - began), p_sum.sum() / rounds


def fast_engine(rounds):
    pieces = slices(saturated(NODES, rounds), "fast")
    return rounds / pieces[-1].seconds, sum(sum(piece.p_sum) for piece in pieces) / rounds


def measure():
    totals = numpy_loop(200_000)[1], fast_engine(200_000)[1]
    assert math.isclose(*totals, rel_tol=0.05), f"the two models differ: mean Σp {totals}"
    ours, theirs = medians(lambda: fast_engine(ROUNDS)[0], lambda: numpy_loop(200_000)[0])
    print(f"rounds/s: fast {ours:,.0f}, NumPy {theirs:,.0f}")
    return [("fast against a NumPy loop, 1,000 nodes, rounds/s", ours / theirs, ">=", 3)]
