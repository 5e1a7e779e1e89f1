"""The exponential back-off race. Also compiled for the `fast` engine."""

from collections.abc import Sequence

from csma_core.protocol.messages import NEVER
from csma_core.streams import Stream, exponential, uniform

NOBODY = -1


def race(
    p: Sequence[float], ready: Sequence[float], clock: float, backoff_rate: float, stream: Stream
) -> tuple[float, int]:
    """The idle gap that begins at `clock`, and the index of the node that ends it.

    Node i backs off at the rate ν0·p[i] from the time ready[i]. The first of such timers is one
    timer at their total rate, so two draws settle a race of any size.
    """
    backoff = exponential(stream) / backoff_rate
    now = clock
    while True:
        total, next_ready = 0.0, NEVER
        for i in range(len(p)):
            if ready[i] <= now:
                total += p[i]
            elif ready[i] < next_ready:
                next_ready = ready[i]
        if backoff < total * (next_ready - now):
            break
        if next_ready == NEVER:
            return NEVER, NOBODY
        backoff -= total * (next_ready - now)
        now = next_ready

    # The sum below repeats `total` exactly, and so ends above the mark.
    mark, below, winner = uniform(stream) * total, 0.0, 0
    for i in range(len(p)):
        if ready[i] <= now:
            below += p[i]
        winner += below <= mark
    return now - clock + backoff / total, winner
