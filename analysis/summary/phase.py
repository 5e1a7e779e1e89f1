"""One phase in the summary: its network, its nodes and its groups of like nodes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from analysis.arrays import Floats, divide, known
from analysis.backoff.limit import optimal_p
from analysis.measure.counts import Fates
from analysis.measure.phases import PlayedPhase
from analysis.measure.queues.waits import MeasuredQueues
from analysis.measure.shares import measured_shares
from analysis.summary.waits import WAIT_KEYS, wait_rows

COUNT_KEYS = ("arrived", "served", "queued", "dropped")
_NO_WAITS = dict.fromkeys(WAIT_KEYS)


def phase_entry(
    played: PlayedPhase,
    queues: MeasuredQueues | None,
    fates: Sequence[Fates],
    judged: Mapping[tuple[bool, str], str],
) -> dict[str, Any]:
    """`judged` has the verdict's word on waits, by whether a group is meant, and the name."""
    nodes, slices = played.phase.nodes, played.slices
    counts = {key: np.array([getattr(own, key) for own in fates]) for key in COUNT_KEYS}
    counts["spoilt"] = played.total("spoilt", slices).astype(np.int64)
    network, columns = _shares_of_time(played, counts)
    columns = _backoff(played) | columns

    waits: dict[str, dict[str, Any]] = {}
    pooled_waits: dict[str, dict[str, Any]] = {}
    if queues:
        waits = wait_rows(queues, queues.nodes, lambda name: judged.get((False, name)))
    if queues and queues.groups:
        pooled_waits = wait_rows(queues, queues.groups, lambda name: judged.get((True, name)))

    group_of = {place: name for name, places in played.groups.items() for place in places}
    figures = {key: known(values) for key, values in columns.items()}
    figures |= {key: values.tolist() for key, values in counts.items()}
    node_rows = [
        {"name": node.name, "group": group_of.get(place), **_NO_WAITS}
        | dict(zip(figures, row, strict=True))
        | waits.get(node.name, {})
        for place, (node, *row) in enumerate(zip(nodes, *figures.values(), strict=True))
    ]
    group_rows = [
        {"name": name, "count": len(places), **_NO_WAITS}
        | dict(
            zip(columns, known(np.array([v[places].mean() for v in columns.values()])), strict=True)
        )
        | {key: int(values[places].sum()) for key, values in counts.items()}
        | pooled_waits.get(name, {})
        for name, places in played.groups.items()
    ]
    return {
        "first_round": played.phase.first_round,
        "last_round": slices[-1].last_round,
        "measured_from": played.late[0].first_round,
        "start_time": slices[0].start_time,
        "end_time": slices[-1].end_time,
        "stable": queues.growth.stable if queues else True,
        "stable_reason": queues.growth.reason if queues else "no node has a queue",
        "network": network,
        "nodes": node_rows,
        "groups": group_rows,
    }


def _backoff(played: PlayedPhase) -> dict[str, Floats]:
    nodes, window = played.phase.nodes, played.late_mean("window_sum")
    return {
        "gamma": np.array([node.true_gamma for node in nodes], float),
        "p_optimal": np.array(optimal_p(nodes), float),
        "p_limit": played.limit,
        "p_mean": played.late_p,
        "window_mean": np.where(window > 0, window, np.nan),
        "share": played.late_mean("wins"),
    }


def _shares_of_time(
    played: PlayedPhase, counts: Mapping[str, Floats]
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """The network's figures and the nodes', each with theory beside it."""
    measured, theory = measured_shares(played), played.prediction.shares
    slots, none = played.prediction.slots, np.nan if played.medium.slots else 0.0
    mbps = (played.medium.bitrate or np.nan) / 1e6
    time = played.late[-1].end_time - played.slices[0].start_time
    columns = {
        "airtime": measured.airtime,
        "airtime_theory": theory.airtime,
        "goodput": measured.goodput,
        "goodput_theory": theory.goodput,
        "mbps": mbps * measured.goodput,
        "mbps_theory": mbps * theory.goodput,
        # Each turn of a node without traffic is a packet. For the others, the waits give this.
        "throughput": divide(played.wins - counts["spoilt"], np.array(time)),
        "throughput_theory": theory.throughput,
        "collided_attempts": measured.collided_attempts,
        "collided_attempts_theory": (
            slots.collided_attempts if slots else np.full(len(played.wins), none)
        ),
    }
    found = {
        "utilisation": measured.goodput.sum(),
        "throughput": measured.throughput.sum(),
        "mbps": columns["mbps"].sum(),
        "loss": divide((counts["dropped"] + counts["spoilt"]).sum(), counts["arrived"].sum()),
        "fairness": measured.fairness,
        "collided": measured.collided,
        "idle_slots": measured.idle_slots,
    }
    predicted = theory.of_network() | {"mbps": known(columns["mbps_theory"].sum(keepdims=True))[0]}
    of_slots = np.array([slots.collided, slots.idle_slots] if slots else [none, np.nan])
    predicted |= dict(zip(("collided", "idle_slots"), known(of_slots), strict=True))
    network: dict[str, Any] = {}
    for key, value in zip(found, known(np.array(list(found.values()))), strict=True):
        network |= {key: value, f"{key}_theory": predicted[key]}
    return network | {"approximate": theory.approximate}, columns
