"""A run as it goes, on standard error: a bar and a live table, or a plain line now and then."""

import math
import sys
import time
from pathlib import Path

from rich.console import Group
from rich.live import Live
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeRemainingColumn

from analysis.backoff.limit import limit_p
from csma_core.errors import InputError
from csma_core.run_folder.records import SCENARIO_FILE, RunState
from csma_core.run_folder.state import read_scenario
from csmanet.cli.output import console, table

_PLAIN_SECONDS = 10
_MOST_NODES, _MOST_AWAITED = 16, 5


class RunProgress:
    """Shows how far a run has come, from its start until its report is written."""

    def __init__(self, folder: Path, rounds: int | None, duration: float | None = None) -> None:
        self._folder, self._rounds, self._duration = folder, rounds, duration
        self._console = console(stderr=True)
        words = TextColumn("{task.description}", markup=False)
        self._bar = Progress(SpinnerColumn("line"), words, BarColumn(), TimeRemainingColumn())
        self._task = self._bar.add_task("starting", total=1 if rounds or duration else None)
        self._live = Live(self._bar, console=self._console, transient=True, refresh_per_second=4)
        self._last_line, self._last_line_at = "", time.monotonic()
        self._limits: dict[str, float | None] = {}
        self._scenario_written, self._phase_end = 0, 0.0
        if self._console.is_terminal:
            self._live.start()

    def show(self, state: RunState) -> None:
        """Show the rounds so far."""
        now = state.recent[-1].start + state.recent[-1].duration if state.recent else 0.0
        line = self._describe(state, now)
        if not self._console.is_terminal:
            self._print_now_and_then(line)
            return
        done = max(state.round / (self._rounds or math.inf), now / (self._duration or math.inf))
        self._bar.update(self._task, completed=min(done, 1), description=line)
        limits = self._limits_after(state.round)
        # A node with a contention window has no p.
        rows = [
            (name, f"{p:#.4g}" if p > 0 else None, limits.get(name)) for name, p in state.p.items()
        ]
        self._live.update(Group(self._bar, table(["node", "p", "limit"], rows, most=_MOST_NODES)))

    def working(self, step: str) -> None:
        """Name a step of the work that follows the rounds."""
        if not self._console.is_terminal:
            self._print_now_and_then(step)
            return
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(step, total=None)
        self._live.update(self._bar)

    def close(self) -> None:
        """Clear the display."""
        self._live.stop()

    def _describe(self, state: RunState, now: float) -> str:
        if state.waiting_for:
            more = ", …" * (len(state.waiting_for) > _MOST_AWAITED)
            return f"waiting for {', '.join(state.waiting_for[:_MOST_AWAITED])}{more}"
        line = f"round {state.round:,}" + (f" of {self._rounds:,}" if self._rounds else "")
        if self._duration:
            return f"{line}, time {min(now, self._duration):.4g} of {self._duration:g}"
        return line if self._rounds else f"{line} (Ctrl-C stops the run)"

    def _print_now_and_then(self, line: str) -> None:
        if line != self._last_line and time.monotonic() - self._last_line_at > _PLAIN_SECONDS:
            self._last_line, self._last_line_at = line, time.monotonic()
            print(line, file=sys.stderr)

    def _limits_after(self, round: int) -> dict[str, float | None]:
        """Guests change the limits, so they follow the scenario as recorded, not as planned."""
        try:
            written = (self._folder / SCENARIO_FILE).stat().st_mtime_ns
            if written != self._scenario_written or round >= self._phase_end:
                scenario = read_scenario(self._folder)
                coming = (event.round or 0 for event in scenario.events)
                self._phase_end = min((r for r in coming if r > round), default=math.inf)
                *_, phase = scenario.played(round + 1).phases()
                names = (node.name for node in phase.nodes)
                self._limits = dict(zip(names, limit_p(phase.nodes, scenario.medium), strict=True))
                self._scenario_written = written
        except (OSError, InputError):
            pass  # the folder is being rewritten; the last limits do for now
        return self._limits
