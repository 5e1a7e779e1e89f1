"""Opening run folders: old, cut short, damaged, or too new."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import csmanet
from csma_core.config.scenario import resolve
from csma_core.run_folder.folder import open_run
from csmanet.engines.local import LocalEngine
from csmanet.result import conclude
from tests.support.networks import busy, saturated
from tests.support.runs import played

RELEASED = sorted((Path(__file__).parents[2] / "data/formats").iterdir())
PARETO = {"kind": "pareto", "mean": 1, "shape": 3}


@pytest.fixture
def folder(tmp_path):
    return played(busy(), tmp_path / "run").path


def cut(path, fraction):
    content = path.read_bytes()
    path.write_bytes(content[: int(len(content) * fraction)])


@pytest.mark.filterwarnings("ignore::csmanet.CsmanetWarning")
@pytest.mark.parametrize("released", RELEASED, ids=lambda path: path.name)
def test_a_folder_of_every_released_format_opens_whole_and_replays(tmp_path, released):
    saved = json.loads((released / "summary.json").read_text())
    result = conclude(shutil.copytree(released, tmp_path / "run"))
    assert result.summary["missing"] == []
    assert saved.keys() <= result.summary.keys()
    for key in ("status", "rounds", "packets", "digest", "events"):
        assert result.summary[key] == saved[key]
    assert len(result.trace) == saved["rounds"]
    replay = csmanet.run(
        result.path / "scenario.json", engine="local", out=tmp_path / "replay", report=False
    )
    assert replay.summary["digest"] == saved["digest"]
    if saved["format"] > 1:
        assert replay.packets.equals(result.packets)


def test_a_newer_format_is_refused_by_name(folder):
    (folder / "run.json").write_text('{"format": 3, "version": "9.0", "status": ["new"]}')
    with pytest.raises(csmanet.InputError, match=r"has format 3, written by csmanet 9\.0"):
        csmanet.load(folder)


@pytest.mark.parametrize("name", ["run.json", "statistics.jsonl", "trace.parquet"])
@pytest.mark.parametrize("fraction", [0, 0.5])
def test_a_damaged_file_is_named_and_the_rest_opens(folder, name, fraction):
    cut(folder / name, fraction)
    result = conclude(folder, report=fraction > 0)
    assert [name in line for line in result.summary["missing"]] == [True]
    if name == "statistics.jsonl":
        assert result.summary["rounds"] < 1200
        assert (result.summary["rounds"] > 0) == (fraction > 0)
    else:
        assert result.summary["rounds"] == 1200
    assert len(result.trace) == (0 if name == "trace.parquet" else 1200)


def test_a_changed_byte_in_the_trace_is_noticed(folder):
    content = bytearray((folder / "trace.parquet").read_bytes())
    content[len(content) // 2] ^= 1
    (folder / "trace.parquet").write_bytes(content)
    with pytest.warns(csmanet.CsmanetWarning, match="trace.parquet is damaged"):
        assert len(csmanet.load(folder).trace) < 1200


def test_a_journal_opens_up_to_wherever_it_was_cut(tmp_path):
    whole = played(saturated(), tmp_path / "whole").trace()
    (folder := tmp_path / "cut").mkdir()
    engine = LocalEngine(resolve(saturated(), ""), folder)
    while engine.director.channel.round < 400:
        engine.step()
        if engine.director.channel.round % 100 == 0:
            engine.director.save()
    engine.recorder.close()
    cut(folder / "trace.arrows", 0.9)
    result = csmanet.load(folder)
    assert (result.summary["status"], result.summary["rounds"]) == ("interrupted", 400)
    assert result.trace.equals(whole.slice(0, 300))


def test_opening_a_folder_runs_no_code_named_in_it(folder, tmp_path):
    (folder / "trap.py").write_text(f"open({str(tmp_path / 'sprung')!r}, 'w')")
    scenario = json.loads((folder / "scenario.json").read_text())
    scenario["nodes"][0]["algorithm"]["kind"] = "trap.py:Trap"
    (folder / "scenario.json").write_text(json.dumps(scenario))
    assert conclude(folder).summary["rounds"] == 1200
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("more", "format"),
    [
        ({"events": [{"round": 3, "set": {"name": "a", "gamma": 1}}]}, 1),
        ({"duration": 1e4}, 2),
        ({"record_packets": True}, 2),
        ({"medium": {"bitrate": 8}}, 2),
        ({"events": [{"time": 3, "leave": "a"}]}, 2),
        ({"nodes": [{"name": "a", "gamma": 1, "airtime": PARETO}]}, 2),
    ],
)
def test_a_run_has_the_oldest_format_that_can_hold_it(tmp_path, more, format):
    assert played(saturated(9) | more, tmp_path, "local").state.format == format


@pytest.mark.parametrize("sealed", [True, False])
def test_a_sample_of_the_trace_has_the_first_row_at_or_after_each_round(
    tmp_path, monkeypatch, sealed
):
    monkeypatch.setattr("csma_core.run_folder.arrow._COLUMNS_AT_ONCE", 3)
    monkeypatch.setattr("csma_core.run_folder.trace._GROUP_ROWS", 8)
    engine = LocalEngine(resolve(busy(120) | {"record_every": 4}, ""), tmp_path)
    while engine.director.outcome is None:
        engine.step()
    engine.director.finish() if sealed else engine.director.save()
    engine.recorder.close()
    run = open_run(tmp_path)
    columns = [f"p:{name}" for name in run.scenario.names]
    rounds, p = run.trace_at(np.array([1, 3, 37, 40, 41, 119, 500]), columns)
    assert rounds.tolist() == [4, 40, 44, 120]
    rows = [row for row in run.trace().to_pylist() if row["round"] in rounds]
    np.testing.assert_array_equal(
        p, np.array([[row[own] for own in columns] for row in rows], float)
    )
