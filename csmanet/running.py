"""Playing a scenario into a folder."""

from pathlib import Path

from csma_core.scenario import Scenario


def play(scenario: Scenario, folder: Path, engine: str) -> None:
    if engine == "fast":
        from csmanet.engines.fast import FastEngine

        FastEngine(scenario, folder).run(lambda state: None)
    else:
        from csmanet.engines.local import LocalEngine

        LocalEngine(scenario, folder).run(lambda state: None)
