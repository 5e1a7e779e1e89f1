"""summary.json: what a run measured, what theory predicts, and whether the two agree."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import msgspec

from analysis.measure.counts import packet_fates
from analysis.measure.phases import played_phases
from analysis.measure.queues.waits import measure_queues
from analysis.summary.phase import COUNT_KEYS, phase_entry
from analysis.summary.waits import WAIT_KEYS
from analysis.verdict.check import Evidence
from analysis.verdict.decide import reach_verdict
from csma_core.run_folder.folder import RunFolder


def summarise(run: RunFolder) -> dict[str, Any]:
    """Built from the statistics of every round, so a thinned or missing trace changes nothing."""
    state, scenario = run.state, run.scenario
    events = [e for e in scenario.events if e.round is not None and e.round <= run.rounds]
    played = played_phases(run)
    queues = measure_queues(played, scenario.warmup)
    verdict = reach_verdict(Evidence(scenario, played, queues))
    judged: defaultdict[int, dict[tuple[bool, str], str]] = defaultdict(dict)
    for check in verdict.checks:
        for (number, is_group, name), word in check.waits.items():
            judged[number][is_group, name] = word
    fates = packet_fates(played, (event for event in events if event.round == run.rounds))
    phases = [
        phase_entry(*parts, judged[number])
        for number, parts in enumerate(zip(played, queues, fates, strict=True))
    ]
    nodes = _whole_run(run, phases)
    return {
        "format": state.format,
        "status": state.status,
        "error": state.error,
        "engine": state.engine,
        "channel": scenario.medium.channel,
        "seed": scenario.seed,
        "rounds": run.rounds,
        "time": run.time,
        "packets": sum(node["served"] for node in nodes),
        "seconds": run.slices[-1].seconds if run.slices else 0.0,
        "digest": run.slices[-1].digest if run.slices else None,
        "verdict": verdict.outcome,
        "headline": verdict.headline,
        "rounds_to_decide": verdict.rounds_to_decide,
        "doubts": verdict.doubts,
        "reasons": verdict.reasons,
        "checks": [
            {"name": check.name, "outcome": check.outcome, "detail": check.detail}
            for check in verdict.checks
        ],
        "phases": phases,
        "nodes": nodes,
        "events": [
            {"round": event.round, "kind": event.kind, "name": event.name}
            | ({} if event.time is None else {"time": event.time})
            for event in events
        ],
        "notes": state.notes,
        "refused": state.refused,
        "lateness": msgspec.to_builtins(state.lateness),
        "missing": run.missing,
    }


def _whole_run(run: RunFolder, phases: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each name's counts over the run, and its waits in the last phase in which it had any."""
    latest: dict[str, tuple[int, dict[str, Any]]] = {}
    for number, phase in enumerate(phases):
        for node in phase["nodes"]:
            _, earlier = latest.setdefault(node["name"], (number, node))
            if node["wait_status"] or not earlier["wait_status"]:
                latest[node["name"]] = number, node
    rows = []
    for name, counts in run.packet_counts.items():
        place, node = latest.get(name, (None, {}))
        rows.append(
            {
                "name": name,
                **{key: getattr(counts, key) for key in (*COUNT_KEYS, "spoilt", "partial")},
            }
            | {"phase": place}
            | {key: node.get(key) for key in WAIT_KEYS}
        )
    return rows
