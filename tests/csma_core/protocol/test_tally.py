import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from csma_core.protocol.tally import OPEN_BINS, WAIT_BINS, bin_edges, wait_bin


def test_the_bins_of_protocol_1_keep_their_edges_and_numbers():
    for octave in range(96):
        for part in range(16):
            index, start = 1 + 16 * octave + part, 2.0 ** (octave - 48) * (1 + part / 16)
            assert bin_edges(index)[0] == start and wait_bin(start) == index
    assert index == OPEN_BINS[0]


def test_the_bins_cover_their_range_without_gap_or_overlap():
    edges = sorted(map(bin_edges, range(WAIT_BINS)))
    assert [high for _, high in edges[:-1]] == [low for low, _ in edges[1:]]
    assert (edges[0], edges[-1][1]) == ((0, 2.0**-80), 2.0**80)
    for index in range(WAIT_BINS):
        low, high = bin_edges(index)
        assert wait_bin(low) == wait_bin(math.nextafter(high, 0)) == index


@given(st.floats())
def test_any_float_has_a_bin(wait):
    assert 0 <= wait_bin(wait) < WAIT_BINS


@pytest.mark.parametrize(("wait", "index"), [(-1.0, 0), (1e-300, 0), (1e300, OPEN_BINS[-1])])
def test_waits_beyond_the_range_go_to_the_end_bins(wait, index):
    assert wait_bin(wait) == index
