"""Finding the keys of a grid that change nothing."""

import re
from collections.abc import Collection
from typing import Any

import msgspec
import xxhash

from csma_core.config.algorithm import BUILT_IN
from csma_core.config.scenario import Scenario
from csma_core.errors import InputError, warn
from csmanet.inputs.idle_settings import idle_settings
from csmanet.sweeps.ledger import Ledger
from csmanet.sweeps.plan import Plan, Point, point_name

# A larger grid is judged by its results alone.
_MOST_POINTS = 300
_ADAPTIVE_KEYS = ("M", "alpha", "step")
_NOT_TUNED = set(BUILT_IN) - {"adaptive"}


def warn_before_running(plan: Plan) -> list[str]:
    """Warn of the settings that no point's run would use, and return the grid's keys among them."""
    explained, unused = _idle_at_every_point(plan), []
    for message in explained:
        warn(f"{plan.label}: {message}")
    for column in plan.grid:
        word = re.escape(column.rpartition(".")[2])
        if any(re.search(rf'\b{word}"? changes nothing', message) for message in explained):
            unused.append(column)
        elif plan.sweep.points <= _MOST_POINTS and not _has_effect(plan, column):
            unused.append(column)
            warn(
                f'{plan.label}: grid: "{column}" changes nothing: another setting overrides it, '
                "or no run uses it"
            )
    return unused


def _idle_at_every_point(plan: Plan) -> list[str]:
    """A setting that some point uses has its purpose."""
    messages: list[str] | None = None
    for point in map(plan.point, range(plan.sweep.points)):
        if scenario := _resolved(plan, point):
            here = idle_settings(Scenario.model_validate(plan.table_at(point)), scenario)
            messages = here if messages is None else [m for m in messages if m in here]
            if not messages:
                break
    return messages or []


def _has_effect(plan: Plan, column: str) -> bool:
    values = plan.grid[column]
    varies = any(value != values[0] for value in values)
    for point in map(plan.point, range(plan.sweep.points)):
        others = {key: value for key, value in point.items() if key != column}
        # A key with one value is set against the scenario as it stands without it.
        other = _resolved(plan, others | {column: values[0]} if varies else others)
        one = _resolved(plan, point)
        if one is None or other is None or _in_use(one) != _in_use(other):
            return True
        if not varies and one == other:
            return True  # It only repeats what the scenario says.
    return False


def _resolved(plan: Plan, point: Point) -> Scenario | None:
    try:
        return plan.scenario_at(point)
    except InputError:
        return None


def _in_use(scenario: Scenario) -> dict[str, Any]:
    """A resolved scenario without what no run of it looks at."""
    reached = scenario.until(scenario.rounds) if scenario.rounds else scenario
    table = reached.model_dump(exclude={"algorithm", "inherited"})
    for node in (*table["nodes"], *(event["join"] for event in table["events"] if event["join"])):
        unused = _ADAPTIVE_KEYS if node["algorithm"]["kind"] in _NOT_TUNED else ()
        node["algorithm"] = {k: v for k, v in node["algorithm"].items() if k not in unused}
    return table


def warn_after_running(plan: Plan, ledger: Ledger, known: Collection[str]) -> None:
    """Warn of each axis along which every figure stays the same, unless that is `known`."""
    for axis in plan.axes:
        is_new = len(axis.rows) > 1 and not set(axis.columns) <= set(known)
        if is_new and _gives_one_result(plan, ledger, axis.columns):
            keys = ", ".join(axis.columns)
            warn(f'{plan.label}: grid: "{keys}" changes nothing: all its values gave one result')


def _gives_one_result(plan: Plan, ledger: Ledger, columns: list[str]) -> bool:
    results: dict[tuple[str, int], int] = {}
    compared = False
    for point in map(plan.point, range(plan.sweep.points)):
        rest = point_name({key: value for key, value in point.items() if key not in columns})
        for seed in plan.sweep.seed_list:
            if rows := ledger.get(point_name(point), seed).rows:
                figures = [
                    row | {"packets_file": "packets_file" in row, "warning": None} for row in rows
                ]
                result = xxhash.xxh3_64_intdigest(msgspec.json.encode(figures, order="sorted"))
                compared |= (rest, seed) in results
                if results.setdefault((rest, seed), result) != result:
                    return False
    return compared
