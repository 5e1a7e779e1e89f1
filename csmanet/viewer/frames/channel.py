"""Who transmits: the last turns on the channel, and the hearing graph."""

from functools import lru_cache
from typing import Any

import numpy as np

from analysis.plots.node_colours import spread
from analysis.plots.run.graph_layout import folded_line, from_links
from analysis.plots.style import shortened
from csma_core.topology import hearing_graph, positions
from csmanet.viewer.follower import Follower, SeenPhase
from csmanet.viewer.frames.colours import Palette

_MOST_LANES, _MOST_TURNS = 12, 200
_MOST_NAMED, _LONGEST_LINE, _MOST_LINKS = 30, 40, 5000


def turns(run: Follower, palette: Palette) -> dict[str, Any] | None:
    """The last transmissions. Each of a few nodes has a lane, and many go by their numbers."""
    recent = [t for t in run.state.recent[-_MOST_TURNS:] if not t.winner or t.winner in run.names]
    if not recent:
        return None
    active = {turn.winner for turn in recent} | {node.name for node in run.phase.nodes}
    names = [name for name in run.names if name in active]
    is_named = len(names) <= _MOST_LANES
    lanes = {name: lane for lane, name in enumerate(names)} if is_named else run.names
    return {
        "names": [shortened(name, 12) for name in names] if is_named else None,
        "lanes": len(lanes),
        "start": [turn.start for turn in recent],
        "end": [turn.start + turn.duration for turn in recent],
        "lane": [lanes[turn.winner] + 1 if turn.winner else None for turn in recent],
        "colour": [palette.colour(turn.winner or "") for turn in recent],
        "spoilt": [turn.spoilt for turn in recent],
    }


def transmitting(run: Follower) -> list[int]:
    """The places in the phase of the nodes that were on the air when the last turn began."""
    recent = run.state.recent
    now = recent[-1].start if recent else 0.0
    names = {turn.winner for turn in recent if turn.start + turn.duration > now}
    return [place for place, node in enumerate(run.phase.nodes) if node.name in names]


@lru_cache(maxsize=1)
def graph(phase: SeenPhase, palette: Palette) -> dict[str, Any]:
    """The hearing graph of a phase. Of too many links, an even sample is drawn."""
    scenario, nodes = palette.scenario, phase.nodes
    neighbours, spoils = hearing_graph(scenario, nodes)
    links = [(a, b) for a, heard in enumerate(neighbours) for b in heard if a < b]
    if (given := positions(scenario, nodes)) is None:
        pairs = (np.array(own, np.int64).reshape(-1, 2) for own in (links, spoils))
        points = from_links(len(nodes), *pairs)
    else:
        points = np.array(given, float).reshape(-1, 2)
        is_placed = all(node.position for node in nodes)
        if scenario.medium.layout == "line" and len(nodes) > _LONGEST_LINE and not is_placed:
            points = folded_line(points)
    return {
        "x": points[:, 0].tolist(),
        "y": points[:, 1].tolist(),
        "colour": [palette.colour(node.name) for node in nodes],
        "names": [shortened(n.name, 12) for n in nodes] if len(nodes) <= _MOST_NAMED else None,
        "links": spread(links, _MOST_LINKS),
        "spoils": spread(spoils, _MOST_LINKS),
        "thinned": max(len(links), len(spoils)) > _MOST_LINKS,
    }
