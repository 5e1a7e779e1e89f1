"""`solve` and `optimise` on scenarios, and the studies that rest on them."""

import csv
import json

import numpy as np
import pytest
from hypothesis import given

import csmanet
from csmanet.studies.catalogue import reproduce
from tests.support.networks import scenarios, with_traffic


def test_a_symmetric_network_has_the_waits_of_random_polling():
    size, rate, gamma, M, backoff_rate = 4, 0.15, 0.1, 20, 2
    table = {
        "medium": {"backoff_rate": backoff_rate},
        "algorithm": {"M": M},
        "nodes": [with_traffic("n", rate, gamma=gamma, count=size)],
    }
    total_p = size * gamma * (-M / 2 + np.sqrt(M**2 / 4 + M / (size * gamma)))
    load, gap = size * rate, 1 / (backoff_rate * total_p)
    # Kleinrock and Levy, with exponential service of mean 1 and exponential switch-overs.
    wait = load / (1 - load) + gap + (size - 1) * gap / (1 - load)
    solved = csmanet.solve(table)
    assert solved["p_limit"] == pytest.approx([total_p / size] * size)
    assert solved["mean_wait"] == pytest.approx([wait] * size)


def test_each_phase_is_solved():
    first, second = with_traffic("a", 0.3), with_traffic("b", 0.2)
    phases = csmanet.solve({"nodes": [first], "events": [{"round": 9, "join": second}]})["phases"]
    assert [phase["first_round"] for phase in phases] == [1, 10]
    assert phases[1]["mean_wait"] == csmanet.solve({"nodes": [first, second]})["mean_wait"]


def test_an_overloaded_phase_is_refused_by_its_round_and_largest_node():
    events = [{"round": 9, "join": with_traffic("b", 0.6)}]
    with pytest.raises(csmanet.InputError, match=r'round 10.*1\.08.*node "b", with 0\.6'):
        csmanet.solve({"nodes": [with_traffic("a", 0.48)], "events": events})


def test_a_node_without_traffic_has_no_wait():
    solved = csmanet.solve({"nodes": [{"name": "a", "gamma": 0.1}, with_traffic("b", 0.2)]})
    assert solved["mean_wait"][0] is None and solved["mean_wait"][1] > 0


def test_the_optimum_is_no_worse_than_algorithm_5_1():
    found = csmanet.optimise("uneven")
    costs = [found[key]["objective"] for key in ("numerical", "given", "baseline")]
    assert costs == sorted(costs) and costs[2] > 1.5 * costs[1]


def rows_of(study, table, folder):
    for name in reproduce(study, folder).figures:
        assert (folder / f"{name}.png").stat().st_size and (folder / f"{name}.svg").stat().st_size
    with (folder / f"{table}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.long
@pytest.mark.parametrize(("study", "count"), [("gain", 3), ("sharing", 20)])
def test_what_a_study_measures_is_what_theory_gives(study, count, tmp_path):
    rows = [row for row in rows_of(study, study, tmp_path) if row["exact"]]
    assert len(rows) >= count
    for row in rows:
        assert abs(float(row["measured"]) - float(row["exact"])) < 2.5 * float(row["± 95%"]), row


@pytest.mark.filterwarnings("ignore:.*changes nothing")
@given(scenarios())
def test_any_scenario_is_solved_or_refused_as_unstable(table):
    try:
        solved = csmanet.solve(table)
    except csmanet.InputError as error:
        assert "without bound" in str(error)
        return
    for phase in json.loads(json.dumps(solved, allow_nan=False)).get("phases", [solved]):
        for goodput, airtime in zip(phase["goodput"], phase["airtime"], strict=True):
            assert None in (goodput, airtime) or 0 <= goodput <= airtime * (1 + 1e-9) <= 1 + 1e-6
        assert phase["utilisation"] is not None or phase["reasons"]["utilisation"]
