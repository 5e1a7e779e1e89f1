import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.measure.intervals import batch_dependence, batch_means, percentiles
from csma_core.protocol.tally import OPEN_BINS, wait_bin


def of_bins(bins):
    found = percentiles(np.zeros(len(bins), int), np.array(bins), np.ones(len(bins)), 1)
    return [values[0] for values in found.values()]


@given(st.floats(-20, 20))
def test_percentiles_are_within_a_bin_in_any_unit(exponent):
    waits = 10**exponent * np.random.default_rng(1).exponential(size=2000)
    expected = np.quantile(waits, [0.5, 0.95, 0.99])
    assert of_bins([wait_bin(wait) for wait in waits]) == pytest.approx(expected, rel=1 / 16, abs=0)


@pytest.mark.parametrize("end", [0, *OPEN_BINS])
def test_a_percentile_in_an_open_ended_bin_is_unknown(end):
    assert np.isnan(of_bins([end] * 10)).all()


def test_the_last_bin_of_protocol_1_is_closed_once_larger_waits_have_their_own():
    median, _, _ = of_bins([OPEN_BINS[0]] * 9 + [wait_bin(2.0**50)])
    assert 2.0**47 * 31 / 16 <= median <= 2.0**48


def test_the_error_of_independent_slices_is_the_textbook_one():
    sums = np.random.default_rng(1).normal(5, 1, (40, 1))
    found = batch_means(sums, np.ones((40, 1)), np.ones(40), np.array([0.01]), np.array([1e6]))
    assert found.error[0] == pytest.approx(sums.std(ddof=1) / np.sqrt(40))
    assert found.freedom[0] == 39


@pytest.mark.parametrize(("relaxation", "packets"), [(0.41, 1e6), (0.01, 49)])
def test_too_short_a_series_has_no_error(relaxation, packets):
    ones = np.ones((40, 1))
    found = batch_means(ones, ones, np.ones(40), np.array([relaxation]), np.array([packets]))
    assert found.mean[0] == 1 and np.isnan(found.ci95[0])


def test_a_trend_or_a_slow_swing_shows_as_dependence_and_noise_seldom_does():
    def dependence(sums):
        return batch_dependence(sums, np.ones_like(sums), np.ones(len(sums)))

    steps = np.arange(40.0)
    trend, swing, flat = dependence(np.column_stack([steps, np.cos(steps / 6.3), 0 * steps]))
    assert trend > 4 and swing > 3 and flat == 0
    assert (dependence(np.random.default_rng(1).exponential(size=(40, 5000))) > 2.7).mean() < 0.01
