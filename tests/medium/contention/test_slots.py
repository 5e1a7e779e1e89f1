"""The slotted channel's rules, one at a time, with the nodes' answers written by hand."""

import math

import numpy as np
import pytest
from scipy import stats

from csma_core.config.medium import SlotTimes
from csma_core.protocol.messages import NEVER, Answer
from csma_core.wifi import timing
from medium.contention.slotted import SlottedChannel

PLAIN = SlotTimes(1.0, 0.0, 0.0, 0.0, 0.5, 7.0, 15, 1023)
WITH_DIFS = PLAIN._replace(difs=2.0, after_success=3.0)


class Bench:
    """One peer with all nodes. Every turn and frame has the airtime 10, unless one is given."""

    def __init__(self, times=PLAIN, p=None, window=None, ready=None, counters=None):
        size = len(p or window)
        self.offers = {"p": p or [0.0] * size, "window": window, "ready": ready}
        self.channel = SlottedChannel(1, 1.0, times)
        names = [str(node) for node in range(size)]
        self.channel.set_members(dict.fromkeys(names, "peer"), set(names), {})
        self.channel.update({"peer": Answer(1, ticket=0, **self.offers)})
        if counters:
            self.channel.nodes.counter[:] = counters

    def round(self, frames=None, **offers):
        """The start, the starters and the busy period."""
        channel = self.channel
        grant, message = channel.acquire(), channel.announce(2)["peer"]
        starters = sorted(message.colliding or [message.ticket])
        frames = frames or [10.0] * len(starters)
        self.offers |= offers
        answer = Answer(2, ticket=0, attempts=[(frame, False) for frame in frames], **self.offers)
        answer.duration = None if message.colliding else frames[0]
        assert channel.fits("peer", len(channel.names), answer)
        busy = channel.release({"peer": answer}, ())
        channel.update({"peer": answer})
        return grant.start, starters, busy


def test_counters_run_only_in_idle_slots_and_equal_ones_collide():
    bench = Bench(window=[2.0**30] * 3, counters=[2, 5, 5])
    assert bench.round() == (2, [0], 10.5)
    assert bench.round() == (12.5 + 3, [1, 2], 7)
    counts = bench.channel.counts
    assert (counts.airtime.tolist(), counts.wasted.tolist()) == ([10, 7, 7], [0, 7, 7])
    assert counts.collisions.tolist() == [0, 1, 1]


def test_a_fresh_counter_is_the_floor_of_a_real_window_times_a_uniform_number():
    bench, idle_slots = Bench(window=[2.5]), []
    for _ in range(5000):
        before = bench.channel.clock
        idle_slots.append(round(bench.round()[0] - before))
    assert stats.chisquare(np.bincount(idle_slots), [2000, 2000, 1000]).pvalue > 1e-3
    counts = bench.channel.counts
    assert counts.counter_sum[0] == pytest.approx(5001 * 0.8)
    assert counts.counter_variance[0] == pytest.approx(5001 * (1.2 - 0.8**2))


def test_a_packet_on_an_idle_medium_goes_at_the_first_boundary_once_it_is_a_difs_old():
    assert Bench(WITH_DIFS, window=[16.0], ready=[4.25]).round()[0] == 7


def test_a_counter_runs_down_while_the_queue_is_empty():
    bench = Bench(WITH_DIFS, window=[2.0**30] * 2, ready=[0, 30.5], counters=[6, 4])
    assert bench.round() == (6, [0], 13)
    assert bench.round()[:2] == (33, [1])


@pytest.mark.parametrize(("arrival", "start"), [(10.0, 19 + 8), (16.9, 19 + 8), (17.1, 20)])
def test_a_packet_that_finds_the_medium_busy_draws_a_counter_but_not_in_the_last_difs(
    arrival, start
):
    bench = Bench(WITH_DIFS, window=[2.0**30, 16.0], ready=[0, arrival], counters=[6, 0])
    bench.channel.nodes.spare[1] = 0.5
    assert bench.round() == (6, [0], 13)
    assert bench.round()[:2] == (start, [1])


def test_nodes_with_a_p_start_as_if_each_drew_its_own_counter():
    p, first, size = np.array([0.1, 0.3, 0.5]), np.array([0, 0, 2]), 20_000
    channel = Bench(p=[*p, 0.0], window=[0.0] * 3 + [8.0], ready=[0, 0, 1.5, 0]).channel
    channel.nodes.counter[3] = 4
    ours = []
    for _ in range(size):
        slots, message = channel.acquire().idle, channel.announce(2)["peer"]
        ours.append(16 * slots + sum(2**node for node in message.colliding or [message.ticket]))
        channel.grant = None
    counters = first + np.floor(np.random.default_rng(1).exponential(1 / p, (size, 3)))
    counters = np.column_stack([counters, np.full(size, 4)])
    least = counters.min(axis=1)
    theirs = 16 * least + (counters == least[:, None]) @ 2 ** np.arange(4)
    counts = np.array([np.bincount(np.array(x, int), minlength=80) for x in (ours, theirs)])
    assert stats.chi2_contingency(counts[:, counts.sum(axis=0) > 0]).pvalue > 1e-3


def test_the_attempts_expected_of_a_p_are_those_made():
    bench = Bench(p=[0.2, 0.05])
    attempts = np.bincount([node for _ in range(10_000) for node in bench.round()[1]])
    assert (abs(bench.channel.counts.share_sum - attempts) < 4 * np.sqrt(attempts)).all()


def test_under_a_standard_a_success_follows_its_frame_and_a_collision_the_longest():
    a = timing("802.11a", 54)
    times = SlotTimes._make(getattr(a, name) for name in SlotTimes._fields)
    bench = Bench(times, window=[2.0**30] * 3, counters=[1, 3, 3])
    long, short = a.airtime(1500), a.airtime(200)
    assert bench.round([short])[2] == pytest.approx((20 + 4 * 9 + 16 + 28 + 34) * 1e-6)
    assert bench.round([short, long])[2] == pytest.approx(282e-6)


def test_idling_to_a_horizon_keeps_the_counters_and_the_slot_boundaries():
    bench = Bench(window=[16.0], counters=[9])
    assert bench.channel.acquire(4.5) is None
    grant = bench.channel.acquire()
    assert (grant.start, grant.idle) == (9, 9)


def test_an_empty_network_has_no_start():
    channel = Bench(p=[0.5, 0.0], window=[0.0, 16.0], ready=[NEVER, NEVER]).channel
    assert channel.acquire(1e9) is None
    with pytest.raises(Exception, match="no node will ever contend"):
        channel.acquire(math.inf)


@pytest.mark.parametrize(
    "fault", [{"window": [0.5]}, {"window": [4.0, 4.0]}, {"p": [0.5]}, {"attempts": []}], ids=str
)
def test_an_answer_without_a_sound_window_or_its_attempts_does_not_fit(fault):
    channel = Bench(window=[4.0]).channel
    channel.acquire()
    sound = {"p": [0.0], "window": [4.0], "attempts": [(1.0, False)], "duration": 1.0}
    assert channel.fits("peer", 1, Answer(2, ticket=0, **sound))
    assert not channel.fits("peer", 1, Answer(2, ticket=0, **sound | fault))
