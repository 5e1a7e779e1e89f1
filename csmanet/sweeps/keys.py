"""The dotted keys of a grid: where in a scenario each one points."""

import copy
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, get_args, get_origin

from csma_core import limits
from csma_core.config.algorithm import FURTHER_KEYS, Algorithm
from csma_core.config.medium import MediumSettings
from csma_core.config.scenario import Scenario
from csma_core.config.schema import Schema, choose, fold, suggestion
from csma_core.config.settings import NodeSettings

Place = tuple[str | int, ...]
# A key of the grid replaces these other ways in which the scenario may say the same thing.
_REPLACES = {
    "arrivals": ("arrival_rate",),
    "arrival_rate": ("arrivals",),
    "packet_size": ("service", "airtime"),
    "service": ("packet_size",),
    "airtime": ("packet_size",),
    "time": ("round",),
    "round": ("time",),
    "links": ("layout", "columns", "range"),
    "layout": ("links", "range"),
    "range": ("links", "layout", "columns"),
    "spoils": ("interference_range",),
    "interference_range": ("spoils",),
}
_FURTHER_KEYS = [key for schema in FURTHER_KEYS.values() for key in schema.model_fields]


class Scope(IntEnum):
    """How narrowly a key picks its nodes. Where two keys meet, the narrower wins."""

    NO_NODE = 0
    EVERY_NODE = 1
    GROUP = 2
    NODE = 3
    MEMBER = 4


@dataclass(frozen=True)
class GridKey:
    """`column` is the key in its proper spelling, and `places` are where it points.

    For one member of a `count` group, the places hold that member's index after the entry's own.
    """

    column: str
    places: tuple[Place, ...]
    scope: Scope = Scope.NO_NODE

    def clashes_with(self, other: "GridKey") -> bool:
        """Whether both set the same thing, and neither wins."""
        if self.scope != other.scope and Scope.NO_NODE not in (self.scope, other.scope):
            return False
        return self._lies_within(other) or other._lies_within(self)

    def _lies_within(self, other: "GridKey") -> bool:
        outer = set(other.places)
        return any(place[: end + 1] in outer for place in self.places for end in range(len(place)))


def with_values(base: dict[str, Any], values: Iterable[tuple[GridKey, Any]]) -> dict[str, Any]:
    """A copy of a scenario's table, with these keys set."""
    table = copy.deepcopy(base)
    written: dict[Place, Scope] = {}
    for key, value in sorted(values, key=lambda pair: pair[0].scope):
        for *steps, last in key.places:
            inner = _reach(table, steps, key.column)
            for rival in _REPLACES.get(str(last), ()) if "algorithm" not in steps else ():
                if written.get((*steps, rival)) != key.scope:
                    inner.pop(rival, None)
            inner[last] = copy.deepcopy(value)
            written[*steps, last] = key.scope
    return _members_spelt_out(table)


def _reach(table: dict[str, Any], steps: list[str | int], column: str) -> Any:
    """The table at the end of these steps. A group whose member is asked for becomes a list."""
    inner: Any = table
    for step, following in zip(steps, [*steps[1:], ""], strict=False):
        if isinstance(step, str) and inner.get(step) is None:
            inner[step] = {}
        if isinstance(following, int) and isinstance(inner[step], dict):
            inner[step] = _members(inner[step])
        inner = inner[step]
        if isinstance(following, int) and isinstance(inner, list) and following >= len(inner):
            raise ValueError(f'"{column}" names a node that is not there')
        if not isinstance(inner, list if isinstance(following, int) else dict | list):
            raise ValueError(f'"{column}" cannot be set, since "{step}" is {inner!r:.60}')
    return inner


def _members(entry: dict[str, Any]) -> list[dict[str, Any]]:
    count = entry.get("count", 1)
    single = entry | {"count": 1}
    numbers = range(1, count + 1) if isinstance(count, int) and 1 < count <= limits.NODES else ()
    return [copy.deepcopy(single) | {"name": f"{entry['name']}-{number}"} for number in numbers]


def _members_spelt_out(table: dict[str, Any]) -> dict[str, Any]:
    def each(entry: Any) -> list[Any]:
        return entry if isinstance(entry, list) else [entry]

    if isinstance(table["nodes"], list):
        table["nodes"] = [node for entry in table["nodes"] for node in each(entry)]
    if isinstance(table.get("events"), list):
        table["events"] = [
            single
            for event in table["events"]
            for single in (
                [event | {"join": node} for node in each(event["join"])]
                if isinstance(event, dict) and "join" in event
                else [event]
            )
        ]
    return table


def find_keys(typed: str, table: dict[str, Any], *, has_policy: bool) -> list[GridKey]:
    """One key, or several that commas join. A comma within a node's name joins nothing."""
    parts, keys = typed.split(","), []
    most_parts = 1 + max(name.count(",") for name in _named_places(table))
    while parts:
        for taken in range(min(most_parts, len(parts)), 0, -1):
            try:
                keys.append(_find_key(",".join(parts[:taken]), table, has_policy))
            except ValueError:
                if taken == 1:
                    raise
            else:
                break
        parts = parts[taken:]
    return keys


def _find_key(typed: str, table: dict[str, Any], has_policy: bool) -> GridKey:
    """Follow a key through a checked scenario. A user's own policy may take any further key."""
    first, rest = _first_word(typed)
    head = _top_level_key(first)
    if head not in ("nodes", "events") or not rest:
        column, steps = _follow(typed, Scenario, table, has_policy)
        return GridKey(column, (steps,))
    entry, places, scope, rest = _entries(head, rest, table)
    inner: Any = table
    for step in places[0][: -1 if scope == Scope.MEMBER else None]:
        inner = inner[step]
    schema = next(_schemas(Scenario.model_fields[head].annotation))
    column, steps = _follow(rest, schema, inner, has_policy) if rest else ("", ())
    if not steps and scope in (Scope.EVERY_NODE, Scope.MEMBER):
        raise ValueError(f'needs one of the node\'s keys too, as in "nodes{entry}.gamma"')
    if head == "events" and steps[:1] == ("join",) and inner.get("join"):
        scope = _scope_of(inner["join"])
    return GridKey(f"{head}{entry}.{column}".rstrip("."), tuple(at + steps for at in places), scope)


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
        for prefix, keys in (
            ("algorithm", Algorithm.model_fields),
            ("nodes.NAME", NodeSettings.model_fields),
            ("medium", MediumSettings.model_fields),
            ("algorithm", _FURTHER_KEYS),
        ):
            for key in keys:
                if fold(key) == fold(word):
                    raise ValueError(f'unknown key "{word}". Did you mean "{prefix}.{key}"?')
    return choose(word, Scenario.model_fields, "key")


def _entries(head: str, key: str, table: dict[str, Any]) -> tuple[str, list[Place], Scope, str]:
    """The nodes or event that `key` begins with: their spelling, places and scope, and the rest."""
    named = _named_places(table) if head == "nodes" else {}
    key = unicodedata.normalize("NFC", re.sub(r"^\[\s*\*\s*\]", ".*", key))
    # A name may hold dots, so the longest that fits is meant. Its exact spelling comes first.
    for spell in (str, str.casefold):
        fitting = [name for name in named if spell(f"{key}.").startswith(spell(f".{name}."))]
        if fitting:
            name = max(fitting, key=len)
            if sum(len(other) == len(name) for other in fitting) > 1:
                raise ValueError("fits several nodes: write the name in its own letter case")
            scope, places = named[name]
            return f".{name}", places, scope, ".".join(key.split(".")[name.count(".") + 2 :])
    word, rest = _first_word(key)
    if (index := _index(word)) is None:
        if head == "events":
            raise ValueError(f'an event goes by its index, as in "events.0.round", not by "{word}"')
        raise ValueError(f'there is no node "{word}". {suggestion(word, named)}')
    if index >= (count := len(table.get(head, ()))):
        raise ValueError(f"there is no {head}[{index}]: the scenario has {count}, counted from 0")
    scope = Scope.NO_NODE if head == "events" else _scope_of(table["nodes"][index])
    return f"[{index}]" if word.startswith("[") else f".{index}", [(head, index)], scope, rest


def _scope_of(entry: dict[str, Any]) -> Scope:
    return Scope.GROUP if entry.get("count", 1) > 1 else Scope.NODE


def _named_places(table: dict[str, Any]) -> dict[str, tuple[Scope, list[Place]]]:
    """What each name stands for. A node's own name wins over a group's, and both over "*"."""
    entries: dict[Place, Any] = {("nodes", i): node for i, node in enumerate(table["nodes"])}
    for index, event in enumerate(table.get("events", ())):
        if event.get("join"):
            entries["events", index, "join"] = event["join"]
    written = {entry["name"] for entry in entries.values()}
    meanings: dict[str, dict[Scope, list[Place]]] = {}
    for place, entry in entries.items():
        names = {(entry["name"], _scope_of(entry)): place, ("*", Scope.EVERY_NODE): place}
        # A loaded or saved scenario lists a group's members one by one.
        group, _, number = entry["name"].rpartition("-")
        if number.isdecimal() and {f"{group}-1", f"{group}-2"} <= written:
            names[group, Scope.GROUP] = place
        for index in range(entry["count"]) if _scope_of(entry) == Scope.GROUP else ():
            names[f"{entry['name']}-{index + 1}", Scope.MEMBER] = (*place, index)
        for (name, scope), at in names.items():
            meanings.setdefault(name, {}).setdefault(scope, []).append(at)
    return {name: max(scopes.items()) for name, scopes in meanings.items()}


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
        known += _FURTHER_KEYS * (schemas == [Algorithm])
        if has_policy and schemas == [Algorithm] and re.fullmatch(r"[^\[,]+", word):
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
