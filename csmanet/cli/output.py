"""Tables and JSON for the terminal. A name is always shown as text, never as markup."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

MOST_ROWS = 20


def console(*, stderr: bool = False) -> Console:
    """When piped, wide enough that nothing is cut or wrapped."""
    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    width = None if is_terminal else 10_000
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def print_json(value: dict[str, Any]) -> None:
    """Strict JSON, which has no NaN."""
    print(json.dumps(value, indent=2, allow_nan=False))


def cell(value: object, digits: int = 4) -> str:
    """A value as a table shows it. A dash stands for one that is not known."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) or (isinstance(value, float) and 10**digits <= abs(value) < 1e12):
        return f"{value:,.0f}"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def with_interval(value: float | None, half_width: float | None) -> str:
    """An estimate, with ± its half-width if it has one."""
    return cell(value) + (
        "" if value is None or half_width is None else f" ± {cell(half_width, 2)}"
    )


def table(
    columns: Sequence[str], rows: Iterable[Sequence[object]], most: int = MOST_ROWS, digits: int = 4
) -> Table:
    """The first `most` rows, and a count of the rest. Numbers are set flush right."""
    rows = list(rows)
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, column in enumerate(columns):
        is_text = index == 0 or any(isinstance(row[index], str) for row in rows[:most])
        shown.add_column(Text(column), justify="left" if is_text else "right", overflow="fold")
    for row in rows[:most]:
        shown.add_row(*(Text(cell(value, digits)) for value in row))
    if len(rows) > most:
        shown.add_row(Text(f"… and {len(rows) - most:,} more"))
    return shown
