"""A table of packets as text, however Wireshark, pandas or a spreadsheet saved it."""

import codecs
import csv
import io
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import BinaryIO, TextIO

import numpy as np
import pyarrow as pa

from csma_core.traffic.cells import read_sizes, read_times
from csma_core.traffic.columns import CellError
from csma_core.traffic.packets import Packets, check_count, standard_address

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The headings of each column, the preferred first. Those with dots are tshark's.
_HEADINGS = {
    "time": (
        *("time", "timestamp", "arrival time", "arrival", "datetime", "date time"),
        *("frame.time relative", "frame.time epoch", "frame.time", "ws.col.time"),
    ),
    "date": ("date",),
    "size": ("size", "length", "packet size", "frame.len", "ws.col.length"),
    "source": ("source", "src", "ws.col.source", "ip.src", "ipv6.src", "eth.src", "wlan.ta"),
}
_UNITS = {
    "time": {
        **dict.fromkeys(("", "s", "sec", "secs", "seconds", "utc"), 1),
        "ms": 10**3,
        "us": 10**6,
        "μs": 10**6,
        "ns": 10**9,
    },
    "size": dict.fromkeys(("", "b", "bytes"), 1),
}
_HEADER_LINES = 100
_LONGEST_LINE = 2**20
_CHUNK_ROWS = 2**16


@dataclass(frozen=True)
class _Header:
    """Where the header is, and for each kind of column the places of those that are there."""

    line: int
    separator: str
    cells: list[str]
    columns: dict[str, list[int]]
    ticks_per_second: int


def read_csv(file: BinaryIO, with_senders: bool) -> Packets:
    """Every row's time, its size if there is such a column and, if asked, its source."""
    start = file.read(4096)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in start[:2]:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    not_text = ValueError("is not a pcap, pcapng or CSV file, or its beginning is damaged")
    if "\0" in start.decode(encoding, errors="ignore"):
        raise not_text
    try:
        return _read_as(file, encoding, "strict", with_senders)
    except UnicodeError:
        if encoding != "utf-8-sig":
            raise not_text from None
        # Digits are alike in every code page. A name read wrongly matches no source, which is said.
        return _read_as(file, "cp1252", "replace", with_senders)


def _read_as(file: BinaryIO, encoding: str, errors: str, with_senders: bool) -> Packets:
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, errors)
    try:
        header = _find_header(list(islice(_lines(text), _HEADER_LINES)))
        text.seek(0)
        return _read_rows(text, header, with_senders)
    finally:
        text.detach()


def _lines(text: TextIO) -> Iterator[str]:
    while line := text.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise ValueError(f"has a line longer than the limit of {_LONGEST_LINE:,} characters")
        yield line


def _find_header(lines: list[str]) -> _Header:
    """The line that names the most of our columns. What stands above it is a title."""
    for separators in (";,\t|", " "):
        found = [
            header
            for number, line in enumerate(lines, 1)
            for separator in separators
            if (header := _as_header(number, line, separator))
        ]
        if found:
            return _checked(max(found, key=lambda one: (len(one.columns), len(one.cells))))
    first = next((line.strip() for line in lines if line.strip()), "")
    raise ValueError(
        f'no column is headed "time" in the first {_HEADER_LINES} lines. The file needs a header '
        f'such as "time,size,source", and begins: {first:.80}'
    )


def _as_header(number: int, line: str, separator: str) -> _Header | None:
    try:
        cells = next(csv.reader([line.lstrip("# ")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return None
    words = [re.sub(r"[\s_()\[\]/'\ufeff-]+", " ", cell.casefold()).strip() for cell in cells]
    columns: dict[str, list[int]] = {}
    ticks_per_second = 1
    for kind, headings in _HEADINGS.items():
        for heading in headings:
            units = _UNITS.get(kind, {"": 1})
            spellings = {f"{heading} {unit}".strip(): scale for unit, scale in units.items()}
            places = [place for place, word in enumerate(words) if word in spellings]
            if places and (kind == "source" or kind not in columns):
                columns.setdefault(kind, []).extend(places)
                if kind == "time":
                    ticks_per_second = spellings[words[places[0]]]
    if "time" not in columns and "date" in columns and len(columns) > 1:
        columns["time"] = columns.pop("date")
    if "time" not in columns:
        return None
    return _Header(number, separator, cells, columns, ticks_per_second)


def _checked(header: _Header) -> _Header:
    for kind, places in header.columns.items():
        if len(places) > 1 and kind != "source":
            raise ValueError(
                f"line {header.line}: columns {places[0] + 1} and {places[1] + 1} both give the "
                f"{kind}. Rename one"
            )
    return header


def _rows(text: TextIO, header: _Header) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds a packet, with its line, padded to the header's width."""
    lines = islice(_lines(text), header.line, None)
    reader = csv.reader(lines, delimiter=header.separator, skipinitialspace=True)
    width, end = len(header.cells), header.line
    named = max(place for place, cell in enumerate(header.cells, 1) if cell.strip())
    try:
        for row in reader:
            line, end = end + 1, header.line + reader.line_num
            whole = "".join(row)
            if "\n" in whole and _swallows_rows(row, header):
                raise ValueError(f"line {line}: a quotation mark is not closed")
            if not whole.strip(" \t\xa0\x1a") or row[0].startswith("# ") or row == header.cells:
                continue
            if len(row) > named and "".join(row[named:]).strip():
                raise ValueError(
                    f"line {line}: has {len(row)} cells, and the header {named}. "
                    f'A cell that holds "{header.separator}" needs quotation marks'
                )
            yield line, row if len(row) >= width else row + [""] * (width - len(row))
    except csv.Error:
        raise ValueError(f"line {end + 1}: a quotation mark is not closed") from None


def _swallows_rows(row: list[str], header: _Header) -> bool:
    """Whether a cell of several lines holds what looks like the next row."""
    later = (line for cell in row for line in cell.split("\n")[1:])
    return any(line.count(header.separator) >= len(header.cells) - 1 for line in later)


def _read_rows(text: TextIO, header: _Header, with_senders: bool) -> Packets:
    if with_senders and "source" not in header.columns:
        raise ValueError(
            f'line {header.line}: no column is headed "source". Add one, or leave "source" out '
            "of the scenario to take every row"
        )
    chunks: dict[str, list[pa.Array]] = {kind: [] for kind in header.columns if kind != "source"}
    lines, sender_of = array("I"), array("I")
    senders: dict[tuple[str, ...], int] = {}
    rows = _rows(text, header)
    while True:
        # Only the cells that are needed outlive their row, and those in Arrow's compact form.
        cells: dict[str, list[str]] = {kind: [] for kind in chunks}
        wanted = [(cells[kind].append, header.columns[kind][0]) for kind in chunks]
        for line, row in islice(rows, _CHUNK_ROWS):
            lines.append(line)
            for keep, place in wanted:
                keep(row[place])
            if with_senders:
                sender = tuple(map(row.__getitem__, header.columns["source"]))
                sender_of.append(senders.setdefault(sender, len(senders)))
        if not cells["time"]:
            break
        check_count(len(lines))
        for kind, column in cells.items():
            chunks[kind].append(pa.array(column, pa.string()))
    if not lines:
        raise ValueError(f"holds no packets below its header, which is on line {header.line}")
    columns = {kind: pa.chunked_array(chunks.pop(kind)) for kind in list(chunks)}
    separator = header.separator if len(header.cells) > 1 else ""
    try:
        times, mark, notes = read_times(
            columns.pop("time"), columns.pop("date", None), separator, header.ticks_per_second
        )
        sizes = read_sizes(columns.pop("size"), mark) if "size" in columns else None
    except CellError as error:
        raise ValueError(f"line {lines[error.row]}: {error}") from None
    names = [tuple(filter(None, map(standard_address, sender))) for sender in senders]
    return Packets(times, sizes, np.asarray(sender_of), names, np.asarray(lines), notes)
