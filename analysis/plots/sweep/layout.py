"""Where each grid point goes in a plot: its place on the x axis, and its curve."""

import json
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from analysis.plots.sweep.means import Mean
from csma_core.config.schema import read_number

K = TypeVar("K")
V = TypeVar("V")
_FEWEST_LOADS = 3


@dataclass(frozen=True)
class Layout:
    """`keys` are those along the x axis. `x` gives a mean's place there, a number or a text, and
    `setting` what else tells its point apart, in words.
    """

    keys: list[str]
    label: str
    x: Callable[[Mean], float | str]
    setting: Callable[[Mean], tuple[str, ...]]
    is_by_load: bool = False


def grouped(items: Iterable[V], by: Callable[[V], K]) -> dict[K, list[V]]:
    """In the order of first appearance."""
    groups: dict[K, list[V]] = {}
    for item in items:
        groups.setdefault(by(item), []).append(item)
    return groups


def in_words(value: Any) -> str:
    """A grid value for a reader. A table becomes, for instance, k-limited (k = 2)."""
    value = _parsed(value)
    if isinstance(value, dict):
        rest = ", ".join(f"{key} = {in_words(v)}" for key, v in value.items() if key != "kind")
        kind = in_words(value.get("kind", ""))
        return f"{kind} ({rest})" if kind and rest else kind or f"({rest})"
    if isinstance(value, list):
        return f"[{', '.join(map(in_words, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def short_key(key: str) -> str:
    """A grid key without the parts that go without saying."""
    return key.removeprefix("algorithm.").removeprefix("medium.").removeprefix("nodes.*.")


def lay_out(axes: list[list[str]], loads: list[Mean], *, by_load: bool = False) -> Layout:
    """The numeric key with the most values runs along the x axis.

    The offered load takes its place if asked, or where the values are tables that set the load.
    `loads` has that load for every point and phase.
    """
    counts = {key: len({mean.point[key] for mean in loads}) for axis in axes for key in axis}
    varied = [keys for axis in axes if (keys := [key for key in axis if counts[key] > 1])]

    def rank(keys: list[str]) -> tuple[bool, int]:
        steps = len({_values(mean, keys) for mean in loads})
        return steps > 2 and _number_key(keys, loads) is not None, steps

    varied.sort(key=rank)
    if setting_load := [keys for keys in varied if _most_loads(keys, varied, loads) > 1]:
        along = max(setting_load, key=lambda keys: _most_loads(keys, varied, loads))
        is_tables = not any(rank(keys)[0] for keys in varied)
        if by_load or (is_tables and _most_loads(along, varied, loads) >= _FEWEST_LOADS):
            return _by_load(along, _others(varied, along), loads)
    along = varied[-1] if varied else []
    others, first = _others(varied, along), _number_key(along, loads)

    def setting(mean: Mean) -> tuple[str, ...]:
        return _equations({key: mean.point[key] for key in others})

    if first is None:
        label = ", ".join(map(short_key, along))
        return Layout(along, label, lambda m: ", ".join(map(in_words, _values(m, along))), setting)
    rest = ", ".join(short_key(key) for key in along if key != first)
    label = short_key(first) + f" (with {rest})" * bool(rest)
    return Layout(along, label, lambda mean: mean.point[first], setting)


def _values(mean: Mean, keys: list[str]) -> tuple[Any, ...]:
    return tuple(mean.point[key] for key in keys)


def _others(varied: list[list[str]], along: list[str]) -> list[str]:
    return [key for keys in varied if keys != along for key in keys]


def _number_key(keys: list[str], means: list[Mean]) -> str | None:
    """The first of these keys whose values are numbers, and tell all their steps apart."""
    steps = {_values(mean, keys) for mean in means}
    for place, key in enumerate(keys):
        numbers = {step[place] for step in steps if type(step[place]) in (int, float)}
        if len(numbers) == len(steps):
            return key
    return None


def _load(mean: Mean) -> float:
    """Rounded, so that one load is one number however it was arrived at."""
    return float(f"{mean.value:.9g}")


def _most_loads(keys: list[str], varied: list[list[str]], loads: list[Mean]) -> int:
    """How many different loads these keys give, while all else stays."""
    others = _others(varied, keys)
    known = (mean for mean in loads if not math.isnan(mean.value))
    curves = grouped(known, lambda mean: (mean.phase, _values(mean, others)))
    return max((len({*map(_load, curve)}) for curve in curves.values()), default=0)


def _by_load(along: list[str], others: list[str], loads: list[Mean]) -> Layout:
    """Points are one curve if their values differ only in numbers that follow from the load."""
    leaves = {_values(m, along): _leaves({key: m.point[key] for key in along}) for m in loads}
    words = {
        step: {key: value for key, value in flat.items() if type(value) not in (int, float)}
        for step, flat in leaves.items()
    }
    telling = {key for one in words.values() for key in one if _differs(key, words.values())}
    labels = {}
    for means in grouped(loads, lambda m: str(words[_values(m, along)])).values():
        twins = grouped(means, lambda m: (m.phase, _values(m, others), _load(m))).values()
        tables = [[leaves[_values(mean, along)] for mean in twin] for twin in twins]
        free = {key for twin in tables for flat in twin for key in flat if _differs(key, twin)}
        # Of two numbers that make up the load, the one with more values is the one that sweeps it.
        steps = {_values(mean, along) for mean in means}
        sizes = {key: len({leaves[step].get(key) for step in steps}) for key in free}
        if len(set(sizes.values())) > 1:
            free = {key for key in free if sizes[key] < max(sizes.values())}
        for step in steps:
            shown = {k: v for k, v in leaves[step].items() if k in free or k in telling}
            labels[step] = _equations(shown)
    load_of = {(_values(mean, along + others), mean.phase): _load(mean) for mean in loads}

    def setting(mean: Mean) -> tuple[str, ...]:
        return *labels[_values(mean, along)], *_equations({k: mean.point[k] for k in others})

    return Layout(
        along,
        "offered load",
        lambda mean: load_of[_values(mean, along + others), mean.phase],
        setting,
        is_by_load=True,
    )


def _differs(key: str, tables: Iterable[dict[str, Any]]) -> bool:
    return len({table[key] for table in tables if key in table}) > 1


def _leaves(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in sorted(table.items(), key=lambda item: item[0] != "kind"):
        name = prefix.removesuffix(".") if key == "kind" else prefix + key
        if isinstance(value := _parsed(value), dict):
            flat |= _leaves(value, f"{name}.")
        else:
            flat[name] = in_words(value) if isinstance(value, list) else value
            with suppress(ValueError):  # A fraction within a table is still text.
                flat[name] = read_number(flat[name])
    return flat


def _equations(settings: dict[str, Any]) -> tuple[str, ...]:
    return tuple(f"{short_key(key)} = {in_words(value)}" for key, value in settings.items())


def _parsed(value: Any) -> Any:
    """A column of mixed values holds tables, lists and numbers as JSON."""
    if isinstance(value, str) and value.startswith(("{", "[", *"-0123456789")):
        with suppress(ValueError):
            return json.loads(value)
    return value
