"""Every release's digests, names, arguments, flags and keys are still there."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

from tests.release import surface
from tests.support.runs import digest, played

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
    # The example policy calls `sum`, which rounds otherwise from Python 3.12 on, in any release.
    calls_sum = ".py:" in released["scenario"].get("algorithm", {}).get("kind", "")
    if arithmetic == surface.arithmetic() and not (calls_sum and sys.version_info >= (3, 12)):
        assert now["digest"] == released["digest"]


@pytest.mark.parametrize("file", FILES, ids=RELEASES)
def test_generated_scenarios_that_use_every_released_key_keep_their_digests(tmp_path, file):
    if RELEASES[file.stem]["arithmetic"] != surface.arithmetic():
        pytest.skip("this processor rounds logarithms differently")
    for number, line in enumerate(
        file.with_name(f"{file.stem}-generated.jsonl").read_text().splitlines()
    ):
        pinned = json.loads(line)
        assert digest(played(pinned["scenario"], tmp_path / str(number))) == pinned["digest"], (
            number
        )


@pytest.mark.long
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it uses a setting of glibc")
def test_a_processor_without_fused_multiply_add_keeps_the_traces_to_within_rounding():
    tests = [__file__, "-k", "keeps_its_trace and fast", "-p", "no:cacheprovider"]
    older = os.environ | {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-FMA4,-AVX2"}
    done = subprocess.run([sys.executable, "-m", "pytest", *tests], env=older, capture_output=True)
    assert done.returncode == 0, done.stdout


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


@pytest.mark.long
@each_release
def test_output_has_the_released_keys(tmp_path, released):
    now = surface.output_keys(tmp_path)
    for output, keys in released["output_keys"].items():
        assert set(keys) - set(now[output]) == set(), output
