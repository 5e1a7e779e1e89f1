"""The results of `solve`, `optimise` and `simulate` as text. Rows are named by their JSON keys."""

from collections import defaultdict
from typing import Any

from csmanet.cli.output import cell, console, table, with_interval
from csmanet.sources import load_model

_WIDEST = 6
_HEADLINE = ("load", "p_limit", "mean_wait", "mean_sojourn", "mean_queue_length")
Figures = dict[str, Any]


def queue_names(file: str) -> list[str]:
    return [queue.name or f"queue {index}" for index, queue in enumerate(load_model(file).queues)]


def print_solution(figures: Figures, names: list[str]) -> None:
    _print_by_queue(_per_queue(figures, names), names)
    _print_rest(figures, names)


def print_estimates(figures: Figures, names: list[str]) -> None:
    lists = _per_queue(figures, names)
    shown: dict[str, list[Any]] = {}
    for key, values in lists.items():
        if not key.endswith("_ci95"):
            half_widths = lists.get(f"{key}_ci95")
            shown[key] = list(map(with_interval, values, half_widths)) if half_widths else values
    _print_by_queue(shown, names)
    _print_rest(figures, names)


def print_optimum(figures: Figures, names: list[str]) -> None:
    for key, setting in figures.items():
        if isinstance(setting, dict) and key != "reasons":
            print(f"{key}:")
            _print_by_queue(_per_queue(setting, names), names)
            _print_rest(setting, names)
            print()
    rest = {k: v for k, v in figures.items() if k == "reasons" or not isinstance(v, dict)}
    print_solution(rest, names)


def _is_flat(value: object) -> bool:
    return isinstance(value, list) and not any(isinstance(x, list | dict) for x in value)


def _is_per_queue(key: str, value: Any, names: list[str]) -> bool:
    return _is_flat(value) and len(value) == len(names) and not key.endswith(("order", "points"))


def _per_queue(figures: Figures, names: list[str]) -> dict[str, list[Any]]:
    return {
        key: values
        for key, values in figures.items()
        if key != "names"
        and _is_per_queue(key, values, names)
        and any(v is not None for v in values)
    }


def _print_by_queue(lists: dict[str, list[Any]], names: list[str]) -> None:
    if not lists:
        return
    if len(names) <= _WIDEST:
        console().print(table(["", *names], ([key, *row] for key, row in lists.items()), most=100))
        return
    keys = [key for key in lists if key.startswith(_HEADLINE)][:_WIDEST] or list(lists)
    console().print(table(["", *keys], zip(names, *(lists[key] for key in keys), strict=True)))


def _print_rest(figures: Figures, names: list[str]) -> None:
    unshown = []
    for key, value in figures.items():
        if value is None or key in ("names", "reasons") or _is_per_queue(key, value, names):
            continue
        if not isinstance(value, list | dict):
            print(f"{key}: {cell(value)}")
        elif _is_flat(value) and len(value) <= 20:
            print(f"{key}: {', '.join(map(cell, value))}")
        else:
            unshown.append(key)
    keys_by_reason = defaultdict(list)
    for key, reason in figures.get("reasons", {}).items():
        keys_by_reason[reason].append(key)
    for reason, keys in keys_by_reason.items():
        print(f"{', '.join(keys)}: {reason}")
    if unshown:
        print(f"with --json: {', '.join(unshown)}")
