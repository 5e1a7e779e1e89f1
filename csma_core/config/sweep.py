"""The sweep format: a scenario, a grid of values for its keys, and seeds."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from csma_core import limits
from csma_core.config.schema import Count, Schema, Whole, choose, read_number

_ENGINES = ("fast", "local", "mqtt")


def _read_scenario(scenario: Any) -> Any:
    if isinstance(scenario, Schema):
        return scenario.model_dump(exclude_unset=True)
    if isinstance(scenario, Mapping):
        return dict(scenario)
    if hasattr(scenario, "__fspath__") or (isinstance(scenario, str) and scenario.strip()):
        return str(scenario).strip()
    raise ValueError(f"must be a file, a bundled name or a table, not {scenario!r:.60}")


def _read_seeds(seeds: Any) -> Any:
    """Check here, since a failed union would blame a list for not being a number."""
    listed = _is_list(seeds)
    try:
        if not listed:
            return TypeAdapter(Count).validate_python(seeds)
        return distinct([*map(TypeAdapter(Whole).validate_python, _values(seeds))])
    except ValidationError as error:
        given = error.errors()[0]["input"]
        wanted = "whole numbers from 0" if listed else "a count of at least 1, or a list of seeds"
        raise ValueError(f"must be {wanted}, not {given!r:.60}") from None


def _read_grid(grid: Any) -> Any:
    if not isinstance(grid, Mapping):
        raise ValueError('must be a table of keys and their values, such as "rounds" = [100, 200]')
    flat: dict[str, list[Any]] = {}
    for key, values in _flattened(grid, "", limits.NESTING):
        try:
            if key in flat:
                raise ValueError("is given twice")
            flat[key] = distinct([plain_value(value) for value in _values(values)])
        except ValueError as error:
            raise ValueError(f'"{key}": {error}') from None
    return flat


def _flattened(table: Mapping[Any, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    if not depth:
        raise ValueError(f"is nested deeper than the limit of {limits.NESTING} levels")
    for typed, value in table.items():
        key = ", ".join(map(str, typed)) if isinstance(typed, tuple) else typed
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{prefix}{key}.", depth - 1)
        else:
            yield f"{prefix}{key}", value


def _is_list(value: Any) -> bool:
    """Also true of a range and a NumPy array."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _values(values: Any) -> Sequence[Any]:
    listed: Sequence[Any] = values if _is_list(values) or isinstance(values, Mapping) else [values]
    if not len(listed):
        raise ValueError("has no values")
    if len(listed) > limits.GRID_POINTS:
        raise ValueError(f"has more values than the limit of {limits.GRID_POINTS:,}")
    return listed


def plain_value(value: Any) -> Any:
    """Numbers as numbers, however they were written. The scenario's checks judge the rest."""
    value = value.tolist() if hasattr(value, "tolist") else value
    try:
        number = read_number(value)
    except ValueError as error:
        if "ambiguous" in str(error):
            raise
        return value.strip() if isinstance(value, str) else value
    is_whole = isinstance(number, float) and number.is_integer() and abs(number) < 2**53
    return int(number) if is_whole else number


def spelled(value: Any) -> str:
    """A grid value as text."""
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, sort_keys=True, default=str)


def distinct(values: list[Any]) -> list[Any]:
    """The values, if none is given twice."""
    value, times = Counter(map(spelled, values)).most_common(1)[0]
    if times > 1:
        raise ValueError(f"the value {value:.60} is given twice")
    return values


class Sweep(Schema):
    """A scenario, to be run at every point of a grid with each of several seeds."""

    scenario: Annotated[str | dict[str, Any], BeforeValidator(_read_scenario)] = Field(
        description="A file, a bundled name, or the scenario itself."
    )
    seeds: Annotated[Count | tuple[Whole, ...], BeforeValidator(_read_seeds)] = Field(
        1, description="A count n, for the seeds 1 to n, or a list of seeds."
    )
    engine: Annotated[
        Literal["fast", "local", "mqtt"],
        BeforeValidator(lambda word: choose(word, _ENGINES, "engine")),
    ] = "fast"
    grid: Annotated[dict[str, Any], BeforeValidator(_read_grid)] = Field(
        {},
        description="For each dotted key of the scenario, a list of values. In place of a node's "
        "name, * means every node. Keys joined by commas move together, and take lists of lists.",
        examples=[{"algorithm.M": [10, 35, 100]}, {"nodes.*.arrival_rate": [0.1, 0.2]}],
    )

    @property
    def seed_list(self) -> Sequence[int]:
        return range(1, self.seeds + 1) if isinstance(self.seeds, int) else self.seeds

    @property
    def points(self) -> int:
        return math.prod(map(len, self.grid.values()))

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if self.points * len(self.seed_list) > limits.GRID_POINTS:
            points = f"{self.points:,}" if self.points < 10**15 else "over 10^15"
            raise ValueError(
                f"asks for {points} grid points times {len(self.seed_list):,} seeds; "
                f"the limit is {limits.GRID_POINTS:,} runs. Split it into several sweeps"
            )
        return self
