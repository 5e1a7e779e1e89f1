"""A sweep's table, reduced to means over seeds and their 95% intervals."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import stdtrit


class Mean(NamedTuple):
    """One node in one phase of one grid point. What is unknown is NaN."""

    point: dict[str, Any]
    phase: int
    name: str
    value: float
    half_width: float
    theory: float


def means_over_seeds(table: pa.Table, keys: list[str], measure: str, theory: str) -> list[Mean]:
    """A mean is unknown if some seed lacks the value: the seeds that have it would mislead."""
    # Arrow would read a dot in a column's name as a path.
    aliases = [f"key{number}" for number in range(len(keys))]
    columns = table.select([*keys, "phase", "name", measure, theory])
    columns = columns.rename_columns([*aliases, "phase", "name", "value", "theory"])
    groups = (
        columns.filter(columns["name"].is_valid())
        .group_by([*aliases, "phase", "name"], use_threads=False)
        .aggregate([("value", "list"), ("theory", "mean")])
    )
    means = []
    for group in groups.to_pylist():
        values = np.array(group["value_list"], float)
        seeds, half_width = len(values), np.nan
        if seeds > 1:
            half_width = stdtrit(seeds - 1, 0.975) * values.std(ddof=1) / np.sqrt(seeds)
        point = {key: group[alias] for key, alias in zip(keys, aliases, strict=True)}
        predicted = np.nan if group["theory_mean"] is None else group["theory_mean"]
        means.append(
            Mean(point, group["phase"], group["name"], values.mean(), half_width, predicted)
        )
    return means
