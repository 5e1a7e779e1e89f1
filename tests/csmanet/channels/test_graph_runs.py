"""Real runs on hearing graphs against the reference values, brute force and the paper's channel."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from csmanet.studies.channel_runs import measured_phase, played
from tests.support.channel_cases import cases
from tests.support.graph_networks import independent_sets

CASES = {case["name"]: case for case in cases("conflict-graphs")}
RING = "Algorithm 5.1 on a 5-ring has no single limit"
# Each has the mean 1.
LAWS = [
    1,
    {"kind": "exponential", "mean": 1},
    {"kind": "uniform", "low": 0, "high": 2},
    {"kind": "pareto", "mean": 1, "shape": 2.5},
    {"kind": "empirical", "values": [0.1, 0.1, 0.1, 3.7]},
]


def scenario(model, rounds):
    def pairs(key):
        return [[f"n{i}" for i in pair] for pair in model.get(key, ())]

    laws = model["airtime"]
    laws = laws if isinstance(laws, list) else [laws] * model["nodes"]
    key = next(key for key in ("p", "gamma", "target") if key in model)
    algorithm = {
        "p": {"kind": "fixed"},
        "gamma": {"M": model.get("M"), "alpha": model.get("alpha"), "step": 1 / 2000},
        "target": {"kind": "target-share"},
    }
    medium = {"backoff_rate": model["nu0"], "links": pairs("edges")}
    return {
        "rounds": rounds,
        "medium": medium | ({"spoils": pairs("spoils")} if "spoils" in model else {}),
        "algorithm": algorithm[key],
        "nodes": [
            {"name": f"n{i}", "airtime": laws[i], key: value} for i, value in enumerate(model[key])
        ],
    }


def figures(table):
    """What the reference cases name, from the slices after the run's first fifth."""
    with played(table) as run:
        late = [piece for piece in run.slices if piece.first_round > run.rounds / 5]
        assert not any(piece.overlaps for piece in run.slices)

    def total(key):
        return np.sum([getattr(piece, key) for piece in late], axis=0)

    time = late[-1].end_time - late[0].start_time
    return {
        "share": total("airtime") / time,
        "goodput": (total("airtime") - total("wasted")) / time,
        "clean": 1 - total("spoilt") / np.maximum(total("wins"), 1),
        "mean_gap": total("gap_time") / total("gaps"),
        "p": total("p_sum") / total("rounds"),
    }


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in CASES if name != RING])
def test_a_reference_case(name):
    model, expect = CASES[name]["model"], CASES[name]["expect"]
    found = figures(scenario(model, max(2_000_000, 50_000 * model["nodes"])))
    # Algorithm 5.1's limit is that of small steps. The target-share rule's p is within 4%.
    slack = {"share": 0.006 if "gamma" in model else 0.004, "p": 0.015 * ("gamma" in model)}
    for key in expect.keys() & found.keys():
        rtol = {"p": 0.04 * ("target" in model), "mean_gap": 0.01}.get(key, 0)
        atol = slack.get(key, 0.004 * (key != "mean_gap"))
        np.testing.assert_allclose(found[key], expect[key], rtol, atol, err_msg=key)
    for node, share in expect.get("share_of", {}).items():
        assert found["share"][int(node)] == pytest.approx(share, abs=0.006)
    assert expect.keys() & {"share", "share_of"}


@pytest.mark.long
def test_algorithm_5_1_on_a_ring_sticks_in_one_of_its_five_limits():
    model, expect = CASES[RING]["model"], CASES[RING]["expect"]
    rotations = np.array([np.roll(expect["p_up_to_rotation"], turn) for turn in range(5)])
    reached = set()
    for seed in range(1, 7):
        distances = np.abs(rotations - figures(scenario(model, 10**6) | {"seed": seed})["p"]).max(1)
        assert distances.min() < 0.02
        reached.add(distances.argmin())
    assert len(reached) > 1


@pytest.mark.long
@pytest.mark.parametrize("seed", range(len(LAWS)))
def test_shares_have_the_product_form_for_any_law_of_airtime(seed):
    random, nodes = np.random.default_rng(seed), 7
    edges = [pair for pair in itertools.combinations(range(nodes), 2) if random.random() < 0.4]
    p = random.uniform(0.1, 1, nodes).tolist()
    sets = independent_sets(nodes, edges)
    weights = np.array([math.prod(2 * p[i] for i in chosen) for chosen in sets])
    exact = [weights @ [i in chosen for chosen in sets] / weights.sum() for i in range(nodes)]
    mixed = [LAWS[i % len(LAWS)] for i in range(nodes)]
    for airtime in (LAWS[seed], mixed):
        model = {"nodes": nodes, "edges": edges, "p": p, "nu0": 2, "airtime": airtime}
        np.testing.assert_allclose(figures(scenario(model, 2_000_000))["share"], exact, atol=0.005)


COMPLETE = {"links": [["a", "b"], ["a", "c"], ["b", "c"]]}


def test_a_complete_graph_has_the_gaps_and_winners_of_the_papers_channel():
    nodes = [{"name": name, "p": p} for name, p in zip("abc", (0.6, 0.3, 0.1), strict=True)]
    table = {"rounds": 20_000, "record_every": 1, "algorithm": {"kind": "fixed"}, "nodes": nodes}
    gaps, wins = [], []
    for seed, medium in enumerate(({}, COMPLETE), 1):
        with played(table | {"seed": seed, "medium": medium | {"backoff_rate": 2}}) as run:
            gaps.append(np.asarray(run.trace()["idle"]))
            wins.append(np.sum([piece.wins for piece in run.slices], axis=0))
    assert stats.ks_2samp(*gaps).pvalue > 0.001
    assert stats.chi2_contingency(wins).pvalue > 0.001


@pytest.mark.long
def test_a_complete_graph_has_the_p_and_waits_of_the_papers_channel():
    service = {"kind": "exponential", "mean": 1}
    rates = zip("abc", (0.3, 0.2, 0.1), strict=True)
    nodes = [{"name": name, "arrival_rate": rate, "service": service} for name, rate in rates]
    table = {"rounds": 3_000_000, "algorithm": {"step": 1 / 5000}, "nodes": nodes}
    paper, graph = (measured_phase(table | {"medium": one})["nodes"] for one in ({}, COMPLETE))
    for key in ("p_mean", "share", "mean_wait", "wait_sd", "wait_median", "wait_p95"):
        theirs = [node[key] for node in paper]
        np.testing.assert_allclose([node[key] for node in graph], theirs, 0.025, err_msg=key)
