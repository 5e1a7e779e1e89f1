"""Playing a scenario for the sake of its waits alone."""

import tempfile
from pathlib import Path
from typing import Any

from analysis.summary.run import summarise
from csma_core.config.scenario import Scenario
from csma_core.run_folder.folder import open_run
from csmanet.engines.dispatch import play


def emulated_waits(scenario: Scenario) -> list[dict[str, Any]]:
    """The summary's `nodes`, from the fast engine."""
    with tempfile.TemporaryDirectory() as folder:
        play(scenario.model_copy(update={"record_every": scenario.rounds}), Path(folder), "fast")
        nodes: list[dict[str, Any]] = summarise(open_run(Path(folder)))["nodes"]
    return nodes
