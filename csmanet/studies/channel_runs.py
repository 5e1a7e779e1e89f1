"""Playing a study's scenario on the fast engine, and keeping what was measured."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from analysis.summary.run import summarise
from csma_core.config.scenario import resolve
from csma_core.errors import CsmanetError
from csma_core.run_folder.folder import RunFolder, open_run
from csmanet.engines.dispatch import play

# No study reads the trace.
_TRACE_EVERY = 2**16


@contextmanager
def played(table: dict[str, Any]) -> Iterator[RunFolder]:
    """The run's folder, which lasts as long as the block. The seed is 1 unless one is given."""
    scenario = resolve({"seed": 1, "record_every": _TRACE_EVERY} | table, "study")
    with tempfile.TemporaryDirectory() as folder:
        play(scenario, Path(folder), "fast")
        run = open_run(Path(folder))
        if run.state.status != "complete":
            raise CsmanetError(run.state.error or f"a run of the study was {run.state.status}")
        yield run


def measured_phase(table: dict[str, Any]) -> dict[str, Any]:
    """The summary's entry for the last phase."""
    with played(table) as run:
        phase: dict[str, Any] = summarise(run)["phases"][-1]
    return phase


def pooled(phase: dict[str, Any]) -> dict[str, Any]:
    """The figures of a network of like nodes: its one group's, or its one node's."""
    (figures,) = phase["groups"] or phase["nodes"]
    return dict(figures)
