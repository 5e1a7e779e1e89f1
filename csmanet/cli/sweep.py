"""`csmanet sweep`."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from csmanet.cli.options import File

_PLAIN_SECONDS = 10
_MOST_ROWS = 40


def sweep(
    file: File,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="For the results. Name it again to go on, or to add to it."
        ),
    ],
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local processes. Default: one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Run a scenario over a grid of settings and many seeds.

    Example: csmanet sweep trade-off --out sweeps/trade-off
    """
    from csmanet.cli import output
    from csmanet.sweeps import runner
    from csmanet.sweeps.overview import overview

    try:
        with _progress() as show:
            table = runner.sweep(file, out, workers=workers, scheduler=scheduler, progress=show)
    except KeyboardInterrupt:
        print("interrupted: the same command goes on from here", file=sys.stderr)
        raise
    answer = overview(table)
    print(answer.sentence)
    output.console().print(output.table(answer.headings, answer.rows, most=_MOST_ROWS))
    if answer.note:
        print(answer.note)
    print(f"results: {out / 'results.parquet'} and {out / 'results.csv'} ({len(table):,} rows)")
    if (plots := out / runner.PLOTS_FOLDER).is_dir():
        print(f"plots: {plots}")
    if table["error"].null_count < len(table):
        raise typer.Exit(1)


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal. Otherwise a line at the start, at the end, and now and then between."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    from csmanet.cli.output import console

    terminal = console(stderr=True)
    bar = Progress(
        "runs", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), console=terminal
    )
    task, next_line = bar.add_task("runs"), 0.0

    def show(done: int, total: int) -> None:
        nonlocal next_line
        if terminal.is_terminal:
            bar.update(task, completed=done, total=total)
            bar.start()
        elif done == total or time.monotonic() >= next_line:
            next_line = time.monotonic() + _PLAIN_SECONDS
            print(f"{done:,} of {total:,} runs done", file=sys.stderr)

    try:
        yield show
    finally:
        if terminal.is_terminal:
            bar.stop()
