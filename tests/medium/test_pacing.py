"""The pacer, against a wall clock that the test moves."""

from types import SimpleNamespace

import pytest

from csma_core.run_folder.records import RunState
from medium.pacing import Pacer


@pytest.fixture
def wall(monkeypatch):
    clock = SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    monkeypatch.setattr("medium.pacing.time", clock)
    return clock


def channel(round, clock):
    return SimpleNamespace(round=round, clock=clock)


def test_time_counts_from_the_opening_and_idling_takes_time_too(wall):
    pacer = Pacer(2.0, RunState())
    wall.now = 130
    assert pacer.early(channel(0, 0.0)) == 0
    wall.now = 131
    assert pacer.early(channel(0, 5.0)) == 9


def test_each_round_counts_once_toward_the_lateness(wall):
    pacer = Pacer(1.0, state := RunState())
    for wall.now, round, clock in [(104, 1, 1.0), (150, 1, 1.0), (151, 2, 50.0)]:
        assert pacer.early(channel(round, clock)) == 0
    assert (state.lateness.mean, state.lateness.most) == (2, 3)
