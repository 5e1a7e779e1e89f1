"""Runs on a graph, checked turn by turn against the definitions."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csma_core.config.scenario import resolve
from csma_core.protocol.messages import FEATURES, PROTOCOL, Hello, Pause
from medium.contention import timers
from medium.director import Director
from medium.recorder import Recorder
from nodes.host import Host
from tests.support.networks import EXPONENTIAL
from tests.support.runs import played

NAMES = "abcdef"
PAIRS = [(a, b) for a in NAMES for b in NAMES if a < b]


def network(links, spoils=(), rounds=300):
    return {
        "seed": 1,
        "rounds": rounds,
        "medium": {"backoff_rate": 2, "links": [*map(list, links)], "spoils": [*map(list, spoils)]},
        "algorithm": {"kind": "fixed"},
        "nodes": [{"name": name, "p": 0.5, "airtime": EXPONENTIAL} for name in NAMES],
    }


def total(run, key):
    return dict(zip(NAMES, np.sum([getattr(piece, key) for piece in run.slices], 0), strict=True))


@settings(max_examples=25)
@given(roles=st.lists(st.sampled_from("LS-"), min_size=len(PAIRS), max_size=len(PAIRS)))
def test_gaps_and_spoilt_turns_are_those_of_the_trace(tmp_path_factory, roles):
    links, spoils = (
        [pair for pair, r in zip(PAIRS[1:], roles[1:], strict=True) if r == role] for role in "LS"
    )
    links.append(PAIRS[0])
    run = played(network(links, spoils), tmp_path_factory.mktemp("run"), "local")
    turns = [(t["winner"], t["start"], t["start"] + t["duration"]) for t in run.trace().to_pylist()]
    gaps, free_from, wasted = defaultdict(list), defaultdict(float), defaultdict(float)
    for who, start, end in turns:
        assert start >= free_from[who]
        for node in (n for n in NAMES if n == who or tuple(sorted((n, who))) in links):
            gaps[node] += [start - free_from[node]] * (start >= free_from[node])
            free_from[node] = max(free_from[node], end)
        if any((other, who) in spoils and a < end and start < b for other, a, b in turns):
            wasted[who] += end - start
    assert total(run, "gaps") == {name: len(gaps[name]) for name in NAMES}
    assert total(run, "gap_time") == pytest.approx({name: sum(gaps[name]) for name in NAMES})
    assert total(run, "wasted") == pytest.approx({name: wasted[name] for name in NAMES})
    assert total(run, "p_sum") == pytest.approx(dict.fromkeys(NAMES, 150))
    assert sum(piece.overlaps for piece in run.slices) == 0


def test_an_empty_turn_spoils_nothing(tmp_path):
    table = network(PAIRS[:1], [("f", "e")])
    table["nodes"][-1] = {"name": "f", "p": 1, "arrival_rate": 0, "service": 1}
    run = played(table, tmp_path, "local")
    assert total(run, "wins")["f"] > 50
    assert total(run, "spoilt")["e"] == 0


def test_the_run_notices_neighbours_that_overlap(tmp_path, monkeypatch):
    restart = timers.restart_timers

    def deaf(state, nodes, winner):
        nodes.free_from[1] = min(nodes.free_from[1], nodes.turn_start[winner])
        restart(state, nodes, winner)

    monkeypatch.setattr(timers, "restart_timers", deaf)
    run = played(network(PAIRS[:1]), tmp_path, "local")
    assert sum(piece.overlaps for piece in run.slices) > 0


def test_a_node_that_moves_away_no_longer_holds_its_neighbour_up(tmp_path):
    nodes = [{"name": name, "p": 1, "position": [x, 0]} for x, name in enumerate("ab")]
    table = {
        "rounds": 40_000,
        "medium": {"range": 1.5},
        "algorithm": {"kind": "fixed"},
        "nodes": nodes,
        "events": [{"round": 20_000, "set": {"name": "b", "position": [9, 0]}}],
    }
    slices = played(table, tmp_path).slices
    for late, share in ((False, 1 / 3), (True, 1 / 2)):
        own = [piece for piece in slices if (piece.first_round > 20_000) == late]
        shares = np.sum([piece.airtime for piece in own], 0) / (
            own[-1].end_time - own[0].start_time
        )
        assert shares == pytest.approx([share, share], rel=0.03)


def test_a_process_hears_only_of_starts_beside_it_and_never_of_the_graph(tmp_path):
    scenario = resolve(network([("a", "b"), ("b", "c")]), "test")
    director = Director(
        scenario, {name: name for name in NAMES}, Recorder(tmp_path, scenario, "test")
    )
    hosts, asked = {name: Host([]) for name in NAMES}, defaultdict(set)
    for name in NAMES:
        director.receive(name, Hello(PROTOCOL, features=list(FEATURES)))
    while director.outcome is None:
        for peer, message in (director.advance() or {}).items():
            if isinstance(message, Pause):
                assert not any(f"'{other}'" in repr(message) for other in NAMES if other != peer)
            else:
                asked[NAMES[director.channel.grant.winner]].add(peer)
            director.receive(peer, hosts[peer].receive(message))
    director.recorder.close()
    assert asked == {"a": {*"ab"}, "b": {*"abc"}, "c": {*"bc"}, "d": {"d"}, "e": {"e"}, "f": {"f"}}
