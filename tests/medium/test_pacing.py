"""The pacer, against a wall clock that the test moves."""

from types import SimpleNamespace

import pytest

from medium.pacing import Pacer
from tests.support.medium_network import Network
from tests.support.networks import saturated


@pytest.fixture
def wall(monkeypatch):
    clock = SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    monkeypatch.setattr("medium.pacing.time", clock)
    return clock


def paced(table, folder, wall, delay=0.0):
    """Play at two seconds to a unit, waking `delay` too late. Give the wall time of each round."""
    network = Network(table, folder, processes=1)
    director, began = network.director, []
    pacer = Pacer(2.0, director)
    while director.outcome is None:
        if pacer.advance() is None:
            wall.now += pacer.wait() + delay + 1e-9
        began += [wall.now - 100] * bool(director.channel.grant)
        for peer, step in list(director.awaited.items()):
            director.receive(peer, network.hosts[peer].receive(step))
    return network.play(), began


def test_a_round_begins_when_the_one_before_has_ended(tmp_path, wall):
    run, began = paced(saturated(20), tmp_path, wall)
    ends = [2 * (start + 1) for start in run.trace()["start"].to_pylist()]
    assert [*began, wall.now - 100] == pytest.approx([0, *ends])
    assert run.state.lateness.most < 1e-6


def test_in_a_run_by_time_a_round_begins_at_its_start_and_idling_takes_time(tmp_path, wall):
    run, began = paced(saturated(None, duration=200.0), tmp_path, wall)
    assert began == pytest.approx([2 * start for start in run.trace()["start"].to_pylist()])
    assert wall.now - 100 == pytest.approx(2 * run.time)


def test_the_lateness_is_in_seconds_and_over_all_rounds(tmp_path, wall):
    lateness = paced(saturated(10), tmp_path, wall, delay=0.25)[0].state.lateness
    assert (lateness.mean, lateness.most) == pytest.approx((0.225, 0.25))
