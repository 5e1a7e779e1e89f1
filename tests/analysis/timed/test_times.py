"""The integrals of each law, against SciPy's distributions and adaptive quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from analysis.timed.distributions import as_time
from analysis.timed.transform_points import Axis, Line, Torus
from tests.support.timed_models import (
    LAWS,
    empirical,
    erlang,
    exp,
    infinite,
    lognormal,
    queue,
    uniform,
)


def scipy_lognormal(mean, sd):
    spread = 1 + (sd / mean) ** 2
    return stats.lognorm(np.sqrt(np.log(spread)), scale=mean / np.sqrt(spread))


CONTINUOUS = {
    "exponential": (exp(0.7), stats.expon(scale=0.7)),
    "erlang": (erlang(5, 2), stats.gamma(5, scale=0.4)),
    "long erlang": (erlang(400, 2), stats.gamma(400, scale=0.005)),
    "uniform": (uniform(0.5, 3), stats.uniform(0.5, 2.5)),
    "narrow lognormal": (lognormal(2, 0.05), scipy_lognormal(2, 0.05)),
    "wide lognormal": (lognormal(2, 3), scipy_lognormal(2, 3)),
}


def time_of(law):
    return as_time(infinite(queue(1, 1, law)).queues[0].visit)


@pytest.mark.parametrize(("law", "scipy_law"), CONTINUOUS.values(), ids=CONTINUOUS)
def test_continuous_laws(law, scipy_law):
    time, x = time_of(law), np.array([0.1, 1.9, 2.7])
    variance, skewness = scipy_law.stats("vs")
    assert time.variance == pytest.approx(variance, rel=1e-12)
    assert time.third_cumulant == pytest.approx(skewness * variance**1.5, rel=1e-9, abs=1e-14)
    assert time.at_most(x) == pytest.approx(scipy_law.cdf(x), abs=1e-13)
    assert time.exceeds(x) == pytest.approx(scipy_law.sf(x), abs=1e-13)
    capped = np.array([integrate.quad(scipy_law.sf, 0, top, points=[0.5])[0] for top in x])
    assert time.capped_mean(x) == pytest.approx(capped, abs=1e-9)
    assert time.excess(x) == pytest.approx(scipy_law.mean() - capped, abs=1e-9)
    want = scipy_law.expect(lambda t: np.exp(-1.3 * t))
    assert time.transforms(Axis([1.3]))[0] == pytest.approx([want], abs=1e-9)


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
@pytest.mark.parametrize(
    "points",
    [Axis([0, 1e-9, 0.3, 40, 1e6]), Line(30, 300), Torus([0.4, 0, 0.2], [48, 1, 40])],
    ids=["axis", "line", "torus"],
)
def test_a_transform_and_that_of_its_tail_add_up(law, points):
    transform, tail = time_of(law).transforms(points, shift=0.5)
    assert np.abs(transform + (points.s + 0.5) * tail - 1).max() < 1e-11


@pytest.mark.parametrize(
    "points", [Line(7, 200), Torus([0.5, 1.0], [32, 45])], ids=["line", "torus"]
)
def test_fast_sums_equal_the_plain_sum(points):
    x, weights = np.random.default_rng(0).uniform(0, 3, (2, 50))
    plain = np.exp(-points.s[..., None] * x) @ weights
    assert np.abs(points.sum(x, weights) - plain).max() < 1e-11


def test_thousands_of_measured_values():
    values = np.random.default_rng(0).exponential(size=5000)
    s = np.array([0.01, 1, 30])
    transform, tail = time_of(empirical(*values)).transforms(Axis(s))
    want = np.exp(-np.outer(s, values)).mean(axis=1)
    assert transform == pytest.approx(want, rel=1e-12)
    assert tail == pytest.approx((1 - want) / s, rel=1e-10)


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_a_new_mean_keeps_the_shape(law):
    time, x = time_of(law), np.array([0.35, 0.95, 1.3])
    assert time.with_mean(3 * time.mean).exceeds(3 * x) == pytest.approx(time.exceeds(x))
