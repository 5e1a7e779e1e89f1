"""Who hears whom, who spoils whom, and where to draw them, for the nodes of any phase."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

from csma_core import limits
from csma_core.errors import InputError

if TYPE_CHECKING:
    from csma_core.config.scenario import Scenario
    from csma_core.config.settings import NodeSettings

Point = tuple[float, float]
# A node that is meant to be exactly at the range is within it, however its position was rounded.
_WITH_ROUNDING = 1 + 1e-9


class Graph(NamedTuple):
    """Nodes go by their places in a phase. `neighbours` are in rising order, without the node.

    (c, a) in `spoils` means that c is hidden from a, and spoils what a sends while c transmits.
    """

    neighbours: list[list[int]]
    spoils: list[tuple[int, int]]


def hearing_graph(scenario: "Scenario", nodes: Sequence["NodeSettings"]) -> Graph:
    """The graph among these resolved nodes. Where the medium has none, all hear all."""
    medium = scenario.medium
    if medium.channel != "graph":
        everyone = range(len(nodes))
        return Graph([[other for other in everyone if other != own] for own in everyone], [])
    place = {node.name: number for number, node in enumerate(nodes)}
    points = [node.position for node in nodes]

    def present(pairs: Sequence[tuple[str, str]]) -> list[tuple[int, int]]:
        return [(place[a], place[b]) for a, b in pairs if a in place and b in place]

    heard: list[set[int]] = [set() for _ in nodes]
    if medium.range is not None:
        links = _within(medium.range, points, points)
    else:
        named = [(node.name, other) for node in nodes for other in node.hears or ()]
        links = present([*(medium.links or ()), *_layout_links(scenario), *named])
    for a, b in links:
        if a != b:
            heard[a].add(b)
            heard[b].add(a)
    if medium.interference_range is None:
        reached = present(medium.spoils or ())
    else:
        reached = _within(medium.interference_range, points, [node.receiver for node in nodes])
    spoils = {(c, a) for c, a in reached if c != a and c not in heard[a]}
    return Graph([sorted(own) for own in heard], sorted(spoils))


def positions(scenario: "Scenario", nodes: Sequence["NodeSettings"]) -> list[Point] | None:
    """Where to draw each node: at its `position`, or at its place in the layout.

    None if some node has neither, nor `hears` one that has.
    """
    given = [node.position for node in nodes if node.position is not None]
    if len(given) == len(nodes):
        return given
    known = _layout_points(scenario)
    beside: defaultdict[Point, int] = defaultdict(int)
    for node in nodes:
        if node.name not in known:
            if not (near := [known[name] for name in node.hears or () if name in known]):
                return None
            centre = sum(x for x, _ in near) / len(near), sum(y for _, y in near) / len(near)
            angle = 0.8 + 2.4 * beside[centre]  # the golden angle keeps such nodes apart
            beside[centre] += 1
            known[node.name] = centre[0] + 0.5 * math.cos(angle), centre[1] + 0.5 * math.sin(angle)
    return [known[node.name] for node in nodes]


def _columns(scenario: "Scenario") -> int:
    """A line and a ring have one row."""
    size = len(scenario.nodes)
    if scenario.medium.layout != "grid":
        return size
    return scenario.medium.columns or math.isqrt(size - 1) + 1


def _layout_links(scenario: "Scenario") -> Iterator[tuple[str, str]]:
    if scenario.medium.layout is None:
        return
    names, columns = [node.name for node in scenario.nodes], _columns(scenario)
    yield from ((names[n - 1], names[n]) for n in range(1, len(names)) if n % columns)
    yield from zip(names, names[columns:], strict=False)
    if scenario.medium.layout == "ring":
        yield names[-1], names[0]


def _layout_points(scenario: "Scenario") -> dict[str, Point]:
    """Neighbours lie about 1 apart. The first node is at the top, or the top left."""
    if scenario.medium.layout is None:
        return {}
    size, columns = len(scenario.nodes), _columns(scenario)
    if scenario.medium.layout == "ring":
        radius = max(0.5, size / math.tau)
        angles = (math.tau * number / size for number in range(size))
        points = [(radius * math.sin(angle), radius * math.cos(angle)) for angle in angles]
    else:
        points = [(float(n % columns), float(-(n // columns))) for n in range(size)]
    return {node.name: point for node, point in zip(scenario.nodes, points, strict=True)}


def _within(
    distance: float, senders: Sequence[Point | None], listeners: Sequence[Point | None]
) -> list[tuple[int, int]]:
    """Each (sender, listener) that are no further apart. Only nearby cells are compared."""
    reach = distance * _WITH_ROUNDING
    extent = max((abs(x) for point in (*senders, *listeners) for x in point or ()), default=0.0)
    side = max(reach * _WITH_ROUNDING, extent * 1e-6) or 1.0
    cells: defaultdict[tuple[int, int], list[tuple[int, Point]]] = defaultdict(list)
    for number, point in enumerate(senders):
        if point is not None:
            cells[math.floor(point[0] / side), math.floor(point[1] / side)].append((number, point))
    pairs: list[tuple[int, int]] = []
    for listener, point in enumerate(listeners):
        if point is None:
            continue
        x, y = math.floor(point[0] / side), math.floor(point[1] / side)
        for cell in product((x - 1, x, x + 1), (y - 1, y, y + 1)):
            near = cells.get(cell, ())
            pairs += [(sender, listener) for sender, at in near if math.dist(at, point) <= reach]
        if len(pairs) > 2 * limits.LINKS + len(listeners):
            raise InputError(
                f"a range of {distance:g} joins more than the limit of {limits.LINKS:,} pairs of "
                "nodes. Shorten it or, if all hear all, leave it out"
            )
    return pairs
