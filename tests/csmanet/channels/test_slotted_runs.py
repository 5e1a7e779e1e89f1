"""Real runs on the slotted channel against the reference values."""

import numpy as np
import pytest

from analysis.summary.run import summarise
from csmanet.studies.channel_runs import played
from tests.support.channel_cases import cases

CASES = {case["name"]: case for case in cases("collisions") if "rounds" in case}
OF_NODES = [name for name, case in CASES.items() if "nodes" in case["model"]]
OF_COUNTS = [name for name in CASES if name not in OF_NODES]


def figures(table, airtime=None):
    """What the reference cases name, from the slices after the run's first fifth."""
    with played(table) as run:
        late = [piece for piece in run.slices if piece.first_round > run.rounds / 5]
        nodes = summarise(run)["phases"][0]["nodes"]

    def total(key):
        return np.sum([getattr(piece, key) for piece in late], axis=0)

    rounds, wins, collisions = total("rounds"), total("wins"), total("collisions")
    lengths = airtime or np.array([node.get("airtime", 1) for node in table["nodes"]])
    return {
        "idle_slots": total("gap_sum") / rounds,
        "collided_rounds": total("collided") / rounds,
        "collided_attempts": collisions / (wins + collisions),
        "shares": wins / wins.sum(),
        "throughput": (wins * lengths).sum() / (late[-1].end_time - late[0].start_time),
        "p_limit": total("p_sum") / rounds,
        "mean_wait": [node["mean_wait"] for node in nodes],
    }


def named(case):
    nodes = [{"name": f"n{i}"} | node for i, node in enumerate(case["model"]["nodes"])]
    return case["model"] | {"nodes": nodes, "rounds": case["rounds"]}


@pytest.mark.long
@pytest.mark.parametrize("name", OF_NODES)
def test_nodes_with_a_p(name):
    case = CASES[name]
    found = figures(named(case))
    keys = found.keys() & case["expect"].keys()
    assert keys
    for key in keys:
        np.testing.assert_allclose(found[key], case["expect"][key], case["rtol_run"], err_msg=key)


@pytest.mark.long
def test_the_noise_of_algorithm_5_1():
    case = CASES["Algorithm 5.1 on whole slots plus a half"]
    with played(named(case) | {"record_every": 100, "rounds": 5 * case["rounds"]}) as run:
        trace = run.trace()
    p = np.array([trace[f"p:n{i}"] for i in range(3)])[:, len(trace) // 5 :]
    np.testing.assert_allclose(p.std(axis=1), case["expect"]["p_sd"], case["rtol_run"])


@pytest.mark.long
@pytest.mark.parametrize("name", OF_COUNTS)
def test_dcf(name):
    case = CASES[name]
    model = case["model"]
    for place, count in enumerate(model["counts"]):
        table = {
            "rounds": case["rounds"],
            "medium": model["medium"],
            "algorithm": model["algorithm"] | {"attempts": "unlimited"},
            "nodes": [{"name": "n", "count": count, "airtime": model["airtime"]}],
        }
        found = figures(table, model["airtime"])
        found["collided_attempts"] = found["collided_attempts"].mean()
        for key, values in case["expect"].items():
            value = found["throughput"] * model["rate_mbps"] if "mbps" in key else found[key]
            assert value == pytest.approx(values[place], rel=case["rtol_run"]), (key, count)
