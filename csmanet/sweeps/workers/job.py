"""One run of a sweep, from its job to its rows. Local and Dask workers both call `perform`."""

import json
import math
import tempfile
import warnings
from pathlib import Path
from typing import Any

import msgspec

from analysis.measure.settling import settling, sufficient_stride
from analysis.scenario.advice import advice
from analysis.summary.run import summarise
from csma_core.config.arrival_files import forget_tables
from csma_core.config.scenario import Phase, Scenario, default_record_every, resolve
from csma_core.errors import CsmanetError, CsmanetWarning
from csma_core.run_folder.folder import RunFolder, open_run
from csma_core.run_folder.records import PACKETS_FILE
from csmanet.engines.dispatch import play
from csmanet.inputs.feasible import slow_traffic
from csmanet.sweeps.workers.messages import Outcome, SweepJob, arrivals_name

_OF_THE_RUN = ("status", "verdict", "digest", "rounds", "packets", "time")
_OF_THE_PHASE = ("first_round", "last_round", "start_time", "end_time", "stable")
# A network's wait has the first of these marks that any node's has.
_GRAVEST_FIRST = ("growing", "rounded", "not settled", "too short", "heavy tail", "off")


def perform(encoded: bytes, scratch: Path | None) -> bytes:
    """Do a job in a temporary folder within `scratch`, and return its outcome. Both are JSON."""
    job = msgspec.json.decode(encoded, type=SweepJob)
    copies: dict[str, Path] = {}
    try:
        with tempfile.TemporaryDirectory(prefix="csmanet-run-", dir=scratch) as name:
            copies = _write_inputs(job, Path(name))
            outcome = _outcome(job, _scenario(job, copies), Path(name, "run"))
        return msgspec.json.encode(outcome)
    except Exception as error:  # Whatever befalls one run, the others go on.
        kind = "" if isinstance(error, CsmanetError) else f"{type(error).__name__}: "
        message = f"{kind}{error}"
        for path, copy in copies.items():
            message = message.replace(str(copy), path)
            if path in job.policies:
                message = message.replace(str(copy.parent), str(Path(path).parent))
        return msgspec.json.encode(Outcome(job.point, job.seed, message))
    finally:
        forget_tables()


def _write_inputs(job: SweepJob, folder: Path) -> dict[str, Path]:
    """Fresh copies for each run, so that no state in a policy's module outlasts its run."""
    copies: dict[str, Path] = {}
    for number, (path, sources) in enumerate(job.policies.items()):
        for name, text in sources.items():
            (copy := folder / f"policy-{number}" / name).parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(text)
            copies.setdefault(path, copy)
    for number, (name, packets) in enumerate(job.arrivals.items()):
        copies[name] = folder / f"arrivals-{number}.parquet"
        copies[name].write_bytes(packets)
    return copies


def _scenario(job: SweepJob, copies: dict[str, Path]) -> Scenario:
    def with_copies(table: dict[str, Any]) -> dict[str, Any]:
        file, _, name = str(table.get("kind")).rpartition(":")
        if file in copies:
            return table | {"kind": f"{copies[file]}:{name}"}
        if table.get("kind") == "file":
            return table | {"path": str(copies[arrivals_name(table["path"], table.get("source"))])}
        return table

    table = json.loads(job.scenario, object_hook=with_copies)
    # The caller has resolved it before, and has shown any warnings.
    with warnings.catch_warnings(action="ignore", category=CsmanetWarning):
        scenario = resolve(table | {"seed": job.seed}, "scenario")
    is_timed = scenario.duration is not None or any(e.round is None for e in scenario.events)
    if scenario.record_every or scenario.rounds is None or is_timed:
        return scenario
    usual = default_record_every(scenario.rounds, len(scenario.names))
    return scenario.model_copy(update={"record_every": max(usual, sufficient_stride(scenario))})


def _outcome(job: SweepJob, scenario: Scenario, folder: Path) -> Outcome:
    folder.mkdir()
    play(scenario.until(scenario.rounds) if scenario.rounds else scenario, folder, job.engine)
    run = open_run(folder)
    if run.state.status != "complete":
        raise CsmanetError(run.state.error or f"the run was {run.state.status}")
    if not run.rounds:
        raise CsmanetError('the run ended before its first round: raise its "duration"')
    missed = len(scenario.events) - len(run.scenario.events)
    notes = [f"the run ended before {missed:,} of its events"] * (missed > 0)
    notes += [*slow_traffic(scenario), *advice(scenario)]
    rows = [row | {"warning": "; ".join(notes) or None} for row in _rows(run)]
    packets = (folder / PACKETS_FILE).read_bytes() if scenario.record_packets else None
    return Outcome(job.point, job.seed, rows=rows, packets=packets)


def _rows(run: RunFolder) -> list[dict[str, Any]]:
    summary = summarise(run)
    of_the_run = {key: summary[key] for key in _OF_THE_RUN}
    phases = zip(summary["phases"], settling(run, summary), run.scenario.phases(), strict=False)
    rows = []
    for number, (figures, settled, phase) in enumerate(phases, 1):
        shared = of_the_run | {"phase": number} | {key: figures[key] for key in _OF_THE_PHASE}
        network = figures["network"] | _network_wait(figures["nodes"])
        network["offered_load"] = offered_load(phase)
        shared |= {f"network.{key}": value for key, value in network.items()}
        rows += [node | shared | settled[node["name"]]._asdict() for node in figures["nodes"]]
    return rows


def offered_load(phase: Phase) -> float | None:
    """The work that arrives per unit of time, or None if no node has traffic."""
    loads = [node.load for node in phase.nodes if node.has_traffic]
    return math.fsum(loads) if loads else None


def _network_wait(nodes: list[dict[str, Any]]) -> dict[str, Any]:
    """The mean wait of a packet, whichever node it came to."""
    senders = [node for node in nodes if node["wait_status"]]
    if not senders:
        return {}
    marks = {node["wait_status"] for node in senders}
    return {
        "wait_status": next((mark for mark in _GRAVEST_FIRST if mark in marks), "measured"),
        "mean_wait": _weighted(senders, "mean_wait", "throughput"),
        "mean_wait_theory": _weighted(senders, "mean_wait_theory", "throughput_theory"),
    }


def _weighted(nodes: list[dict[str, Any]], key: str, weight: str) -> float | None:
    if any(node[key] is None or node[weight] is None for node in nodes):
        return None
    total = math.fsum(node[weight] for node in nodes)
    return math.fsum(node[key] * (node[weight] / total) for node in nodes) if total else None
