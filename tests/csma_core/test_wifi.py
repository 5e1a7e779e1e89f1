import math
from fractions import Fraction

import numba
import pytest

from csma_core import wifi
from csma_core.errors import InputError
from tests.support.channel_cases import cases

CASES = cases("collisions")
PRESETS = [case["model"] for case in CASES if "preset" in case["model"]]
RATES = [(name, rate) for name, phy in wifi.STANDARDS.items() for rate in phy.rates]


@pytest.mark.parametrize("model", PRESETS)
def test_a_standard_gives_the_reference_constants(model):
    preset = model["preset"]
    timing = wifi.timing(f"802.11{preset['standard']}", model["rate_mbps"], preset["eifs"])
    airtime = timing.airtime(preset["payload_bytes"])
    ours = {
        "slot": timing.slot * 1e6,
        "collision_time": timing.collision_time(airtime) * 1e6,
        "overhead": timing.overhead(airtime) * 1e6,
    }
    assert ours == pytest.approx(model["medium"], rel=1e-12)
    assert airtime * 1e6 == pytest.approx(model["airtime"], rel=1e-12)
    assert timing.cw_min == model["algorithm"]["cw_min"]
    assert timing.cw_max == model["algorithm"]["cw_max"]


def microseconds(standard, bits, rate):
    """A frame's time, in exact arithmetic."""
    if standard == "802.11b":
        return 192 + math.ceil(bits / Fraction(rate))
    return 20 + 4 * math.ceil(Fraction(22 + bits, 4 * rate)) + 6 * (standard == "802.11g")


@pytest.mark.parametrize(("standard", "rate"), RATES)
def test_no_size_gains_a_symbol_by_rounding(standard, rate):
    timing = wifi.timing(standard, rate)
    for size in range(2305):
        expected = microseconds(standard, 8 * (size + 36), rate)
        for airtime in timing.airtime(size), size * (8 / timing.bitrate):
            assert round(timing.data_time(airtime) * 1e6, 6) == expected


@pytest.mark.parametrize("rate", wifi.STANDARDS["802.11a"].rates)
def test_a_and_g_cost_the_same(rate):
    a, g = wifi.timing("802.11a", rate), wifi.timing("802.11g", rate)
    assert a.overhead(1e-4) == pytest.approx(g.overhead(1e-4))
    assert a.collision_time(1e-4) == pytest.approx(g.collision_time(1e-4))


def test_numba_compiles_the_frame_time_to_the_same_bits():
    compiled, timing = numba.njit(wifi.frame_time), wifi.timing("802.11b", 5.5)
    for size in range(0, 2305, 11):
        arguments = timing.airtime(size), timing.header, timing.symbol
        assert compiled(*arguments) == wifi.frame_time(*arguments)


def test_what_a_standard_lacks_is_refused_with_the_choices():
    with pytest.raises(InputError, match=r"no rate of 54 Mbit/s. Choose from 1, 2, 5.5, 11"):
        wifi.timing("802.11b", 54)
    with pytest.raises(InputError, match=r'Choose from "802.11a"'):
        wifi.timing("802.11n", 54)


def test_the_best_attempt_rate_is_the_reference():
    (case,) = (case for case in CASES if "best_load" in case["expect"])
    channel = case["model"]["medium"]["slot"], case["model"]["medium"]["collision_time"]
    ours = [wifi.best_attempt_rate(*channel, nodes) for nodes in case["model"]["counts"]]
    assert ours == pytest.approx(case["expect"]["best_load"], rel=case["rtol"])
    assert wifi.best_idle_slots(*channel) == pytest.approx(case["expect"]["best_idle_slots"])


def test_collisions_of_one_slot_give_slotted_aloha():
    assert wifi.best_attempt_rate(1, 1) == pytest.approx(1)
    assert wifi.best_attempt_rate(1, 0.5, 2) > 1
    assert wifi.best_attempt_rate(1, 0) == wifi.best_attempt_rate(1, 5, 1) == math.inf
