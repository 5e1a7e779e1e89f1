"""The rows that version 0.1 left in a sweep's folder, as today's table needs them."""

from typing import Any

from analysis.scenario.stability import stability
from csma_core.config.scenario import Scenario
from csmanet.sweeps.workers.job import offered_load

Row = dict[str, Any]
_STEADY_FIGURES = (
    *("mean_wait", "mean_wait_ci95", "mean_wait_theory", "mean_queue_length"),
    *("wait_sd", "wait_median", "wait_p95", "wait_p99"),
)


def is_from_earlier_version(rows: list[Row]) -> bool:
    """Whether a run's rows were written before stability was judged."""
    return "stable" not in rows[0]


def brought_up_to_date(rows: list[Row], scenario: Scenario) -> list[Row]:
    """With what the scenario alone tells. An unstable phase loses its waits and its "agrees"."""
    added: dict[tuple[int, str], Row] = {}
    for number, phase in enumerate(scenario.phases(), 1):
        judged = stability(phase.nodes, scenario.medium)
        bounded = set(judged.bounded)
        shared: Row = {"stable": judged.stable, "network.offered_load": offered_load(phase)}
        if judged.stable is False:
            shared["network.wait_status"] = "growing"
        for node in phase.nodes:
            added[number, node.name] = own = shared | {"group": node.group}
            if judged.stable is False and node.has_traffic and node.name not in bounded:
                own |= dict.fromkeys(_STEADY_FIGURES) | {"wait_status": "growing"}
    rows = [row | added[row["phase"], row["name"]] for row in rows]
    if rows[0]["verdict"] == "agrees" and any(row["stable"] is False for row in rows):
        return [row | {"verdict": "inconclusive"} for row in rows]
    return rows
