"""`csmanet examples` and `csmanet schema`."""

from typing import Annotated

import typer

from csmanet.cli.options import bundled_names


def examples(
    name: Annotated[
        str | None, typer.Argument(help="The one to print.", autocompletion=bundled_names)
    ] = None,
) -> None:
    """List the bundled files, or print one to start from.

    Example: csmanet examples join-leave > mine.toml
    """
    from csmanet.cli.output import console, table
    from csmanet.inputs import bundled
    from csmanet.inputs.sources import read

    if name is not None:
        typer.echo(bundled.example_path(name).read_bytes(), nl=False)
        return
    rows = [
        (name, "policy" if path.suffix == ".py" else read(path).kind, bundled.description(path))
        for name, path in bundled.examples().items()
    ]
    rows.sort(key=lambda row: ("scenario", "policy", "sweep", "model").index(str(row[1])))
    console().print(table(["name", "kind", "what it shows"], rows, most=len(rows)))


def schema(
    kind: Annotated[
        str | None,
        typer.Argument(metavar="[scenario|model|sweep]", help="Default: any of the three."),
    ] = None,
) -> None:
    """Print a file format's JSON Schema, for editors.

    Example: csmanet schema scenario > scenario.schema.json
    """
    from csmanet.cli.output import print_json
    from csmanet.inputs.json_schema import json_schema

    print_json(json_schema(kind))
