"""What is read while a run goes must be what its trace says afterwards."""

import math
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csma_core.config.scenario import resolve
from csma_core.run_folder.folder import open_run
from csmanet.engines.local import LocalEngine
from csmanet.viewer import follower as following
from csmanet.viewer.follower import MOST_PHASES, Follower
from csmanet.viewer.timeline import mean
from tests.support.viewer import TWO, finished

TRAFFIC = {"arrival_rate": 0.1, "service": {"kind": "exponential", "mean": 1}}
EVENTFUL = TWO | {
    "rounds": 600,
    "record_every": 1,
    "record_packets": True,
    "nodes": [*TWO["nodes"], {"name": "q", **TRAFFIC}],
    "events": [
        {"round": 100, "leave": "a"},
        {"time": 900.0, "set": {"name": "b", "gamma": 0.2}},
        {"round": 400, "join": {"name": "c", "gamma": 0.1}},
        {"round": 400, "join": {"name": "a", "gamma": 0.3}},
    ],
}
SLOTTED = EVENTFUL | {"medium": {"slot": 0.25, "collision_time": 1.5}}


def followed(table, folder, looks):
    """Play a run, and look at it after each of these numbers of steps, over and over."""
    engine = LocalEngine(resolve(table, "test"), folder)
    with closing(engine.recorder):
        run = Follower(folder)
        while engine.director.outcome is None:
            looks = [*looks[1:], looks[0]]
            for _ in range(looks[0]):
                if engine.director.outcome is None:
                    engine.step()
            engine.director.save()
            run.refresh()
            assert run.now.round == engine.recorder.state.round
        engine.director.finish()
    run.refresh()
    assert run.has_ended and not run.damage
    return run


@settings(max_examples=6)
@given(st.sampled_from([EVENTFUL, SLOTTED]), st.lists(st.integers(7, 150), min_size=1, max_size=4))
def test_every_span_has_the_means_of_its_rounds(tmp_path_factory, table, looks):
    run = followed(table, tmp_path_factory.mktemp("run"), looks)
    recorded = open_run(run.folder)
    trace = recorded.trace().to_pydict()
    assert list(run.names) == ["a", "b", "q", "c"]
    assert run.channel.spans[-1].end.round == 600
    for span in (span for span in run.channel.spans if span.weight("p")):
        rounds = slice(span.start.round, span.end.round)
        winners, durations = trace["winner"][rounds], trace["duration"][rounds]
        assert span.means["collided"][0] == pytest.approx(winners.count(None) / len(winners))
        for name, place in run.names.items():
            p = np.mean(np.array(trace[f"p:{name}"][rounds], float))
            assert mean([span], "p", 4)[place] == pytest.approx(p, rel=1e-5, nan_ok=True)
            if table is EVENTFUL and not math.isnan(p):
                airtime = sum(d for d, who in zip(durations, winners, strict=True) if who == name)
                share = airtime / (span.end.time - span.start.time)
                assert span.means["airtime"][place] == pytest.approx(share, abs=1e-6)

    moments = sorted({event.round for event in recorded.scenario.events})
    assert [mark.moment.round for mark in run.marks] == moments
    assert sorted(mark[1:] for mark in run.marks) == [
        *(("a", "leaves", 1), ("b", "changes", 1), ("c", "joins", 2))
    ]
    packets, time = recorded.packets().to_pylist(), run.now.time
    sent = sum(packet["outcome"] == "sent" for packet in packets)
    assert mean(run.packets.spans, "throughput")[0] == pytest.approx(sent / time, rel=1e-5)
    held = sum((p["end"] or time) - p["arrival"] for p in packets if p["node"] == "q")
    assert mean(run.queues.spans, "queue")[2] == pytest.approx(held / time, rel=1e-5)


def test_an_open_slice_shows_its_packets_and_queues_at_once(tmp_path):
    flooded = {"name": "q", "gamma": 1, "arrival_rate": 3, "service": 2}
    flooded["discipline"] = {"kind": "k-limited", "k": 1}
    engine = LocalEngine(resolve(TWO | {"nodes": [flooded]}, "test"), tmp_path)
    with closing(engine.recorder):
        run = Follower(tmp_path)
        for _ in range(20):
            engine.step()
            engine.director.save()
            run.refresh()
    assert not (tmp_path / "statistics.jsonl").read_bytes()
    queued, sent = run.queued["q"], sum(run.state.open_slice.airtime) / 2
    assert queued + sent == pytest.approx(3 * run.now.time, rel=0.3)
    assert run.queues.spans[-1].means["queue"] == [queued]
    assert mean(run.packets.spans, "throughput")[0] == pytest.approx(sent / run.now.time)


def test_a_run_that_was_killed_counts_as_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(following, "_QUIET_SECONDS", -1)
    engine = LocalEngine(resolve(TWO, "test"), tmp_path)
    with closing(engine.recorder):
        for _ in range(50):
            engine.step()
        engine.director.save()
        (run := Follower(tmp_path)).refresh()
        assert not run.has_ended
    run.refresh()
    assert run.has_ended and run.state.error == "the run was cut short"
    assert run.now.round == engine.recorder.state.round > 0


@pytest.mark.parametrize("rest", [b"", b'{"first_round": 3', b"\xff\n", b"[]\n"])
def test_damaged_statistics_are_read_as_far_as_they_go(tmp_path, rest):
    file = finished(TWO | {"rounds": 200}, tmp_path / "run") / "statistics.jsonl"
    file.write_bytes(b"".join(file.read_bytes().splitlines(keepends=True)[:2]) + rest)
    (run := Follower(file.parent)).refresh()
    assert run.has_ended
    assert run.damage == "statistics.jsonl is missing or damaged after round 64"


def test_a_long_file_is_read_in_parts_and_old_phases_are_forgotten(tmp_path, monkeypatch):
    monkeypatch.setattr(following, "_READING_SECONDS", -1)
    events = [{"round": n, "set": {"name": "a", "gamma": n / 1000}} for n in range(1, 301)]
    run = Follower(finished(TWO | {"rounds": 310, "events": events}, tmp_path / "run"))
    run.refresh()
    assert run.is_behind and not run.has_ended
    while not run.has_ended:
        run.refresh()
    assert (run.now.round, run.phase.nodes[0].gamma, len(run.phases)) == (310, 0.3, MOST_PHASES)
