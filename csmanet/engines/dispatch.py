"""Handing a scenario to the engine of that name."""

import threading
from collections.abc import Callable
from pathlib import Path

from csma_core.config.scenario import Scenario
from csma_core.run_folder.records import RunState
from csmanet.launcher.deployment import Deployment
from nodes.custom_policy import load_policy_class

ENGINES = ("mqtt", "local", "fast")
Watcher = Callable[[RunState], None]


def play(
    scenario: Scenario,
    folder: Path,
    engine: str,
    stop: threading.Event | None = None,
    watch: Watcher = lambda state: None,
    pace: float | None = None,
    deployment: Deployment | None = None,
) -> None:
    """Record a resolved, seeded scenario in an empty folder, until it ends or `stop` is set."""
    stop = stop or threading.Event()
    if engine == "mqtt":
        from csmanet.engines.mqtt import MqttEngine

        MqttEngine(scenario, folder, pace, deployment or Deployment()).run(stop, watch)
    elif engine == "local":
        from csmanet.engines.local import LocalEngine

        LocalEngine(scenario, folder, pace).run(stop, watch)
    else:
        from csmanet.engines.fast import FastEngine

        FastEngine(scenario, folder).run(stop, watch)


def check_policies(scenario: Scenario, engine: str) -> None:
    """Refuse a user's policy that cannot be loaded or, for `fast`, compiled."""
    for kind in scenario.policies:
        load_policy_class(kind)
    if engine == "fast" and scenario.policies:
        from csmanet.engines.fast import check_compiles

        check_compiles(scenario)
