"""Arrival processes: when a node's next packet comes. Also compiled for the `fast` engine.

One state serves every process. The laws and lists that it reads lie in the node's `recipes`.
"""

import sys
from array import array
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

from csma_core.config.arrivals import ArrivalProcess, OnOff, Periodic, Poisson, Renewal
from csma_core.protocol.messages import NEVER
from csma_core.sampling import EXPONENTIAL, draw
from csma_core.streams import Stream, exponential, uniform

# POISSON is single packets. With batches it is a renewal process like any other.
POISSON, PERIODIC, RENEWAL, ON_OFF, LISTED = range(5)
# A listed packet is three numbers. Its service time and size are NaN where the list has none.
TIME, SERVICE, SIZE, LISTED_NUMBERS = range(4)


@dataclass(slots=True)
class ArrivalState:
    """`at` and `end` are places in the recipes, counted from the node's first.

    `at` is the law of the gaps, the law of the on-times, or the next listed packet. `end` is the
    law of the off-times, or the end of the list.
    """

    kind: int = POISSON
    batch: int = 1
    left_in_batch: int = 1
    at: int = 0
    end: int = 0
    gap: float = 0.0  # the period, or the mean gap while on
    jitter: float = 0.0
    mark: float = 0.0  # the first nominal time, or the end of the on-time
    periods: int = 0


def following_arrival(
    state: ArrivalState, stream: Stream, recipes: Sequence[float], base: int, last: float
) -> float:
    """The time of the packet after the one at `last`. The node's recipes begin at `base`."""
    state.left_in_batch -= 1
    if state.left_in_batch > 0:
        return last
    state.left_in_batch = state.batch
    if state.kind == PERIODIC:
        time = state.mark + state.periods * state.gap
        state.periods += 1
        if state.jitter > 0:
            time += state.jitter * (2 * uniform(stream) - 1)
        return max(time, last)
    if state.kind == RENEWAL:
        return last + draw(recipes, base + state.at, stream)
    if state.kind == ON_OFF:
        time = last + state.gap * exponential(stream)
        while time > state.mark:
            off = draw(recipes, base + state.end, stream)
            time += off
            state.mark += off + draw(recipes, base + state.at, stream)
        return time
    state.at += LISTED_NUMBERS
    return recipes[base + state.at + TIME] if state.at < state.end else NEVER


def start_arrivals(
    process: ArrivalProcess, stream: Stream, recipes: "array[float]", now: float, listed: bytes
) -> tuple[ArrivalState, float]:
    """The state of a process that begins `now`, and its first arrival. It adds to `recipes`.

    It begins at a random point of its first gap or period, so that like nodes are not in step.
    """
    state = ArrivalState(RENEWAL, process.batch, process.batch, at=len(recipes))
    if isinstance(process, Poisson | OnOff) and process.rate == 0:
        return state, NEVER
    if isinstance(process, Poisson):
        state.kind = POISSON if process.batch == 1 else RENEWAL
        recipes.extend((EXPONENTIAL, 1 / process.rate))
        return state, now + 1 / process.rate * exponential(stream)
    if isinstance(process, Renewal):
        recipes.extend(process.gap.recipe)
        return state, now + uniform(stream) * draw(recipes, state.at, stream)
    if isinstance(process, Periodic):
        offset = process.period * uniform(stream) if process.offset is None else process.offset
        state.kind, state.gap, state.jitter = PERIODIC, process.period, process.jitter
        state.mark = now + offset
    elif isinstance(process, OnOff):
        now = _start_on_off(state, process, stream, recipes, now)
    else:
        _start_listed(state, listed, recipes, now)
    state.left_in_batch = 1
    return state, following_arrival(state, stream, recipes, 0, now)


def _start_on_off(
    state: ArrivalState, process: OnOff, stream: Stream, recipes: "array[float]", now: float
) -> float:
    """Return the time from which the process is on."""
    recipes.extend(process.on.recipe)
    state.kind, state.gap, state.end = ON_OFF, 1 / process.rate, len(recipes)
    recipes.extend(process.off.recipe)
    on = draw(recipes, state.at, stream)
    if uniform(stream) * (process.on.mean + process.off.mean) < process.on.mean:
        on *= uniform(stream)
    else:
        now += uniform(stream) * draw(recipes, state.end, stream)
    state.mark = now + on
    return now


def _start_listed(state: ArrivalState, listed: bytes, recipes: "array[float]", now: float) -> None:
    """The listed times are the run's own, so a node that joins late skips the early ones."""
    packets = array("d", listed)
    if sys.byteorder == "big":
        packets.byteswap()
    skipped = bisect_left(range(0, len(packets), LISTED_NUMBERS), now, key=packets.__getitem__)
    state.kind, state.at = LISTED, len(recipes) + (skipped - 1) * LISTED_NUMBERS
    recipes.extend(packets)
    state.end = len(recipes)
