"""From a scenario to a finished run folder, on any engine."""

import math
import os
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from csma_core.config.scenario import Scenario, located, resolve
from csma_core.config.schema import choose, respell_keys
from csma_core.errors import CsmanetError, InputError, warn
from csma_core.run_folder.state import read_state
from csmanet.engines.dispatch import ENGINES, Watcher, check_policies, play
from csmanet.folders import new_folder
from csmanet.inputs.sources import Source, read
from csmanet.launcher.deployment import Deployment
from csmanet.launcher.interrupts import stopping_gently

if TYPE_CHECKING:
    from csmanet.result import Result


def run(
    scenario: Source,
    *,
    engine: Literal["mqtt", "local", "fast"] = "mqtt",
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    rounds: int | None = None,
    report: bool = True,
    broker: str = "auto",
    processes: int | None = None,
    pace: float | None = None,
) -> "Result":
    """Run a scenario, as `csmanet run` does. It also works where an event loop is running.

    A run that fails raises `CsmanetError`. One that Ctrl-C cuts short raises KeyboardInterrupt,
    unless it had no set end. Either way its folder keeps the results so far.
    """
    if processes is not None and processes < 1:
        raise InputError(f"processes: must be at least 1, not {processes}")
    job = PreparedRun(scenario, engine, seed, rounds, pace, Deployment(broker, processes))
    result = job.carry_out(new_folder(None if out is None else Path(out), job.title), report)
    if result.summary["status"] == "failed":
        raise CsmanetError(f"{result.summary['error']} (results so far: {result.path})")
    if job.stop.is_set() and job.scenario.rounds is not None:
        raise KeyboardInterrupt(f"results so far: {result.path}")
    return result


class PreparedRun:
    """A run that has passed every check that can be made before a process starts."""

    def __init__(
        self,
        source: Source,
        engine: str,
        seed: int | None,
        rounds: int | None,
        pace: float | None,
        deployment: Deployment,
    ) -> None:
        from analysis.scenario.advice import advice

        with located("--engine"):
            self.engine = choose(engine, ENGINES, "engine")
        self.pace, self.deployment = pace, deployment
        self._check_options()
        table, label, folder = read(source).expecting("scenario")
        with located(label):
            table = respell_keys(table, Scenario.model_fields)
        overrides = {
            key: value for key, value in (("seed", seed), ("rounds", rounds)) if value is not None
        }
        self.scenario = _completed(resolve(table | overrides, label, folder), label)
        self.title = Path(label).stem if isinstance(source, str | os.PathLike) else "run"
        self.stop = threading.Event()
        if deployment.processes != 0:
            check_policies(self.scenario, self.engine)
        for warning in advice(self.scenario):
            warn(f"{label}: {warning}")

    def _check_options(self) -> None:
        if self.pace is not None and not 0 <= self.pace < math.inf:
            raise InputError(f"--pace: must be 0 or more seconds, not {self.pace}")
        if self.pace and self.engine == "fast":
            raise InputError("--pace: the fast engine cannot be paced. Use --engine local or mqtt")
        if self.engine == "mqtt":
            self.deployment.check()
        elif self.deployment != Deployment():
            warn(f"the {self.engine} engine has no broker or processes: their options are ignored")

    def carry_out(
        self,
        folder: Path,
        report: bool,
        watch: Watcher = lambda state: None,
        played: Callable[[], None] = lambda: None,
    ) -> "Result":
        """`watch` is shown the run as it goes. `played` is called before the analysis begins."""
        failure = None
        try:
            with stopping_gently(self.stop.set):
                play(
                    self.scenario, folder, self.engine, self.stop, watch, self.pace, self.deployment
                )
        except CsmanetError as error:
            failure = error
        played()
        from csma_core.run_folder.folder import recover
        from csmanet.result import conclude

        if failure is None:
            return conclude(folder, report)
        if read_state(folder) is None:
            with suppress(OSError):
                folder.rmdir()
            raise failure
        try:
            recover(folder, "failed", str(failure))
            result = conclude(folder, report)
        except CsmanetError:
            raise failure from None
        if result.summary["status"] != "failed":
            raise failure
        return result


def _completed(scenario: Scenario, label: str) -> Scenario:
    """With a seed, and without the events that lie beyond its end."""
    if scenario.seed is None:
        scenario = scenario.model_copy(update={"seed": secrets.randbelow(2**32)})
    if scenario.rounds is None:
        return scenario
    reached = scenario.until(scenario.rounds)
    if beyond := len(scenario.events) - len(reached.events):
        warn(f"{label}: the run ends at round {scenario.rounds:,}, before {beyond} of its events")
    return reached
