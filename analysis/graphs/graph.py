"""A graph of who hears whom, and orders in which to visit its nodes."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh
from scipy.sparse import csgraph, csr_array

from analysis.arrays import Integers

# A Fiedler vector costs the cube of the component's size.
_LARGEST_FOR_FIEDLER = 1000


def adjacency(nodes: int, pairs: ArrayLike) -> csr_array:
    """A matrix with a 1 in row i and column j for each pair (i, j) of two different nodes."""
    pairs = np.asarray(pairs, np.int64).reshape(-1, 2)
    rows, columns = pairs[pairs[:, 0] != pairs[:, 1]].T
    matrix = csr_array((np.ones(len(rows)), (rows, columns)), shape=(nodes, nodes))
    matrix.data[:] = 1
    return matrix


class HearingGraph:
    """Nodes 0 … nodes − 1, and links that work both ways.

    For compiled code, node i's neighbours are `targets[starts[i]:starts[i + 1]]`.
    """

    def __init__(self, nodes: int, links: ArrayLike) -> None:
        pairs = np.asarray(links, np.int64).reshape(-1, 2)
        self.nodes = nodes
        self._matrix = adjacency(nodes, np.concatenate([pairs, pairs[:, ::-1]]))
        self.starts: Integers = self._matrix.indptr.astype(np.int64)
        self.targets: Integers = self._matrix.indices.astype(np.int64)

    def neighbours(self, node: int) -> Integers:
        """The nodes that this one hears, in rising order."""
        return self.targets[self.starts[node] : self.starts[node + 1]]

    def orders(self) -> Iterator[Integers]:
        """Orders that may keep neighbours close, cheapest first. Each keeps components together."""
        _, labels = csgraph.connected_components(self._matrix, directed=False)
        given = np.argsort(labels, kind="stable")
        yield given
        components = np.split(given, np.flatnonzero(np.diff(labels[given])) + 1)
        yield np.concatenate([self._across(component) for component in components])
        yield self._depth_first()

    def _across(self, component: Integers) -> Integers:
        """A sweep from one end of a component to the other."""
        if len(component) <= 8:
            return component
        part = self._matrix[component][:, component]
        if len(component) > _LARGEST_FOR_FIEDLER:
            return np.asarray(component[csgraph.reverse_cuthill_mckee(part, symmetric_mode=True)])
        _, fiedler = eigh(csgraph.laplacian(part.toarray()), subset_by_index=(1, 1))
        return component[np.argsort(fiedler[:, 0])]

    def _depth_first(self) -> Integers:
        """Depth first with small branches first, so that a tree leaves few branches pending."""
        root = self.nodes  # an extra node above all components
        children: list[list[int]] = [[] for _ in range(root + 1)]
        seen, visits = np.zeros(root, bool), []
        stack = [(node, root) for node in range(root)]
        while stack:
            node, parent = stack.pop()
            if not seen[node]:
                seen[node] = True
                visits.append(node)
                children[parent].append(node)
                others = self.neighbours(node)
                stack += [(other, node) for other in others[~seen[others]].tolist()]
        sizes = [1] * root
        for node in reversed(visits):
            sizes[node] += sum(sizes[child] for child in children[node])
        order, pending = [], children[root]
        while pending:
            order.append(node := pending.pop())
            pending += sorted(children[node], key=sizes.__getitem__, reverse=True)
        return np.array(order, np.int64)
