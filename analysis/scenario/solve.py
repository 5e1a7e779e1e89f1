"""`csmanet solve` and `optimise` for a scenario: each phase as the polling system it tends to."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from analysis.backoff.limit import keeping_theta, limit_p, optimal_p, why_no_limit
from analysis.polling.solve import solve_polling
from analysis.scenario.auto import with_auto_settings
from analysis.scenario.polling_model import polling_model, why_no_model
from analysis.scenario.stability import overload, stability, time_shares
from csma_core.config.models import Model
from csma_core.config.scenario import MediumSettings, Phase, Scenario
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError

Figures = dict[str, Any]

_WAITS = ("mean_wait", "mean_sojourn", "mean_queue_length", "wait_sd")
_SETTINGS = ("closed_form", "numerical", "baseline")


def solve_scenario(scenario: Scenario, *, wait_sd: bool | None = None) -> Figures:
    """The first phase's figures. If there are events, `phases` has those of every phase."""

    def figures(nodes: Sequence[NodeSettings]) -> Figures:
        unknown = {key: [None] * len(nodes) for key in _WAITS}
        waits = _solved(nodes, scenario.medium, partial(solve_polling, wait_sd=wait_sd), unknown)
        return _merged(waits, _shares(nodes, scenario.medium))

    return _by_phase(scenario, figures)


def optimise_scenario(scenario: Scenario) -> Figures:
    """As `solve_scenario`. The nodes' p keep their sum, so that the idle gaps stay as they are."""
    from analysis.polling.optimise import optimise_polling

    unknown = dict.fromkeys(_SETTINGS)
    return _by_phase(
        scenario, lambda nodes: _solved(nodes, scenario.medium, optimise_polling, unknown)
    )


def _by_phase(scenario: Scenario, figures: Callable[[Sequence[NodeSettings]], Figures]) -> Figures:
    phases = []
    for phase in keeping_theta(with_auto_settings(scenario).phases()):
        start = _start(phase)
        try:
            phases.append((start, figures(phase.nodes)))
        except InputError as error:
            if phase.first_round == 1:
                raise
            raise InputError(f"{from_when(start)}: {error}") from None
    if len(phases) == 1:
        return phases[0][1]
    ends = [start["first_round"] and start["first_round"] - 1 for start, _ in phases[1:]]
    return phases[0][1] | {
        "phases": [
            start | {"last_round": end} | found
            for (start, found), end in zip(phases, [*ends, scenario.rounds], strict=True)
        ]
    }


def _start(phase: Phase) -> Figures:
    """Before a run, a phase that begins at a time has no known round, and the others no time."""
    if phase.first_round == 1:
        return {"first_round": 1, "start_time": 0.0}
    time = phase.opening_events[0].time
    is_known = time is None or not phase.is_estimate
    return {"first_round": phase.first_round if is_known else None, "start_time": time}


def from_when(phase: Figures) -> str:
    """The start of an entry of `phases`, in words."""
    if phase["first_round"] is None:
        return f"from time {phase['start_time']:g}"
    return f"from round {phase['first_round']:,}"


def _solved(
    nodes: Sequence[NodeSettings],
    medium: MediumSettings,
    solver: Callable[[Model], Figures],
    unknown: Figures,
) -> Figures:
    if reason := overload(nodes):
        raise InputError(reason)
    if (queues := stability(nodes, medium)).stable is False:
        raise InputError(queues.reason)
    if reason := why_no_model(nodes, medium):
        found = unknown | {"reasons": dict.fromkeys(unknown, reason)}
    else:
        found = _for_all_nodes(nodes, solver(polling_model(nodes, medium)))
    doubt = {"stable": queues.reason} if queues.stable is None else {}
    return _merged(_of_p(nodes, medium), found, {"stable": queues.stable, "reasons": doubt})


def _of_p(nodes: Sequence[NodeSettings], medium: MediumSettings) -> Figures:
    reasons = {}
    if nameless := next((node.name for node in nodes if node.true_gamma is None), None):
        reasons["p_optimal"] = f'node "{nameless}" has no γ'
    if reason := why_no_limit(nodes, medium):
        reasons["p_limit"] = reason
    return {
        "names": [node.name for node in nodes],
        "load": [node.load if node.has_traffic else None for node in nodes],
        "p_optimal": optimal_p(nodes),
        "p_limit": limit_p(nodes, medium),
        "reasons": reasons,
    }


def _shares(nodes: Sequence[NodeSettings], medium: MediumSettings) -> Figures:
    shares = time_shares(nodes, medium)
    network = shares.of_network()
    figures = shares.by_node() | {key: network[key] for key in ("utilisation", "fairness")}
    return figures | {"reasons": dict.fromkeys(figures, shares.reason) if shares.reason else {}}


def _merged(*parts: Figures) -> Figures:
    """The figures of all parts, and after them all their reasons."""
    figures = {key: value for part in parts for key, value in part.items() if key != "reasons"}
    reasons = {key: text for part in parts for key, text in part["reasons"].items()}
    return figures | {"reasons": reasons}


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
