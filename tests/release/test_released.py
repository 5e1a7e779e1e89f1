"""Every release's digests, names, arguments, flags and keys are still there."""

import json
from pathlib import Path

import pytest

from tests.release import surface

pytestmark = pytest.mark.filterwarnings("ignore::csmanet.CsmanetWarning")

FILES = sorted((Path(__file__).parents[1] / "data/releases").glob("*.json"))
RELEASES = {file.stem: json.loads(file.read_text()) for file in FILES}
RUNS = {
    f"{release}-{name}": (pinned["arithmetic"], run)
    for release, pinned in RELEASES.items()
    for name, run in pinned["runs"].items()
}

each_release = pytest.mark.parametrize("released", RELEASES.values(), ids=RELEASES)


@pytest.mark.parametrize("engine", ["fast", pytest.param("local", marks=pytest.mark.long)])
@pytest.mark.parametrize(("arithmetic", "released"), RUNS.values(), ids=RUNS)
def test_a_released_scenario_keeps_its_trace(tmp_path, arithmetic, released, engine):
    now = surface.trace_of(released["scenario"], tmp_path, engine)
    assert now["rows"].pop("winner") == released["rows"]["winner"]
    for column, values in now["rows"].items():
        assert values == pytest.approx(released["rows"][column], rel=1e-9)
    if arithmetic == surface.arithmetic():
        assert now["digest"] == released["digest"]


@each_release
def test_bundled_scenarios_are_as_released(released):
    bundled = surface.scenarios()
    for name, run in released["runs"].items():
        assert bundled[name] == run["scenario"]


@each_release
def test_functions_take_the_released_arguments_and_need_no_new_one(released):
    now = surface.signatures()
    for name, parameters in released["signatures"].items():
        assert {key: now[name].get(key) for key in parameters} == parameters, name
        added = now[name].keys() - parameters.keys()
        assert all(now[name][key]["default"] != "required" for key in added), name


@each_release
def test_commands_take_the_released_flags(released):
    now = surface.flags()
    for name, command in released["flags"].items():
        assert set(command["options"]) <= set(now[name]["options"]), name
        assert len(command["arguments"]) == len(now[name]["arguments"]), name


@each_release
def test_files_take_the_released_keys(released):
    now = surface.file_keys()
    for table, keys in released["file_keys"].items():
        assert set(keys) <= set(now[table]), table


@each_release
def test_output_has_the_released_keys(tmp_path, released):
    now = surface.output_keys(tmp_path)
    for output, keys in released["output_keys"].items():
        assert set(keys) - set(now[output]) == set(), output
