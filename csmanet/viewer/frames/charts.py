"""The charts that run along rounds or time, with theory beside what was measured."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from analysis.arrays import Floats, divide
from analysis.plots.style import WHOLE_NETWORK
from analysis.scenario.prediction import Prediction
from csmanet.viewer.follower import Follower
from csmanet.viewer.frames.colours import Line
from csmanet.viewer.predictions import Predictions
from csmanet.viewer.timeline import Span, Timeline, bins, mean

_NETWORK = [Line("the network", WHOLE_NETWORK, [0])]
# Over a few rounds, all but p is noisy, and so gets wider bins.
_BINS_OF_P, _BINS = 150, 40
_FEWEST_BINS, _TURNS_IN_A_BIN = 4, 5
_RANGE_FOR_A_LOG_SCALE = 30


class Quantity(NamedTuple):
    """Something that the page plots: `key` in the `timeline`, times `scale`."""

    key: str
    title: str
    unit: str
    timeline: Timeline
    theory: Callable[[Prediction], Floats | float] = lambda prediction: np.nan
    of_network: bool = False
    scale: float = 1.0


def quantities(run: Follower) -> dict[str, Quantity]:
    """Those that this run can have, by the id of their chart."""
    medium, channel, packets = run.scenario.medium, run.channel, run.packets
    in_use = "turns at once" if medium.channel == "graph" else "share of time"
    utilisation = Quantity(
        "utilisation", "Utilisation", in_use, channel, lambda p: p.shares.goodput.sum(), True
    )
    found = {
        "p": Quantity("p", "Activation probability", "p", channel, lambda p: p.p),
        "window": Quantity("window", "Contention window", "slots", channel),
        "airtime": Quantity(
            "airtime", "Airtime", "share of time", channel, lambda p: p.shares.airtime
        ),
        "queue": Quantity("queue", "Queues", "packets held", run.queues),
        "throughput": Quantity(
            *(
                "throughput",
                "Throughput",
                f"packets / {'s' if medium.standard else 'time'}",
                packets,
            ),
            theory=lambda p: p.shares.throughput.sum(),
            of_network=True,
        ),
        "utilisation": utilisation,
    }
    if medium.bitrate:
        found["throughput"] = utilisation._replace(
            title="Throughput", unit="Mbit/s", scale=medium.bitrate / 1e6
        )
    if medium.channel == "slotted":
        found["collided"] = Quantity(
            *("collided", "Collisions", "share of rounds", channel),
            theory=lambda p: p.slots.collided if p.slots else np.nan,
            of_network=True,
        )
    if medium.spoils or medium.interference_range is not None:
        found["spoilt"] = Quantity(
            "spoilt", "Spoilt by hidden nodes", "packets per turn", channel, of_network=True
        )
    return found


def chart(
    quantity: Quantity, run: Follower, theory: Predictions, lines: Sequence[Line], is_recent: bool
) -> dict[str, Any] | None:
    """None if the run has no such values. Several nodes in one line show as their mean."""
    spans = quantity.timeline.recent() if is_recent else quantity.timeline.spans
    binned = bins(spans, run.axis, _bins_for(quantity, spans, len(run.phase.nodes)))
    lines, size = (_NETWORK, 1) if quantity.of_network else (lines, len(run.names))
    if not any(quantity.key in span.means for span in spans):
        return None
    values = np.array([mean(same, quantity.key, size) for same in binned]) * quantity.scale
    drawn: list[dict[str, Any]] = [
        {"colour": line.colour, "chosen": line.is_chosen, "nodes": len(line.places)}
        | {"y": _mean_of(own).tolist()}
        | (_band(own) if quantity.key in ("p", "window") and len(line.places) > 1 else {})
        for line in lines
        if np.isfinite(own := values[:, line.places]).any()
    ]
    if not drawn:
        return None
    peaks = [peak for line in drawn if (peak := np.fmax.reduce(line["y"])) > 0]
    is_wide = bool(peaks) and max(peaks) > _RANGE_FOR_A_LOG_SCALE * min(peaks)
    return {
        "title": quantity.title,
        "unit": quantity.unit,
        "x": [_middle(same, run) for same in binned],
        "lines": drawn,
        "theory": list(_theory(quantity, run, theory, lines, size)),
        "log": quantity.key == "window" or bool(is_wide and quantity.key != "queue"),
    }


def _bins_for(quantity: Quantity, spans: Sequence[Span], nodes: int) -> int:
    """A turn counts whole in the bin in which it starts, so airtime needs several in each."""
    if quantity.key == "airtime" and spans:
        turns_each = (spans[-1].end.round - spans[0].start.round) // max(nodes, 1)
        return min(_BINS, max(_FEWEST_BINS, turns_each // _TURNS_IN_A_BIN))
    return _BINS_OF_P if quantity.key == "p" else _BINS


def _middle(spans: Sequence[Span], run: Follower) -> float:
    return (spans[0].start.on(run.axis) + spans[-1].end.on(run.axis)) / 2


def _mean_of(values: Floats) -> Floats:
    """Over the last axis, of the values that are known."""
    return divide(np.nansum(values, axis=-1), np.isfinite(values).sum(axis=-1))


def _band(values: Floats) -> dict[str, Any]:
    return {"low": np.fmin.reduce(values, 1).tolist(), "high": np.fmax.reduce(values, 1).tolist()}


def _theory(
    quantity: Quantity, run: Follower, theory: Predictions, lines: Sequence[Line], size: int
) -> Iterator[dict[str, Any]]:
    """A level for each line in each phase."""
    starts = [phase.start.on(run.axis) for phase in run.phases]
    for phase, start, end in zip(
        run.phases, starts, [*starts[1:], run.now.on(run.axis)], strict=True
    ):
        if (prediction := theory.of(phase)) is None or end <= start:
            continue
        values = np.full(size, np.nan)
        values[0 if quantity.of_network else phase.places] = quantity.theory(prediction)
        for line in lines:
            if np.isfinite(level := float(_mean_of(values[line.places])) * quantity.scale):
                yield {"start": start, "end": end, "y": level, "colour": line.colour}
