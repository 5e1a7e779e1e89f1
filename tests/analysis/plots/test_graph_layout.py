import numpy as np
import pytest
from scipy.spatial.distance import pdist

from analysis.plots.run.graph_layout import folded_line, from_links

NONE = np.zeros((0, 2), int)


def grid(side):
    at = np.arange(side * side).reshape(side, side)
    pairs = [(at[:, :-1], at[:, 1:]), (at[:-1], at[1:])]
    return np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])


def lengths(points, pairs):
    return np.hypot(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T)


def test_a_grid_comes_out_as_a_grid():
    points = from_links(49, links := grid(7), NONE)
    assert lengths(points, links).max() < 1.3 * pdist(points).min()


def test_a_large_grid_keeps_neighbours_near():
    points = from_links(900, links := grid(30), NONE)
    assert lengths(points, links).max() < 0.15 * pdist(points).max()


@pytest.mark.parametrize(
    ("nodes", "links", "hidden"),
    [
        (2, [], [(0, 1)]),
        (6, [], []),
        (9, [(0, n) for n in range(1, 9)], []),
        (5, [(0, 1)], [(1, 2)]),
    ],
)
def test_no_two_nodes_share_a_spot(nodes, links, hidden):
    points = from_links(nodes, *(np.array(pairs, int).reshape(-1, 2) for pairs in (links, hidden)))
    assert pdist(points).min() > 0.5


def test_a_lone_node_has_a_place():
    assert np.isfinite(from_links(1, NONE, NONE)).all()


def test_a_folded_line_keeps_its_neighbours_together():
    points = folded_line(np.column_stack([np.arange(200.0), np.zeros(200)]))
    assert np.hypot(*np.diff(points, axis=0).T).max() < 1.3
    assert pdist(points).min() == pytest.approx(1)
    assert np.ptp(points, axis=0).max() < 25
