import json
import shutil
import tomllib
from pathlib import Path

import pytest

from csma_core.errors import CsmanetWarning, InputError
from csmanet.sweeps.results import axes_of
from csmanet.sweeps.runner import sweep
from tests.csmanet.sweeps.policies import STEADY, policy_sweep

RELEASED = Path(__file__).parents[2] / "data/sweeps/0.1.0"
SCENARIO = {"rounds": 200, "nodes": [{"name": "a", "gamma": 0.1}, {"name": "b", "gamma": 0.2}]}
pytestmark = [
    pytest.mark.usefixtures("no_plots"),
    pytest.mark.filterwarnings("ignore:.*runs have a warning"),
]


def test_added_values_and_seeds_alone_are_run(jobs_done, tmp_path):
    tied = "algorithm.M, algorithm.step"
    small = {"scenario": SCENARIO, "grid": {tied: [[10, 0.01]], "nodes.*.gamma": [0.3]}}
    grid = {"nodes.*.gamma": [0.1, "3/10"], tied: [[5, 0.1], [10, 0.01]]}
    large = {"scenario": SCENARIO, "grid": grid, "seeds": [2, 1]}
    sweep(small, tmp_path / "grown")
    grown = sweep(large, tmp_path / "grown")
    assert len(jobs_done) == len(set(jobs_done)) == 8
    assert sweep(large, tmp_path / "grown").equals(grown)
    assert len(jobs_done) == 8
    assert grown.equals(sweep(large, tmp_path / "fresh"))


def test_a_value_that_only_failed_may_be_corrected(jobs_done, tmp_path):
    with pytest.warns(CsmanetWarning, match="1 of 2 runs failed"):
        sweep({"scenario": SCENARIO, "grid": {"algorithm.M": [10, -20]}}, tmp_path)
    sweep({"scenario": SCENARIO, "grid": {"algorithm.M": [10, 20]}}, tmp_path)
    assert jobs_done == [("algorithm.M = 10", 1), ("algorithm.M = 20", 1)]


def test_a_folder_of_the_first_release_grows_too(jobs_done, tmp_path):
    out = shutil.copytree(RELEASED, tmp_path / "old")
    # That release gave "agrees" to long runs of such an overloaded network.
    text = (out / "runs.jsonl").read_text()
    (out / "runs.jsonl").write_text(text.replace("inconclusive", "agrees"))
    source = tomllib.loads((out / "sweep.toml").read_text())
    source["grid"]["algorithm.M"].insert(0, 5)
    for _ in range(2):
        with pytest.warns(CsmanetWarning, match="4 of the runs were made by an earlier csmanet"):
            table = sweep(source, out)
    assert [point for point, _ in jobs_done] == [
        f"algorithm.M = 5, nodes.s.arrival_rate = {rate}" for rate in (0.1, 0.52)
    ]
    same = [*(key for (key,) in axes_of(table)), "name", "group", "digest", "stable"]
    assert table.select(same).equals(sweep(source, tmp_path / "fresh").select(same))
    rows = table.to_pandas().query("`algorithm.M` == 10 and name == 's-1'")
    light, overloaded = rows.to_dict("records")
    assert light["mean_wait"] == json.loads(text.splitlines()[0])["rows"][0]["mean_wait"]
    assert (light["verdict"], overloaded["verdict"]) == ("agrees", "inconclusive")
    assert overloaded["wait_status"] == "growing"
    assert rows.mean_wait.isna().tolist() == [False, True]


def test_a_policy_brings_its_neighbours_and_they_may_not_be_edited(jobs_done, tmp_path):
    code = "from level import LEVEL\n" + STEADY.replace('["level"]', '["level"] * LEVEL')
    source = policy_sweep(tmp_path, code, [0.5, 1])
    (tmp_path / "level.py").write_text("LEVEL = 0.5")
    assert sweep(source, tmp_path / "out")["p_mean"].to_pylist() == [0.25, 0.5]
    (tmp_path / "level.py").write_text("LEVEL = 0.25")
    with pytest.raises(InputError, match="differs in: policy files"):
        sweep(source, tmp_path / "out")
    assert sweep(source, tmp_path / "new")["p_mean"].to_pylist() == [0.125, 0.25]


def test_an_arrival_file_may_be_added_but_not_edited(jobs_done, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("time\n1\n" + "5\n" * (name == "b"))
    node = {"name": "n", "gamma": 0.1, "service": 1, "arrivals": {"kind": "file", "path": "a.csv"}}

    def run(*paths):
        source = {"scenario": {"duration": 5000, "nodes": [node]}}
        file = tmp_path / "sweep.json"
        file.write_text(json.dumps(source | {"grid": {"nodes.n.arrivals.path": paths}}))
        table = sweep(file, tmp_path / "out")
        assert table["error"].drop_null().to_pylist() == []
        return table

    run("a.csv")
    assert run("a.csv", "b.csv")["arrived"].to_pylist() == [1, 2]
    assert len(jobs_done) == 2
    (tmp_path / "b.csv").write_text("time\n2\n")
    with pytest.raises(InputError, match="differs in: arrival files"):
        run("a.csv", "b.csv")
