"""Percentiles, against distribution functions that are known in closed form."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from analysis.timed.solve import solve_timed
from tests.support.timed_models import autonomous, empirical, exp, hyper, infinite, queue

LEVELS = (0.001, 0.2, 0.5, 0.9, 0.999)
FOR_EVER = exp(1e15)


def percentiles(model, levels=LEVELS):
    got = solve_timed(model, joint=False, percentiles=levels)
    return got["sojourn_percentiles"][0], got["sojourn_percentiles_error"][0]


def assert_inverts(model, distribution, rel, levels=LEVELS):
    values, errors = map(np.array, percentiles(model, levels))
    exact = [brentq(lambda t, p=p: distribution(t) - p, 0, 2 * max(values)) for p in levels]
    assert (np.abs(values - exact) <= errors + 1e-11).all()
    assert (errors < 0.002 * values).all()
    assert values == pytest.approx(exact, rel=rel)


@pytest.mark.parametrize("load", [0.3, 0.999])
def test_a_server_that_never_leaves_makes_an_mm1_queue(load):
    model = autonomous(queue(load, exp(1), exp(2)))
    assert_inverts(model, lambda t: -math.expm1(-(1 - load) * t), rel=1e-6)


def test_md1_has_an_atom_and_kinks():
    def erlangs_formula(t, rate=0.4):
        terms = [(k, rate * (k - (t - 1))) for k in range(math.floor(t))]
        return (1 - rate) * sum(x**k / math.factorial(k) * math.exp(-x) for k, x in terms)

    model = autonomous(queue(0.4, 1, FOR_EVER))
    assert percentiles(model, [0.01, 0.599]) == ([1, 1], [0, 0])
    assert_inverts(model, erlangs_formula, rel=1e-5, levels=[0.61, 0.8, 0.95, 0.999])


def test_times_of_very_different_scales():
    model = infinite(queue(1, hyper([0.95, 0.05], [1e-3, 1e3]), FOR_EVER))
    assert_inverts(model, lambda t: 1 - 0.95 * math.exp(-1e3 * t) - 0.05 * math.exp(-t / 1e3), 1e-6)


def light_with_retries(t, chance, cycle=4):
    """A service of 1 fits into the green of 2 with this chance; otherwise it never does."""
    tries = np.arange(20_000)

    def spread(low, width):
        later = chance * (1 - chance) ** tries
        return later @ np.clip(t - low - cycle * tries, 0, width) / cycle

    return chance * (t >= 1) / cycle + spread(1, 3) + (1 - chance) * spread(4, 1)


def test_a_traffic_light_at_its_atom_and_its_kinks():
    model = infinite(queue(1, empirical(1, 9), 2, 2))
    assert percentiles(model, [0.1]) == ([1], [0])
    kinks = [0.125, 0.5, 0.75]
    assert_inverts(model, lambda t: light_with_retries(t, 0.5), 3e-4, [*kinks, 0.3, 0.99])


def test_hundreds_of_cycles_before_a_success():
    model = infinite(queue(1, empirical(1, *[9] * 499), 2, 2))
    assert_inverts(model, lambda t: light_with_retries(t, 0.002), 3e-4, [0.01, 0.5, 0.99])


def test_an_atom_at_zero():
    assert percentiles(infinite(queue(1, empirical(0, 0, 1), 50, 1)), [0.5]) == ([0], [0])


def test_a_level_at_which_the_function_is_flat_has_no_value():
    got = solve_timed(infinite(queue(1, empirical(1, 5), FOR_EVER)), joint=False)
    assert got["sojourn_percentiles"] == [[None, 5, 5, 5]]
    assert got["sojourn_percentiles_error"] == [[None, 0, 0, 0]]
    assert "too flat" in got["reasons"]["sojourn_percentiles"]
