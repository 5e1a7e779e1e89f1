import numpy as np
import pytest

from analysis.polling.solve import solve_polling
from csma_core.errors import InputError
from tests.support.polling_models import ONE_LIMITED, any_model, model, queue


@pytest.mark.parametrize("seed", range(5))
def test_scaled_waits_tend_to_the_limit(seed):
    limit = solve_polling(any_model(seed, 5, "cyclic", 0.3))["heavy_traffic_limit"]
    near = solve_polling(any_model(seed, 5, "cyclic", 1 - 1e-6))
    np.testing.assert_allclose(1e-6 * np.array(near["mean_wait"]), limit, rtol=1e-4)
    assert max(near["approximation_error"]) < 1e-4


def test_the_approximation_comes_with_its_error():
    result = solve_polling(any_model(0, 3, "cyclic", 0.5))
    exact, approximate = np.array(result["mean_wait"]), np.array(result["approximate_wait"])
    np.testing.assert_allclose(result["approximation_error"], abs(approximate - exact) / exact)


def test_the_r_for_an_exhaustiveness_gives_it():
    kinds = "binomial-gated", "binomial-exhaustive", "fractional-exhaustive"

    def solved(rs, **options):
        queues = [queue(0.3, {"kind": kind, "r": r}) for kind, r in zip(kinds, rs, strict=True)]
        return solve_polling(model(queues), **options)

    for wanted in 0.25, 0.7:
        needed = solved([1, 1, 1], exhaustiveness=wanted)["r_for_exhaustiveness"]
        assert solved(needed)["exhaustiveness"] == pytest.approx([wanted] * 3)


def test_an_exhaustiveness_out_of_reach_has_a_reason():
    queues = [queue(0.3, "gated", name="door"), queue(0.1), queue(0.1, ONE_LIMITED)]
    result = solve_polling(model(queues), exhaustiveness=0.8)
    assert result["r_for_exhaustiveness"] == [None, 0.8, None]
    assert '0.7 at queues[0] ("door")' in result["reasons"]["r_for_exhaustiveness"]
    assert result["exhaustiveness"] == [0.7, 1, None]
    assert result["heavy_traffic_limit"] is result["approximate_wait"] is None


@pytest.mark.parametrize("wanted", [0, 1.5, float("nan")])
def test_an_impossible_exhaustiveness_is_refused(wanted):
    with pytest.raises(InputError, match="above 0 and at most 1"):
        solve_polling(model([queue(0.3)]), exhaustiveness=wanted)


@pytest.mark.parametrize("rates", [[0.5], [0.5, 0]])
def test_the_limit_needs_two_queues_with_arrivals(rates):
    result = solve_polling(model([queue(rate) for rate in rates]))
    assert result["heavy_traffic_limit"] is None
    assert "two queues" in result["reasons"]["heavy_traffic_limit"]
