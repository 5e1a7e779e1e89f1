"""Which nodes a run's plots show, and in which colour. It is the same in all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from analysis.plots.fonts import can_draw
from analysis.plots.style import COLOURS, GREY, colour, plain, shortened
from csma_core.config.scenario import Scenario

MOST_LINES = 200
T = TypeVar("T")


@dataclass(frozen=True)
class NodeColours:
    """Nodes go by their index in the scenario's names.

    Each of the `groups` has a colour and a legend entry, and its first node stands for it in
    theory. While colours last, a group is one node; beyond that, all nodes of equal settings.
    Groups for which no colour is left are the grey `others`.
    """

    labels: list[str]
    colours: list[str]
    groups: list[list[int]]
    others: list[int]

    def group_label(self, group: list[int]) -> str:
        return self.labels[group[0]] + f" and {len(group) - 1:,} alike" * (len(group) > 1)


def cast_of(scenario: Scenario) -> NodeColours:
    names = scenario.names
    groups = [[index] for index in range(len(names))]
    if len(names) > len(COLOURS):
        groups = _coloured_groups(scenario)
    colours = [GREY] * len(names)
    for number, group in enumerate(groups):
        for index in group:
            colours[index] = colour(number)
    others = [index for index, shade in enumerate(colours) if shade == GREY]
    return NodeColours(labels_of(names), colours, groups, others)


def labels_of(names: Sequence[str]) -> list[str]:
    """A name that is cut short, or that no installed font can draw, gains its number."""
    return [
        plain(short if short == name and can_draw(name) else f"{short} (#{number})")
        for number, name in enumerate(names, 1)
        for short in [shortened(name)]
    ]


def spread(items: Sequence[T], most: int) -> list[T]:
    """No more than `most`, evenly from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[place] for place in places]


def _coloured_groups(scenario: Scenario) -> list[list[int]]:
    lives: dict[str, list[object]] = {name: [] for name in scenario.names}
    for node in scenario.all_nodes:
        lives[node.name].append(node.model_dump_json(exclude={"name"}))
    for event in scenario.events:
        change = event.set and event.set.model_dump_json(exclude={"name"})
        lives[event.name].append((event.round, event.kind, change))
    alike: dict[tuple[object, ...], list[int]] = {}
    for index, life in enumerate(lives.values()):
        alike.setdefault(tuple(life), []).append(index)
    # The colours span the range of p, so that their lines lie apart.
    size = {node.name: node.p or node.true_gamma or 0.0 for node in scenario.all_nodes}
    sizes = [size[name] for name in lives]
    by_size = sorted(alike.values(), key=lambda group: sizes[group[0]])
    return sorted(spread(by_size, len(COLOURS)))
