"""`csmanet solve` and `optimise` for a scenario: each phase as the polling system it tends to."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from analysis.arrays import known
from analysis.backoff.limit import keeping_theta, optimal_p
from analysis.polling.solve import solve_polling
from analysis.scenario.auto import with_auto_settings
from analysis.scenario.exact_waits import Exact
from analysis.scenario.polling_model import polling_model, why_no_model
from analysis.scenario.prediction import Prediction, predict, predict_waits
from csma_core.config.models import Model
from csma_core.config.scenario import MediumSettings, Phase, Scenario
from csma_core.config.settings import NodeSettings
from csma_core.errors import InputError

Figures = dict[str, Any]

_WAITS = ("mean_wait", "mean_sojourn", "mean_queue_length", "wait_sd")
_SETTINGS = ("closed_form", "numerical", "baseline")
_MOST_NODES_FOR_GAPS = 500


def solve_scenario(scenario: Scenario, *, wait_sd: bool | None = None) -> Figures:
    """The first phase's figures. If there are events, `phases` has those of every phase."""

    def figures(nodes: Sequence[NodeSettings]) -> Figures:
        found = _stable(predict(scenario, nodes))
        if scenario.medium.channel == "graph":
            waits = _waits_in_cells(nodes, predict_waits(scenario, nodes))
        else:
            unknown = {key: [None] * len(nodes) for key in _WAITS}
            waits = _solved(
                nodes, scenario.medium, partial(solve_polling, wait_sd=wait_sd), unknown
            )
        return _merged(_of_p(nodes, found, scenario.medium), waits, _shares(nodes, found))

    return _by_phase(scenario, figures)


def optimise_scenario(scenario: Scenario) -> Figures:
    """As `solve_scenario`. The nodes' p keep their sum, so that the idle gaps stay as they are."""
    from analysis.polling.optimise import optimise_polling

    if scenario.medium.channel != "exponential":
        raise InputError(
            "optimise is for the paper's channel, without slots or a graph. `solve` gives the best "
            "backoff_rate on slots, and the p that reach the nodes' targets on a graph"
        )

    def figures(nodes: Sequence[NodeSettings]) -> Figures:
        found = _stable(predict(scenario, nodes))
        best = _solved(nodes, scenario.medium, optimise_polling, dict.fromkeys(_SETTINGS))
        return _merged(_of_p(nodes, found, scenario.medium), best)

    return _by_phase(scenario, figures)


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


def _stable(found: Prediction) -> Prediction:
    if found.stability.stable is False:
        raise InputError(found.stability.reason)
    return found


def _solved(
    nodes: Sequence[NodeSettings],
    medium: MediumSettings,
    solver: Callable[[Model], Figures],
    unknown: Figures,
) -> Figures:
    if reason := why_no_model(nodes, medium):
        return unknown | {"reasons": dict.fromkeys(unknown, reason)}
    return _for_all_nodes(nodes, solver(polling_model(nodes, medium)))


def _waits_in_cells(nodes: Sequence[NodeSettings], exact: Exact) -> Figures:
    senders = [node for node in nodes if node.has_traffic]
    sojourn = exact.wait + [node.time_law.mean for node in senders]
    length = sojourn * [node.mean_rate for node in senders]
    columns = exact.wait, sojourn, length, exact.wait if exact.sd is None else exact.sd
    figures = _for_all_nodes(nodes, dict(zip(_WAITS, map(known, columns), strict=True)))
    return figures | {"reasons": dict.fromkeys(_WAITS, exact.reason) if exact.reason else {}}


def _of_p(nodes: Sequence[NodeSettings], found: Prediction, medium: MediumSettings) -> Figures:
    reasons = {"p_limit": found.p_reason}
    if nameless := next((node.name for node in nodes if node.true_gamma is None), None):
        reasons["p_optimal"] = f'node "{nameless}" has no γ'
    if on_graph := medium.channel == "graph":
        reasons["p_optimal"] = "γ/Σγ is best only where all hear all"
    if found.stability.stable is None:
        reasons["stable"] = found.stability.reason
    return {
        "names": [node.name for node in nodes],
        "load": [node.load if node.has_traffic else None for node in nodes],
        "p_optimal": [None] * len(nodes) if on_graph else optimal_p(nodes),
        "p_limit": known(found.p),
        "stable": found.stability.stable,
        "reasons": {key: reason for key, reason in reasons.items() if reason},
    }


def _shares(nodes: Sequence[NodeSettings], found: Prediction) -> Figures:
    shares, network = found.shares, found.shares.of_network()
    figures: Figures = shares.by_node()
    figures |= {key: network[key] for key in ("utilisation", "fairness")}
    lacking = [key for key, own in figures.items() if None in np.array(own, object).reshape(-1)]
    reasons = dict.fromkeys(lacking, shares.reason) if shares.reason else {}
    figures["approximate"] = shares.approximate
    if slots := found.slots:
        figures |= {
            "idle_slots": slots.idle_slots,
            "collided": slots.collided,
            "collided_attempts": known(slots.collided_attempts),
            "best_backoff_rate": slots.best_backoff_rate,
            "bianchi_utilisation": slots.bianchi,
        }
    if graph := found.graph:
        gaps = graph.gaps() if len(nodes) <= _MOST_NODES_FOR_GAPS else None
        figures |= {
            "clean": known(graph.clean),
            "goodput_bounds": [known(graph.goodput_low), known(graph.goodput_high)],
            "mean_gap": None if gaps is None else known(gaps),
            "stable_states": [known(state.p) for state in graph.states],
            "unmet_targets": list(graph.unmet),
            "least_backoff_rate": graph.least_backoff_rate(nodes),
        }
        if gaps is None:
            reasons["mean_gap"] = found.p_reason or "the graph is too large for it"
    return figures | {"reasons": reasons}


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
