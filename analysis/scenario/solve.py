"""`csmanet solve` and `optimise` for a scenario: each phase as the polling system it tends to."""

from collections.abc import Callable, Sequence
from typing import Any

from analysis.backoff.limit import limit_p, optimal_p, why_no_limit
from analysis.polling.solve import solve_polling
from analysis.scenario.polling_model import overload, polling_model, why_no_model
from csma_core.config.models import Model
from csma_core.config.scenario import Phase, Scenario
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError

Figures = dict[str, Any]

_WAITS = ("mean_wait", "mean_sojourn", "mean_queue_length")
_SETTINGS = ("closed_form", "numerical", "baseline")


def solve_scenario(scenario: Scenario) -> Figures:
    """The first phase's figures. If there are events, `phases` has those of every phase."""

    def unknown(nodes: Sequence[NodeSettings]) -> Figures:
        return {key: [None] * len(nodes) for key in _WAITS}

    return _by_phase(scenario, solve_polling, unknown)


def optimise_scenario(scenario: Scenario) -> Figures:
    """As `solve_scenario`. The nodes' p keep their sum, so that the idle gaps stay as they are."""
    from analysis.polling.optimise import optimise_polling

    return _by_phase(scenario, optimise_polling, lambda nodes: dict.fromkeys(_SETTINGS))


def _by_phase(
    scenario: Scenario,
    solver: Callable[[Model], Figures],
    unknown: Callable[[Sequence[NodeSettings]], Figures],
) -> Figures:
    def figures(nodes: Sequence[NodeSettings]) -> Figures:
        if reason := overload(nodes):
            raise InputError(reason)
        if reason := why_no_model(nodes):
            found = unknown(nodes)
            return _with_p(nodes, found | {"reasons": dict.fromkeys(found, reason)})
        model = polling_model(nodes, scenario.medium.backoff_rate)
        return _with_p(nodes, _for_all_nodes(nodes, solver(model)))

    def of_phase(phase: Phase) -> Figures:
        try:
            return figures(phase.nodes)
        except InputError as error:
            if phase.first_round == 1:
                raise
            raise InputError(f"from round {phase.first_round:,}: {error}") from None

    phases = [(phase, of_phase(phase)) for phase in scenario.phases()]
    if len(phases) == 1:
        return phases[0][1]
    return phases[0][1] | {
        "phases": [
            {"first_round": phase.first_round, "last_round": phase.last_round, **found}
            for phase, found in phases
        ]
    }


def _with_p(nodes: Sequence[NodeSettings], found: Figures) -> Figures:
    reasons = dict(found.get("reasons", {}))
    if nameless := next((node.name for node in nodes if node.true_gamma is None), None):
        reasons["p_optimal"] = f'node "{nameless}" has no γ'
    if reason := why_no_limit(nodes):
        reasons["p_limit"] = reason
    return {
        "names": [node.name for node in nodes],
        "load": [node.load if node.has_traffic else None for node in nodes],
        "p_optimal": optimal_p(nodes),
        "p_limit": limit_p(nodes),
        **found,
        "reasons": reasons,
    }


def _for_all_nodes(nodes: Sequence[NodeSettings], found: Figures) -> Figures:
    """Lists follow the polling system's queues. Put None in for each node without traffic."""
    others = [node.name for node in nodes if not node.has_traffic]
    if not others:
        return found

    def spread(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: spread(part) for key, part in value.items()}
        if not isinstance(value, list):
            return value
        parts = map(spread, value)
        return [next(parts) if node.has_traffic else None for node in nodes]

    note = f'a node without traffic, such as "{others[0]}", counts as part of the switch-overs'
    return {**spread(found), "reasons": found.get("reasons", {}) | {"load": note}}
