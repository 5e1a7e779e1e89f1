"""Means over the spans of a run, kept in bounded memory however long it goes on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from analysis.arrays import Floats, Integers, divide

Axis = Literal["round", "time"]
RECENT_SECONDS = 60.0
MOST_SPANS = 600
_BINS_AFTER_MERGING = 150
# These are means over rounds. All others are means over time.
_PER_ROUND = ("p", "window", "collided", "spoilt")


class Moment(NamedTuple):
    """A point of a run: its round, its virtual time, and the wall time since it began."""

    round: int = 0
    time: float = 0.0
    seconds: float = 0.0

    def on(self, axis: Axis) -> float:
        return self.round if axis == "round" else self.time


class Span(NamedTuple):
    """The `means` of some quantities from `start` to `end`.

    A quantity of the network has one value. One of the nodes has a value for each name that has
    appeared so far, which is NaN for a node that is absent or lacks it.
    """

    start: Moment
    end: Moment
    phase: int
    means: dict[str, Floats]

    def weight(self, quantity: str) -> float:
        axis: Axis = "round" if quantity in _PER_ROUND else "time"
        return self.end.on(axis) - self.start.on(axis)


@dataclass(frozen=True)
class Totals:
    """Sums from the start of a slice: `of_nodes` in the order of its phase, and `of_network`."""

    of_nodes: dict[str, Floats]
    of_network: dict[str, float]


class Timeline:
    """Turns the growing totals of each slice into spans, and merges spans as they pile up."""

    def __init__(self, axis: Axis) -> None:
        self.axis = axis
        self.spans: list[Span] = []
        self._end = Moment()
        self._counted = Totals({}, {})

    def extend(self, end: Moment, totals: Totals, phase: int, places: Integers) -> None:
        """Add what the slice has gained since the last call. `places` are among all names."""
        if end[:2] <= self._end[:2]:
            return
        span, before = Span(self._end, end, phase, {}), self._counted
        for quantity, sums in totals.of_nodes.items():
            gained = np.maximum(sums - before.of_nodes.get(quantity, 0.0), 0)
            span.means[quantity] = _by_name(divide(gained, np.array(span.weight(quantity))), places)
        for quantity, total in totals.of_network.items():
            gained = np.maximum([total - before.of_network.get(quantity, 0.0)], 0)
            span.means[quantity] = divide(gained, np.array(span.weight(quantity)))
        self._counted = totals
        self._append(span)

    def put(self, end: Moment, quantity: str, means: Floats, phase: int, places: Integers) -> None:
        """Add a span whose means are known already."""
        if end[:2] > self._end[:2]:
            self._append(Span(self._end, end, phase, {quantity: _by_name(means, places)}))

    def rewind(self, moment: Moment) -> None:
        """Go back to this moment, at which the open slice began."""
        while self.spans and self.spans[-1].start[:2] >= moment[:2]:
            self.spans.pop()
        if self.spans:
            self.spans[-1] = self.spans[-1]._replace(end=moment)
        self._end = moment
        self.close_slice()

    def close_slice(self) -> None:
        """The next totals start from zero."""
        self._counted = Totals({}, {})

    def recent(self) -> list[Span]:
        """The spans of the last minute of wall time."""
        return [
            span for span in self.spans if span.end.seconds >= self._end.seconds - RECENT_SECONDS
        ]

    def _append(self, span: Span) -> None:
        self.spans.append(span)
        self._end = span.end
        if len(self.spans) > MOST_SPANS:
            self._merge()

    def _merge(self) -> None:
        recent = self.recent()
        older = self.spans[: len(self.spans) - len(recent)]
        self.spans = [
            Span(same[0].start, same[-1].end, same[-1].phase, {q: mean(same, q) for q in known})
            for part in (older, recent)
            for same in bins(part, self.axis, _BINS_AFTER_MERGING)
            for known in [{quantity for span in same for quantity in span.means}]
        ]


def _by_name(values: Floats, places: Integers) -> Floats:
    spread: Floats = np.full(places.max(initial=-1) + 1, np.nan, np.float32)
    spread[places] = values
    return spread


def bins(spans: Sequence[Span], axis: Axis, most: int) -> list[list[Span]]:
    """The spans in runs of about equal length: at most 1.5 times `most` of them, and two more.

    The length is a power of two, so bins stay put as the run grows. No bin reaches across an event,
    unless events are too many.
    """
    if not spans:
        return []
    length = spans[-1].end.on(axis) - spans[0].start.on(axis)
    width = 2.0 ** math.ceil(math.log2(length / most)) if length > 0 else 1.0
    by_phase = 4 * (spans[-1].phase - spans[0].phase) <= most
    found: list[list[Span]] = []
    for _, phase in groupby(spans, lambda span: by_phase and span.phase):
        own = [
            list(same) for _, same in groupby(phase, lambda s: math.ceil(s.end.on(axis) / width))
        ]
        # A sliver at either end would only show noise.
        for end, neighbour in ((-1, -2), (0, 1)):
            if len(own) > 1 and own[end][-1].end.on(axis) - own[end][0].start.on(axis) < width / 2:
                own[neighbour] = sorted(own[neighbour] + own[end], key=lambda span: span.start)
                del own[end]
        found += own
    return found


def mean(spans: Sequence[Span], quantity: str, size: int | None = None) -> Floats:
    """The mean of a quantity over those spans in which it is known, padded with NaN to `size`."""
    rows = [(s.means[quantity], s.weight(quantity)) for s in spans if quantity in s.means]
    size = max((len(values) for values, _ in rows), default=0) if size is None else size
    total, weights = np.zeros((2, size))
    for values, weight in rows:
        known = np.isfinite(values)
        total[: len(values)] += np.where(known, values, 0.0) * np.float64(weight)
        weights[: len(values)] += known * weight
    means: Floats = divide(total, weights).astype(np.float32)
    return means
