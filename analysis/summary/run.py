"""summary.json: what a run measured, what theory predicts, and whether the two agree."""

from dataclasses import asdict
from typing import Any

import msgspec

from analysis.backoff.limit import limit_p, optimal_p
from analysis.measure.phases import PlayedPhase, played_phases
from analysis.summary.waits import summarise_waits
from analysis.verdict.decide import reach_verdict
from csma_core.run_folder.folder import RunFolder


def summarise(run: RunFolder) -> dict[str, Any]:
    """Built from the statistics of every round, so a thinned or missing trace changes nothing."""
    state, scenario = run.state, run.scenario
    phases, waits = played_phases(run), summarise_waits(run)
    verdict = reach_verdict(scenario, phases, waits.checks)
    return {
        "format": state.format,
        "status": state.status,
        "error": state.error,
        "engine": state.engine,
        "seed": scenario.seed,
        "rounds": run.rounds,
        "packets": waits.packets,
        "seconds": run.slices[-1].seconds if run.slices else 0.0,
        "digest": run.slices[-1].digest if run.slices else None,
        "verdict": verdict.outcome,
        "reasons": verdict.reasons,
        "checks": [asdict(check) for check in verdict.checks],
        "phases": [_phase(*pair) for pair in zip(phases, waits.phases, strict=True)],
        "nodes": waits.nodes,
        "events": [
            {"round": event.round, "kind": event.kind, "name": event.name}
            for event in scenario.events
            if event.round <= run.rounds
        ],
        "notes": state.notes,
        "refused": state.refused,
        "lateness": msgspec.to_builtins(state.lateness),
        "missing": run.missing,
    }


def _phase(played: PlayedPhase, waits: list[dict[str, Any]]) -> dict[str, Any]:
    nodes = played.phase.nodes
    columns: dict[str, list[Any]] = {
        "name": [node.name for node in nodes],
        "gamma": [node.true_gamma for node in nodes],
        "p_optimal": optimal_p(nodes),
        "p_limit": limit_p(nodes),
        "p_mean": played.late_p.tolist(),
        "share": played.late_share.tolist(),
    }
    return {
        "first_round": played.phase.first_round,
        "last_round": played.late[-1].last_round,
        "measured_from": played.late[0].first_round,
        "nodes": [
            {key: values[place] for key, values in columns.items()} | own
            for place, own in enumerate(waits)
        ],
    }
