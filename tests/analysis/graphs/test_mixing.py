import numpy as np
import pytest

from analysis.graphs.airtime import Airtime
from analysis.graphs.mixing import mixing
from tests.support.graph_networks import form_of, grid, line, ring, two_groups

LAWS = Airtime.discrete(1), Airtime.exponential(1), Airtime.discrete([0.5, 3], [0.8, 0.2])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("graph", "rates"),
    [(line(1), 1), (line(3), [0.81, 1e-4, 0.81]), (ring(5), [3, 3, 0, 3, 3]), (grid(4), 1)],
)
def test_small_rates_mix_fast(graph, rates, law):
    result = mixing(form_of(*graph), rates, [law] * graph[0], 20_000)
    assert result.is_fast and result.rounds == 20_000
    assert result.ratio > 0.7 and result.error.max() < 0.015


@pytest.mark.parametrize(
    ("graph", "rate"), [(grid(4), 100), (two_groups(20, 20), 1), (grid(10), 10)]
)
def test_runs_that_stick_are_found(graph, rate):
    result = mixing(form_of(*graph), rate, [LAWS[1]] * graph[0], 20_000)
    assert not result.is_fast and result.error.max() > 0.1


def test_runs_that_all_stick_in_the_same_wrong_state_are_found():
    """The quick group always gets in first, but the slow one holds the channel in the long run."""
    airtimes = [Airtime.exponential(1)] * 20 + [Airtime.exponential(1e4)] * 20
    rates = np.repeat([2, 1e-3], 20)
    result = mixing(form_of(*two_groups(20, 20)), rates, airtimes, 10)
    assert result.rounds == 10 and not result.is_fast


def test_a_long_run_is_tested_at_a_shorter_length():
    assert mixing(form_of(*line(3)), 1, [LAWS[0]] * 3, 10**9).rounds == 100_000
