"""The dotted keys of a grid: where in a scenario each one points."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_args, get_origin

from csma_core.config.scenario import Scenario
from csma_core.config.schema import Schema, choose, fold, suggestion
from csma_core.config.settings import Algorithm, NodeSettings

Place = tuple[str | int, ...]


@dataclass(frozen=True)
class GridKey:
    """`column` is the key in its proper spelling. A node that joins again has several places."""

    column: str
    places: tuple[Place, ...]

    def overlaps(self, other: "GridKey") -> bool:
        return any(a[: len(b)] == b[: len(a)] for a in self.places for b in other.places)

    def assign(self, table: dict[str, Any], value: Any) -> None:
        for *steps, last in self.places:
            inner: Any = table
            for step in steps:
                if isinstance(step, str) and inner.get(step) is None:
                    inner[step] = {}
                inner = inner[step]
            inner[last] = value


def find_key(typed: str, table: dict[str, Any], *, has_policy: bool) -> GridKey:
    """Follow a key through a checked scenario. A user's own policy may take any further key."""
    first, rest = _first_word(typed)
    head = _top_level_key(first)
    if head not in ("nodes", "events") or not rest:
        column, steps = _follow(typed, Scenario, table, has_policy)
        return GridKey(column, (steps,))
    entry, places, rest = _entries(head, rest, table)
    inner: Any = table
    for step in places[0]:
        inner = inner[step]
    schema = next(_schemas(Scenario.model_fields[head].annotation))
    column, steps = _follow(rest, schema, inner, has_policy) if rest else ("", ())
    return GridKey(f"{head}{entry}.{column}".rstrip("."), tuple(at + steps for at in places))


def _first_word(key: str) -> tuple[str, str]:
    """The part up to the first dot or index, and what follows it."""
    key = key.strip().removeprefix(".")
    match = re.match(r"\[\s*\d+\s*\]|[^.\[]*", key)
    assert match is not None
    return match[0].strip(), key[match.end() :].strip()


def _top_level_key(word: str) -> str:
    if fold(word) == "seed":
        raise ValueError('give the seeds under "seeds", outside the grid')
    if fold(word) not in map(fold, Scenario.model_fields):
        for schema, prefix in ((Algorithm, "algorithm"), (NodeSettings, "nodes.NAME")):
            for key in schema.model_fields:
                if fold(key) == fold(word):
                    raise ValueError(f'unknown key "{word}". Did you mean "{prefix}.{key}"?')
    return choose(word, Scenario.model_fields, "key")


def _entries(head: str, key: str, table: dict[str, Any]) -> tuple[str, list[Place], str]:
    """The entry of nodes or events that `key` begins with: its spelling, places, and the rest."""
    named = _named_places(table) if head == "nodes" else {}
    key = unicodedata.normalize("NFC", key)
    # A name may hold dots, so the longest that fits is meant. Its exact spelling comes first.
    for spell in (str, str.casefold):
        fitting = [name for name in named if spell(f"{key}.").startswith(spell(f".{name}."))]
        if fitting:
            name = max(fitting, key=len)
            if sum(len(other) == len(name) for other in fitting) > 1:
                raise ValueError("fits several nodes: write the name in its own letter case")
            dots = name.count(".") + 1
            return f".{name}", named[name], ".".join(key.split(".")[dots + 1 :])
    word, rest = _first_word(key)
    if (index := _index(word)) is None:
        if head == "events":
            raise ValueError(f'an event goes by its index, as in "events.0.round", not by "{word}"')
        raise ValueError(f'there is no node "{word}". {suggestion(word, named)}')
    if index >= (count := len(table.get(head, ()))):
        raise ValueError(f"there is no {head}[{index}]: the scenario has {count}, counted from 0")
    return f"[{index}]" if word.startswith("[") else f".{index}", [(head, index)], rest


def _named_places(table: dict[str, Any]) -> dict[str, list[Place]]:
    named: dict[str, list[Place]] = {}
    for index, node in enumerate(table["nodes"]):
        named.setdefault(node["name"], []).append(("nodes", index))
    for index, event in enumerate(table.get("events", ())):
        if event.get("join"):
            named.setdefault(event["join"]["name"], []).append(("events", index, "join"))
    return named


def _index(word: str) -> int | None:
    digits = word.strip("[ ]")
    return int(digits) if digits.isdecimal() else None


def _follow(key: str, schema: type[Schema], table: Any, has_policy: bool) -> tuple[str, Place]:
    steps: list[str] = []
    schemas = [schema]
    while key:
        word, key = _first_word(key)
        if not schemas:
            raise ValueError(f'"{steps[-1]}" has no keys of its own: vary it as a whole')
        known = [name for option in schemas for name in option.model_fields]
        if has_policy and schemas == [Algorithm] and word and not word.startswith("["):
            known += [*table, word] if fold(word) not in map(fold, [*known, *table]) else [*table]
        steps.append(step := choose(word, known, "key"))
        table = inner if isinstance(inner := table.get(step), dict) else {}
        fields = [option.model_fields[step] for option in schemas if step in option.model_fields]
        schemas = [found for field in fields for found in _schemas(field.annotation)]
    return ".".join(steps), tuple(steps)


def _schemas(annotation: Any) -> Iterator[type[Schema]]:
    """The tables that a value of this type may be."""
    if get_origin(annotation):
        for argument in get_args(annotation):
            yield from _schemas(argument)
    elif isinstance(annotation, type) and issubclass(annotation, Schema):
        yield annotation
