import tracemalloc

import numpy as np
import pytest

import csmanet
from csma_core.errors import InputError
from csma_core.topology import hearing_graph
from csmanet.sweeps.plan import make_plan

SERVICE = {"kind": "exponential", "mean": 1}
BASE = {
    "Rounds": 100,
    "nodes": [
        {"name": "a", "Gamma": 0.1},
        {"name": "a.b", "gamma": 0.2},
        {"name": "0", "arrival_rate": 0.1, "service": SERVICE, "discipline": "gated"},
    ],
    "events": [
        {"round": 10, "leave": "a"},
        {"round": 20, "join": {"name": "a", "gamma": 0.1}},
        {"round": 30, "join": {"name": "Ünï", "gamma": 0.1}},
    ],
}


def plan(grid, **keys):
    return make_plan({"scenario": BASE, "grid": grid} | keys)


@pytest.mark.parametrize(
    ("typed", "column", "read"),
    [
        ("ALGORITHM.m", "algorithm.M", lambda s: s.nodes[1].algorithm.M),
        ("medium.Backoff-Rate", "medium.backoff_rate", lambda s: s.medium.backoff_rate),
        ("nodes.a.gamma", "nodes.a.gamma", lambda s: s.nodes[0].gamma),
        ("Nodes.A.GAMMA", "nodes.a.gamma", lambda s: s.events[1].join.gamma),
        ("nodes.a.b.gamma", "nodes.a.b.gamma", lambda s: s.nodes[1].gamma),
        ("nodes.1.gamma", "nodes.1.gamma", lambda s: s.nodes[1].gamma),
        ("nodes[0].gamma", "nodes[0].gamma", lambda s: s.nodes[0].gamma),
        ("nodes.0.service.mean", "nodes.0.service.mean", lambda s: s.nodes[2].service.mean),
        ("nodes.ünï.gamma", "nodes.Ünï.gamma", lambda s: s.events[2].join.gamma),
        ("nodes.a.algorithm.M", "nodes.a.algorithm.M", lambda s: s.nodes[0].algorithm.M),
        ("events.2.join.gamma", "events.2.join.gamma", lambda s: s.events[2].join.gamma),
    ],
)
def test_a_key_reaches_its_place(typed, column, read):
    made = plan({typed: [0.25, "1/2"]})
    assert made.grid == {column: [0.25, 0.5]}
    assert [read(made.scenario(point)) for point in range(2)] == [0.25, 0.5]


def test_the_last_key_changes_fastest_and_nested_tables_are_dotted_keys():
    made = plan({"algorithm": {"M": np.array([10, 20]), "step": ["decaying", 0.01, "1/500"]}})
    points = [made.scenario(point).algorithm for point in range(made.sweep.points)]
    assert [(a.M, a.step) for a in points] == [
        (M, step) for M in (10, 20) for step in ("decaying", 0.01, 0.002)
    ]


GROUPED = {
    "rounds": 100,
    "nodes": [{"name": "s", "count": 2, "gamma": 0.5}, {"name": "x, y", "gamma": 0.5}],
    "events": [{"round": 9, "join": {"name": "late", "count": 2, "gamma": 0.5}}],
}


@pytest.mark.parametrize(
    ("grid", "gammas"),
    [
        ({"nodes.*.gamma": 1}, [1, 1, 1, 1, 1]),
        ({"nodes.s.gamma": 2, "nodes[*].gamma": 1}, [2, 2, 1, 1, 1]),
        ({"nodes.s-2.gamma": 3, "nodes.s.gamma": 2, "nodes.*.gamma": 1}, [2, 3, 1, 1, 1]),
        ({"nodes.late-1.gamma": 3, "nodes.s-1.gamma": 4}, [4, 0.5, 0.5, 3, 0.5]),
        ({"nodes.s-2.gamma": 3, "nodes.s.count": 3}, [0.5, 3, 0.5, 0.5, 0.5, 0.5]),
        ({"nodes.x, y.gamma": 2}, [0.5, 0.5, 2, 0.5, 0.5]),
        ({"nodes.x, y.gamma, nodes.s.gamma": [[2, "1/4"]]}, [0.25, 0.25, 2, 0.5, 0.5]),
        ({("nodes.late.gamma", "nodes.s.gamma"): np.array([[2, 3]])}, [3, 3, 0.5, 2, 2]),
    ],
)
def test_the_narrower_key_wins(grid, gammas):
    nodes = plan(grid, scenario=GROUPED).scenario(0).all_nodes
    assert [node.gamma for node in nodes] == gammas
    assert [node.group for node in (*nodes[:2], *nodes[-3:])] == ["s", "s", None, "late", "late"]


def test_keys_reach_the_nodes_of_a_loaded_scenario():
    made = plan({"nodes.s.gamma": 2, "algorithm.M": 7}, scenario=csmanet.load(GROUPED))
    nodes = made.scenario(0).nodes
    assert [(node.gamma, node.algorithm.M) for node in nodes] == [(2, 7), (2, 7), (0.5, 7)]


@pytest.mark.parametrize("name", ["*", "s"])
def test_a_nodes_exact_name_wins_over_the_wildcard_and_a_group(name):
    nodes = [{"name": "s", "count": 2, "gamma": 0.5}, {"name": name, "gamma": 0.5}]
    made = plan({f"nodes.{name}.gamma": [2]}, scenario={"rounds": 9, "nodes": nodes})
    assert [node.gamma for node in made.scenario(0).nodes] == [0.5, 0.5, 2]


def test_a_member_that_the_count_leaves_out_makes_the_point_invalid():
    made = plan({"nodes.s-2.gamma": 3, "nodes.s.count": [2, 1]}, scenario=GROUPED)
    with pytest.raises(InputError, match="names a node that is not there"):
        made.scenario(1)


def test_keys_that_move_together_are_one_axis():
    made = plan({"algorithm.M, algorithm.step": [[10, 0.01], [100, "auto"]], "rounds": [50, 60]})
    assert [tuple(made.point(number).values()) for number in range(made.sweep.points)] == [
        (10, 0.01, 50),
        (10, 0.01, 60),
        (100, "auto", 50),
        (100, "auto", 60),
    ]


def test_a_key_replaces_the_scenarios_other_way_to_say_it():
    periodic = {"kind": "periodic", "period": 20}
    grid = {"nodes.0.arrivals": [periodic], "nodes.0.packet_size": 100, "medium.bitrate": 400}
    scenario = plan(grid | {"events.2.time": 500}).scenario(0)
    assert (scenario.nodes[2].mean_rate, scenario.nodes[2].service.mean) == (0.05, 2)
    assert (scenario.events[-1].time, scenario.events[-1].round) == (500, None)
    with pytest.raises(InputError, match="arrival_rate"):
        plan({"nodes.0.arrivals": [periodic], "nodes.0.arrival_rate": [0.1]})


def test_the_keys_of_a_standard_and_of_dcf():
    scenario = {
        "rounds": 9,
        "medium": {"standard": "802.11a", "mbps": 6},
        "algorithm": {"kind": "dcf"},
        "nodes": [{"name": "s", "count": 2}],
    }
    grid = {"medium.mbps": [6, 54], "algorithm.CW-min": [31], "algorithm.attempts": "unlimited"}
    for source in (scenario, csmanet.load(scenario)):
        fast = plan(grid, scenario=source).scenario(1)
        assert fast.medium.backoff_rate == pytest.approx(0.2335 / 9e-6, rel=1e-3)
        assert fast.nodes[1].airtime.mean == pytest.approx(12000 / 54e6)
        assert (fast.nodes[1].algorithm.cw_min, fast.nodes[1].algorithm.attempt_limit) == (31, 0)


def test_positions_and_graphs_are_values():
    nodes = [{"name": name, "gamma": 0.1, "position": [0, 0]} for name in "ab"]
    scenario = {"rounds": 9, "medium": {"layout": "line"}, "nodes": nodes}
    made = plan({"medium.range": 10, "nodes.b.position": [[5, 0], [50, 0]]}, scenario=scenario)
    graphs = [hearing_graph(one, one.nodes).neighbours for one in map(made.scenario, (0, 1))]
    assert graphs == [[[1], [0]], [[], []]]


def test_a_value_may_be_a_whole_table():
    made = plan({"nodes.0.discipline": ["exhaustive", {"kind": "k-limited", "k": 2}]})
    assert made.scenario(1).nodes[2].discipline.k == 2


@pytest.mark.parametrize(
    ("grid", "keys", "message"),
    [
        ({"algoritm.M": [1]}, {}, 'Did you mean "algorithm"'),
        ({"algorithm.stepp": [1]}, {}, 'Did you mean "step"'),
        ({"M": [1]}, {}, 'Did you mean "algorithm.M"'),
        ({"nodes.a.gama": [1]}, {}, 'Did you mean "gamma"'),
        ({"nodes.Üni.gamma": [1]}, {}, 'no node "Üni". Did you mean "Ünï"'),
        ({"nodes[3].gamma": [1]}, {}, r"no nodes\[3\]: the scenario has 3"),
        ({"events.first.round": [1]}, {}, "goes by its index"),
        ({"rounds.x": [1]}, {}, "no keys of its own"),
        ({"events.0.join.algorithm.M.x": [1]}, {}, "no keys of its own"),
        ({"seed": [1]}, {}, 'under "seeds"'),
        ({"algorithm.M": []}, {}, "has no values"),
        ({"algorithm.M": [0, 5, 0, 7]}, {}, "the value 0 is given twice"),
        ({"algorithm.M": ["0,5", 1]}, {}, "ambiguous"),
        ({"algorithm.M": [1], "Algorithm": {"m": [2]}}, {}, 'sets what "algorithm.M" sets'),
        ({"nodes.a.gamma": [1], "nodes[0]": [{}]}, {}, "sets what"),
        ({"nodes.*.gamma": [1], "Nodes[*].Gamma": [2]}, {}, 'sets what "nodes.*.gamma" sets'),
        ({"nodes.*.gamma": [1], "nodes": [[]]}, {}, "sets what"),
        ({"nodes.*": [{}]}, {}, r'as in "nodes.\*.gamma"'),
        ({"algorithm.M, algorithm.M": [[1, 2]]}, {}, "sets what"),
        ({"algorithm.M, algorithm.stepp": [[1, 2]]}, {}, 'Did you mean "step"'),
        ({"algorithm.M, rounds": [10, 100]}, {}, "list of lists, each of 2 values. 10 is no such"),
        ({"algorithm.M, rounds": [[1, 50], [2]]}, {}, r"\[2\] is no such list"),
        ({"algorithm.M, rounds": [[1, 50], ["1", 50.0]]}, {}, "given twice"),
        ({"algorithm.M, rounds": [["0,5", 50]]}, {}, "ambiguous"),
        ({"algorithm.M": [-1, -2]}, {}, "no grid point is valid.*greater than 0, not -1"),
        ({}, {"seeds": 0}, "seeds: must be a count of at least 1"),
        ({}, {"seeds": [1, -1]}, "seeds: must be whole numbers from 0, not -1"),
        ({}, {"seeds": [1, 1]}, "given twice"),
        ({}, {"engine": "fats"}, 'Did you mean "fast"'),
        ({}, {"scenario": "join-leaf"}, 'Did you mean "join-leave"'),
        ({}, {"scenario": "trade-off"}, "is a sweep, not a scenario"),
        ({}, {"scenario": {"nodes": [{"name": "a", "gamma": 1}]}}, 'needs "rounds"'),
    ],
)
def test_refusals_name_the_cause(grid, keys, message):
    with pytest.raises(InputError, match=message):
        plan(grid, **keys)


@pytest.mark.parametrize(
    ("grid", "seeds"),
    [
        ({}, 10**9),
        ({"rounds": range(1, 10**9)}, 1),
        ({"rounds": range(1, 1001), "algorithm.M": range(1, 1001), "warmup": range(1000)}, 1),
        ({"rounds": range(1, 1001)}, 101),
    ],
)
def test_the_limit_comes_before_the_memory_is_taken(grid, seeds):
    plan({})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"limit (is|of) 100,000"):
            plan(grid, seeds=seeds)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


def test_paths_start_from_the_file_that_names_them(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/own.py").write_text("# of the scenario")
    (tmp_path / "other.py").write_text("# of the sweep")
    (tmp_path / "inner/net.toml").write_text(
        'rounds = 5\nnodes = [{name = "a", algorithm.kind = "own.py:P"}, {name = "b"}]'
    )
    text = 'scenario = "inner/net.toml"\n[grid]\nalgorithm.kind = ["other.py:Q"]\n'
    text += "algorithm.window = [3]"
    (file := tmp_path / "sweep.toml").write_text(f'engine = "local"\n{text}')
    made = make_plan(file)
    assert made.scenario(0).policies == [f"{tmp_path}/inner/own.py:P", f"{tmp_path}/other.py:Q"]
    assert made.scenario(0).nodes[1].algorithm.window == 3

    before = made.identity()
    (tmp_path / "other.py").write_text("# edited")
    assert make_plan(file).identity() != before


def test_spelling_does_not_make_another_sweep():
    clean = plan({"algorithm.step": [0.0005], "rounds": [100]}, seeds=2)
    assert plan({"Algorithm": {"STEP": "1/2000"}, "Rounds": [1e2]}, seeds=["1", 2]).identity() == (
        clean.identity()
    )
