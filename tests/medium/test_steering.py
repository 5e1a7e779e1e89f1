"""Changing a running network through its folder."""

import threading

import pytest

from csma_core.config.scenario import resolve
from csma_core.errors import CsmanetError, InputError
from csma_core.run_folder.control import RequestBox, steer
from csma_core.run_folder.folder import open_run
from csmanet.engines.dispatch import play
from tests.support.medium_network import Network
from tests.support.networks import saturated, with_traffic
from tests.support.runs import digest, played, replayed_digest


def ask(network, *requests):
    """Hand in requests as their files would, and play on until each has its reply."""
    replies, steering = {}, network.director.steering
    steering.box.reply = lambda number, done, text: replies.update({number: (done, text)})
    steering.waiting += enumerate(requests)
    network.play_until(lambda _: len(replies) == len(requests))
    return [replies[number] for number in range(len(requests))]


def test_requests_become_the_events_that_a_scenario_would_have(tmp_path):
    requests = [
        {"set": {"name": "a", "gamma": 0.3}},
        {"join": {"name": "n", "gamma": 0.1, "count": 2}},
        {"leave": "b"},
    ]
    network = Network(saturated(80), tmp_path / "run")
    network.play_until_round(10)
    assert ask(network, *requests) == [
        (True, '"a" took on the new settings after round 10.'),
        (True, "2 nodes joined after round 10."),
        (True, '"b" left after round 10.'),
    ]
    network.play_until_round(50)
    assert ask(network, {"leave": "n"}) == [(True, "2 nodes left after round 50.")]
    events = [*({"round": 10, **own} for own in requests), {"round": 50, "leave": "n"}]
    scripted = played(saturated(80, events=events), tmp_path / "scripted", "local")
    run = network.play()
    assert digest(run) == digest(scripted) == replayed_digest(run.path, tmp_path / "replay")


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        ({"set": {"name": "a", "gamma": -1}}, "gamma: must be greater than 0"),
        ({"set": {"name": "a", "p": 0.5}}, "fixed"),
        ({"set": {"name": "aa", "gamma": 1}}, 'no node named "aa" is there. Did you mean "a"'),
        ({"leave": "a"}, "would leave the network empty"),
        ({"leave": 7.5}, "leave"),
        ({"join": {"name": "a", "gamma": 1}}, "already in use"),
        ({"join": {"name": "later", "gamma": 1}}, "already in use"),
        ({"join": {"name": "z"}}, 'needs a "gamma"'),
        ({"join": with_traffic("z", 1e9, gamma=1)}, "what the channel can carry"),
        ({"join": {"name": "z", "gamma": 1, "count": 100_000}}, "at most 100,000 nodes"),
        ({"join": {"name": "z", "algorithm": {"kind": "own.py:Own"}}}, "a policy of the run"),
        ({"join": {"name": "z", "arrivals": {"kind": "live"}}}, "a file or live packets"),
        ({"lost": "a"}, "exactly one of"),
        (None, "exactly one of"),
    ],
)
def test_a_bad_request_is_explained_and_changes_nothing(tmp_path, request_, reason):
    events = [{"round": 15, "join": {"name": "later", "gamma": 1}}]
    table = {"seed": 1, "rounds": 20, "nodes": [{"name": "a", "gamma": 1}], "events": events}
    network = Network(table, tmp_path / "run")
    network.play_until_round(5)
    [(done, text)] = ask(network, request_)
    assert (done, reason in text) == (False, True), text
    run, calm = network.play(), played(table, tmp_path / "calm", "local")
    assert (digest(run), run.scenario.events) == (digest(calm), calm.scenario.events)


def test_what_was_planned_for_a_node_that_is_told_to_leave_is_skipped(tmp_path):
    network = Network(saturated(30, events=[{"round": 20, "leave": "c"}]), tmp_path)
    network.play_until_round(5)
    ask(network, {"leave": "c"})
    run = network.play()
    assert [event.round for event in run.scenario.events] == [5]
    assert run.state.notes == ['the leave of "c" after round 20 was skipped: it has left']


def test_a_change_that_its_process_never_confirms_is_reported_as_such(tmp_path):
    network = Network(saturated(30), tmp_path)
    network.play_until_round(5)
    network.director.steering.waiting.append(("first", {"set": {"name": "a", "gamma": 1}}))
    network.play_until(lambda director: director.awaited and not director.channel.grant)
    (tmp_path / "control").mkdir()
    network.director.lose("p0")
    network.play_until(lambda director: not director.awaited)
    assert "process is gone" in (tmp_path / "control/first.reply").read_text()
    assert [event.kind for event in network.play().scenario.events] == ["lost"]


@pytest.mark.parametrize(
    ("engine", "pace"),
    [("local", None), ("local", 0.01), pytest.param("fast", None, marks=pytest.mark.long)],
)
def test_a_run_is_steered_and_stopped_through_its_folder(tmp_path, engine, pace):
    folder, saved, stop = tmp_path / "run", threading.Event(), threading.Event()
    folder.mkdir()
    arguments = resolve(saturated(None), ""), folder, engine, stop, lambda _: saved.set(), pace
    (thread := threading.Thread(target=play, args=arguments)).start()
    try:
        assert saved.wait(60)
        assert steer(folder, {"join": {"name": "z", "gamma": 1}}, 120).startswith('"z" joined')
        with pytest.raises(InputError, match="greater than 0"):
            steer(folder, {"set": {"name": "z", "gamma": 0}}, 120)
        assert steer(folder, {"stop": True}, 120) == "The run is stopping."
        thread.join(60)
        assert not thread.is_alive()
    finally:
        stop.set()
        thread.join()
    run = open_run(folder)
    assert (run.state.status, [event.name for event in run.scenario.events]) == (
        "interrupted",
        ["z"],
    )
    assert not (folder / "control").exists()
    replay = played(run.scenario.model_dump(exclude_none=True), tmp_path / "replay", engine)
    assert digest(replay) == digest(run)
    with pytest.raises(InputError, match="the run has ended"):
        steer(folder, {"stop": True})


def test_a_request_that_gets_no_reply_is_withdrawn(tmp_path):
    network = Network(saturated(), tmp_path)
    with pytest.raises(CsmanetError, match="Nothing was changed"):
        steer(tmp_path, {"leave": "a"}, timeout=0)
    assert RequestBox(tmp_path).take() == []
    network.director.recorder.close()
