"""Handing a scenario to the engine of that name."""

import threading
from collections.abc import Callable
from pathlib import Path

from csma_core.config.scenario import Scenario
from csma_core.protocol.messages import Join
from csma_core.run_folder.records import RunState
from csmanet.launcher.deployment import Deployment
from nodes.custom_policy import load_policy_class, mentions_p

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
    """Refuse a user's policy that cannot be loaded, suit its node or, for `fast`, be compiled."""
    # A constructor may have side effects, so it gets a trial only where something can be refused.
    on_trial = {
        kind
        for kind in scenario.policies
        if not mentions_p(load_policy_class(kind)) or engine == "fast"
    }
    if not on_trial:
        return
    from nodes.node import Node

    medium = scenario.medium
    join = Join("", {}, medium.backoff_rate, "", slot=medium.slots.slot if medium.slots else None)
    sorts = {(node.algorithm.kind, node.discipline.kind): node for node in scenario.all_nodes}
    trials = {kind: Node(node, join, 0.0) for (kind, _), node in sorts.items() if kind in on_trial}
    if engine == "fast":
        from csmanet.compiled.policies import CompiledPolicies

        for trial in trials.values():
            CompiledPolicies([trial], built_in=())
