"""What `csmanet reproduce` returns for one paper: its tables and figures, recomputed."""

from dataclasses import dataclass, field

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """One table of a study. Its `name` is that of its CSV file."""

    name: str
    title: str
    columns: list[str]
    rows: list[list[str | float | None]]
    note: str = ""


@dataclass(frozen=True)
class Study:
    """`finding` is the result in a sentence, and the first table shows it.

    The keys of `figures` become file names.
    """

    citation: str
    finding: str
    tables: list[Table] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
