"""From the text of a CSV file's cells to times and sizes.

A column is read as a whole, since one cell can settle what another means: beside "0,25", the cell
"1,500" is one and a half.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from csma_core.traffic.columns import CellError, matches, quoted
from csma_core.traffic.dates import read_dates

_OTHER_MARK = {".": ",", ",": "."}
_NUMBERS = {
    mark: rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
    r"([eE][+-]?\d+)?"
    for mark, other in _OTHER_MARK.items()
}
# Where the digits leave it open. Spreadsheets separate by semicolons when the comma is taken.
_USUAL_MARK = {",": ".", ";": ","}
# Seconds since 1970 that fall between 1985 and 2096.
_UNIX_TIMES = (5e8, 4e9)
# Days since 1900 that fall between 1990 and 2064.
_SPREADSHEET_DAYS = (33_000, 60_000)
_FEWEST_TO_JUDGE_ORDER = 20


def read_times(
    cells: pa.ChunkedArray, days: pa.ChunkedArray | None, separator: str, ticks_per_second: int
) -> tuple[NDArray[np.float64], str | None, list[str]]:
    """Seconds, the file's decimal mark if that is known, and what was assumed."""
    cells = _tidied(cells, "time")
    mark = _USUAL_MARK.get(separator)
    if not matches(cells[:1], "|".join(_NUMBERS.values()))[0]:
        if days is not None and matches(cells[:1], r"\d+:.*")[0]:
            cells = pc.binary_join_element_wise(_tidied(days, "date"), cells, " ")
        return read_dates(cells), mark, []
    marks, unclear = _possible_marks(cells, "time")
    if len(marks) == 1:
        mark = marks[0]
    elif unclear is not None:
        # "1.500" has a decimal point, except beside semicolons. "1,500" has a comma only there.
        mark = "." if "." in quoted(cells, unclear) else ","
        if (mark == ",") != (separator == ";"):
            raise _ambiguous(cells, unclear, "time")
    cells = _plain(cells, mark or ".")
    times = _floats(cells, "time") / ticks_per_second
    _refuse_gaps(times)
    first = times.argmin()
    if _UNIX_TIMES[0] < times[first] < _UNIX_TIMES[1]:
        note = "the times were read as seconds since 1970, and the earliest is time 0"
        return _since(cells, int(first)) / ticks_per_second, mark, [note]
    if times[first] > _UNIX_TIMES[1] and np.ptp(times) < times[first] / 1000:
        raise CellError(
            first,
            f"the earliest time, {quoted(cells, first)}, is centuries away. If it counts from "
            '1970 in a smaller unit, head the column "time (ms)", "time (us)" or "time (ns)"',
        )
    if times[first] < 0:
        note = f"the earliest time is {times[first]:g}, so all were moved to begin at 0"
        return times - times[first], mark, [note]
    if _SPREADSHEET_DAYS[0] < times[first] and times.max() < _SPREADSHEET_DAYS[1]:
        note = (
            f"the times were read as seconds, so the first packet comes at {times[first]:,.0f} s. "
            "If they are a spreadsheet's count of days, format the column as dates"
        )
        return times, mark, [note]
    return times, mark, []


def read_sizes(cells: pa.ChunkedArray, mark: str | None) -> NDArray[np.float64]:
    """Bytes. `mark` is the decimal mark of the rest of the file."""
    cells = _tidied(cells, "size")
    marks, unclear = _possible_marks(cells, "size")
    if unclear is not None and mark is None:
        raise _ambiguous(cells, unclear, "size")
    sizes = _floats(_plain(cells, mark if mark in marks else marks[0]), "size")
    if unclear is not None and (parts := sizes % 1 > 0).any():
        raise _ambiguous(cells, int(parts.argmax()), "size")
    if (sizes <= 0).any():
        row = (sizes <= 0).argmax()
        raise CellError(row, f"the size must be above 0, not {quoted(cells, row)}")
    return sizes


def _tidied(cells: pa.ChunkedArray, what: str) -> pa.ChunkedArray:
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    cells = pc.utf8_trim(cells, " \t'")
    if (row := pc.index(cells, "").as_py()) >= 0:
        raise CellError(row, f"the {what} is missing")
    return cells


def _possible_marks(cells: pa.ChunkedArray, what: str) -> tuple[list[str], int | None]:
    """The decimal marks that fit every cell and, if both do, a row for which it matters."""
    fits = {mark: matches(cells, pattern) for mark, pattern in _NUMBERS.items()}
    if not (either := fits["."] | fits[","]).all():
        row = either.argmin()
        raise CellError(row, f"the {what} must be a number, not {quoted(cells, row)}")
    if not (marks := [mark for mark in fits if fits[mark].all()]):
        earlier, later = sorted(fit.argmin() for fit in fits.values())
        raise CellError(
            later,
            f"the {what} {quoted(cells, later)} has another decimal mark than "
            f"{quoted(cells, earlier)} above it. Use one throughout",
        )
    if len(marks) == 2 and (marked := matches(cells, ".*[.,].*")).any():
        return marks, int(marked.argmax())
    return marks, None


def _ambiguous(cells: pa.ChunkedArray, row: int, what: str) -> CellError:
    return CellError(
        row,
        f"the {what} {quoted(cells, row)} is ambiguous: the mark may set off decimals or "
        "thousands. Save the column without thousands separators, or with four decimals",
    )


def _plain(cells: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    cells = pc.replace_substring_regex(cells, f"^[+]|[{_OTHER_MARK[mark]} '’]", "")
    return cells if mark == "." else pc.replace_substring(cells, ",", ".")


def _floats(cells: pa.ChunkedArray, what: str) -> NDArray[np.float64]:
    numbers = np.asarray(cells.cast(pa.float64()))
    if (huge := np.abs(numbers) > 1e50).any():
        raise CellError(huge.argmax(), f"the {what} {quoted(cells, huge.argmax())} is too large")
    return numbers


def _since(cells: pa.ChunkedArray, first: int) -> NDArray[np.float64]:
    """Subtract as decimals: a float of seconds since 1970 cannot hold the last digits."""
    exact = pc.cast(cells, pa.decimal128(36, 12), safe=False)
    since = np.asarray(pc.subtract(exact, exact[first]).cast(pa.string()).cast(pa.float64()))
    return np.asarray(since - since.min())


def _refuse_gaps(times: NDArray[np.float64]) -> None:
    """Times since the previous packet have no order at all, and sorting would hide the mistake."""
    back = times[1:] < times[:-1]
    if len(times) < _FEWEST_TO_JUDGE_ORDER or not 0.25 < back.mean() < 0.75:
        return
    places_moved = np.abs(np.argsort(times, kind="stable") - np.arange(len(times)))
    if np.median(places_moved) > max(len(times) / 10, 3):
        raise CellError(
            back.argmax() + 1,
            "from here on the times are in no order, as if each were the gap since the packet "
            "before. Export the times since the start or, if they are those, sort the rows by time",
        )
