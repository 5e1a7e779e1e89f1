"""Which nodes a run's plots show, and in which colour. It is the same in all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from analysis.plots.fonts import can_draw
from analysis.plots.style import COLOURS, GREY, colour, plain, shortened
from csma_core.config.scenario import Scenario

MOST_LINES = 200
# A node is brief if another stays this many times as long.
_BRIEF = 5
_NOT_SETTINGS = {"name", "group", "position", "receiver", "hears"}
T = TypeVar("T")


@dataclass(frozen=True)
class NodeColours:
    """Nodes go by their index in the scenario's names.

    Each of the `groups` has a colour and a legend entry, and its first node stands for it in
    theory. While colours last, a group is one node; beyond that, all nodes of equal settings.
    Where the groups are too many, those that stay long get the colours, and the rest are the
    grey `others`. `rounds_present` says how long each node stays.
    """

    labels: list[str]
    of_node: list[str]
    groups: list[list[int]]
    others: list[int]
    rounds_present: list[int]

    def group_label(self, group: list[int]) -> str:
        """Its first node's name, and how many more there are."""
        return self.labels[group[0]] + f" and {len(group) - 1:,} alike" * (len(group) > 1)


def colours_of(scenario: Scenario) -> NodeColours:
    """Deal out the colours to the nodes of a run."""
    names, rounds_present = scenario.names, _rounds_present(scenario)
    groups = [[index] for index in range(len(names))]
    if len(names) > len(COLOURS):
        groups = _coloured_groups(scenario, rounds_present)
    colours = [GREY] * len(names)
    for number, group in enumerate(groups):
        for index in group:
            colours[index] = colour(number)
    others = [index for index, shade in enumerate(colours) if shade == GREY]
    return NodeColours(labels_of(names), colours, groups, others, rounds_present)


def labels_of(names: Sequence[str]) -> list[str]:
    """A name that is cut short, or that no installed font can draw, gains its number."""
    return [
        plain(short if short == name and can_draw(name) else f"{short} (#{number})")
        for number, name in enumerate(names, 1)
        for short in [shortened(name)]
    ]


def lasting_first(nodes: Sequence[int], rounds_present: Sequence[int], most: int) -> list[int]:
    """No more than `most` of the nodes. Brief ones take only the places that the rest leave."""
    lasting = _lasting(nodes, rounds_present)
    brief = sorted(set(nodes) - set(lasting))
    return [*spread(lasting, most), *spread(brief, max(0, most - len(lasting)))]


def _lasting(nodes: Sequence[int], rounds_present: Sequence[int]) -> list[int]:
    longest = max((rounds_present[node] for node in nodes), default=0)
    return [node for node in nodes if _BRIEF * rounds_present[node] >= longest]


def spread(items: Sequence[T], most: int) -> list[T]:
    """No more than `most`, evenly from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[place] for place in places]


def _rounds_present(scenario: Scenario) -> list[int]:
    end = scenario.rounds or max((event.after_round for event in scenario.events), default=0) + 1
    rounds = dict.fromkeys(scenario.names, 0) | {node.name: end for node in scenario.nodes}
    for event in scenario.events:
        if not event.set:
            rounds[event.name] += (1 if event.join else -1) * max(0, end - event.after_round)
    return list(rounds.values())


def _coloured_groups(scenario: Scenario, rounds_present: list[int]) -> list[list[int]]:
    lives: dict[str, list[object]] = {name: [] for name in scenario.names}
    for node in scenario.all_nodes:
        lives[node.name].append(node.model_dump_json(exclude=_NOT_SETTINGS))
    for event in scenario.events:
        change = event.set and event.set.model_dump_json(exclude={"name"})
        lives[event.name].append((event.round, event.kind, change))
    alike: dict[tuple[object, ...], list[int]] = {}
    for index, life in enumerate(lives.values()):
        alike.setdefault(tuple(life), []).append(index)
    groups = {group[0]: group for group in alike.values()}
    if len(groups) > len(COLOURS):
        groups = {lead: groups[lead] for lead in _lasting([*groups], rounds_present)}
    # The colours span the range of p, so that their lines lie apart.
    size = {node.name: node.p or node.true_gamma or 0.0 for node in scenario.all_nodes}
    sizes = [size[name] for name in lives]
    by_size = sorted(groups.values(), key=lambda group: sizes[group[0]])
    return sorted(spread(by_size, len(COLOURS)))
