"""Real processes on real brokers."""

import subprocess
import sys

import pytest

import csmanet as api
from tests.support.commands import csmanet, is_alive
from tests.support.mosquitto import BROKERS, needs_mosquitto
from tests.support.networks import busy, saturated
from tests.support.open_broker import open_broker
from tests.support.runs import digest, example, played

# The limits of Dorsman et al.'s two examples, by their equation (40) as corrected.
LIMITS = {
    "convergence": [[0.588457, 0.294229, 0.098076]],
    "join-leave": [
        [0.398966, 0.199483, 0.299225],
        [0.572893, 0.286447],
        [0.362463, 0.181232, 0.362463],
    ],
}


@pytest.mark.parametrize(
    ("name", "broker"),
    [
        pytest.param("join-leave", "embedded"),
        pytest.param("join-leave", "mosquitto", marks=needs_mosquitto),
        pytest.param("convergence", "embedded"),
        pytest.param("convergence", "mosquitto", marks=needs_mosquitto),
    ],
)
@pytest.mark.long
def test_the_papers_examples_agree_with_theory(emulate, tmp_path, name, broker):
    run = emulate(example(name), "--broker", broker)
    run.go_on(1)
    pids = run.pids()
    summary = run.end()
    assert (summary["status"], summary["verdict"]) == ("complete", "agrees")
    for phase, limits in zip(summary["phases"], LIMITS[name], strict=True):
        assert [node["p_limit"] for node in phase["nodes"]] == pytest.approx(limits, abs=1e-6)
    assert summary["digest"] == digest(played(example(name), tmp_path / "local", "local"))
    assert len(set(pids.values())) == len(pids) >= 5
    assert not any(map(is_alive, pids.values()))
    assert not (run.folder / "guests").exists()


@pytest.mark.parametrize("broker", BROKERS)
@pytest.mark.parametrize(
    "processes", [2, *(pytest.param(n, marks=pytest.mark.long) for n in (1, 4))]
)
def test_any_placement_gives_the_result_of_local(tmp_path, broker, processes):
    local = api.run(busy(), engine="local", out=tmp_path / "local", report=False).summary
    real = api.run(busy(), broker=broker, processes=processes, out=tmp_path / "real", report=False)
    for key in ("digest", "nodes", "events"):
        assert real.summary[key] == local[key]


@pytest.mark.long
def test_many_nodes_share_a_few_processes(emulate):
    run = emulate(saturated(None, nodes=[{"name": "n", "gamma": 0.01, "count": 40}]))
    processes = run.go_on(10).processes
    assert 2 <= len(processes[1:]) <= 4
    assert sum(len(process.names) for process in processes) == 40


@needs_mosquitto
@pytest.mark.long
def test_two_runs_share_a_broker_given_by_url(emulate, tmp_path):
    with open_broker(tmp_path) as url:
        tables = [saturated(2500, seed=seed) for seed in (1, 2)]
        runs = [emulate(table, "--broker", url) for table in tables]
        digests = [run.end()["digest"] for run in runs]
    assert digests == [digest(played(t, tmp_path / str(t["seed"]))) for t in tables]


@pytest.mark.parametrize("engine", ["mqtt", "local"])
def test_pacing_takes_its_time_and_leaves_the_trace_alone(tmp_path, engine):
    table, unpaced = saturated(60), played(saturated(60), tmp_path / "unpaced")
    summary = api.run(
        table, engine=engine, pace=0.002, out=tmp_path / "paced", report=False
    ).summary
    assert summary["digest"] == digest(unpaced)
    assert summary["seconds"] >= 0.002 * unpaced.trace()["start"][-2].as_py()
    assert 0 <= summary["lateness"]["mean"] <= summary["lateness"]["most"]


@pytest.mark.long
async def test_a_run_starts_from_inside_an_event_loop(tmp_path):
    result = api.run(saturated(100), out=tmp_path, report=False)
    assert result.trace.to_pandas()["round"].tolist() == list(range(1, 101))


@pytest.mark.long
def test_files_in_the_working_directory_hide_nothing_from_our_processes(tmp_path):
    for name in ("analysis", "nodes", "medium"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('hidden')")
    csmanet("run", "convergence", "--rounds", 50, "--no-report", cwd=tmp_path)
    done = subprocess.run(
        [sys.executable, "-c", "import csmanet"], cwd=tmp_path, capture_output=True, text=True
    )
    assert 'analysis.py hides csmanet\'s own package "analysis"' in done.stderr


@pytest.mark.parametrize(
    "code",
    [
        "import nodes.agent, csma_core.process.parent_pipe, csma_core.process.jobs",
        "import csmanet.launcher.guest",
        "import csmanet.cli",
    ],
)
def test_nodes_and_help_import_no_heavy_library(code):
    listing = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", listing], text=True).split()
    assert not {"scipy", "matplotlib", "numba", "pyarrow", "numpy"} & set(loaded)
