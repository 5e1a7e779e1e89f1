"""From a scenario to a run folder, and from that folder to the same run again."""

import json
import shutil
import warnings
from itertools import count
from pathlib import Path

import pytest

import csmanet

RELEASE = Path(__file__).parents[1] / "data/releases/0b535c4.json"
POLICY = """
class Steady:
    def __init__(self, settings):
        self.p = {p}

    def observe(self, idle):
        pass
"""
A = {"name": "a", "gamma": 0.3}
FULL_BUFFER = {"name": "a", "p": 1, "service": 1, "buffer": 10, "discipline": "gated"}


@pytest.fixture
def run(tmp_path):
    """Runs a scenario, and gives its result and its warnings."""
    numbers = count()

    def run(scenario, out=None, engine="local", **options):
        out = out or tmp_path / f"run-{next(numbers)}"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = csmanet.run(scenario, engine=engine, report=False, out=out, **options)
        return result, "\n".join(str(warning.message) for warning in caught)

    return run


@pytest.fixture
def project(tmp_path, run):
    """A folder with a policy and a run of it, and that run's digest."""
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "mine.py").write_text(POLICY.format(p=0.3))
    table = {"seed": 1, "rounds": 50, "algorithm": {"kind": "mine.py:Steady"}, "nodes": [A]}
    (folder / "lab.json").write_text(json.dumps(table))
    return folder, run(folder / "lab.json", folder / "r")[0].summary["digest"]


def saved(result):
    return json.loads((result.path / "scenario.json").read_text())


def test_an_edit_of_a_saved_scenario_takes_effect(run):
    table = {"seed": 1, "rounds": 100, "nodes": [A]}
    first, _ = run(table)
    edited = saved(first)
    edited["algorithm"]["M"] = 200
    (file := first.path / "scenario.json").write_text(json.dumps(edited))
    wanted = run(table | {"algorithm": {"M": 200}})[0].summary["digest"]
    assert run(file)[0].summary["digest"] == wanted != first.summary["digest"]
    assert "algorithm.M changes nothing" in run(edited)[1]


def test_a_scenario_of_released_keys_is_saved_in_released_keys(run):
    released = json.loads(RELEASE.read_text())["file_keys"]
    fixed = {"name": "f", "count": 2, "p": 0.2, "algorithm": {"kind": "fixed"}}
    result, _ = run({"rounds": 20, "nodes": [fixed]})
    table = saved(result)
    assert table.keys() <= set(released["Scenario"])
    assert table["nodes"][0].keys() <= set(released["NodeSettings"])
    assert run(result.path / "scenario.json")[1] == ""


def test_a_run_folder_moved_away_from_its_policy_replays(tmp_path, run, project):
    folder, digest = project
    moved = (folder / "r").rename(tmp_path / "moved")
    shutil.rmtree(folder)
    replay, said = run(moved / "scenario.json")
    assert (replay.summary["digest"], said) == (digest, "")
    shutil.rmtree(moved)
    assert run(replay.path / "scenario.json")[0].summary["digest"] == digest


def test_a_copied_project_does_not_run_the_originals_policy(tmp_path, run, project):
    folder, digest = project
    copy = shutil.copytree(folder, tmp_path / "copy")
    (folder / "mine.py").write_text("raise SystemExit")
    replay, said = run(copy / "r/scenario.json")
    assert (replay.summary["digest"], said) == (digest, "")


@pytest.mark.parametrize(
    ("file", "is_replay"), [("mine.py", True), ("r/inputs/policy-1/mine.py", False)]
)
def test_a_policy_changed_since_the_run_brings_a_warning(run, project, file, is_replay):
    folder, digest = project
    (folder / file).write_text(POLICY.format(p=0.9))
    replay, said = run(folder / "r/scenario.json")
    assert f"{file} has changed since the run" in said
    assert (replay.summary["digest"] == digest) == is_replay


def test_a_folder_that_names_its_policy_by_an_absolute_path_replays(run, project):
    folder, digest = project
    shutil.rmtree(folder / "r/inputs")
    file = folder / "r/scenario.json"
    file.write_text(file.read_text().replace("inputs/policy-1", str(folder)))
    assert run(file)[0].summary["digest"] == digest


def test_opening_a_folder_runs_no_policy(tmp_path, project):
    folder, digest = project
    for file in folder.rglob("mine.py"):
        file.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert csmanet.load(folder / "r").summary["digest"] == digest
    with pytest.warns(csmanet.CsmanetWarning, match="has changed"):
        csmanet.load(folder / "r/scenario.json")
    assert not (tmp_path / "ran").exists()


def test_a_moved_folder_replays_without_its_arrival_file(tmp_path, run):
    rows = "".join(f"{time},{'xy'[time % 2]},{100 + time},secret\n" for time in range(1, 41))
    (file := tmp_path / "packets.csv").write_text(f"time,source,size,info\n{rows}")
    nodes = [
        {"name": source, "arrivals": {"kind": "file", "path": str(file), "source": source}}
        for source in "xy"
    ]
    first, _ = run({"seed": 1, "duration": 200, "medium": {"bitrate": 4000}, "nodes": nodes})
    assert [node["served"] for node in first.summary["nodes"]] == [20, 20]
    digest = first.summary["digest"]
    file.unlink()
    moved = first.path.rename(tmp_path / "moved")
    assert run(moved / "scenario.json")[0].summary["digest"] == digest
    assert not any(b"secret" in path.read_bytes() for path in moved.rglob("*.*"))
    shutil.rmtree(moved / "inputs")
    assert csmanet.load(moved).summary["digest"] == digest


def test_auto_is_saved_as_numbers_that_replay(run):
    table = {"seed": 1, "rounds": 300, "algorithm": {"alpha": "auto", "step": "auto"}, "nodes": [A]}
    assert csmanet.load(table)["algorithm"]["alpha"] == "auto"
    result, _ = run(table)
    text = (result.path / "scenario.json").read_text()
    assert "auto" not in text
    assert saved(result)["nodes"][0]["algorithm"]["alpha"] > 0
    assert run(result.path / "scenario.json")[0].summary["digest"] == result.summary["digest"]


def test_the_duration_can_be_given_and_raised_in_the_saved_scenario(run):
    result, said = run({"seed": 1, "nodes": [A]}, duration=100)
    assert 100 <= result.summary["time"] <= 101
    longer, _ = run(saved(result) | {"duration": 300})
    assert 300 <= longer.summary["time"] <= 301
    assert "ended the run" not in said


@pytest.mark.parametrize(
    ("ends", "event", "message"),
    [
        ({"rounds": 20}, {"time": 1e6}, 'round 20, before 1 of its events: the set of "a" at time'),
        ({"duration": 20}, {"round": 999}, 'time 20, before 1 of its events: the set of "a" after'),
    ],
)
def test_an_event_that_turns_out_too_late_is_named(run, ends, event, message):
    early = {"round": 1, "set": {"name": "a", "gamma": 0.5}}
    events = [early, event | {"set": {"name": "a", "gamma": 1}}]
    assert run({"seed": 1, "nodes": [A], "events": events, **ends})[1].count(message) == 1


def test_an_end_asked_for_that_the_scenarios_own_forestalls_is_named(run):
    _, said = run({"seed": 1, "rounds": 20, "nodes": [A]}, duration=1e6)
    assert 'its own "rounds" ended the run at round 20, before the duration asked for' in said


@pytest.mark.parametrize("by_event", [False, True])
def test_a_rate_too_high_to_draw_is_refused_with_a_way_out_that_works(tmp_path, run, by_event):
    table = {"seed": 1, "rounds": 1000, "algorithm": {"kind": "fixed"}}
    events = [{"round": 5, "set": {"name": "a", "arrival_rate": 1e9}}] * by_event
    node = FULL_BUFFER | {"arrival_rate": 0.1 if by_event else 1e9}
    with pytest.raises(
        csmanet.InputError, match=r"arrival_rate of 1e\+09 .* a node without traffic"
    ):
        run(table | {"nodes": [node], "events": events}, tmp_path / "refused")
    assert not (tmp_path / "refused").exists()
    trace = run(table | {"nodes": [{"name": "a", "p": 1, "airtime": 10}]})[0].trace.to_pydict()
    busy, idle = sum(trace["duration"]), sum(trace["idle"])
    assert busy / (busy + idle) == pytest.approx(10 / 11, abs=0.01)


def test_a_high_rate_that_can_be_drawn_runs_with_a_warning(run):
    nodes = [FULL_BUFFER | {"arrival_rate": 1e4}]
    result, said = run({"seed": 1, "rounds": 1, "algorithm": {"kind": "fixed"}, "nodes": nodes})
    assert result.summary["status"] == "complete"
    assert "so the run will be slow" in said
