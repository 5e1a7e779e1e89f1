"""Bounds far above real use. They turn a slip of the hand into a message, not a full memory."""

FILE_BYTES = 64 * 2**20
NESTING = 32
NAME_LENGTH = 200
NODES = 100_000
EVENTS = 100_000
LINKS = 2_000_000
QUEUES = 5_000
GRID_POINTS = 100_000
ROUNDS = 10**15
EMPIRICAL_VALUES = 1_000_000

MESSAGE_BYTES = 2**20
MESSAGE_BYTES_PER_NODE = 2**15

NODE_BACKLOG = 1_000_000
NETWORK_BACKLOG = 10_000_000
# Arrivals at one node, dropped ones too, during one packet's service or between two of its turns.
ARRIVALS_AT_ONCE = 10 * NODE_BACKLOG
VISIT_PACKETS = 1_000_000
NETWORK_OVERLOAD = (
    f"the network is overloaded: its queues passed {NETWORK_BACKLOG:,} packets. "
    "Lower the load, or give the nodes buffers"
)
