"""The server's time-outs, on a clock that the test turns."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from medium.timeouts import Timeouts

TICK = 0.0625


def seconds_until(condition, timeouts, is_up=lambda now: True, each_tick=lambda: None, open=True):
    for tick in range(1, int(200 / TICK)):
        timeouts.tick(TICK, is_up(tick * TICK), open)
        each_tick()
        if condition():
            return tick * TICK
    return None


def test_a_peer_has_its_full_time_after_an_outage():
    timeouts = Timeouts(8)
    assert seconds_until(lambda: timeouts.is_overdue("a"), timeouts) == 8
    timeouts.step_began(0)
    late = seconds_until(
        lambda: timeouts.is_overdue("a") or timeouts.is_stalled, timeouts, lambda now: now > 11.9
    )
    assert late == pytest.approx(11.9 + 8, abs=TICK)
    assert not timeouts.is_stalled


def test_a_broker_that_stays_away_is_gone():
    timeouts = Timeouts(8)
    assert seconds_until(lambda: timeouts.broker_is_gone, timeouts, lambda now: now <= 1) == 13


@settings(derandomize=True, max_examples=50)
@given(st.floats(0.2, 20), st.floats(0.01, 0.99), st.booleans())
def test_no_pattern_of_breaks_holds_a_step_beyond_the_deadline(period, share_up, stopping):
    timeouts = Timeouts(8)
    if stopping:
        timeouts.hurry()
    waited = seconds_until(
        lambda: timeouts.is_overdue("a") or timeouts.broker_is_gone or timeouts.is_stalled,
        timeouts,
        lambda now: now % period < share_up * period,
        lambda: timeouts.heard("a"),
    )
    assert waited <= (4.4 if stopping else 20.4)


def test_progress_renews_the_time_of_that_peer_alone():
    timeouts = Timeouts(8)

    def busy():
        timeouts.progressed("busy")

    assert seconds_until(lambda: timeouts.is_overdue("frozen"), timeouts, each_tick=busy) == 8
    over = seconds_until(
        lambda: timeouts.is_overdue("busy") or timeouts.is_stalled or timeouts.take_resend("busy"),
        timeouts,
        each_tick=busy,
    )
    assert over is None


def test_waiting_with_no_step_open_is_no_stall():
    timeouts = Timeouts(8)
    assert seconds_until(lambda: timeouts.is_stalled, timeouts, open=False) is None
    assert timeouts.start_is_overdue


def test_a_step_is_resent_three_times_a_second():
    timeouts = Timeouts(8)
    gaps = [seconds_until(lambda: timeouts.take_resend("a"), timeouts) for _ in range(3)]
    assert gaps == [5 * TICK] * 3


def test_an_idle_peer_expires_once():
    timeouts = Timeouts(8)
    timeouts.heard("a")
    assert seconds_until(lambda: timeouts.take_unheard() == ["a"], timeouts) == 8
    assert seconds_until(timeouts.take_unheard, timeouts) is None
