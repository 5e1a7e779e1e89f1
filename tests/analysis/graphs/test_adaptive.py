import itertools
import math

import numpy as np
import pytest

from analysis.graphs import adaptive
from analysis.graphs.adaptive import AdaptiveNetwork
from tests.support.graph_networks import form_of, graph_cases, grid, line, ring, simulate


def network(graph, M=35, rate=1, **more):
    return AdaptiveNetwork(form_of(*graph), rate, 1, 0.1, M, 0.001, **more)


@pytest.mark.parametrize("step", [None, 1 / 2000])
@pytest.mark.parametrize("case", graph_cases("gamma"), ids=lambda case: case["name"])
def test_reference(case, step):
    model, expect, atol = case["model"], case["expect"], case["atol"]
    form = form_of(model["nodes"], model["edges"])
    nodes = AdaptiveNetwork(form, model["nu0"], 1, model["gamma"], model["M"], model["alpha"], step)
    outcomes = nodes.outcomes()
    assert (len(outcomes.points), outcomes.unsettled) == (expect["stable_points"], 0)
    if "p" in expect:
        assert outcomes.limit.p == pytest.approx(expect["p"], abs=atol)
        assert outcomes.limit.shares == pytest.approx(expect["share"], abs=atol)
        return
    assert outcomes.limit is None
    for point in outcomes.points:
        rotated = np.roll(point.p, -point.p.argmax())
        assert rotated == pytest.approx(expect["p_up_to_rotation"], abs=atol)
    even = nodes.fixed_point_near(0.3)
    assert not even.stable
    assert even.p == pytest.approx(expect["unstable_p"], abs=atol)


def test_the_even_point_of_a_ring_loses_its_stability_at_a_gain_of_198():
    assert network(ring(5), M=19.5).fixed_point_near(0.3).stable
    assert not network(ring(5), M=20).fixed_point_near(0.3).stable
    assert network(ring(5), M=5).outcomes().limit.p == pytest.approx(0.25)
    assert network(ring(5), rate=10).end_of_path(0.4).p == pytest.approx(0.4237, abs=1e-4)


@pytest.mark.parametrize(("nodes", "M"), [(1, 35), (4, 35), (20, 35), (3, 1000)])
def test_a_complete_graph_has_the_papers_limit(nodes, M):
    graph, total = (nodes, list(itertools.combinations(range(nodes), 2))), 0.1 * nodes
    theta = 2 / (total * (1 + math.sqrt(1 + 4 / (M * total))))
    assert network(graph, M).outcomes().limit.p == pytest.approx(0.1 * theta)


def test_a_grid_sticks_in_a_chessboard():
    nodes = network(grid(4))
    black = np.add.outer(range(4), range(4)).ravel() % 2 == 0
    end = nodes.end_of_path(np.where(black, 0.6, 0.1))
    assert end.stable and end.p == pytest.approx(np.where(black, 0.8117, 1e-4), abs=1e-3)
    assert len(nodes.outcomes().points) >= 2


def test_simulated_updates_settle_at_the_limit():
    rates, history = [0.1, 0.1, 0.1, 0.5], []

    def update(i, gap, time, own):
        if i < 3:
            rates[i] = min(max(rates[i] + (0.2 * (gap - 1) - rates[i]) / 1000, 1e-4), 1)
        history.append(rates.copy())

    simulate(*line(4), rates, lambda *_: 1, 60_000, on_gap=update)
    limit = network(line(4), M=2, step=0.001, fixed_p=[np.nan] * 3 + [0.5]).outcomes().limit
    assert limit.p == pytest.approx(np.mean(history[len(history) // 3 :], axis=0), abs=0.006)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_small_explicit_steps_end_at_the_same_points(seed):
    random = np.random.default_rng(seed)
    links = [pair for pair in itertools.combinations(range(8), 2) if random.random() < 0.35]
    form, M = form_of(8, links), random.choice([3, 10, 35])
    points = network((8, links), M).outcomes().points
    for p in random.uniform(0, 1, (4, 8)):
        for _ in range(20_000):
            p[:] = np.clip(p + 0.01 * (0.1 * M * (form.gaps(p, 1).mean - 1) - p), 1e-4, 1)
        assert min(np.abs(point.p - p).max() for point in points) < 1e-3


def test_nothing_is_predicted_once_the_budget_is_spent(monkeypatch):
    monkeypatch.setattr(adaptive, "_SEARCH_WORK", 3_000_000)
    outcomes = network(line(3)).outcomes()
    assert len(outcomes.points) == 1 and outcomes.unsettled and outcomes.limit is None
