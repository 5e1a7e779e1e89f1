"""`csmanet solve`, `optimise`, `simulate` and `reproduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from csmanet.cli.options import File, Json, Seed, whole_number

if TYPE_CHECKING:
    from csmanet.inputs.sources import Document


def solve(
    file: File,
    as_json: Json = False,
    covariances: Annotated[
        bool, typer.Option("--covariances", help="Polling: add those at polling instants.")
    ] = False,
    exhaustiveness: Annotated[
        float | None, typer.Option(metavar="F", help="Polling: add the r that gives this one.")
    ] = None,
    joint: Annotated[
        bool | None, typer.Option(help="Timed visits: the joint distribution. Default: if cheap.")
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="E", help="Timed visits: the error allowed in it.")
    ] = None,
    transform_at: Annotated[
        list[float] | None,
        typer.Option(metavar="S", help="Timed visits: the sojourn transform at S. Repeatable."),
    ] = None,
    percentiles: Annotated[
        list[float] | None,
        typer.Option(metavar="LEVEL", help="Timed visits: a level such as 0.99. Repeatable."),
    ] = None,
    wait_sd: Annotated[
        bool | None, typer.Option(help="The standard deviation of waits. Default: if quick.")
    ] = None,
) -> None:
    """Give exact results for a scenario or a polling model.

    Example: csmanet solve traffic
    """
    from csmanet import theory
    from csmanet.inputs.sources import read

    document = read(file)
    solution = theory.solve(
        document,
        covariances=covariances or None,
        exhaustiveness=exhaustiveness,
        joint=joint,
        tolerance=tolerance,
        transform_at=transform_at or None,
        percentiles=percentiles or None,
        wait_sd=wait_sd,
    )
    _show(solution, document, as_json, "solve")


def optimise(
    file: File,
    as_json: Json = False,
    over: Annotated[
        str, typer.Option(metavar="both|routing|exhaustiveness", help="What may change.")
    ] = "both",
) -> None:
    """Find the best routing, exhaustiveness or timed visits.

    Example: csmanet optimise traffic
    """
    from csmanet import theory
    from csmanet.inputs.sources import read

    choice: Any = over
    document = read(file)
    _show(theory.optimise(document, over=choice), document, as_json, "optimise")


def simulate(
    model: File,
    packets: Annotated[
        int, typer.Option(parser=whole_number, metavar="N", help="How many packets to serve.")
    ] = 1_000_000,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Simulate a polling model, beside its exact values.

    Example: csmanet simulate token-ring --packets 1e7
    """
    from rich.progress import Progress

    from csmanet import theory
    from csmanet.cli.output import console
    from csmanet.inputs.sources import read

    document, errors = read(model), console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("packets", total=packets)
        estimates = theory.simulate(
            document, packets=packets, seed=seed, progress=lambda n: bar.update(task, completed=n)
        )
    _show(estimates, document, as_json, "simulate")


def _show(figures: dict[str, Any], document: "Document", as_json: bool, command: str) -> None:
    if as_json:
        from csmanet.cli.output import print_json

        print_json(figures)
    else:
        from csmanet.cli.answers.choice import print_figures

        print_figures(command, figures, document)


def reproduce(
    study: Annotated[str | None, typer.Argument(help="Left out: list the studies.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder under runs/.")
    ] = None,
) -> None:
    """Recompute a paper's tables and figures, beside its own.

    Example: csmanet reproduce dorsman
    """
    from csma_core.errors import warn
    from csmanet.cli.output import console, table
    from csmanet.folders import new_folder
    from csmanet.studies import catalogue

    shown = console()
    if study is None:
        if out is not None:
            warn("--out has no effect without a study")
        rows = [(name, entry.about) for name, entry in catalogue.STUDIES.items()]
        shown.print(table(["study", "what it shows"], rows))
        return
    name = catalogue.study_name(study)
    folder = new_folder(out, name)
    result = catalogue.reproduce(name, folder)
    main, *others = result.tables
    shown.print(f"{result.finding}\n\n{result.citation}. {main.title}:\n")
    shown.print(table(main.columns, main.rows, most=40, digits=6))
    shown.print(f"\n{main.note}".rstrip())
    shown.print(f"The {len(others) + 1} tables" if others else "The table", end=" ")
    print(f"and the figures are in {folder}")
