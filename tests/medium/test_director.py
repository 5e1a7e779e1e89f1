"""The director: whatever the network and the peers do, the run is one that a scenario describes."""

import json
from itertools import pairwise

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from csma_core.errors import InputError
from csma_core.protocol.messages import PROTOCOL, Answer, Bye, End, Hello, Join, Pause
from csma_core.protocol.tally import Tally
from medium.peers import Refusal, State
from nodes.host import Host
from tests.support.medium_network import Network, assert_packets_add_up, timed_scenarios
from tests.support.networks import busy, saturated, scenarios, with_traffic
from tests.support.runs import digest, played, replayed_digest


@settings(max_examples=15)
@given(table=scenarios(rounds=120), seed=st.integers(), processes=st.integers(1, 5))
def test_lost_repeated_and_reordered_messages_change_nothing(
    tmp_path_factory, table, seed, processes
):
    run = Network(table, tmp_path_factory.mktemp("rough"), seed, processes, trouble=0.4).play()
    calm = played(table, tmp_path_factory.mktemp("calm"), "local")
    assert digest(run) == digest(calm)
    assert [piece.tallies for piece in run.slices] == [piece.tallies for piece in calm.slices]


def on_slots(table):
    medium = {"backoff_rate": 1, "slot": 0.01, "collision_time": 1}
    dcf = {"kind": "dcf", "cw_min": 3, "cw_max": 7, "attempts": 2}
    more = [{"name": "u", "algorithm": dcf}, with_traffic("v", 0.3, algorithm=dcf)]
    return table | {"medium": medium, "nodes": table["nodes"] + more}


def on_a_graph(table):
    """Guests named "a", "b" and "x" have a place, if the scenario has nodes of those names."""
    more = [{"name": "u", "gamma": 0.3}, with_traffic("x", 0.3, when_empty="silent")]
    table = table | {"nodes": table["nodes"] + more}
    joiners = (event["join"] for event in table["events"] if "join" in event)
    names = list(dict.fromkeys(node["name"] for node in (*table["nodes"], *joiners)))
    graph = {"links": list(map(list, pairwise(names))), "spoils": [[names[0], names[2]]]}
    return table | {"medium": table["medium"] | graph}


ANY_TIMING = scenarios(rounds=40) | timed_scenarios()
TABLES = {
    "round": scenarios(rounds=40),
    "time": timed_scenarios(),
    "slots": ANY_TIMING.map(on_slots),
    "graph": ANY_TIMING.map(on_a_graph),
}


@pytest.mark.parametrize("examples", [12, pytest.param(120, marks=pytest.mark.long)])
@pytest.mark.parametrize("tables", TABLES.values(), ids=TABLES)
def test_whatever_happens_live_replays(tmp_path_factory, tables, examples):
    @settings(max_examples=examples, phases=[Phase.generate])
    @given(table=tables, seed=st.integers(), processes=st.integers(1, 5))
    def check(table, seed, processes):
        table = table | {"record_packets": seed % 2 == 0}
        network = Network(table, tmp_path_factory.mktemp("live"), seed, processes, trouble=0.2)
        run = network.play_with_live_trouble(seed)
        assert run.missing == []
        assert len(run.trace()) == run.rounds == network.director.channel.round
        if table["record_packets"]:
            assert_packets_add_up(run)
        if run.rounds:
            assert run.scenario.rounds == run.rounds
            assert replayed_digest(run.path, tmp_path_factory.mktemp("replay")) == digest(run)

    check()


def test_a_node_hears_nothing_of_the_others(tmp_path):
    table = busy(300)
    network = Network(table, tmp_path)
    network.play()
    for peer, name in zip(network.hosts, ["a", "b/+#", "c", "δ"], strict=True):
        heard = [json.loads(text) for text in network.heard[peer]]
        rounds = [message for message in heard if message["type"] == "round"]
        assert {tuple(m) for m in rounds} == {("type", "step", "round", "start", "idle", "ticket")}
        assert len({message["ticket"] for message in rounds}) == len(rounds) > 290
        pauses = [message for message in heard if message["type"] != "round"]
        assert {tuple(m) for m in pauses} == {("type", "step", "round", "time", "orders")}
        orders = [order for pause in pauses for order in pause["orders"]]
        assert {order["name"] for order in orders} == {name}
        assert {order["settings"]["name"] for order in orders if "settings" in order} == {name}


@pytest.mark.parametrize(
    ("message", "kind"),
    [
        (lambda step: Answer(step - 1, [0.5], 1), "stale"),
        (lambda step: Answer(step + 1, [0.5], 1), "stale"),
        (lambda step: Answer(step, [0.5, 0.5], 1), "malformed"),
        (lambda step: Answer(step, [0.5], 1, ready=[0.0, 0.0]), "malformed"),
        (lambda step: Answer(step, [0.5], 1, duration=3.0), "malformed"),
        (lambda step: Hello(PROTOCOL + 1), "protocol"),
    ],
)
def test_an_illegal_message_changes_no_state(tmp_path_factory, message, kind):
    network = Network(saturated(60), tmp_path_factory.mktemp("run"))
    network.play_until_round(20)
    awaited = network.director.awaited
    loser = next(peer for peer in awaited if peer != network.winner)
    with pytest.raises(Refusal) as refusal:
        network.director.receive(loser, message(awaited[loser].step))
    assert refusal.value.kind == kind
    assert digest(network.play()) == digest(
        played(saturated(60), tmp_path_factory.mktemp("calm"), "local")
    )


def test_an_order_cannot_make_a_node_load_code_that_it_was_not_given(tmp_path):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'sprung')!r}, 'w')")
    settings = {"name": "a", "algorithm": {"kind": f"{tmp_path}/trap.py:Trap"}}
    with pytest.raises(InputError, match="--config"):
        Host([]).receive(Pause(1, 0, 0.0, [Join("a", settings, 1.0, "key")]))
    assert not (tmp_path / "sprung").exists()


def test_the_winner_must_say_how_long_it_transmitted(tmp_path):
    network = Network(saturated(60), tmp_path)
    network.play_until_round(20)
    winner = network.winner
    with pytest.raises(Refusal) as refusal:
        network.director.receive(winner, Answer(network.director.awaited[winner].step, [0.5], 1))
    assert refusal.value.kind == "malformed"


def test_a_peer_cannot_report_for_a_node_that_is_not_its_own(tmp_path):
    table = {"seed": 1, "rounds": 20, "nodes": [with_traffic("a", 0.2), with_traffic("b", 0.2)]}
    honest = played(table, tmp_path / "honest", "local")
    network = Network(table, tmp_path / "run")
    network.play_until(lambda director: director.channel.round == 20 and director.awaited)
    director, forged = network.director, Tally(99, 99, 0, 0, 0.0, 0.0, 0.0, {})
    for peer, pause in list(director.awaited.items()):
        answer = network.hosts[peer].receive(pause)
        if peer == "p1":
            answer.tallies |= {"a": forged, "nobody": forged}
        director.receive(peer, answer)
    assert network.play().slices[-1].tallies == honest.slices[-1].tallies


def test_a_lost_winner_transmits_for_no_time_and_is_not_heard_again(tmp_path):
    network = Network(saturated(60), tmp_path)
    network.play_until_round(20)
    director = network.director
    peer, name = network.winner, director.channel.names[director.channel.grant.winner]
    director.lose(peer, "out of memory")
    assert director.peers.dismissal(peer) == End("lost")
    for message in Hello(PROTOCOL), Bye():
        with pytest.raises(Refusal):
            director.receive(peer, message)
    run = network.play()
    assert [(event.round, event.lost) for event in run.scenario.events] == [(20, name)]
    assert run.trace()["duration"].to_pylist() == [1] * 19 + [0] + [1] * 40
    assert (run.state.status, run.state.notes) == ("complete", ["out of memory"])


def test_what_was_planned_for_a_lost_process_is_skipped_and_noted(tmp_path):
    network = Network(saturated(60, events=[{"round": 40, "leave": "c"}]), tmp_path)
    network.play_until_round(20)
    network.director.lose("p2")
    run = network.play()
    assert [event.kind for event in run.scenario.events] == ["lost"]
    assert run.state.notes == ['the leave of "c" after round 40 was skipped: its process is gone']


@pytest.mark.parametrize("in_the_opening_pause", [False, True])
@pytest.mark.parametrize(
    ("cause", "error"),
    [(None, "a node process was lost before the first round"), ("no login", "no login")],
)
def test_a_loss_before_the_first_round_fails_with_its_cause(
    tmp_path, in_the_opening_pause, cause, error
):
    network = Network(saturated(), tmp_path)
    if in_the_opening_pause:
        network.tick()
    network.director.lose("p1", cause)
    run = network.play()
    assert (run.state.status, run.state.error, run.rounds) == ("failed", error, 0)


def test_the_loss_of_the_last_node_fails_with_its_cause(tmp_path):
    network = Network(saturated(), tmp_path, processes=1)
    network.play_until_round(7)
    network.director.lose("p0", "killed")
    assert network.play().state.error == "the last node was lost in round 7: killed"


@pytest.mark.parametrize(("rounds", "status"), [(None, "complete"), (500, "interrupted")])
def test_a_run_ends_when_all_have_left(tmp_path, rounds, status):
    network = Network(saturated(rounds), tmp_path, processes=1)
    network.play_until_round(7)
    network.director.receive("p0", Bye())
    run = network.play()
    assert (run.state.status, run.rounds) == (status, 7)
    assert network.director.peers.dismissal("p0") == End("left")


def test_the_error_of_a_placed_process_fails_the_run_and_that_of_a_guest_does_not(tmp_path):
    network = Network(saturated(), tmp_path)
    director = network.director
    network.play_until_round(5)
    network.invite("guest", "z", gamma=0.1)
    network.play_until_round(9)
    director.receive("guest", Bye("its own trouble"))
    network.play_until_round(12)
    director.receive("p0", Bye("a broken policy"))
    director.stop(at_once=True)
    assert director.outcome == ("failed", "a broken policy")
    assert network.play().state.notes == ["its own trouble"]


def test_a_stop_ends_after_the_round_under_way_with_every_tally(tmp_path):
    network = Network(busy(), tmp_path)
    network.play_until_round(45)
    network.director.stop()
    run = network.play()
    assert (run.state.status, run.rounds) == ("interrupted", 45)
    assert run.slices[-1].tallies.keys() == {"a", "b/+#"}


def test_a_process_waits_idle_between_two_of_its_nodes(tmp_path):
    network = Network(busy(120), tmp_path)
    peer = network.director.peers.by_name["c"]
    seen = []
    network.play(lambda: seen.append(peer.state) if peer.state not in seen[-1:] else None)
    assert seen == [State.IDLE, State.ACTIVE, State.IDLE, State.ACTIVE]


def test_a_network_with_too_many_packets_queued_fails(tmp_path, monkeypatch):
    monkeypatch.setattr("csma_core.limits.NETWORK_BACKLOG", 50)
    node = with_traffic("a", 3, gamma=1, discipline={"kind": "k-limited", "k": 1})
    run = played({"rounds": 500, "nodes": [node]}, tmp_path, "local")
    assert "the network is overloaded" in run.state.error
    assert run.rounds == 32


def test_a_process_whose_nodes_are_not_neighbours_in_order_gives_the_same_run(tmp_path):
    nodes = [with_traffic(name, 0.1, when_empty="silent") for name in "abc"]
    table = {"seed": 1, "rounds": 40, "nodes": nodes}
    run = Network(table, tmp_path / "two", processes=2).play()
    assert digest(run) == digest(played(table, tmp_path / "one", "local"))


def test_a_node_that_the_scenario_loses_hands_in_no_last_tally(tmp_path):
    table = {"rounds": 20, "nodes": [with_traffic(name, 0.2) for name in "ab"]}
    run = played(table | {"events": [{"round": 8, "lost": "a"}]}, tmp_path, "local")
    assert [list(piece.tallies) for piece in run.slices[:3]] == [["a", "b"], ["b"], ["b"]]


def test_a_node_that_joins_again_has_fresh_random_numbers(tmp_path):
    network = Network(busy(120), tmp_path)
    network.play()
    pauses = [json.loads(text) for text in network.heard["p2"] if '"join"' in text]
    assert len({order["key"] for pause in pauses for order in pause["orders"]}) == 2


def test_a_save_brings_the_levels_of_the_queues_and_changes_nothing(tmp_path):
    node = with_traffic("a", 2, gamma=1, discipline={"kind": "k-limited", "k": 1})
    table = {"seed": 1, "rounds": 40, "nodes": [node]}
    network = Network(table, tmp_path / "run")
    network.play_until(lambda director: director.channel.round == 31)
    network.director.save()
    network.play_until(lambda director: director.channel.round == 32)
    levels = dict(network.director.recorder.state.levels)
    run = network.play()
    tally = run.slices[1].tallies["a"]
    assert (levels, run.state.levels) == ({"a": (tally.served, tally.queued)}, {})
    assert digest(run) == digest(played(table, tmp_path / "calm", "local"))
