"""The recorder: what is on disk at any moment."""

import pytest

from csma_core.config.scenario import resolve
from csma_core.run_folder.folder import open_run, recover
from medium.recorder import Recorder
from tests.support.medium_network import Network
from tests.support.networks import busy, saturated
from tests.support.runs import digest, played, replayed_digest


def timed():
    table = busy(120)
    for event in table["events"][:-1]:
        event["time"] = 6.0 * event.pop("round")
    return table


@pytest.mark.parametrize("table", [busy(120), timed()], ids=["round", "time"])
def test_after_any_save_the_folder_opens_whole(tmp_path, table):
    network = Network(table, tmp_path / "run", processes=1)
    director, steps = network.director, iter(range(10**6))

    def look():
        if director.channel.round == 50 and "guest" not in network.hosts:
            network.invite("guest", "z", gamma=0.1)
        if next(steps) % 9 == 0 or (director.awaited and not director.channel.grant):
            director.save()
            run = open_run(tmp_path / "run")
            assert len(run.trace()) == run.rounds == director.channel.round
            assert [line.partition(":")[0] for line in run.missing] == ["the run is still going"]

    assert "z" in network.play(look).scenario.names


@pytest.mark.parametrize("table", [busy(120), timed()], ids=["round", "time"])
def test_a_killed_run_is_sealed_later_and_replays(tmp_path, table):
    network = Network(table, tmp_path / "run")
    network.play_until_round(71)
    network.director.save()
    network.play_until_round(95)
    network.director.recorder.close()
    recover(tmp_path / "run")
    run = open_run(tmp_path / "run")
    assert (run.state.status, run.rounds, run.missing) == ("interrupted", 70, [])
    assert len(run.trace()) == 70
    assert replayed_digest(run.path, tmp_path / "replay") == digest(run)


def test_a_thinned_trace_has_the_rounds_of_the_whole_one(tmp_path):
    whole = played(busy(120), tmp_path / "whole", "local")
    thin = played(busy(120) | {"record_every": 7}, tmp_path / "thin", "local")
    assert thin.trace().to_pylist() == whole.trace().to_pylist()[6::7]
    assert digest(thin) == digest(whole)
    last = whole.trace().to_pylist()[-60:]
    assert [(own.start, own.winner) for own in thin.state.recent] == [
        (row["start"], row["winner"]) for row in last
    ]


def test_each_column_of_the_trace_holds_its_own_node(tmp_path):
    nodes = [{"name": name, "p": p} for name, p in (("a", 0.1), ("b", 0.2))]
    events = [{"round": 2, "leave": "a"}, {"round": 3, "join": {"name": "a", "p": 0.3}}]
    table = {"rounds": 4, "algorithm": {"kind": "fixed"}, "nodes": nodes, "events": events}
    trace = played(table, tmp_path, "local").trace().to_pydict()
    assert (trace["p:a"], trace["p:b"]) == ([0.1, 0.1, None, 0.3], [0.2] * 4)
    assert trace["winner"][2] == "b"


def test_notes_are_bounded(tmp_path):
    recorder = Recorder(tmp_path, resolve(saturated(), ""), "test")
    for number in range(2000):
        recorder.note(str(number))
    recorder.close()
    assert recorder.state.notes == [str(number) for number in range(1000)]
