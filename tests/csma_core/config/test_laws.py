import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter
from scipy import stats

from csma_core.config.laws import Law, two_moment_fit
from csma_core.protocol.tally import WAIT_BINS, bin_start, wait_bin
from csma_core.sampling import draw
from csma_core.streams import Stream, uniform
from tests.support.networks import LAWS


def sample(table, size=40_000):
    law, stream = TypeAdapter(Law).validate_python(table), Stream(1)
    recipe = law.recipe
    return law, np.array([draw(recipe, 0, stream) for _ in range(size)])


def test_the_generator_gives_the_published_splitmix64_words():
    stream = Stream(1234567)
    assert stream.ahead == -math.log(((6457827717110365317 >> 12) + 0.5) / 2**52)
    for word in (3203168211198807973, 9817491932198370423):
        assert uniform(stream) == ((word >> 12) + 0.5) / 2**52


@pytest.mark.parametrize("table", LAWS, ids=str)
def test_samples_have_the_stated_moments(table):
    law, values = sample(table)
    for powers, expected in ((values, law.mean), (values**2, law.second_moment)):
        assert abs(powers.mean() - expected) <= 4 * stats.sem(powers) + 1e-12


@pytest.mark.parametrize(
    ("table", "cdf"),
    [
        ({"kind": "exponential", "mean": 2}, stats.expon(scale=2).cdf),
        ({"kind": "pareto", "mean": 6, "shape": 1.5}, stats.pareto(1.5, scale=2).cdf),
        ({"kind": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3).cdf),
        ({"kind": "erlang", "k": 3, "mean": 6}, stats.gamma(3, scale=2).cdf),
        ({"kind": "erlang", "k": 13, "mean": 26}, stats.gamma(13, scale=2).cdf),
        (
            {"kind": "lognormal", "mean": math.exp(0.5), "sd": math.sqrt(math.e**2 - math.e)},
            stats.lognorm(1).cdf,
        ),
        (
            {"kind": "hyperexponential", "probabilities": [0.7, 0.3], "means": [1, 5]},
            lambda x: 1 - 0.7 * np.exp(-x) - 0.3 * np.exp(-x / 5),
        ),
    ],
)
def test_samples_follow_the_law(table, cdf):
    assert stats.kstest(sample(table)[1], cdf).pvalue > 1e-3


@pytest.mark.parametrize("order", [1, 2, 3])
def test_pareto_moments_are_infinite_from_the_shape_on(order):
    law = TypeAdapter(Law).validate_python({"kind": "pareto", "mean": 5, "shape": 2.5})
    expected = stats.pareto(2.5, scale=3).moment(order) if order < 3 else math.inf
    assert law.moment(order) == pytest.approx(expected)


@given(st.floats(1e-3, 1e3), st.floats(1e-4, 1e4))
def test_the_fit_has_both_moments(mean, scv):
    fit = two_moment_fit(mean, scv)
    assert sum(chance for chance, _, _ in fit) == pytest.approx(1)
    assert sum(c * k * m for c, k, m in fit) == pytest.approx(mean)
    assert sum(c * k * (k + 1) * m * m for c, k, m in fit) == pytest.approx(mean**2 * (1 + scv))


@given(st.floats(0, 1e14))
def test_a_wait_lies_in_its_bin(wait):
    index = wait_bin(wait)
    assert 0 <= index < WAIT_BINS
    assert bin_start(index) <= wait < bin_start(index + 1)
