"""A run as it goes, on standard error: a bar and a live table, or a plain line now and then."""

import sys
import time
from pathlib import Path

from rich.console import Group
from rich.live import Live
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from analysis.backoff.limit import limit_p
from csma_core.errors import InputError
from csma_core.run_folder.records import SCENARIO_FILE, RunState
from csma_core.run_folder.state import read_scenario
from csmanet.cli.output import console, table

_PLAIN_SECONDS = 10


class RunProgress:
    def __init__(self, folder: Path, rounds: int | None) -> None:
        self._folder = folder
        self._of_rounds = f" of {rounds:,}" if rounds else " (Ctrl-C stops the run)"
        self._console = console(stderr=True)
        self._bar = Progress(TextColumn("{task.description}"), BarColumn(), TimeRemainingColumn())
        self._task = self._bar.add_task("starting", total=rounds)
        self._live = Live(self._bar, console=self._console, transient=True, refresh_per_second=4)
        self._said, self._said_at = "", time.monotonic()
        self._limits: dict[str, float | None] = {}
        self._limits_from, self._limits_until = 0, 0.0
        if self._console.is_terminal:
            self._live.start()

    def show(self, state: RunState) -> None:
        line = f"round {state.round:,}{self._of_rounds}"
        if state.waiting_for:
            line = f"waiting for {', '.join(state.waiting_for[:5])}"
            line += ", …" * (len(state.waiting_for) > 5)
        if self._console.is_terminal:
            self._bar.update(
                self._task, completed=state.round, description=line.replace("[", r"\[")
            )
            limits = self._limits_in(state.round)
            rows = [(name, f"{p:.4f}", limits.get(name)) for name, p in state.p.items()]
            self._live.update(Group(self._bar, table(["node", "p", "limit"], rows, most=16)))
        elif line != self._said and time.monotonic() - self._said_at > _PLAIN_SECONDS:
            self._said, self._said_at = line, time.monotonic()
            print(line, file=sys.stderr)

    def close(self) -> None:
        self._live.stop()

    def _limits_in(self, round: int) -> dict[str, float | None]:
        """Guests change the limits, so they follow the scenario as recorded, not as planned."""
        try:
            written = (self._folder / SCENARIO_FILE).stat().st_mtime_ns
            if written != self._limits_from or round >= self._limits_until:
                for phase in read_scenario(self._folder).phases():
                    self._limits_from, self._limits_until = (
                        written,
                        phase.last_round or float("inf"),
                    )
                    if round < self._limits_until:
                        break
                names = (node.name for node in phase.nodes)
                self._limits = dict(zip(names, limit_p(phase.nodes), strict=True))
        except (OSError, InputError):
            pass  # the folder is being rewritten; the last limits do for now
        return self._limits
