"""Where to draw nodes that have no position of their own."""

import math

import numpy as np

from analysis.arrays import Floats, Integers

_MOST_REFINED, _REFINEMENTS, _LANDMARKS = 400, 150, 50


def from_links(nodes: int, links: Integers, hidden: Integers) -> Floats:
    """Points whose distances come near to the numbers of hops. A hidden pair counts as two hops.

    Classical multidimensional scaling gives a start. For a small graph, stress majorisation
    refines it. A large one is placed by its distances from some landmarks alone.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    pairs = np.concatenate([links, hidden]).astype(np.int32)
    lengths = np.repeat([1.0, 2.0], [len(links), len(hidden)])
    graph = coo_array((lengths, tuple(pairs.T)), shape=(nodes, nodes)).tocsr()
    is_small = nodes <= _MOST_REFINED
    landmarks = np.linspace(0, nodes - 1, nodes if is_small else _LANDMARKS).round().astype(int)
    hops = dijkstra(graph, directed=False, indices=landmarks).T
    connected = np.isfinite(hops)
    hops[~connected] = hops[connected].max() + 1.5

    squares = hops**2 - (hops**2).mean(axis=0)
    vectors, values, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    points = np.zeros((nodes, 2))
    points[:, :nodes] = vectors[:, :2] * np.sqrt(values[:2] / 2)
    # Nodes with the same neighbours would otherwise lie on one spot.
    points += np.random.default_rng(0).normal(0, 0.01 if is_small else 0.2, points.shape)
    return _refined(points, hops) if is_small and nodes > 1 else points


def _refined(points: Floats, hops: Floats) -> Floats:
    """Near pairs weigh most, so that links come out equally long."""
    weights = 1 / np.where(hops > 0, hops, np.inf) ** 2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_REFINEMENTS):
        apart = np.hypot(*(points[:, None] - points).T)
        pull = weights * hops / np.maximum(apart, 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points


def folded_line(points: Floats) -> Floats:
    """A long line along x, with nodes 1 apart, as rows that run to and fro."""
    columns = math.ceil(1.4 * math.sqrt(points[:, 0].max() + 1))
    row, place = np.divmod(points[:, 0] + 0.5, columns)
    return np.column_stack([np.where(row % 2, columns - place, place), points[:, 1] - 1.2 * row])
