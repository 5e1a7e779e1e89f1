"""One run of a sweep, from its job to its rows. Local and Dask workers both call `perform`."""

import tempfile
from pathlib import Path
from typing import Any

import msgspec

from analysis.measure.settling import settling, sufficient_stride
from analysis.summary.run import summarise
from csma_core.config.scenario import Scenario, default_record_every, resolve
from csma_core.errors import CsmanetError
from csma_core.run_folder.folder import open_run
from csmanet.engines.dispatch import play
from csmanet.sweeps.messages import Outcome, SweepJob

_OF_THE_RUN = ("status", "verdict", "digest", "rounds", "packets")


def perform(encoded: bytes, scratch: Path | None) -> bytes:
    job = msgspec.json.decode(encoded, type=SweepJob)
    copies: dict[str, Path] = {}
    try:
        with tempfile.TemporaryDirectory(prefix="csmanet-run-", dir=scratch) as name:
            # A fresh copy for each run, so no state in a policy's module outlasts its run.
            copies = {path: Path(name, f"policy-{n}.py") for n, path in enumerate(job.policies)}
            for path, copy in copies.items():
                copy.write_bytes(job.policies[path])
            rows = _rows(_scenario(job, copies), Path(name, "run"), job.engine)
        return msgspec.json.encode(Outcome(job.point, job.seed, rows=rows))
    except Exception as error:  # Whatever befalls one run, the others go on.
        kind = "" if isinstance(error, CsmanetError) else f"{type(error).__name__}: "
        message = f"{kind}{error}"
        for path, copy in copies.items():
            message = message.replace(str(copy), path)
        return msgspec.json.encode(Outcome(job.point, job.seed, message))


def _scenario(job: SweepJob, copies: dict[str, Path]) -> Scenario:
    table = msgspec.json.decode(job.scenario)
    joiners = [event["join"] for event in table["events"] if "join" in event]
    for holder in (table, *table["nodes"], *joiners):
        file, _, name = holder["algorithm"]["kind"].rpartition(":")
        if file in copies:
            holder["algorithm"]["kind"] = f"{copies[file]}:{name}"
    scenario = resolve(table | {"seed": job.seed}, "scenario")
    usual = default_record_every(table["rounds"], len(scenario.names))
    stride = scenario.record_every or max(usual, sufficient_stride(scenario))
    return scenario.model_copy(update={"record_every": stride})


def _rows(scenario: Scenario, folder: Path, engine: str) -> list[dict[str, Any]]:
    folder.mkdir()
    play(scenario, folder, engine)
    run = open_run(folder)
    if run.state.status != "complete":
        raise CsmanetError(run.state.error or f"the run was {run.state.status}")
    summary = summarise(run)
    of_the_run = {key: summary[key] for key in _OF_THE_RUN}
    phases = zip(summary["phases"], settling(run, summary), strict=True)
    return [
        of_the_run
        | {"phase": number, "first_round": phase["first_round"], "last_round": phase["last_round"]}
        | node
        | settled[node["name"]]._asdict()
        for number, (phase, settled) in enumerate(phases, 1)
        for node in phase["nodes"]
    ]
