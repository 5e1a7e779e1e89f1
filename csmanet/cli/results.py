"""`csmanet report` and `csmanet export`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from csma_core.errors import InputError, warn
from csmanet.cli.options import Json, RunFolder


def report(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For a comparison. Default: a new folder under runs/."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Rebuild a run's summary and report, or overlay several runs.

    Example: csmanet report runs/first runs/second
    """
    from csmanet.cli.output import print_json
    from csmanet.cli.summary import print_summary
    from csmanet.folders import new_folder
    from csmanet.result import Result, compare, conclude

    if len(runs) > 1:
        results = [Result(run) for run in runs]
        page = compare(results, new_folder(out, "comparison"))
        print_json({"report": str(page)}) if as_json else print(f"report: {page}")
    elif out is not None:
        raise InputError("--out is for a comparison of runs. One run's report goes in its folder")
    else:
        summary = conclude(runs[0]).summary
        print_json(summary) if as_json else print_summary(summary, runs[0], has_report=True)


def export(
    run: RunFolder,
    packets: Annotated[
        bool, typer.Option("--packets", help="Print a row for each packet, not for each round.")
    ] = False,
) -> None:
    """Print a run's trace, or its packets, as CSV.

    Example: csmanet export runs/first > trace.csv
    """
    from csma_core.run_folder.state import read_state
    from csmanet.export import export

    sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    with suppress(BrokenPipeError):
        export(run, sys.stdout, packets)
    if (state := read_state(run)) and state.status == "running":
        warn(f"{run}: the run is still going, or was cut short")
