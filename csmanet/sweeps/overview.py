"""A sweep's answer in a sentence, and a table with a row for each grid point."""

import math
from collections import Counter
from typing import Any, NamedTuple

import pyarrow as pa

from analysis.plots.sweep.layout import grouped, in_words, lay_out, short_key
from analysis.plots.sweep.means import OFFERED_LOAD, Mean, means_over_seeds
from csmanet.cli.output import cell, with_interval
from csmanet.sweeps.results import axes_of

_WAIT = "network.mean_wait"
# The column of each figure, and its heading.
_WITH_TRAFFIC = {
    _WAIT: "mean wait",
    f"{_WAIT}_theory": "exact wait",
    OFFERED_LOAD: "offered load",
    "network.throughput": "throughput",
    "network.mbps": "Mbit/s",
    "network.loss": "loss",
}
_WITHOUT_TRAFFIC = {
    "network.mbps": "Mbit/s",
    "network.collided": "rounds that collide",
    "settling_rounds": "rounds to settle",
    "p_sd": "noise in p",
    "network.utilisation": "utilisation",
    "network.fairness": "fairness",
}
# The sentence is about the first of these that has a value.
_SPOKEN_OF = {
    _WAIT: "the mean wait",
    "network.mbps": "the throughput, in Mbit/s,",
    "settling_rounds": "the slowest node's settling time, in rounds,",
    "network.utilisation": "the utilisation",
}
_FROM_THE_SCENARIO = (OFFERED_LOAD, f"{_WAIT}_theory")

_Point = tuple[Any, ...]


class Overview(NamedTuple):
    """`note` says what the rows' figures are."""

    sentence: str
    headings: list[str]
    rows: list[list[str]]
    note: str


def overview(table: pa.Table) -> Overview:
    """Of each point's last phase. A figure of nodes is that of the node with the largest."""
    keys = [key for axis in axes_of(table) for key in axis]
    shown = [key for key in keys if len(table[key].unique()) > 1]
    has_traffic = table[OFFERED_LOAD].null_count < len(table)
    headings = _WITH_TRAFFIC if has_traffic else _WITHOUT_TRAFFIC
    figures = {column: _by_point(table, shown, column) for column in headings}
    columns = [column for column in headings if any(map(_says_something, figures[column].values()))]
    verdicts = _verdicts(table, shown)
    rows = [
        [
            *map(in_words, point),
            *(_figure(figures[column].get(point), column) for column in columns),
            ", ".join(f"{word} ({count})" for word, count in counts.most_common())
            if counts.total() > 1
            else next(iter(counts)),
        ]
        for point, counts in verdicts.items()
    ]
    seeds = len(table["seed"].unique())
    note = f"Figures are means over {seeds:,} seeds, with 95% intervals. " * (seeds > 1)
    note += "They are of the last phase." * (len(table["phase"].drop_null().unique()) > 1)
    return Overview(
        _sentence({column: figures[column] for column in columns}, verdicts, _places(table, shown)),
        [*map(short_key, shown), *(headings[column] for column in columns), "verdict"],
        rows,
        note.replace("They", "They" if seeds > 1 else "Figures").strip(),
    )


def _by_point(table: pa.Table, keys: list[str], column: str) -> dict[_Point, Mean]:
    points = grouped(means_over_seeds(table, keys, column), lambda mean: (*mean.point.values(),))
    return {
        point: max(means, key=lambda mean: (mean.phase, math.isnan(mean.value), mean.value))
        for point, means in points.items()
    }


def _says_something(mean: Mean) -> bool:
    return mean.is_growing or mean.value > 1e-300


def _figure(mean: Mean | None, column: str) -> str:
    if mean is None or math.isnan(mean.value):
        return "growing" if mean and mean.is_growing else cell(None)
    is_exact = column in _FROM_THE_SCENARIO or not mean.half_width > 1e-12 * mean.value
    text = with_interval(float(mean.value), None if is_exact else float(mean.half_width))
    return f"{text} ({mean.doubt})" if mean.doubt else text


def _verdicts(table: pa.Table, keys: list[str]) -> dict[_Point, Counter[str]]:
    runs: dict[_Point, dict[int, str]] = {}
    for batch in table.select([*keys, "seed", "verdict"]).to_batches(10_000):
        for *point, seed, verdict in zip(*(c.to_pylist() for c in batch.columns), strict=True):
            runs.setdefault((*point,), {})[seed] = verdict or "failed"
    return {point: Counter(by_seed.values()) for point, by_seed in runs.items()}


def _places(table: pa.Table, keys: list[str]) -> dict[_Point, str]:
    """Each point in words. Where tables set the load, the load says it more briefly."""
    axes = [shown for axis in axes_of(table) if (shown := [key for key in axis if key in keys])]
    loads = means_over_seeds(table, keys, OFFERED_LOAD)
    layout, places = lay_out(axes, loads), {}
    for mean in loads:
        words = [f"{short_key(key)} = {in_words(value)}" for key, value in mean.point.items()]
        if layout.is_by_load:
            words = [f"load {cell(layout.x(mean))}", *layout.setting(mean)]
        places[tuple(mean.point.values())] = f"({', '.join(words)})"
    return places


def _sentence(
    figures: dict[str, dict[_Point, Mean]],
    verdicts: dict[_Point, Counter[str]],
    places: dict[_Point, str],
) -> str:
    parts = []
    for column in (column for column in _SPOKEN_OF if column in figures):
        steady = {p: m for p, m in figures[column].items() if m.value >= 0 and not m.doubt}
        if not steady:
            continue
        low, high = (pick(steady, key=lambda point: steady[point].value) for pick in (min, max))
        if steady[low].value == steady[high].value:
            where = f" {places[low]}" * (len(steady) == 1 < len(verdicts))
            parts.append(f"{_SPOKEN_OF[column]} is {_figure(steady[low], column)}{where}")
        else:
            ends = (f"{cell(float(steady[point].value))} {places[point]}" for point in (low, high))
            parts.append(f"{_SPOKEN_OF[column]} runs from {' to '.join(ends)}")
        break
    waits, total = figures.get(_WAIT, {}).values(), len(verdicts)
    for count, what in (
        (sum(mean.is_growing for mean in waits), "queues grow without bound"),
        (sum(bool(m.doubt) and not m.is_growing for m in waits), "the run gives no steady wait"),
    ):
        parts += [what + f" at {count:,} of the {total:,} points" * (total > 1)] * bool(count)
    runs = sum(verdicts.values(), Counter[str]())
    tally = ", ".join(f"{word} ({count:,})" for word, count in runs.most_common())
    answer = "; ".join(parts)
    return f"{answer[:1].upper()}{answer[1:]}. " * bool(answer) + f"The runs' verdicts: {tally}."
