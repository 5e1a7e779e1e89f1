"""One node and its host, driven by hand."""

import math

import pytest

from csma_core.config.arrivals import Periodic
from csma_core.errors import InputError
from csma_core.protocol.messages import Join, Leave, PacketFate, Pause, Round
from nodes.host import Host
from nodes.node import Node
from tests.support.networks import SLOTS
from tests.support.nodes import lone_node, settings_of

FIXED = {"algorithm": {"kind": "fixed"}, "p": 0.5}
# A packet at each of the times 1, 2, 3, …
CLOCKWORK = FIXED | {"arrivals": {"kind": "periodic", "period": 1, "offset": 1}, "service": 0.25}
SENT, DROPPED, QUEUED = PacketFate.SENT, PacketFate.DROPPED, PacketFate.QUEUED


def test_a_set_changes_a_fixed_p():
    node = lone_node(FIXED)
    node.change(settings_of(**FIXED | {"p": 0.125}), 1.0)
    assert node.policy.p == 0.125


def test_a_set_of_the_rate_changes_gamma_and_the_arrivals():
    node = lone_node({"arrival_rate": 0.1, "service": 1, "theta0": 1})
    node.change(settings_of(arrival_rate=0.5, service=1), 0.0)
    assert node.policy.p == pytest.approx(0.5)
    assert node.take_tally(40_000).arrived == pytest.approx(20_000, rel=0.03)


def test_a_skewed_clock_stretches_the_gaps():
    keys = {"gamma": 0.5, "algorithm": {"step": 0.01}}
    skewed, true = lone_node(keys | {"clock_skew": 0.25}), lone_node(keys)
    skewed.observe_idle(1.0, 1.0)
    true.observe_idle(1.25, 1.0)
    assert skewed.policy.p == true.policy.p != 0.25


@pytest.mark.parametrize(("weight", "cost"), [({}, 0.25), ({"weight": 3}, 3)])
def test_an_estimate_of_gamma_is_equation_34_with_the_nodes_weight(weight, cost):
    arrivals = {"kind": "periodic", "period": 1, "offset": 0.5}
    node = lone_node(CLOCKWORK | {"gamma": "estimate", "arrivals": arrivals} | weight)
    for second in range(1, 11):
        node.transmit(1.0, second - 0.25)
    assert node.gamma == pytest.approx(math.sqrt(cost * (1 - 0.25)))


@pytest.mark.parametrize(
    ("discipline", "sent"),
    [("exhaustive", 4), ("gated", 3), ({"kind": "k-limited", "k": 2}, 2)],
    ids=str,
)
def test_a_turn_sends_what_the_discipline_allows(discipline, sent):
    assert lone_node(CLOCKWORK | {"discipline": discipline}).transmit(1.0, 3.5) == 0.25 * sent


def test_a_tally_counts_by_hand_and_then_starts_afresh():
    node = lone_node(CLOCKWORK | {"discipline": "gated", "buffer": 2})
    node.transmit(1.0, 3.25)
    tally = node.take_tally(4.5)
    assert (tally.arrived, tally.served, tally.dropped, tally.queued) == (4, 2, 1, 1)
    assert (tally.wait_sum, tally.wait_squares) == (2.25 + 1.5, 2.25**2 + 1.5**2)
    assert tally.area == 2.5 + 1.75 + 0.5
    after = node.take_tally(4.75)
    assert (after.arrived, after.served, after.dropped, after.wait_sum) == (0, 0, 0, 0)
    assert (after.area, after.histogram) == (0.25, {})


def test_a_silent_node_is_ready_from_its_packets_arrival_however_often_it_is_tallied():
    node = lone_node(CLOCKWORK | {"when_empty": "silent"})
    assert node.ready_time == 1
    node.take_tally(2.5)
    assert node.ready_time == 1
    node.transmit(1.0, 2.6)
    assert node.ready_time == 4


def host_of(*names):
    table = settings_of(**CLOCKWORK | {"buffer": 2, "discipline": "gated"}).order_table()
    joins = [Join(name, table | {"name": name}, 1.0, name, 8000.0, True) for name in names]
    host = Host([])
    return host, host.receive(Pause(1, 0, 0.0, joins))


def test_only_the_holder_of_the_ticket_transmits_and_lists_its_packets():
    host, first = host_of("a", "b")
    answer = host.receive(Round(2, 1, 3.25, 3.25, first.ticket + 1))
    rows = [(3, None, None, 250, DROPPED), (1, 3.25, 3.5, 250, SENT), (2, 3.5, 3.75, 250, SENT)]
    assert (answer.duration, answer.packets) == (0.5, {"b": rows})
    other = host.receive(Round(3, 2, 4.5, 0.75, answer.ticket + 2))
    assert (other.duration, other.packets) == (None, None)


def test_a_repeated_step_gets_the_same_answer_and_an_old_or_skipped_one_none():
    host, first = host_of("a")
    step = Round(2, 1, 1.5, 1.5, first.ticket)
    answer = host.receive(step)
    assert host.receive(step) is answer
    assert host.receive(Pause(1, 0, 0.0, [])) is None
    assert host.receive(Round(4, 3, 9.0, 1.0, answer.ticket)) is None
    assert host.nodes["a"].queue.sent == 1


def test_a_leaver_drops_its_queue_and_the_last_pause_lists_the_others():
    host, _ = host_of("a", "b")
    answer = host.receive(Pause(2, 0, 1.5, [Leave("a")], last=True))
    row = (1, None, None, 250)
    assert answer.packets == {"a": [(*row, DROPPED)], "b": [(*row, QUEUED)]}
    assert (list(answer.tallies), answer.p) == (["a", "b"], [0.5])


def test_a_packet_stays_through_its_collisions_and_waits_until_it_gets_through():
    node = lone_node(CLOCKWORK | {"discipline": "gated"}, slot=0.01)
    assert not node.collide(0.0, 1.25, node.next_frame(1.25))
    assert node.take_tally(1.5).queued == 1
    assert node.transmit(0.0, 1.75) == 0.25
    assert node.take_tally(2.0).wait_sum == 0.75


def test_a_packet_is_dropped_at_its_last_attempt_and_the_next_starts_afresh():
    keys = {key: CLOCKWORK[key] for key in ("arrivals", "service")}
    keys["algorithm"] = {"kind": "dcf", "cw_min": 3, "attempts": 2}
    node = lone_node(keys, medium=SLOTS[0], slot=0.04, record_packets=True)
    outcomes = []
    for start in (2.1, 2.2, 2.3):
        outcomes.append((node.collide(0.0, start, node.next_frame(start)), node.policy.window))
    assert outcomes == [(False, 8), (True, 4), (False, 8)]
    tally = node.take_tally(2.5)
    assert (tally.arrived, tally.dropped, tally.queued) == (2, 1, 1)
    assert tally.area == pytest.approx(1.2 + 0.5)
    node.log_queue(QUEUED)
    assert [(row[0], row[4]) for row in node.storage.log] == [(1, DROPPED), (2, QUEUED)]


def test_on_slots_a_gap_is_read_half_a_slot_longer():
    keys = {"gamma": 0.5, "algorithm": {"step": 0.01}}
    slotted, plain = lone_node(keys, slot=0.5), lone_node(keys)
    slotted.observe_idle(1.0, 1.0)
    plain.observe_idle(1.25, 1.0)
    assert slotted.policy.p == plain.policy.p


def test_an_estimate_forgets_old_traffic_and_stays_below_a_load_of_one():
    node = lone_node(CLOCKWORK | {"gamma": "estimate", "estimate_window": 5, "discipline": "gated"})
    node.transmit(1.0, 100.5)
    for period, now, load in ((2, 200.0, 0.125), (0.2, 1000.0, 0.99)):
        arrivals = {"kind": "periodic", "period": period}
        node.take_tally(now)
        node.change(node.settings.model_copy(update={"arrivals": Periodic(**arrivals)}), now)
        for _ in range(20):
            now += 20 + node.transmit(1.0, now + 20)
        assert node.queue.load == pytest.approx(load, rel=0.1)


@pytest.mark.parametrize(
    ("discipline", "mean"),
    [
        ({"kind": "binomial-gated", "r": 0.3}, 0.3 * 20),
        ({"kind": "binomial-exhaustive", "r": 0.3}, 0.3 * 20 / (1 - 0.25)),
        ({"kind": "fractional-exhaustive", "r": 0.3}, 0.3 * 20 / (1 - 0.3 * 0.25)),
        ({"kind": "bernoulli", "p": 0.6}, 1 / (1 - 0.6)),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else "",
)
def test_a_random_discipline_sends_its_mean_number_of_twenty_packets(discipline, mean):
    settings = settings_of(**FIXED, arrival_rate=1, service=0.25, discipline=discipline)
    turns = [Node(settings, Join("a", {}, 1.0, str(key)), 0.0) for key in range(1500)]
    sent = [node.transmit(1.0, 20.0) / 0.25 for node in turns]
    assert sum(sent) / len(sent) == pytest.approx(mean, rel=0.06)


def test_a_packet_that_got_through_leaves_the_next_all_its_attempts():
    keys = {"algorithm": {"kind": "dcf", "attempts": 2}}
    node = lone_node(keys, medium=SLOTS[0], slot=0.04)
    for start in (1.0, 5.0):
        assert not node.collide(0.0, start, node.next_frame(start))
        node.transmit(0.0, start + 2)


def test_an_empty_node_that_contends_sends_a_frame_of_its_mean_size_and_loses_nothing():
    node = lone_node(CLOCKWORK, slot=0.01)
    assert node.next_frame(0.5) == 0.25
    assert not node.collide(0.0, 0.5, 0.25)


def test_a_target_share_node_starts_at_its_lone_p_and_counts_its_turns_even_if_deaf():
    keys = {
        "algorithm": {"kind": "target-share"},
        "target": 0.2,
        "airtime": 2,
        "miss_probability": 1,
    }
    node = lone_node(keys)
    node.observe_idle(1.0, 1.0)
    assert node.policy.p == pytest.approx(0.2 / 2)
    node.change(settings_of(**keys | {"target": 0.4}), 1.0)
    node.transmit(1.0, 3.0)
    assert node.policy.p == pytest.approx(0.1 * math.exp(0.01 * (0.4 * 3 - 2) / 2))


def test_new_arrivals_that_are_set_during_the_nodes_own_turn_begin_after_it():
    node = lone_node(CLOCKWORK | {"service": 2, "discipline": "gated"})
    node.transmit(1.0, 1.5)
    node.change(node.settings.model_copy(update={"arrivals": Periodic(period=9, offset=0)}), 2.0)
    node.take_tally(4.0)
    assert list(node.storage.arrival_times) == [2, 3, 3.5]


def test_a_node_misses_the_share_of_gaps_that_it_is_to_miss():
    node = lone_node({"gamma": 0.5, "miss_probability": 0.3})
    for _ in range(5000):
        node.observe_idle(1.0, 1.0)
    assert node.policy.updates == pytest.approx(3500, abs=4 * math.sqrt(5000 * 0.21))


def test_an_order_cannot_make_a_host_load_a_policy_that_it_was_not_given():
    table = settings_of(**FIXED).order_table() | {
        "algorithm": {"kind": "/elsewhere/other.py:Policy"}
    }
    with pytest.raises(InputError, match=r'is to run the policy "other\.py:Policy"'):
        Host(["/here/mine.py:Policy"]).receive(Pause(1, 0, 0.0, [Join("a", table, 1.0, "key")]))


def test_asking_for_the_level_changes_no_bit_of_a_tally():
    asked, left_alone = (lone_node(FIXED | {"arrival_rate": 0.3, "service": 0.7}) for _ in "ab")
    for turn in range(1, 200):
        served, queued = asked.level(10.0 * turn)
        assert (served, queued > 0) == (left_alone.queue.sent, asked.queue.next_arrival < 10 * turn)
        for node in (asked, left_alone):
            node.transmit(1.0, 10.0 * turn)
    assert asked.take_tally(3000.0) == left_alone.take_tally(3000.0)
