"""Intervals under traffic that is not Poisson. The reference is the mean over all seeds."""

import numpy as np
import pytest

import csmanet
from tests.support.faults import fixed, summary_of
from tests.support.seeds import over_many_seeds


def exponential(mean):
    return {"kind": "exponential", "mean": mean}


def pair(first, second, rounds, **more):
    nodes = [{"name": "a", "arrivals": first}, {"name": "b", "arrivals": second}]
    return fixed([node | {"p": 0.5, "service": 1} for node in nodes], rounds, **more)


POISSON = {"kind": "poisson", "rate": 0.2}
BURSTS = {"kind": "on-off", "rate": 0.9, "on": exponential(20), "off": exponential(60)}
SOURCES = {
    "on-off": BURSTS,
    "periodic": {"kind": "periodic", "period": 3, "jitter": 0.5},
    "batches": {"kind": "poisson", "rate": 0.02, "batch": 15},
    "renewal": {"kind": "renewal", "gap": {"kind": "pareto", "mean": 3, "shape": 2.5}},
}


@over_many_seeds
@pytest.mark.parametrize("kind", SOURCES)
def test_the_intervals_cover_the_long_run_wait(kind, seeds):
    runs = [summary_of(pair(SOURCES[kind], POISSON, 30_000, seed=seed))["nodes"] for seed in seeds]
    means, half_widths = (
        np.array([[node[key] for node in nodes] for nodes in runs], float)
        for key in ("mean_wait", "mean_wait_ci95")
    )
    given = np.isfinite(half_widths)
    covered = (np.abs(means - means.mean(axis=0)) <= half_widths).sum(axis=0) / given.sum(axis=0)
    print(f"{kind}: given {given.mean(axis=0)}, covered {covered}")
    assert given.mean() > 0.9 and (covered >= 0.9).all()


def test_a_run_that_saw_few_bursts_has_no_interval():
    slow = BURSTS | {"rate": 0.5, "on": exponential(2000), "off": exponential(2000)}
    short, long = (summary_of(pair(slow, POISSON, n))["nodes"] for n in (50_000, 1_000_000))
    assert [node["mean_wait_ci95"] for node in short] == [None, None]
    assert all(node["mean_wait_ci95"] for node in long)


@pytest.mark.parametrize("period", [8, 12, 16])
def test_periodic_nodes_in_step_have_no_interval_until_their_offsets_are_given(period):
    first, second = ({"kind": "periodic", "period": own} for own in (8, period))
    drawn = summary_of(pair(first, second, 20_000))["nodes"][0]
    assert (drawn["wait_status"], drawn["mean_wait_ci95"]) == ("depends on offsets", None)
    given = summary_of(pair(first | {"offset": 0}, second | {"offset": 1}, 20_000))["nodes"][0]
    assert given["wait_status"] == "measured" and given["mean_wait_ci95"] > 0


def test_periods_that_drift_apart_slowly_need_a_long_run():
    first, near, far = ({"kind": "periodic", "period": own} for own in (8, 8.0013, 8.9173))
    marks = [summary_of(pair(first, own, 20_000))["nodes"][0]["wait_status"] for own in (near, far)]
    assert marks == ["too short", "measured"]


def from_file(tmp_path, times, duration):
    path = tmp_path / "arrivals.csv"
    path.write_text("time\n" + "\n".join(map(str, times)))
    node = {"name": "a", "p": 1, "service": 1, "arrivals": {"kind": "file", "path": str(path)}}
    table = {"seed": 1, "duration": duration, "algorithm": {"kind": "fixed"}, "nodes": [node]}
    return csmanet.run(table, engine="fast", report=False, out=tmp_path / "run").summary


def test_a_file_whose_traffic_rises_is_not_called_steady(tmp_path):
    rates = np.linspace(0.05, 0.7, 20_000)
    times = np.cumsum(np.random.default_rng(1).exponential(1 / rates))
    [node] = from_file(tmp_path, times, times[-1])["nodes"]
    assert (node["wait_status"], node["mean_wait_ci95"]) == ("not settled", None)


@pytest.mark.filterwarnings("ignore::csmanet.CsmanetWarning")
def test_a_file_that_ends_early_keeps_its_waits_and_is_stable(tmp_path):
    summary = from_file(tmp_path, np.arange(200) / 4, 20_000)
    [node] = summary["nodes"]
    assert node["served"] == 200 and node["mean_wait"] > 70
    assert summary["phases"][0]["stable"] is not False
