"""A node's attempts on a slotted channel, where a packet leaves its queue only once it got through.

Also compiled for the `fast` engine.
"""

from nodes.packet_log import DROPPED_ROW
from nodes.queue import QueueState, Storage, admit, log_unsent, take_head

# How an attempt ended. DROPPED is a collision after which the packet is given up.
SENT, COLLIDED, DROPPED = range(3)


def next_frame(queue: QueueState, storage: Storage, start: float) -> float:
    """The airtime of the packet that an attempt at `start` begins with.

    An empty node that contends sends a frame of its mean size.
    """
    admit(queue, storage, start)
    if not (queue.saturated or queue.length):
        return queue.mean_service
    take_head(queue, storage)
    return queue.head_service


def fail_attempt(queue: QueueState, storage: Storage, start: float) -> bool:
    """Count a collision of the `next_frame`, and say whether that was the packet's last attempt."""
    if not queue.holds_head:
        return False
    queue.attempts += 1
    if queue.attempts != queue.attempt_limit:
        return False
    queue.holds_head, queue.attempts = False, 0
    if queue.logs:
        log_unsent(queue, storage, queue.head_entry, queue.head_service, DROPPED_ROW)
    if not queue.saturated:
        queue.length -= 1
        queue.dropped += 1
        queue.departures_less_arrivals += start - queue.since
    return True
