"""`fast` against `local`, and both against the paper's equations."""

import csv
import io
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csmanet.export import export
from tests.support.engines import assert_engines_agree
from tests.support.networks import busy, saturated, scenarios, with_traffic
from tests.support.runs import digest, example, played, replayed_digest


@pytest.mark.parametrize("examples", [20, pytest.param(200, marks=pytest.mark.long)])
@pytest.mark.parametrize("channel", ["exponential", "slotted", "graph"])
def test_fast_gives_the_trace_statistics_and_packets_of_local(tmp_path_factory, channel, examples):
    @settings(max_examples=examples)
    @given(table=scenarios(channel=channel), record_packets=st.booleans(), time=st.floats(0, 200))
    def check(table, record_packets, time):
        joiner = table["nodes"][0] | {"name": "z"}
        table["events"] += [{"time": time, "join": joiner}, {"time": 1.1 * time + 1, "leave": "z"}]
        assert_engines_agree(table | {"record_packets": record_packets}, tmp_path_factory)

    check()


@pytest.mark.parametrize(
    ("name", "M", "gammas", "step"),
    [
        ("convergence", 100, [0.3, 0.15, 0.05], lambda n: 1 / (n + math.log(n) + 1000)),
        ("join-leave", 35, [0.1, 0.05, 0.075, 0.1], lambda n: 1 / 2000),
    ],
)
def test_the_exported_gaps_give_the_exported_p_by_equation_38(tmp_path, name, M, gammas, step):
    table = example(name)
    played(table, tmp_path, "local")
    export(tmp_path, text := io.StringIO())
    rows = list(csv.DictReader(io.StringIO(text.getvalue())))
    assert [int(row["round"]) for row in rows] == list(range(1, table["rounds"] + 1))
    for node, gamma in zip("abcd", gammas, strict=False):
        present = [row for row in rows if row[f"p:{node}"]]
        assert len(present) >= 5000
        theta = gamma
        for n, row in enumerate(present, 1):
            assert abs(float(row[f"p:{node}"]) - gamma * theta) < 1e-12
            theta = (1 - step(n)) * theta + step(n) * M * (float(row["idle"]) - 1)
            theta = min(max(theta, 0.001), 1 / gamma)


def test_a_folder_replays_itself(tmp_path):
    run = played(busy(), tmp_path / "first")
    assert replayed_digest(run.path, tmp_path / "again") == digest(run)


def test_the_digest_follows_seed_and_durations_but_not_thinning(tmp_path):
    plain = digest(played(saturated(), tmp_path / "plain"))
    thinned = played(saturated(record_every=7), tmp_path / "thinned")
    assert digest(thinned) == plain
    assert thinned.trace()["round"].to_pylist() == list(range(7, 501, 7))
    assert digest(played(saturated(seed=8), tmp_path / "seed")) != plain
    longer = saturated()
    longer["nodes"][2]["airtime"] = 2
    assert digest(played(longer, tmp_path / "longer")) != plain


def test_statistics_are_sums_over_the_trace(tmp_path):
    run = played(saturated(3000), tmp_path)
    trace = run.trace()
    p = np.column_stack([trace[f"p:{name}"] for name in "abc"])
    assert np.sum([piece.p_sum for piece in run.slices], 0) == pytest.approx(p.sum(0))
    wins = [trace["winner"].to_pylist().count(name) for name in "abc"]
    assert np.sum([piece.wins for piece in run.slices], 0).tolist() == wins
    gaps = p.sum(1) * trace["idle"].to_numpy()
    assert sum(piece.gap_sum for piece in run.slices) == pytest.approx(gaps.sum())
    assert sum(sum(piece.gap_histogram[:8]) for piece in run.slices) == np.sum(gaps < 1)


def test_a_long_run_is_thinned_to_a_bounded_trace(tmp_path):
    run = played(saturated(350_000), tmp_path)
    assert run.scenario.record_every == 4
    assert run.trace()["round"].to_pylist() == list(range(4, 350_001, 4))
    assert 500 <= len(run.trace(most_rows=1000)) <= 1000
    assert sum(sum(piece.wins) for piece in run.slices) == 350_000


def test_another_node_leaves_a_nodes_own_service_times_as_they_were(tmp_path):
    def services(*others):
        own = with_traffic("a", 0.1, discipline={"kind": "k-limited", "k": 1})
        trace = played(
            {"rounds": 2000, "nodes": [*others, own]}, tmp_path / str(len(others))
        ).trace()
        return [
            row["duration"] for row in trace.to_pylist() if row["winner"] == "a" and row["duration"]
        ]

    assert services()[:50] == services(with_traffic("b", 0.2))[:50]


@pytest.mark.parametrize("engine", ["local", "fast"])
def test_a_lost_node_transmits_for_no_time_in_its_last_round(tmp_path, engine):
    winner = played(saturated(), tmp_path / "whole").trace()["winner"][99].as_py()
    table = saturated(events=[{"round": 100, "lost": winner}])
    rows = played(table, tmp_path / "lost", engine).trace()
    last, following = rows.slice(99, 2).to_pylist()
    assert (last["winner"], last["duration"]) == (winner, 0)
    assert following["start"] == last["start"] + following["idle"]
    assert following[f"p:{winner}"] is None


@pytest.mark.parametrize("medium", [{}, {"slot": 0.04, "collision_time": 1.5}, {"layout": "line"}])
def test_a_lost_node_does_not_list_what_it_dropped_since_its_last_turn(tmp_path_factory, medium):
    nodes = [{"name": "a", "p": 1}, with_traffic("b", 2, p=0.05, buffer=1, discipline="gated")]
    table = saturated(200, algorithm={"kind": "fixed"}, nodes=nodes, record_packets=True)
    table |= {"medium": medium, "events": [{"round": 150, "lost": "b"}]}
    assert_engines_agree(table, tmp_path_factory)


def test_a_silent_node_with_a_packet_at_time_0_counts_in_the_total_of_p(tmp_path_factory):
    arrivals = {"kind": "periodic", "period": 20, "offset": 0}
    silent = {"name": "b", "gamma": 0.1, "arrivals": arrivals, "service": 1, "when_empty": "silent"}
    assert_engines_agree(saturated(nodes=[{"name": "a", "gamma": 0.1}, silent]), tmp_path_factory)
