"""The exponential back-off race. Also compiled for the `fast` engine."""

from collections.abc import MutableSequence, Sequence

from csma_core.protocol.messages import NEVER
from csma_core.streams import Stream, exponential, uniform

NOBODY = -1


def race(
    p: Sequence[float],
    ready: Sequence[float],
    clock: float,
    backoff_rate: float,
    stream: Stream,
    sums: MutableSequence[float],
) -> tuple[float, int]:
    """The idle gap that begins at `clock`, and the index of the node that ends it.

    Node i backs off at the rate ν0·p[i] from the time ready[i]. The first of such timers is one
    timer at their total rate, so two draws settle a race of any size. `sums` gets the running sums
    of p. The digest fixes their order, so only that loop cannot use vector instructions.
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
            sums[i] = total
        if backoff < total * (next_ready - now):
            break
        if next_ready == NEVER:
            return NEVER, NOBODY
        backoff -= total * (next_ready - now)
        now = next_ready

    # The last sum is `total`, and so lies above the mark.
    mark, winner = uniform(stream) * total, 0
    for i in range(len(p)):
        winner += sums[i] <= mark
    return now - clock + backoff / total, winner
