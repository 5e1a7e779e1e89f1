"""From a TOML or JSON file, however it was saved, to plain data."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from csma_core import limits
from csma_core.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_table(path: Path) -> dict[str, Any]:
    """The file's top-level table."""
    text = _read_text(path)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    too_deep = InputError(f"{path}: is nested deeper than the limit of {limits.NESTING} levels")
    try:
        table = _parse_json(text) if is_json else _parse_toml(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(table, dict):
        raise InputError(f"{path}: must hold a table of keys and values")
    if _depth(table) > limits.NESTING:
        raise too_deep
    table.pop("$schema", None)
    return table


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > limits.FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {limits.FILE_BYTES >> 20} MiB")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or b"\0" in raw:
            raise InputError(f"{path}: is not a text file, or is damaged") from None
        warn(f"{path}: is not Unicode, so it was read as Windows-1252")
        text = raw.decode("cp1252", errors="replace")
    return re.sub(r"\r\n?", "\n", text)


def _parse_toml(text: str) -> Any:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, position = str(error).partition(" (at ")
        line = re.match(r"line (\d+)", position)
        number = int(line[1]) if line else text.rstrip("\n").count("\n") + 1
        if re.search("overwrite|twice|Duplicate", cause):
            cause = "a key is given twice"
        raise ValueError(_syntax_error(text, number, cause)) from None


def _parse_json(text: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            raise ValueError(_repeated_key(text))
        return table

    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise ValueError(_syntax_error(text, error.lineno, error.msg)) from None


def _repeated_key(text: str) -> str:
    """Find the line of a repeated key, which the JSON parser does not give."""
    open_tables: list[set[str]] = []
    for token in re.finditer(r'("(?:[^"\\]|\\.)*")(\s*:)?|[{}]', text):
        if token[0] == "{":
            open_tables.append(set())
        elif token[0] == "}":
            open_tables.pop()
        elif token[2]:
            if (key := json.loads(token[1])) in open_tables[-1]:
                number = text.count("\n", 0, token.start()) + 1
                return f"line {number}: the key {token[1]} is given twice"
            open_tables[-1].add(key)
    return "a key is given twice"


def _syntax_error(text: str, number: int, cause: str) -> str:
    lines = text.split("\n")
    line = lines[number - 1].strip()
    if comma := re.search(r"[=:]\s*(-?\d+,\d+)", line):
        cause = f"{comma[1]} is ambiguous: write a decimal point, and no commas"
    elif fraction := re.search(r"[=:]\s*(\d+\s*/\s*\d+)", line):
        cause = f'a fraction needs quotes: "{fraction[1]}"'
    elif re.search("[“”‘’]", line):
        cause = 'curly quotes are not understood: write "'
    elif "\xa0" in lines[number - 1]:
        cause = "a no-break space is not understood: type a plain space"
    elif line.startswith(("//", "/*")):
        cause = "comments begin with # in TOML, and JSON has none"
    elif line.startswith(("}", "]")) and "".join(lines[: number - 1]).rstrip().endswith(","):
        cause = "the last entry before this bracket must not end in a comma"
    return f"line {number}: {cause[0].lower()}{cause[1:]}" + (f" (in: {line[:80]})" * bool(line))


def _depth(table: dict[str, Any]) -> int:
    depth = 0
    level: list[Any] = [table]
    while level:
        depth += 1
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if isinstance(inner, dict | list)
        ]
    return depth
