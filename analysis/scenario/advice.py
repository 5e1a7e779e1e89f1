"""Warnings about a scenario that will run, but not as its author hopes. Each names a cure.

Troubles with the back-off share one warning and one cure, because mending one alone can worsen
another. That cure is tried on the theory before it is offered.
"""

import heapq
from collections.abc import Iterator, Mapping
from itertools import islice, product
from typing import Any

from analysis.scenario.auto import with_auto_settings
from analysis.scenario.backoff_troubles import Trouble, backoff_troubles, better_M, when
from analysis.scenario.prediction import predict
from analysis.scenario.round_numbers import ascending
from analysis.scenario.stability import overload, stability, unbuffered_load
from csma_core import limits
from csma_core.config.scenario import Scenario
from csma_core.config.settings import AUTO, NodeSettings

# Even the best step leaves the mean p of fewer rounds than this too much to chance.
_FEWEST_ROUNDS = 8000
_MOST_PHASES, _MOST_PHASES_ON_OTHER_CHANNELS = 100, 5
# A back-off rate draws a warning if the time between turns is so many times its least.
_WASTEFUL = 2
# Above this, working out whether targets can be met may hold up the start.
_MOST_NODES_WITH_TARGETS = 100
_LENGTHS_TRIED = 0, 1, 2, 3, 4, 5, 6, 9, 12, 15, 18

# Keys of the algorithm with their new values. `theta0` stands for dropping the nodes' own.
_Changes = Mapping[str, Any]


def advice(scenario: Scenario) -> list[str]:
    """At most one warning each about the back-off, the load and the channel.

    `scenario` may still hold "auto", and is then also checked for being long enough.
    """
    checks = _about_backoff, _about_load, _about_slots, _about_targets
    return [warning for check in checks if (warning := check(scenario))]


def _about_backoff(scenario: Scenario) -> str | None:
    if not (troubles := backoff_troubles(scenario)):
        return None
    first, *others = (trouble.text for trouble in troubles)
    found = " ".join([f"{first}.", *(f"Also, {text}." for text in others)])
    for changes, factor in _cures(scenario, troubles):
        if not backoff_troubles(_stretched(_changed(scenario, changes), factor)):
            return f"{found} Try {_in_words(scenario, changes, factor)}."
    return f"{found} No alpha, step, M or length of run was found that cures this."


def _cures(scenario: Scenario, troubles: list[Trouble]) -> Iterator[tuple[_Changes, float]]:
    """Changes, each with the factor by which to lengthen the run. The mildest come first."""
    adapting = [node for node in scenario.all_nodes if node.algorithm.kind == "adaptive"]
    needed: dict[str, Any] = {
        key: AUTO
        for key in ("alpha", "step")
        if any(getattr(node.algorithm, key) != AUTO for node in adapting)
    }
    optional: list[_Changes] = []
    M = better_M(scenario)
    if M and any(trouble.kind == "low total" for trouble in troubles):
        if len(troubles) == 1:
            yield {"M": M}, 1
        needed["M"] = M
    elif M and min(node.algorithm.M for node in adapting) / 2 >= M:
        # A smaller M allows a larger step, with which differences between the θ fade sooner.
        optional.append({"M": M})
    if any(node.theta0 and node.miss_probability < 1 for node in adapting):
        optional = [{"theta0": None}, *({"theta0": None, **more} for more in optional)]
    for factor, more in product(_factors(scenario), [{}, *optional]):
        if needed or more or factor > 1:
            yield {**needed, **more}, factor


def _factors(scenario: Scenario) -> list[float]:
    """By how much to lengthen the run, so that it ends on a round number."""
    planned = scenario.estimated()
    if not (rounds := max([planned.rounds or 0, *(e.after_round for e in planned.events)])):
        return [1]
    end = 1 if scenario.events else scenario.rounds or scenario.duration or 1
    least = end * max(1.1, _FEWEST_ROUNDS / rounds)
    longer = list(islice(ascending(least), max(_LENGTHS_TRIED) + 1))
    factors = [longer[index] / end for index in _LENGTHS_TRIED]
    return [1] * (rounds >= _FEWEST_ROUNDS or not scenario.has_end) + [
        factor for factor in factors if factor * rounds <= limits.ROUNDS
    ]


def _changed(scenario: Scenario, changes: _Changes) -> Scenario:
    keys = {key: value for key, value in changes.items() if key != "theta0"}

    shared = {id(node.algorithm): node.algorithm for node in scenario.all_nodes}
    algorithms = {place: own.model_copy(update=keys) for place, own in shared.items()}

    def node_with(node: NodeSettings) -> NodeSettings:
        own: dict[str, Any] = {"algorithm": algorithms[id(node.algorithm)]}
        return node.model_copy(update=own | dict.fromkeys(changes.keys() - keys))

    events = tuple(
        event.model_copy(update={"join": node_with(event.join)}) if event.join else event
        for event in scenario.events
    )
    nodes = tuple(map(node_with, scenario.nodes))
    return scenario.model_copy(update={"nodes": nodes, "events": events})


def _stretched(scenario: Scenario, factor: float) -> Scenario:
    def later(table: Any, rounds: str, time: str) -> dict[str, Any]:
        count, moment = getattr(table, rounds), getattr(table, time)
        return {rounds: count and round(count * factor), time: moment and moment * factor}

    events = tuple(
        event.model_copy(update=later(event, "round", "time")) for event in scenario.events
    )
    return scenario.model_copy(update=later(scenario, "rounds", "duration") | {"events": events})


def _in_words(scenario: Scenario, changes: _Changes, factor: float) -> str:
    keys = {key: value for key, value in changes.items() if key != "theta0"}
    settings = ", ".join(
        f'{key} = "auto"' if value == AUTO else f"{key} = {value:g}" for key, value in keys.items()
    )
    parts = []
    if settings:
        common = scenario.algorithm
        has_own = any(
            getattr(node.algorithm, key) != getattr(common, key)
            for node in scenario.all_nodes
            for key in keys
        )
        parts.append(f"{settings} in [algorithm]" + " and in the nodes' own" * has_own)
    if "theta0" in changes:
        parts.append("no theta0")
    if factor > 1 and scenario.events:
        parts.append(f"every phase {factor:,.0f} times as long")
    elif factor > 1:
        parts += [f"rounds = {round(scenario.rounds * factor)}"] if scenario.rounds else []
        parts += [f"duration = {scenario.duration * factor:g}"] if scenario.duration else []
    return parts[0] + (f", with {' and '.join(parts[1:])}" if parts[1:] else "")


def _about_load(scenario: Scenario) -> str | None:
    if not any(node.has_traffic for node in scenario.all_nodes):
        return None
    if scenario.medium.slots or not all(node.discipline.branching for node in scenario.all_nodes):
        scenario = with_auto_settings(scenario)  # how many turns a node gets depends on its p
    phases = heapq.nlargest(_MOST_PHASES, scenario.phases(), lambda p: unbuffered_load(p.nodes))
    if scenario.medium.channel != "exponential":
        for phase in phases[:_MOST_PHASES_ON_OTHER_CHANNELS]:
            if unbuffered_load(phase.nodes) and (
                (found := predict(scenario, phase.nodes).stability).stable is False
            ):
                return f"{when(phase)}{found.reason}. Lower the load, or give every node a buffer."
        if scenario.medium.slots and (load := unbuffered_load(phases[0].nodes)) >= 1:
            return (
                f"{when(phases[0])}the total load is {load:.2f}, so packets will pile up or reach "
                "the retry limit. Lower the load, or give every node a buffer."
            )
        return None
    limited = any(not node.discipline.branching for node in phases[0].nodes if node.buffer is None)
    unlimited = 'discipline = "gated" in place of limited service'
    if reason := overload(phases[0].nodes):
        cure = f"Bring the load below 1{f' and use {unlimited}' * limited}"
        return f"{when(phases[0])}{reason}. {cure}, or give every node a buffer."
    for phase in phases:
        if all(node.discipline.branching for node in phase.nodes):
            continue
        if (found := stability(phase.nodes, scenario.medium)).stable is False:
            return f"{when(phase)}{found.reason}. Use {unlimited}, or give every node a buffer."
    return None


def _about_slots(scenario: Scenario) -> str | None:
    """Algorithm 5.1 steers Σp to 1, so it is ν0 that sets how often nodes collide."""
    nodes = scenario.nodes
    if not scenario.medium.slots or len(nodes) == 1:
        return None
    if any(node.algorithm.kind != "adaptive" for node in nodes):
        return None
    from analysis.scenario.on_slots import slower_than_best

    slower = slower_than_best(with_auto_settings(scenario).nodes, scenario.medium)
    if slower is None or slower.factor < _WASTEFUL:
        return None
    fault = "collide" if slower.collides else "idle"
    return (
        f"at backoff_rate = {scenario.medium.backoff_rate:g} the nodes {fault} so much that the "
        f'time between turns is {slower.factor:.2g} times its least. Try backoff_rate = "best".'
    )


def _about_targets(scenario: Scenario) -> str | None:
    nodes = scenario.nodes
    if len(nodes) > _MOST_NODES_WITH_TARGETS or any(node.has_traffic for node in nodes):
        return None
    if not all(node.algorithm.kind == "target-share" and node.target for node in nodes):
        return None
    if not (graph := predict(scenario, nodes).graph) or not graph.unmet:
        return None
    trouble = f'node "{graph.unmet[0]}" cannot reach its target, even with p = 1'
    if (least := graph.least_backoff_rate(nodes)) is None:
        return f"{trouble}, and no backoff_rate would let all reach theirs. Lower the targets."
    return f"{trouble}. Try backoff_rate = {next(ascending(2 * least)):g}."
