import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csmanet.viewer.timeline import MOST_SPANS, Moment, Timeline, Totals, bins, mean

PLACES = np.array([0, 2])


def filled(steps, phase_length, seconds_per_step, seed=1):
    """A timeline of random steps, with the sum of p and of airtime that went into it."""
    random, timeline = np.random.default_rng(seed), Timeline("round")
    end, p, airtime, most = Moment(), np.zeros(2), np.zeros(2), 0
    for step in range(steps):
        rounds, time = int(random.integers(1, 100)), random.uniform(1, 100)
        end = Moment(end.round + rounds, end.time + time, step * seconds_per_step)
        p, airtime = p + rounds * random.random(2), airtime + time * random.random(2)
        timeline.extend(end, Totals({"p": p, "airtime": airtime}, {}), step // phase_length, PLACES)
        most = max(most, len(timeline.spans))
    return timeline, end, p, airtime, most


@settings(max_examples=8)
@given(st.integers(1, 2500), st.sampled_from([1, 7, 300, 10**6]), st.sampled_from([0, 0.01, 0.5]))
def test_merging_bounds_the_spans_and_keeps_every_mean(steps, phase_length, seconds_per_step):
    timeline, end, p, airtime, most = filled(steps, phase_length, seconds_per_step)
    spans = timeline.spans
    assert most <= MOST_SPANS
    assert [span.start for span in spans] == [Moment(), *(span.end for span in spans[:-1])]
    assert mean(spans, "p")[PLACES] == pytest.approx(p / end.round, rel=1e-5)
    assert mean(spans, "airtime")[PLACES] == pytest.approx(airtime / end.time, rel=1e-5)
    assert np.isnan(mean(spans, "p", 4)[[1, 3]]).all()


def test_the_last_minute_of_a_long_run_keeps_its_detail():
    timeline = filled(3000, 10**6, 0.5)[0]
    assert len(timeline.recent()) > 60
    assert timeline.recent()[0].end.seconds == pytest.approx(1499.5 - 60, abs=10)


def test_bins_stop_at_events_and_lose_no_span():
    spans = filled(500, 130, 0)[0].spans
    binned = bins(spans, "round", 40)
    assert [span.end for same in binned for span in same] == [span.end for span in spans]
    assert all(len({span.phase for span in same}) == 1 for same in binned)
    assert 20 <= len(binned) <= 62
