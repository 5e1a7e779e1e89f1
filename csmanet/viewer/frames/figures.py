"""The numbers on the page: the network's figures, and the table of nodes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from analysis.arrays import Floats
from analysis.scenario.prediction import Prediction
from csmanet.viewer.follower import Follower
from csmanet.viewer.forms import LABELS, changeable
from csmanet.viewer.frames.charts import Quantity
from csmanet.viewer.frames.colours import Palette
from csmanet.viewer.timeline import mean

ROWS = 10


def network_figures(
    run: Follower, quantities: Mapping[str, Quantity], prediction: Prediction | None
) -> list[dict[str, Any]]:
    """Each quantity of the whole network that the run has, with theory beside it."""
    return [
        {
            "label": quantity.title,
            "unit": quantity.unit,
            "value": float(value * quantity.scale),
            "theory": float(quantity.theory(prediction) * quantity.scale) if prediction else None,
        }
        for quantity in quantities.values()
        if quantity.of_network and np.isfinite(value := _late_mean(run, quantity, 1)[0])
    ]


def node_table(
    run: Follower,
    quantities: Mapping[str, Quantity],
    prediction: Prediction | None,
    palette: Palette,
    search: str,
    first: int,
) -> dict[str, Any]:
    """A page of the present nodes whose names contain `search`, from the `first` of them."""
    nodes, places, size = run.phase.nodes, run.phase.places, len(run.names)
    columns = {
        "p": _latest(run, quantities["p"], size)[places],
        "Limit": prediction.p if prediction else np.full(len(nodes), np.nan),
        "Window": _latest(run, quantities["window"], size)[places],
        "Airtime": _late_mean(run, quantities["airtime"], size)[places],
        "Queue": np.array([run.queued.get(node.name, np.nan) for node in nodes]),
    }
    columns = {label: values for label, values in columns.items() if np.isfinite(values).any()}
    found = [at for at, node in enumerate(nodes) if search.casefold() in node.name.casefold()]
    first = max(0, min(first, len(found) - 1)) // ROWS * ROWS
    rows: list[dict[str, Any]] = [
        {
            "name": nodes[at].name,
            "colour": palette.colour(nodes[at].name),
            "settings": changeable(nodes[at]),
            "values": [float(values[at]) for values in columns.values()],
        }
        for at in found[first : first + ROWS]
    ]
    keys = {key for row in rows for key in row["settings"]}
    return {
        "settings": {key: label for key, label in LABELS.items() if key in keys},
        "columns": list(columns),
        "rows": rows,
        "first": first,
        "step": ROWS,
        "found": len(found),
        "nodes": len(nodes),
    }


def _latest(run: Follower, quantity: Quantity, size: int) -> Floats:
    """The mean over the last span that has one."""
    spans = (span for span in reversed(quantity.timeline.spans) if span.weight(quantity.key))
    return mean([span] if (span := next(spans, None)) else [], quantity.key, size)


def _late_mean(run: Follower, quantity: Quantity, size: int) -> Floats:
    """Over the second half of the latest phase that has spans, as far as it has got."""
    spans = quantity.timeline.spans
    own = [span for span in spans if span.phase == spans[-1].phase]
    if not own or (own[0].phase != run.phase.number and not run.has_ended):
        return np.full(size, np.nan)
    middle = (own[0].start.on(run.axis) + own[-1].end.on(run.axis)) / 2
    late = [span for span in own if span.end.on(run.axis) > middle]
    return mean(late or own, quantity.key, size)
