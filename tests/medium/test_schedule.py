"""Runs with a duration, and events at a time."""

import json
import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from scipy import stats

from csma_core.config.scenario import resolve
from csma_core.run_folder.folder import open_run
from csmanet.engines.dispatch import play
from medium import recorder
from tests.support.medium_network import Network, timed_scenarios
from tests.support.networks import saturated, with_traffic
from tests.support.runs import digest

FIXED = {"algorithm": {"kind": "fixed"}}


def run_of(table, folder, engine="local"):
    folder.mkdir(exist_ok=True)
    play(resolve({"seed": 1} | table, "test"), folder, engine)
    return open_run(folder)


def columns(run, *names):
    return (np.array(run.trace()[name].to_pylist()) for name in names)


def saved(run):
    return json.loads((run.path / "scenario.json").read_text())


@pytest.mark.parametrize("duration", [200.0, 201.0, 202.0, 203.0])
def test_a_run_is_the_rounds_that_start_before_its_duration(tmp_path, duration):
    run = run_of(saturated(None, duration=duration), tmp_path / "timed")
    longer = run_of(saturated(200), tmp_path / "longer")
    [start] = columns(longer, "start")
    rounds = np.count_nonzero(start < duration)
    assert run.trace().equals(longer.trace().slice(0, rounds))
    assert run.time == run.slices[-1].end_time == max(duration, start[rounds - 1] + 1)
    assert (run.state.status, run.scenario.rounds) == ("complete", rounds)
    assert "rounds" not in saved(run)


def test_rounds_end_a_run_if_they_come_first(tmp_path):
    run = run_of(saturated(20, duration=1e6), tmp_path)
    assert (run.state.status, run.rounds) == ("complete", 20)
    assert run.time < 1000


def test_an_event_waits_for_the_transmission_under_way(tmp_path):
    start, airtime = columns(run_of(saturated(40), tmp_path / "plain"), "start", "duration")
    event = {"time": start[9] + 0.5, "leave": "c"}
    run = run_of(saturated(40, events=[event]), tmp_path / "timed")
    assert [(own.round, own.time) for own in run.scenario.events] == [(10, event["time"])]
    assert run.slices[0].end_time == start[9] + airtime[9]
    by_round = run_of(saturated(40, events=[{"round": 10, "leave": "c"}]), tmp_path / "by-round")
    assert digest(run) == digest(by_round)
    assert saved(run)["events"] == [event]


def test_gaps_follow_their_law_however_often_events_cut_them(tmp_path):
    """With p changing at every whole time, the integral of p over a gap is exponential."""
    times, p = np.arange(1200), [0.05, 0.6]
    events = [{"time": int(t), "set": {"name": "a", "p": p[t % 2]}} for t in times[1:]]
    node = {"name": "a", "p": p[0], "airtime": 1e-6}
    run = run_of(FIXED | {"duration": 1200, "nodes": [node], "events": events}, tmp_path)
    start, idle, duration = columns(run, "start", "idle", "duration")
    assert idle == pytest.approx(start - np.append(0, (start + duration)[:-1]), abs=1e-9)
    integral = np.append(0, np.cumsum(np.resize(p, 1200)))
    before, after = np.interp([start - idle, start], np.arange(1201), integral)
    assert stats.kstest(after - before, "expon").pvalue > 0.01
    assert sum(piece.gap_sum for piece in run.slices) == pytest.approx(sum(after - before), 1e-3)
    assert len(run.scenario.events) == len(events)


def test_the_channel_idles_to_the_end_when_nobody_contends(tmp_path):
    node = with_traffic("a", 0.3, when_empty="silent")
    events = [{"time": 100, "set": {"name": "a", "arrival_rate": 1e-12, "gamma": 1}}]
    run = run_of({"duration": 1e4, "nodes": [node | {"gamma": 1}], "events": events}, tmp_path)
    counts = run.packet_counts["a"]
    assert (run.state.status, run.time) == ("complete", 1e4)
    assert (counts.queued, counts.served, counts.partial) == (0, counts.arrived, False)
    assert 15 < counts.arrived < 45


def test_no_packet_is_lost_to_the_counts_when_no_round_lies_between_events(tmp_path):
    """No node contends before the time 40, and packets arrive at every whole time from 0.5."""
    periodic = {"arrivals": {"kind": "periodic", "period": 1, "offset": 0.5}, "service": 0.01}
    mute = periodic | {"p": 1e-12}
    table = FIXED | {
        "duration": 100,
        "nodes": [{"name": "stays", **mute}, {"name": "goes", **mute}],
        "events": [
            {"time": 10, "join": {"name": "brief", **mute}},
            {"time": 20, "leave": "goes"},
            {"time": 30, "leave": "brief"},
            {"time": 40, "set": {"name": "stays", "p": 1}},
            {"time": 70, "set": {"name": "stays", "p": 1e-12}},
            {"time": 80, "join": {"name": "late", **mute, "buffer": 5}},
        ],
    }
    run = run_of(table, tmp_path)
    counts = {name: (c.arrived, c.dropped, c.partial) for name, c in run.packet_counts.items()}
    assert counts == {
        "stays": (100, 0, False),
        "goes": (20, 20, False),
        "brief": (20, 20, False),
        "late": (20, 15, False),
    }
    assert [event.round for event in run.scenario.events] == [0] * 4 + [run.rounds] * 2
    assert (run.slices[0].start_time, run.time) == (40, 100)
    assert run.slices[-1].end_time == pytest.approx(70, abs=0.1)
    assert sum(piece.tallies["stays"].arrived for piece in run.slices) == 70
    assert [[node.name for node in phase.nodes] for phase in run.scenario.phases()] == [["stays"]]


def test_a_run_may_end_before_its_first_round(tmp_path):
    run = run_of(saturated(None, duration=1e-9), tmp_path)
    assert (run.state.status, run.rounds, run.time, run.missing) == ("complete", 0, 1e-9, [])


def test_an_event_at_time_0_comes_before_the_first_round(tmp_path):
    run = run_of(saturated(50, events=[{"time": 0, "leave": "c"}]), tmp_path)
    assert [len(piece.wins) for piece in run.slices] == [2] * len(run.slices)
    assert run.trace()["p:c"].null_count == 50


def test_an_event_that_finds_its_node_gone_is_skipped_and_changes_nothing(tmp_path):
    leave = {"round": 5, "leave": "c"}
    plain = run_of(saturated(60, events=[leave]), tmp_path / "plain")
    start, idle = columns(plain, "start", "idle")
    late = {"time": (time := start[20] - idle[20] / 2), "set": {"name": "c", "gamma": 1}}
    run = run_of(saturated(60, events=[leave, late]), tmp_path / "run")
    assert run.state.notes == [f'the set of "c" at time {time:g} was skipped: it is not there']
    assert digest(run) == digest(plain)


def test_a_guest_that_joins_in_the_middle_of_a_gap_is_recorded_by_time(tmp_path):
    events = [{"time": 1e-6, "set": {"name": "a", "gamma": 1}}]
    network = Network(saturated(30, events=events), tmp_path)
    network.play_until(lambda director: director.channel.idle_before)
    network.invite("guest", "z", gamma=0.1)
    run = network.play()
    assert [(event["time"], "join" in event) for event in saved(run)["events"]] == [
        (1e-6, True),
        (1e-6, False),
    ]


def test_a_stop_while_the_channel_idles_is_no_complete_run(tmp_path):
    network = Network(saturated(None, duration=1e-6), tmp_path)
    network.play_until(lambda director: director.channel.idle_before)
    network.director.stop()
    run = network.play()
    assert (run.state.status, run.time) == ("interrupted", 0)


def test_with_no_contender_and_no_end_in_time_the_run_fails_with_its_tallies(tmp_path):
    (tmp_path / "packets.csv").write_text("time\n1\n2\n3\n")
    arrivals = {"kind": "file", "path": str(tmp_path / "packets.csv")}
    node = {"name": "a", "gamma": 1, "arrivals": arrivals, "service": 0.1, "when_empty": "silent"}
    run = run_of({"rounds": 100, "nodes": [node]}, tmp_path / "run")
    assert run.state.status == "failed"
    assert "no node will ever contend" in run.state.error
    assert (run.packet_counts["a"].served, run.packet_counts["a"].partial) == (3, False)


@settings(max_examples=20, phases=[Phase.generate])
@given(table=timed_scenarios())
def test_time_gives_one_run_on_every_engine(tmp_path_factory, table):
    local, fast = (
        run_of(table, tmp_path_factory.mktemp(engine), engine) for engine in ("local", "fast")
    )
    rough = Network(table, tmp_path_factory.mktemp("rough"), trouble=0.3).play()
    for run in fast, rough:
        assert run.trace().equals(local.trace())
        assert (run.time, run.packet_counts) == (local.time, local.packet_counts)
        assert run.scenario.events == local.scenario.events
    assert local.state.status == "complete"
    assert local.rounds == table["rounds"] or local.time >= table["duration"]
    for own in local.packet_counts.values():
        assert (own.arrived, own.partial) == (own.served + own.queued + own.dropped, False)


def test_planned_events_do_not_rewrite_the_scenario(tmp_path, monkeypatch):
    writes, write = [], recorder.write_scenario
    monkeypatch.setattr(recorder, "write_scenario", lambda *a: writes.append(a) or write(*a))
    monkeypatch.setattr("csmanet.engines.local.SAVE_INTERVAL", -math.inf)
    events = [{"round": 1 + i, "set": {"name": "a", "gamma": 1 + i}} for i in range(20)]
    assert len(run_of(saturated(30, events=events), tmp_path).scenario.events) == 20
    assert len(writes) == 1


def test_a_name_that_joins_again_within_one_gap_starts_with_fresh_counts(tmp_path):
    node = {
        "name": "a",
        "arrivals": {"kind": "periodic", "period": 1, "offset": 0.5},
        "service": 0.01,
    }
    events = [{"time": 10, "leave": "a"}, {"time": 10, "join": node | {"p": 1}}]
    table = FIXED | {"duration": 30, "nodes": [node | {"p": 1e-12}], "events": events}
    run = run_of(table, tmp_path)
    assert sum(piece.tallies["a"].arrived for piece in run.slices) == 20
    assert (run.packet_counts["a"].arrived, run.packet_counts["a"].dropped) == (30, 10)


def test_nodes_are_never_told_an_earlier_time(tmp_path):
    """The idling toward an event that is skipped is taken back, and a last pause follows."""
    events = [{"round": 50, "join": {"name": "z", "gamma": 1}}, {"time": 1e-6, "leave": "z"}]
    network = Network(saturated(60, events=events, record_packets=True), tmp_path)
    network.play_until(lambda director: director.recorder.state.notes and not director.awaited)
    network.director.stop()
    network.play()
    assert [json.loads(text)["time"] for text in network.heard["p0"]] == [0, 1e-6, 1e-6]
