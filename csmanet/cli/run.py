"""`csmanet run` and `csmanet medium`."""

import atexit
import gc
import sys
from contextlib import closing, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from csma_core.errors import CsmanetError
from csmanet.cli.options import (
    Authority,
    Certificate,
    File,
    Json,
    Key,
    Seed,
    positive_time,
    whole_number,
)

if TYPE_CHECKING:
    from csmanet.running import PreparedRun

Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A new or empty folder. Default: under runs/.")
]
Rounds = Annotated[
    int | None, typer.Option(parser=whole_number, metavar="N", help="How many rounds to run.")
]
Duration = Annotated[
    float | None,
    typer.Option(parser=positive_time, metavar="T", help="The virtual time at which the run ends."),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the plots and report.html.")]
Watch = Annotated[bool, typer.Option("--watch", help="Watch and steer it in the browser.")]
Pace = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Wall-clock seconds for one unit of virtual time."),
]
Timeout = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Count a node as lost after this silence. Default: 8."),
]
Guests = Annotated[
    int | None,
    typer.Option(min=0, max=1000, metavar="N", help="Logins for `csmanet node`. Default: 8."),
]


def run(
    scenario: File,
    engine: Annotated[
        str, typer.Option(metavar="mqtt|local|fast", help="Processes, one process, or compiled.")
    ] = "mqtt",
    out: Out = None,
    seed: Seed = None,
    rounds: Rounds = None,
    duration: Duration = None,
    as_json: Json = False,
    no_report: NoReport = False,
    watch: Watch = False,
    broker: Annotated[
        str,
        typer.Option(
            metavar="KIND|URL|FILE",
            help="auto, embedded or mosquitto starts one. mqtt[s]://HOST:PORT, or the medium.json "
            "of `csmanet broker`, uses one that is running.",
        ),
    ] = "auto",
    processes: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Node processes. Default: one per node, up to 16."),
    ] = None,
    pace: Pace = None,
    timeout: Timeout = None,
    guests: Guests = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST", help="Let the broker listen beyond loopback.")
    ] = None,
    certificate: Certificate = None,
    key: Key = None,
    ca: Authority = None,
    namespaces: Annotated[
        str | None,
        typer.Option(
            metavar="PREFIX",
            help="Give each live node a network namespace PREFIX-NAME with a TUN device, until the "
            "run ends (Linux, root). --pace is then 1 by default.",
        ),
    ] = None,
) -> None:
    """Run a scenario, and compare the result with theory.

    Example: csmanet run join-leave --seed 2
    """
    placing = _given(processes=processes, timeout=timeout, guests=guests, broker=broker)
    placing |= _given(listen=listen, certificate=certificate, key=key, ca=ca, namespaces=namespaces)
    if namespaces is not None and pace is None and engine.lower() == "mqtt":
        pace = 1.0
    overrides = _given(seed=seed, rounds=rounds, duration=duration)
    _carry_out(
        _prepare(scenario, engine, overrides, pace, placing), out, as_json, not no_report, watch
    )


def medium(
    scenario: File,
    broker: Annotated[
        str,
        typer.Option(
            metavar="URL|FILE", help="mqtt[s]://HOST:PORT, or the medium.json of `csmanet broker`."
        ),
    ],
    out: Out = None,
    seed: Seed = None,
    rounds: Rounds = None,
    duration: Duration = None,
    as_json: Json = False,
    no_report: NoReport = False,
    watch: Watch = False,
    pace: Pace = None,
    timeout: Timeout = None,
    guests: Guests = None,
    ca: Authority = None,
) -> None:
    """Run the medium alone, for nodes started by hand.

    It waits until `csmanet node` has brought each of the scenario's nodes.

    Example: csmanet medium convergence --broker hub/medium.json --out lab
    """
    placing = _given(processes=0, timeout=timeout, guests=guests, broker=broker, ca=ca)
    overrides = _given(seed=seed, rounds=rounds, duration=duration)
    _carry_out(
        _prepare(scenario, "mqtt", overrides, pace, placing), out, as_json, not no_report, watch
    )


def _given(**options: object) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _prepare(
    scenario: str,
    engine: str,
    overrides: dict[str, Any],
    pace: float | None,
    placing: dict[str, Any],
) -> "PreparedRun":
    from csmanet.launcher.deployment import Deployment
    from csmanet.running import PreparedRun

    with redirect_stdout(sys.stderr):  # a user's policy may print
        return PreparedRun(scenario, engine, overrides, pace, Deployment(**placing))


def _carry_out(
    job: "PreparedRun", out: Path | None, as_json: bool, report: bool, watch: bool
) -> None:
    from csmanet.cli.output import print_json
    from csmanet.cli.progress import RunProgress
    from csmanet.cli.summary import print_summary
    from csmanet.folders import new_folder
    from csmanet.result import load_plotting_meanwhile
    from csmanet.viewer.launch import beside_run, check_installed

    if watch:
        check_installed()
    folder = new_folder(out, job.title)
    scenario = job.scenario
    print(f"running in {folder}" + ", until stopped" * (not scenario.has_end), file=sys.stderr)
    if report and job.engine == "mqtt":
        load_plotting_meanwhile()
    with beside_run(folder) if watch else nullcontext():
        progress = RunProgress(folder, scenario.rounds, scenario.duration)
        with redirect_stdout(sys.stderr), closing(progress):
            summary = job.carry_out(folder, report, progress.show, progress.working).summary
        if not scenario.policies:  # a user's code may leave files for the collector to close
            atexit.register(
                gc.freeze
            )  # else Python searches all that is loaded for garbage at exit
        if as_json:
            print_json(summary)
        else:
            print_summary(summary, folder, report)
    if summary["status"] == "failed":
        raise CsmanetError(summary["error"])
    if summary["status"] == "interrupted":
        raise typer.Exit(130)
