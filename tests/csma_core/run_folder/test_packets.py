"""The record of every packet, against the counts and waits that the nodes tally themselves."""

import csv
import io
import random
from collections import Counter
from itertools import accumulate, pairwise

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import Phase, given, settings

import csmanet
from csma_core.protocol.messages import PacketFate
from csma_core.run_folder.folder import open_run, recover
from csma_core.run_folder.history import Counts
from csma_core.run_folder.packets import PacketJournal, read_packet_journal
from csmanet.export import export
from tests.support.medium_network import Network, assert_packets_add_up
from tests.support.networks import busy, saturated, scenarios, with_traffic
from tests.support.runs import digest, played

RECORDED = {"record_packets": True}


@pytest.mark.parametrize("engine", ["local", "fast"])
def test_the_rows_add_up_to_the_summary(tmp_path, engine):
    run = played(busy() | RECORDED, tmp_path / "run", engine)
    assert digest(run) == digest(played(busy(), tmp_path / "plain", engine))
    table = pq.read_table(run.path / "packets.parquet")
    assert table.equals(run.packets())
    assert table.column_names == ["node", "arrival", "start", "end", "size", "outcome"]
    rows = Counter((row["node"], row["outcome"]) for row in table.to_pylist())
    for node in csmanet.load(run.path).summary["nodes"]:
        found = [rows[node["name"], outcome] for outcome in ("sent", "queued", "dropped")]
        assert found == [node["served"], node["queued"], node["dropped"]]
        assert sum(found) == node["arrived"]
    sent = [row for row in table.to_pylist() if row["node"] == "b/+#" and row["start"]]
    tallied = sum(piece.tallies["b/+#"].wait_sum for piece in run.slices)
    assert sum(row["start"] - row["arrival"] for row in sent) == pytest.approx(tallied)


@settings(max_examples=20, phases=[Phase.generate])
@given(table=scenarios(rounds=60))
def test_both_engines_record_the_same_packets(tmp_path_factory, table):
    local, fast = (
        played(table | RECORDED, tmp_path_factory.mktemp(engine), engine)
        for engine in ("local", "fast")
    )
    assert_packets_add_up(local)
    assert sorted(map(str, local.packets().to_pylist())) == sorted(
        map(str, fast.packets().to_pylist())
    )


def backlog(**more):
    node = with_traffic("a", 2, gamma=1, discipline={"kind": "k-limited", "k": 1})
    return {"seed": 1, "rounds": 200, "nodes": [node]} | RECORDED | more


@pytest.mark.parametrize("just_after_a_pause", [False, True])
def test_a_stopped_run_lists_its_queues(tmp_path, just_after_a_pause):
    network = Network(backlog(), tmp_path)
    network.play_until(lambda director: director.channel.round == 32)
    if just_after_a_pause:
        network.tick()
    network.director.stop()
    run = network.play()
    assert_packets_add_up(run)
    assert run.packet_counts["a"].queued > 20
    assert run.packets()["arrival"].null_count == 0


def test_a_killed_run_keeps_the_packets_that_it_had(tmp_path):
    whole = played(backlog(), tmp_path / "whole", "local").packets().to_pylist()
    network = Network(backlog(), folder := tmp_path / "killed")
    network.play_until_round(41)
    network.director.save()
    network.play_until_round(70)
    network.director.recorder.close()
    unsealed = open_run(folder).packets()
    recover(folder)
    run = open_run(folder)
    assert not (folder / "packets.arrows").exists()
    assert run.packets().equals(unsealed)
    assert [row for row in unsealed.to_pylist() if row["outcome"] == "sent"] == whole[
        : run.packet_counts["a"].served
    ]
    assert (run.packet_counts["a"].served > 35, run.packet_counts["a"].partial) == (True, True)
    assert_packets_add_up(run)


def test_export_prints_the_rows_with_names_as_text(tmp_path):
    table = backlog(medium={"bitrate": 8})
    table["nodes"][0]["name"] = "=a"
    run = played(table, tmp_path, "local")
    export(run.path, text := io.StringIO(), packets=True)
    printed = list(csv.DictReader(io.StringIO(text.getvalue())))
    assert printed == [
        {key: "" if value is None else str(value) for key, value in row.items()} | {"node": "'=a"}
        for row in run.packets().to_pylist()
    ]


def test_missing_packets_are_named(tmp_path):
    with pytest.raises(csmanet.InputError, match="record_packets = true"):
        played(saturated(9), tmp_path / "plain", "local").packets()
    folder = played(saturated(9) | RECORDED, tmp_path / "run", "local").path
    (folder / "packets.parquet").write_bytes(b"PAR1")
    assert open_run(folder).missing == ["packets.parquet is missing or damaged"]
    with pytest.raises(csmanet.InputError, match=r"packets\.parquet is missing or damaged"):
        open_run(folder).packets()


@pytest.mark.parametrize("seed", range(4))
def test_a_turn_that_is_spoilt_later_has_spoilt_rows(tmp_path, monkeypatch, seed):
    """Five nodes transmit side by side, and each start may spoil any turn that is under way."""
    monkeypatch.setattr("csma_core.run_folder.packets._BATCH_ROWS", 7)
    dice, names, journal = random.Random(seed), list("abcde"), PacketJournal(tmp_path)
    journal.set_names(names)
    turns, due, now = {}, {}, 0.0
    for _ in range(600):
        now += dice.expovariate(1)
        turns = {node: turn for node, turn in turns.items() if turn[-1] > now}
        if (node := dice.randrange(5)) in turns:
            continue
        times = turns[node] = list(accumulate([now, *dice.choices([0.5, 1, 12], k=3)]))
        journal.add_rows(node, [(0.0, *span, None, PacketFate.SENT) for span in pairwise(times)])
        due |= {(names[node], start): "sent" for start in times[:-1]}
        for victim, times in turns.items():
            if dice.random() < 0.1:
                journal.spoil(*np.array([[victim], [times[0]], [times[-1]]]))
                due |= {(names[victim], start): "spoilt" for start in times[:-1]}
    journal.save()
    journal.close()
    batches = read_packet_journal(tmp_path, journal.rows, {"a": Counts(spoilt=1)})
    rows = [row for batch in batches for row in batch.to_pylist()]
    assert [((row["node"], row["start"]), row["outcome"]) for row in rows] == list(due.items())


def test_the_round_in_which_a_node_without_traffic_is_lost_has_its_row(tmp_path):
    network = Network(saturated(30) | RECORDED, tmp_path)
    network.play_until_round(9)
    network.director.lose(network.winner)
    assert_packets_add_up(network.play())


def test_a_lost_node_is_never_said_to_have_had_more_packets_than_it_did(tmp_path):
    table = backlog(events=[{"round": 60, "lost": "a"}])
    table["nodes"].append({"name": "b", "gamma": 0.1})
    run = played(table, tmp_path, "local")
    assert_packets_add_up(run)
    tallies = [piece.tallies["a"] for piece in run.slices if piece.tallies]
    counts = run.packet_counts["a"]
    assert counts.served > sum(tally.served for tally in tallies)
    assert counts.arrived == sum(tally.arrived for tally in tallies)
