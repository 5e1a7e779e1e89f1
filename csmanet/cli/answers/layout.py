"""An answer, and how it is laid out in the terminal."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from analysis.scenario.solve import from_when
from csmanet.cli.output import cell, console, table

Figures = dict[str, Any]
Columns = Mapping[str, Sequence[Any] | None]

_MOST_ROWS, _MOST_PHASES = 40, 6


@dataclass(frozen=True)
class Answer:
    """Each of the `columns` has a value for each of the `names`, and is left out if none is known.

    `total` is a last row, by column. `notes` say why a figure is missing.
    """

    sentence: str
    names: Sequence[str]
    columns: Columns
    notes: Sequence[str] = ()
    total: tuple[str, Mapping[str, Any]] | None = None


def print_answer(figures: Figures, answer: Callable[[Figures], Answer], row_heading: str) -> None:
    """A scenario with events gets a sentence for each phase, and one table for them all."""
    phases = figures.get("phases", [figures])
    answers = [answer(phase) for phase in phases[:_MOST_PHASES]]
    headings = list(dict.fromkeys(heading for each in answers for heading in each.columns))
    headings = [h for h in headings if any(_is_known(each.columns.get(h)) for each in answers)]
    rows: list[list[Any]] = []
    shown = console()
    for phase, each in zip(phases, answers, strict=False):
        own = _rows(each, headings)
        if len(phases) == 1:
            shown.print(each.sentence)
            rows += own
        else:
            start = from_when(phase)
            shown.print(f"{start.capitalize()}: {each.sentence}")
            rows += [[start.removeprefix("from ") * (not at), *row] for at, row in enumerate(own)]
    if headings:
        shown.print()
        first = ["from"] * (len(phases) > 1) + [row_heading]
        shown.print(table([*first, *headings], rows, most=_MOST_ROWS))
    shown.print()
    for note in dict.fromkeys(note for each in answers for note in each.notes):
        shown.print(note)
    more = len(phases) - len(answers)
    shown.print(f"--json has every figure{f', and {more:,} more phases' * (more > 0)}.")


def _is_known(column: Sequence[Any] | None) -> bool:
    return any(value is not None for value in column or ())


def _rows(answer: Answer, headings: Sequence[str]) -> list[list[Any]]:
    """Three or more neighbours that would look alike share one row."""
    columns = [answer.columns.get(heading) or [None] * len(answer.names) for heading in headings]
    rows = []
    for _, group in groupby(
        zip(answer.names, *columns, strict=True), lambda row: list(map(cell, row[1:]))
    ):
        like = [list(row) for row in group]
        if len(like) > 2:
            like = [[f"{like[0][0]} … {like[-1][0]} ({len(like):,})", *like[0][1:]]]
        rows += like
    if answer.total:
        name, values = answer.total
        rows.append([name, *(values.get(heading) for heading in headings)])
    return rows


def span(what: str, values: Sequence[float | None], names: Sequence[str]) -> str:
    """A clause that gives the least and the most of the known `values`."""
    known = [(value, name) for value, name in zip(values, names, strict=True) if value is not None]
    (least, first), (most, last) = min(known), max(known)
    if cell(least) == cell(most):
        return f"{what} is {cell(least)}"
    return f'{what} runs from {cell(least)} at "{first}" to {cell(most)} at "{last}"'


def percent(part: float) -> str:
    """With two digits, or as a whole number."""
    return f"{100 * part:,.0f}%" if abs(part) >= 0.1 else f"{round(100 * part, 4):.2g}%"


def as_sentence(clause: str) -> str:
    """With a capital and a full stop. The place of a queue in its file keeps its spelling."""
    first = clause[0] if clause.startswith("queues[") else clause[0].upper()
    return f"{first}{clause[1:].rstrip('.')}."


def missing(figures: Figures, words: Mapping[str, str]) -> Iterable[str]:
    """Why figures are missing, each reason once. `words` says what each key of interest is."""
    by_reason: dict[str, list[str]] = {}
    for key, what in words.items():
        if reason := figures.get("reasons", {}).get(key):
            by_reason.setdefault(as_sentence(reason), []).append(what)
    return (f"{as_sentence(', '.join(keys))[:-1]}: {reason}" for reason, keys in by_reason.items())
