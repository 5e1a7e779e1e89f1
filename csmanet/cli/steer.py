"""`csmanet set`, `leave` and `stop`."""

from typing import Annotated, Any

import typer

from csma_core.errors import InputError
from csmanet.cli.options import RunFolder

Name = Annotated[str, typer.Argument(metavar="NAME", help="A node, or a group made by `count`.")]


def change(
    run: RunFolder,
    name: Name,
    gamma: Annotated[str | None, typer.Option(metavar="G", help="Its new γ.")] = None,
    arrival_rate: Annotated[
        str | None, typer.Option(metavar="X", help="Its new rate of Poisson arrivals.")
    ] = None,
    p: Annotated[
        str | None, typer.Option("--p", metavar="P", help='Its new p, under "fixed".')
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="SHARE", help='Its new share, under "target-share".')
    ] = None,
) -> None:
    """Change a node of a running network.

    Example: csmanet set runs/first a --gamma 0.2
    """
    given = {"gamma": gamma, "arrival_rate": arrival_rate, "p": p, "target": target}
    if not (values := {key: value for key, value in given.items() if value is not None}):
        raise InputError("say what to change: --gamma, --arrival-rate, --p or --target")
    _ask(run, {"set": {"name": name, **values}})


def leave(run: RunFolder, name: Name) -> None:
    """Remove a node from a running network.

    Example: csmanet leave runs/first b
    """
    _ask(run, {"leave": name})


def stop(run: RunFolder) -> None:
    """End a run as Ctrl-C does. It keeps its results, and writes its report.

    Example: csmanet stop runs/first
    """
    _ask(run, {"stop": True})


def _ask(run: RunFolder, request: dict[str, Any]) -> None:
    from csma_core.run_folder.control import steer

    print(steer(run, request))
