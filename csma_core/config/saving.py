"""A scenario as its run folder holds it: beside copies of the files that it names."""

from pathlib import Path

from csma_core.config.scenario import Scenario


def scenario_json(scenario: Scenario, folder: Path) -> str:
    """The text of scenario.json."""
    return scenario.model_dump_json(indent=2, exclude_none=True)
