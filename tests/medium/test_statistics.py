"""A slice's sums, against three rounds worked by hand."""

import numpy as np
import pytest

from csma_core.run_folder.trace import Block
from medium.statistics import Digest, RaceSums

P = [[0.2, 0.3], [0.1, 0.1], [0.75, 0.25]]


def rounds(start=(1, 5, 8), idle=(1, 2, 0.5), duration=(2, 2.5, 1), winner=(1, 0, 1)):
    times = (np.array(column, float) for column in (start, idle, duration))
    return RaceSums(0, 0.0, 2, 1.0).rounds_of(Block(*times, np.array(winner), np.array(P)))


def slice_of(*blocks):
    sums = RaceSums(10, 0.0, 2, backoff_rate=4.0)
    for block in blocks:
        sums.add(block)
    return sums.record("", 0.0)


def test_the_sums_follow_the_nodes():
    piece = slice_of(rounds())
    assert (piece.first_round, piece.last_round, piece.end_time) == (11, 13, 9)
    assert (piece.wins, piece.airtime, piece.overlaps) == ([1, 2], [2.5, 3], 0)
    assert piece.p_sum == pytest.approx([1.05, 0.65])
    assert piece.share_sum == pytest.approx([0.4 + 0.5 + 0.75, 0.6 + 0.5 + 0.25])


def test_gaps_are_scaled_by_the_backoff_rate_and_the_sum_of_p():
    piece = slice_of(rounds())
    assert piece.gap_sum == pytest.approx(2 + 1.6 + 2)
    assert {bin: n for bin, n in enumerate(piece.gap_histogram) if n} == {12: 1, 16: 2}


def test_overlaps_are_counted_within_a_block_and_between_two():
    assert slice_of(rounds(start=(1, 2.9, 8))).overlaps == 1
    assert slice_of(rounds(), rounds(start=(8.9, 15, 18))).overlaps == 1
    assert slice_of(rounds(), rounds(start=(9, 11, 13.5))).overlaps == 0


@pytest.mark.parametrize(
    "change", [{"idle": (1, 2, 0.6)}, {"duration": (2, 2, 1)}, {"winner": (1, 1, 1)}], ids=str
)
def test_the_digest_follows_gaps_durations_and_winners(change):
    digests = Digest(), Digest()
    for digest, block in zip(digests, (rounds(), rounds(**change)), strict=True):
        digest.add(block, np.arange(2))
    assert str(digests[0]) != str(digests[1])
