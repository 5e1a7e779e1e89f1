"""A sweep's table, reduced to means over seeds and their 95% intervals."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import stdtrit

OFFERED_LOAD = "network.offered_load"
# Waits with these marks may be biased, which no interval over seeds would show.
_UNSETTLED = ["not settled", "too short", "heavy tail"]
_NEEDS_ALL = pc.ScalarAggregateOptions(skip_nulls=False)


class Mean(NamedTuple):
    """A measure in one phase of one grid point. What is unknown is NaN.

    `name` is a node's, a group's, or empty for the network. `doubt` is the mark of a wait that
    some seed left unsettled.
    """

    point: dict[str, Any]
    phase: int
    name: str
    value: float
    half_width: float
    theory: float
    is_growing: bool = False
    doubt: str | None = None


def means_over_seeds(
    table: pa.Table, keys: list[str], measure: str, theory: str | None = None
) -> list[Mean]:
    """A mean is unknown if some seed lacks the value: the seeds that have it would mislead.

    Like nodes of a `count` group are averaged within each seed, and go by the group's name.
    """
    table = table.filter(table["name"].is_valid())
    is_network = measure.startswith("network.")
    marks = pa.nulls(len(table), pa.string())
    if measure.endswith("mean_wait"):
        marks = table[measure.replace("mean_wait", "wait_status")]
    # Arrow would read a dot in a column's name as a path.
    aliases = [f"key{number}" for number in range(len(keys))]
    place = [*aliases, "phase", "name"]
    columns = pa.table(
        {alias: table[key] for alias, key in zip(aliases, keys, strict=True)}
        | {
            "phase": table["phase"],
            "seed": table["seed"],
            "row": np.arange(len(table)),
            "name": pa.repeat("", len(table))
            if is_network
            else pc.coalesce(table["group"], table["name"]),
            "value": table[measure],
            "theory": table[theory]
            if theory in table.column_names
            else pa.nulls(len(table), pa.float64()),
            "growing": pc.equal(marks, "growing").fill_null(False),
            "doubt": pc.if_else(pc.is_in(marks, pa.array(_UNSETTLED)), marks, None),
        }
    )
    by_seed = columns.group_by([*place, "seed"], use_threads=False).aggregate(
        [
            ("row", "min"),
            ("value", "mean", _NEEDS_ALL),
            ("theory", "mean", _NEEDS_ALL),
            ("growing", "any"),
            ("doubt", "min"),
        ]
    )
    groups = by_seed.group_by(place, use_threads=False).aggregate(
        [
            ("row_min", "min"),
            ("value_mean", "list"),
            ("theory_mean", "mean"),
            ("growing_any", "any"),
            ("doubt_min", "min"),
        ]
    )
    means = []
    for group in groups.sort_by("row_min_min").to_pylist():
        values, doubt = np.array(group["value_mean_list"], float), group["doubt_min_min"]
        half_width, theory_mean = math.nan, group["theory_mean_mean"]
        if len(values) > 1 and not doubt:
            half_width = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / len(values) ** 0.5
        point = {key: group[alias] for key, alias in zip(keys, aliases, strict=True)}
        figures = values.mean(), half_width, math.nan if theory_mean is None else theory_mean
        means.append(
            Mean(point, group["phase"], group["name"], *figures, group["growing_any_any"], doubt)
        )
    return means
