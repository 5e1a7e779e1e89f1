"""From a scenario to a finished run folder, on any engine."""

import math
import os
import secrets
import shutil
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from csma_core.config.arrival_files import forget_tables
from csma_core.config.saving import INPUTS_FOLDER, keep_inputs
from csma_core.config.scenario import Scenario, located
from csma_core.config.schema import choose, respell_keys
from csma_core.errors import CsmanetError, InputError, warn
from csma_core.run_folder.state import read_state
from csmanet.engines.dispatch import ENGINES, Watcher, check_policies, play
from csmanet.folders import new_folder
from csmanet.inputs.feasible import check_feasible, slow_traffic
from csmanet.inputs.idle_settings import ends_before
from csmanet.inputs.sources import Document, Source, load_scenario, read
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
    duration: float | None = None,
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
    overrides = {"seed": seed, "rounds": rounds, "duration": duration}
    job = PreparedRun(scenario, engine, overrides, pace, Deployment(broker, processes))
    result = job.carry_out(new_folder(None if out is None else Path(out), job.title), report)
    if result.summary["status"] == "failed":
        raise CsmanetError(f"{result.summary['error']} (results so far: {result.path})")
    if job.stop.is_set() and job.scenario.has_end:
        raise KeyboardInterrupt(f"results so far: {result.path}")
    return result


class PreparedRun:
    """A run that has passed every check that can be made before a process starts."""

    def __init__(
        self,
        source: Source,
        engine: str,
        overrides: dict[str, Any],
        pace: float | None,
        deployment: Deployment,
    ) -> None:
        """`overrides` replace the scenario's top-level keys, unless they are None."""
        from analysis.scenario.advice import advice
        from analysis.scenario.auto import with_auto_settings

        with located("--engine"):
            self.engine = choose(engine, ENGINES, "engine")
        self.pace, self.deployment = pace, deployment
        self._check_options()
        table, label, folder = read(source).expecting("scenario")
        with located(label):
            table = respell_keys(table, Scenario.model_fields)
        self._label = label
        self._overrides = {key: value for key, value in overrides.items() if value is not None}
        scenario = _completed(load_scenario(Document(table | self._overrides, label, folder)))
        with located(label):
            check_feasible(scenario, in_real_time=self.engine == "mqtt" and bool(pace))
        self.scenario = with_auto_settings(scenario)
        self.title = Path(label).stem if isinstance(source, str | os.PathLike) else "run"
        self.stop = threading.Event()
        if deployment.processes != 0:
            check_policies(self.scenario, self.engine)
        for warning in (*slow_traffic(scenario), *advice(scenario)):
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
        working: Callable[[str], None] = lambda step: None,
    ) -> "Result":
        """`watch` is shown the run as it goes. `working` is told of each step after it."""
        failure = None
        try:
            scenario = keep_inputs(self.scenario, folder)
            forget_tables()
            with stopping_gently(self.stop.set):
                play(scenario, folder, self.engine, self.stop, watch, self.pace, self.deployment)
        except CsmanetError as error:
            failure = error
        finally:
            forget_tables()
        from csma_core.run_folder.folder import recover
        from csmanet.result import conclude

        if failure is None:
            result = conclude(folder, report, working)
            if result.summary["status"] == "complete" and not self.stop.is_set():
                self._warn_of_what_was_not_reached(result.summary)
            return result
        if read_state(folder) is None:
            shutil.rmtree(folder / INPUTS_FOLDER, ignore_errors=True)
            with suppress(OSError):
                folder.rmdir()
            raise failure
        try:
            recover(folder, "failed", str(failure))
            result = conclude(folder, report, working)
        except CsmanetError:
            raise failure from None
        if result.summary["status"] != "failed":
            raise failure
        return result

    def _warn_of_what_was_not_reached(self, summary: dict[str, Any]) -> None:
        """Only the run shows which comes first, of a round and a time."""
        scenario, rounds = self.scenario, summary["rounds"]
        by_rounds = rounds == scenario.rounds
        end = f"at round {rounds:,}" if by_rounds else f"at time {scenario.duration:g}"
        happened = Counter((event["kind"], event["name"]) for event in summary["events"])
        missed = []
        for event in scenario.events:
            happened[event.kind, event.name] -= 1
            # The end of the same sort as the event was checked before the run.
            if happened[event.kind, event.name] < 0 and (event.round is None) == by_rounds:
                missed.append(event)
        if missed:
            warn(f"{self._label}: {ends_before(end, missed)}")
        reached, idle = ("rounds", "duration") if by_rounds else ("duration", "rounds")
        if idle in self._overrides and reached not in self._overrides:
            warn(
                f'{self._label}: its own "{reached}" ended the run {end}, before the {idle} asked '
                f"for. Whichever comes first ends a run, so raise {reached} too"
            )


def _completed(scenario: Scenario) -> Scenario:
    """With a seed, and without the events that lie beyond its end."""
    seed = secrets.randbelow(2**32) if scenario.seed is None else scenario.seed
    events = tuple(e for e in scenario.events if e.round or not scenario.has_ended_by(e))
    scenario = scenario.with_events(events).model_copy(update={"seed": seed})
    return scenario if scenario.rounds is None else scenario.until(scenario.rounds)
