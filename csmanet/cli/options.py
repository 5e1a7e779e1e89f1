"""Options that several commands take."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer


def whole_number(text: str | int) -> int:
    """Also in the forms 1e6 and 1_000_000."""
    try:
        number = int(text) if str(text).isdigit() else float(text)
        if number == int(number) and number >= 1:
            return int(number)
    except (ValueError, OverflowError):
        pass
    raise typer.BadParameter(f"must be a whole number of at least 1, not {text}")


def positive_time(text: str | float) -> float:
    """Also as a fraction, as in a scenario file."""
    from csma_core.config.schema import LARGEST, read_number

    with suppress(ValueError):
        if 0 < (time := float(read_number(text))) <= LARGEST:
            return time
    raise typer.BadParameter(f"must be a time greater than 0, such as 60 or 2.5e-3, not {text}")


def bundled_names(incomplete: str) -> list[str]:
    """What the shell may complete a file's name to."""
    from csmanet.inputs.bundled import examples

    files = (path.name for path in Path().glob("*.toml"))
    return [name for name in (*examples(), *files) if name.startswith(incomplete)]


File = Annotated[
    str,
    typer.Argument(help="A TOML or JSON file, or a bundled name.", autocompletion=bundled_names),
]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Certificate = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The broker's PEM certificate, for TLS.")
]
Key = Annotated[Path | None, typer.Option(metavar="FILE", help="That certificate's private key.")]
Authority = Annotated[
    Path | None,
    typer.Option(
        "--ca", metavar="FILE", help="The authority that signed the broker's certificate."
    ),
]
Seed = Annotated[
    int | None, typer.Option(min=0, max=2**63 - 1, metavar="N", help="The random seed.")
]
