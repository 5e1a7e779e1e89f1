"""All that theory says of one phase, on whichever channel the scenario has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from analysis.arrays import Floats
from analysis.backoff.limit import limit_p, why_no_limit
from analysis.scenario.exact_waits import Exact, exact_waits
from analysis.scenario.stability import Stability, TimeShares, stability, time_shares
from csma_core.config.scenario import MediumSettings, Scenario
from csma_core.config.settings import NodeSettings

if TYPE_CHECKING:
    from analysis.scenario.on_graph import GraphFigures
    from analysis.scenario.on_slots import SlotFigures

# Without a graph, the target-share rule is solved as on a complete one, of at most so many nodes.
_LARGEST_CLIQUE = 300


@dataclass(frozen=True)
class Prediction:
    """Long-run figures. `p` is where each node's p settles, to within `p_error`.

    It is NaN where that is not known, and `p_reason` then says why.
    """

    p: Floats
    p_reason: str
    stability: Stability
    shares: TimeShares
    p_error: float = 0.0
    slots: "SlotFigures | None" = None
    graph: "GraphFigures | None" = None


def predict(scenario: Scenario, nodes: Sequence[NodeSettings]) -> Prediction:
    """For the `nodes` of one phase. The other channels' solvers are loaded only when needed."""
    medium = scenario.medium
    if medium.channel == "slotted":
        from analysis.scenario.on_slots import predict_on_slots

        return predict_on_slots(nodes, medium)
    if medium.channel == "graph" or _has_targets(nodes):
        from analysis.scenario.on_graph import predict_on_graph

        return predict_on_graph(scenario, nodes)
    return predict_in_one_cell(nodes, medium)


def predict_in_one_cell(nodes: Sequence[NodeSettings], medium: MediumSettings) -> Prediction:
    """For nodes that all hear each other."""
    return Prediction(
        np.array(limit_p(nodes, medium), float),
        why_no_limit(nodes, medium) or "",
        stability(nodes, medium),
        time_shares(nodes, medium),
    )


def predict_waits(scenario: Scenario, nodes: Sequence[NodeSettings]) -> Exact:
    """The exact waits of one phase, where there are any."""
    if scenario.medium.channel == "graph":
        from analysis.scenario.on_graph import waits_on_graph

        return waits_on_graph(scenario, nodes)
    return exact_waits(nodes, scenario.medium)


def _has_targets(nodes: Sequence[NodeSettings]) -> bool:
    return (
        len(nodes) <= _LARGEST_CLIQUE
        and any(node.algorithm.kind == "target-share" for node in nodes)
        and not any(node.has_traffic for node in nodes)
    )
