import json
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pyarrow.parquet as pq
import pytest
import typer

from analysis.summary.run import summarise
from csma_core.errors import CsmanetWarning, InputError
from csmanet.cli.sweep import sweep as sweep_command
from csmanet.sweeps.runner import sweep
from tests.csmanet.sweeps.policies import DEADLY, STALLING, STEADY, policy_sweep
from tests.support.runs import example, played

SWEEP = {
    "scenario": "traffic",
    "seeds": 2,
    "grid": {"algorithm.M": [10, -1, 35], "rounds": [3000]},
}
pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """From a script without a main guard, beside files that bear the names of our packages."""
    folder = tmp_path_factory.mktemp("sweep")
    for name in ("analysis", "nodes"):
        (folder / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    script = tmp_path_factory.mktemp("script") / "script.py"
    script.write_text(f"import csmanet\nprint(len(csmanet.sweep({SWEEP}, 'out', workers=2)))")
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    assert done.stdout == "14\n", done.stderr
    assert "2 of 6 runs failed" in done.stderr
    return folder / "out"


def test_rows_are_those_of_single_runs(finished, tmp_path):
    table = pd.read_parquet(finished / "results.parquet")
    scenario = example("traffic", seed=2, rounds=3000)
    summary = summarise(played(scenario | {"algorithm": {"M": 10}}, tmp_path))
    rows = table[(table["algorithm.M"] == 10) & (table.seed == 2)].to_dict("records")
    for row, node in zip(rows, summary["phases"][0]["nodes"], strict=True):
        assert (row["digest"], row["verdict"]) == (summary["digest"], summary["verdict"])
        network = {f"network.{key}": x for key, x in summary["phases"][0]["network"].items()}
        figures = node | network
        assert {key: None if pd.isna(row[key]) else row[key] for key in figures} == figures


def test_an_invalid_point_is_recorded(finished):
    table = pd.read_parquet(finished / "results.parquet")
    failed = table[table.status == "failed"]
    assert failed[["algorithm.M", "seed"]].to_numpy().tolist() == [[-1, 1], [-1, 2]]
    assert failed.error.str.contains("must be greater than 0, not -1").all()


def test_the_files_agree(finished):
    exact = pd.read_parquet(finished / "results.parquet")
    text = pd.read_csv(finished / "results.csv", dtype={"mean_wait": str})
    assert list(text) == list(exact)
    assert text.mean_wait.astype(float).equals(exact.mean_wait)
    plots = {path.name for path in (finished / "plots").iterdir()}
    assert {"p_mean.png", "mean_wait.svg", "network.utilisation.png"} <= plots


def test_a_name_in_the_csv_is_no_formula(tmp_path):
    scenario = {"rounds": 10, "nodes": [{"name": "=1+1", "gamma": 0.1}]}
    assert sweep({"scenario": scenario}, tmp_path)["name"].to_pylist() == ["=1+1"]
    assert pd.read_csv(tmp_path / "results.csv").name.tolist() == ["'=1+1"]


def test_only_what_is_missing_is_done_again(finished, tmp_path):
    out = shutil.copytree(finished, tmp_path / "out")
    lines = (out / "runs.jsonl").read_bytes().splitlines(keepends=True)
    (out / "runs.jsonl").write_bytes(lines[0] + b"damaged\n" + lines[2] + lines[3][:50])
    seen = []
    with pytest.warns(CsmanetWarning, match="2 of 6 runs failed"):
        table = sweep(SWEEP, out, workers=1, progress=lambda *state: seen.append(state))
    assert seen == [(done, 6) for done in range(2, 7)]
    assert table.equals(pq.read_table(finished / "results.parquet"))


def test_a_folder_that_holds_something_else_is_refused(finished, tmp_path):
    before = (finished / "results.csv").read_bytes()
    for change, what in [
        ({"seeds": [2, 3]}, r"seeds. .* lacks \(1\)"),
        ({"grid": {"algorithm.M": [10, 20], "rounds": 3000}}, "grid. .* lacks .*M = 35"),
        ({"grid": SWEEP["grid"] | {"warmup": 5}}, "the keys of its grid"),
        ({"scenario": "join-leave", "engine": "local"}, "engine, scenario"),
    ]:
        with pytest.raises(InputError, match=f"holds another sweep, which differs in: {what}"):
            sweep(SWEEP | change, finished)
    assert (finished / "results.csv").read_bytes() == before
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="is not empty"):
        sweep(SWEEP, tmp_path)
    with pytest.raises(InputError, match="is a file"):
        sweep(SWEEP, tmp_path / "thesis.tex")


def test_a_killed_worker_is_replaced_and_a_policy_fails_only_its_own_run(tmp_path):
    with pytest.warns(CsmanetWarning, match="2 of 3 runs failed"):
        table = sweep(
            policy_sweep(tmp_path, DEADLY, [0.75, 0.25, 0.5]), tmp_path / "out", workers=1
        )
    killed, raised, survived = table.to_pylist()
    assert "its worker process died 3 times" in killed["error"]
    assert f"{tmp_path}/policy.py, line 14: ValueError: a quarter" in raised["error"]
    assert (tmp_path / "mark").exists()
    assert (survived["status"], survived["p_mean"]) == ("complete", 0.5)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_the_command_ends_with_its_workers_and_goes_on_later(tmp_path, number, status):
    file, out = tmp_path / "sweep.json", tmp_path / "out"
    file.write_text(json.dumps(policy_sweep(tmp_path, STALLING, [0.25, 0.5])))
    (tmp_path / "mark").touch()
    command = [sys.executable, "-m", "csmanet", "sweep", file, "--out", out, "--workers", "1"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts its background jobs deaf to SIGINT, and they would pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as caller:
        try:
            assert caller.stderr.readline() == "0 of 2 runs done\n"
            _, threads = caller.stderr.readline().split()
            while not (out / "runs.jsonl").read_bytes().endswith(b"\n"):
                time.sleep(0.01)
            with pytest.raises(InputError, match="a sweep is running in this folder"):
                sweep(file, out)
            caller.send_signal(number)
            # The pipe closes only when the worker, which shares it, has gone too.
            assert "Traceback" not in caller.stderr.read()
            assert caller.wait() == status
        finally:
            (tmp_path / "mark").unlink()
    assert threads == "1"

    seen = []
    table = sweep(file, out, progress=lambda done, _: seen.append(done))
    assert seen == [1, 2]
    assert table["p_mean"].to_pylist() == [0.25, 0.5]


def test_the_command_exits_with_1_if_a_run_failed(finished, tmp_path, capsys):
    (file := tmp_path / "sweep.json").write_text(json.dumps(SWEEP))
    with pytest.warns(CsmanetWarning), pytest.raises(typer.Exit) as ended:
        sweep_command(str(file), shutil.copytree(finished, tmp_path / "out"))
    assert ended.value.exit_code == 1
    printed = capsys.readouterr()
    assert printed.err == "4 of 6 runs done\n6 of 6 runs done\n"
    assert "failed (2)" in printed.out.splitlines()[0]


@pytest.mark.long
def test_a_users_policy_gives_the_rows_of_local_on_fast(tmp_path):
    table = policy_sweep(tmp_path, STEADY, [0.1, 0.3], seeds=2)
    fast, local = (
        sweep(table | {"engine": engine}, tmp_path / engine, workers=1)["digest"]
        for engine in ("fast", "local")
    )
    assert fast == local and len(set(fast.to_pylist())) == 4


def test_a_policy_that_cannot_be_compiled_is_refused_with_the_way_out(tmp_path):
    with pytest.raises(InputError, match=r'averaging\.py, line \d+: .*engine = "local"'):
        sweep({"scenario": "own-policy"}, tmp_path / "out")
    assert not (tmp_path / "out").exists()
