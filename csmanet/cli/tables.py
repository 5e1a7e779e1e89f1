"""The results of `solve`, `optimise` and `simulate` as text. Rows are named by their JSON keys."""

from collections import defaultdict
from typing import Any

from csmanet.cli.output import cell, console, table, with_interval
from csmanet.inputs.sources import Document, load_model

Figures = dict[str, Any]

# With more queues than this, each gets a row, and only the headline figures a column.
_WIDEST = 6
_HEADLINE = (
    *("load", "p_limit", "probabilities", "r", "mean_visit", "index", "mean_wait"),
    *("mean_wait_theory", "mean_sojourn", "mean_sojourn_theory", "mean_queue_length"),
)
_NOT_BY_QUEUE = ("order", "points", "levels")
_MOST_PHASES, _LONGEST_LIST = 6, 20


def queue_names(document: Document) -> list[str]:
    queues = load_model(document).queues
    return [queue.name or f"queue {index}" for index, queue in enumerate(queues)]


def print_figures(figures: Figures, names: list[str]) -> None:
    if not (phases := figures.get("phases")):
        _print_settings(figures, names)
        return
    for phase in phases[:_MOST_PHASES]:
        print(f"from round {phase['first_round']:,}")
        own = {key: value for key, value in phase.items() if not key.endswith("_round")}
        _print_settings(own, phase["names"])
        print()
    if len(phases) > _MOST_PHASES:
        print(f"with --json: {len(phases) - _MOST_PHASES:,} more phases")


def _print_settings(figures: Figures, names: list[str]) -> None:
    """An optimiser's settings come first, each under its name."""
    rest = dict(figures)
    for key, setting in figures.items():
        if isinstance(setting, dict) and key != "reasons":
            print(f"{key}:")
            _print_block(rest.pop(key), names)
            print()
    _print_block(rest, names)


def _print_block(figures: Figures, names: list[str]) -> None:
    figures = _with_intervals(_with_percentile_rows(figures))
    notes, reasons = figures.pop("notes", []), figures.pop("reasons", {})
    figures = {key: value for key, value in figures.items() if key != "names" and _is_known(value)}
    lists = {key: value for key, value in figures.items() if _is_by_queue(key, value, names)}
    shown, unshown = _print_by_queue(lists, names), []
    for key, value in figures.items():
        if not isinstance(value, list):
            print(f"{key}: {value if key == 'seed' else cell(value)}")
        elif key not in lists and _is_flat(value) and len(value) <= _LONGEST_LIST:
            print(f"{key}: {', '.join(map(cell, value))}")
        elif key not in shown:
            unshown.append(key)
    keys_by_reason = defaultdict(list)
    for key, reason in reasons.items():
        keys_by_reason[reason].append(key)
    for reason, keys in keys_by_reason.items():
        print(f"{', '.join(keys)}: {reason}")
    for note in notes:
        print(f"note: {note}")
    if unshown:
        print(f"with --json: {', '.join(unshown)}")


def _with_percentile_rows(figures: Figures) -> Figures:
    rest = dict(figures)
    levels, rows = rest.pop("sojourn_percentile_levels", []), rest.pop("sojourn_percentiles", None)
    columns = zip(levels, zip(*rows or [], strict=True), strict=False)
    return rest | {f"sojourn_percentiles, {100 * at:g}%": list(column) for at, column in columns}


def _with_intervals(figures: Figures) -> Figures:
    joined = {key: value for key, value in figures.items() if not key.endswith("_ci95")}
    for key, value in joined.items():
        half: Any = figures.get(f"{key}_ci95")
        if _is_known(half) and isinstance(value, list):
            joined[key] = list(map(with_interval, value, half))
        elif _is_known(half):
            joined[key] = with_interval(value, half)
    return joined


def _is_known(value: object) -> bool:
    return any(part is not None for part in value) if isinstance(value, list) else value is not None


def _is_flat(value: object) -> bool:
    return isinstance(value, list) and not any(isinstance(part, list | dict) for part in value)


def _is_by_queue(key: str, value: Any, names: list[str]) -> bool:
    return _is_flat(value) and len(value) == len(names) and not key.endswith(_NOT_BY_QUEUE)


def _print_by_queue(lists: dict[str, list[Any]], names: list[str]) -> list[str]:
    """Return the keys that were shown."""
    if not lists:
        return []
    if len(names) <= _WIDEST:
        console().print(table(["", *names], ([key, *row] for key, row in lists.items()), most=100))
        return list(lists)
    keys = ([key for key in lists if key in _HEADLINE] or list(lists))[:_WIDEST]
    console().print(table(["", *keys], zip(names, *(lists[key] for key in keys), strict=True)))
    return keys
