"""From dates and times of day, in any usual spelling, to seconds since the earliest.

A cell is cut into its minutes and seconds, and the rest: the day, the hour and the time zone. Few
different rests occur in a file, so dateutil reads each of them only once.
"""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser
from numpy.typing import NDArray

from csma_core.traffic.columns import CellError, matches, quoted

_CLOCK = (
    r"^(?P<hour>.*?\d):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d|60)(?:[.,](?P<part>\d+))?)?"
    r"(?P<zone>|[^\d.,:].*)$"
)
_COMPACT = r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6"
_DIGITS_ONLY = re.compile(r"(?<![\d:])(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?![\d:])")
_DAY_OF_YEAR = re.compile(r"^(\d{4})/(\d{3})\b")
_ELAPSED = re.compile(r"(\d+) days?,? (\d+):00:00")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NANOSECONDS, _DAY = 10**9, 86_400


def read_dates(cells: pa.ChunkedArray) -> NDArray[np.float64]:
    """Seconds since the earliest date. Durations, as in "0 days 00:00:01.5", stay as they are."""
    hours: dict[str, int] = {}
    pieces = [_cut(chunk, hours) for chunk in cells.chunks]
    hour_of, within = (np.concatenate(column) for column in zip(*pieces, strict=True))
    del pieces
    elapsed = [found for hour in hours if (found := _ELAPSED.fullmatch(hour))]
    if len(elapsed) == len(hours):
        starts = np.array([float(found[1]) * _DAY + float(found[2]) * 3600 for found in elapsed])
        return np.asarray(starts[hour_of] + within / _NANOSECONDS)
    readings, failures = [], []
    for order in ("dmy", "mdy", "ymd"):
        try:
            readings.append(_starts(list(hours), order))
        except CellError as error:
            failures.append(error)
    if not readings:
        furthest = max(failures, key=lambda error: error.row)
        row = (hour_of == furthest.row).argmax()
        raise CellError(row, f"the time {quoted(cells, row)} {furthest}")
    starts = readings[0]
    for other in readings[1:]:
        if (other != starts).any():
            row = (other != starts)[hour_of].argmax()
            raise CellError(
                row,
                f"the date {quoted(cells, row)} is ambiguous: the day or the month may come "
                "first. Save the dates with the year first, as in 2024-02-01",
            )
    stamps = starts[hour_of] * _NANOSECONDS + within
    if matches(cells[:1], r"\d+:\d\d(:[\d.,]+)? ?\D*")[0]:
        _refuse_midnight(stamps, cells)
    return np.asarray((stamps - stamps.min()) / _NANOSECONDS)


def _cut(cells: pa.Array, hours: dict[str, int]) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """For each cell, the number of its hour in `hours`, and the nanoseconds since that began."""
    cells = pc.replace_substring_regex(cells, *_COMPACT)
    hour, minutes, seconds, part, zone = pc.extract_regex(cells, _CLOCK).flatten()
    rest = pc.coalesce(pc.binary_join_element_wise(hour, zone, ":00:00"), cells).dictionary_encode()
    numbers = [hours.setdefault(text, len(hours)) for text in rest.dictionary.to_pylist()]

    def digits(text: pa.Array, width: int) -> NDArray[np.int64]:
        padded = pc.utf8_rpad(pc.utf8_slice_codeunits(text.fill_null(""), 0, width), width, "0")
        return np.asarray(padded.cast(pa.int64()))

    within = (digits(minutes, 2) * 60 + digits(seconds, 2)) * _NANOSECONDS + digits(part, 9)
    return np.array(numbers, np.int32)[np.asarray(rest.indices)], within


def _starts(hours: list[str], order: str) -> NDArray[np.int64]:
    """Seconds from the first hour to each. `order` is that of day, month and year in digits."""
    starts: list[int] = []
    for number, text in enumerate(hours):
        try:
            start, form = _hour(text, order)
        except (ValueError, OverflowError):
            raise CellError(
                number, "is not seconds, nor a date such as 2024-02-01 13:45:00.25"
            ) from None
        if not number:
            first_start, first_form = start, form
        if form != first_form or abs(start - first_start) > 200 * 365 * _DAY:
            raise CellError(
                number,
                "does not fit the first time in the file. Give all a date or none, and all the "
                "same time zone or an offset such as +01:00",
            )
        starts.append(start - first_start)
    return np.array(starts, np.int64)


def _hour(text: str, order: str) -> tuple[int, object]:
    """Seconds since 1970, and what must be alike in dates that are to be compared."""
    text = _DAY_OF_YEAR.sub(lambda found: f"{datetime.strptime(found[0], '%Y/%j'):%Y-%m-%d}", text)
    text = _DIGITS_ONLY.sub(lambda found: _year_first(found, order), text)
    text = re.sub(r"(?:GMT|UTC)(?=[+-]\d)", "", text)  # dateutil would turn such an offset round.
    # Windows spells its zones out, as in "W. Europe Standard Time".
    spelt_out = re.search(r":00:00 (\D+ (?:Time|\S*[Zz]eit))$", text)
    zones = [spelt_out[1] if spelt_out else "none"]

    def zone(name: str | None, offset: int | None) -> int:
        if name or offset is not None:
            zones.append("known" if offset is not None else str(name))
        return offset or 0

    text = text[: spelt_out.start(1)] if spelt_out else text
    one, other = (
        parser.parse(text, default=default, tzinfos=zone)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
    )
    given = (one.year == other.year, one.month == other.month, one.day == other.day)
    if given not in ((True, True, True), (False, True, True), (False, False, False)):
        raise ValueError(text)
    if not all(given) and ":00:00" not in text:
        raise ValueError(text)
    since = one.replace(tzinfo=one.tzinfo or UTC) - _EPOCH
    return since // timedelta(seconds=1), (given, zones[-1])


def _year_first(found: re.Match[str], order: str) -> str:
    parts = dict(zip(order, (found[1], found[3], found[4]), strict=True))
    if found[2] == "." and order != "dmy":
        raise ValueError("with dots, the day comes first")
    year = int(parts["y"]) + 2000 * (len(parts["y"]) <= 2)
    return f"{datetime(year, int(parts['m']), int(parts['d'])):%Y-%m-%d}"


def _refuse_midnight(stamps: NDArray[np.int64], cells: pa.ChunkedArray) -> None:
    if (back := np.abs(np.diff(stamps)) > _DAY // 2 * _NANOSECONDS).any():
        row = back.argmax() + 1
        raise CellError(
            row, f"the time {quoted(cells, row)} may be on another day. Save the dates too"
        )
