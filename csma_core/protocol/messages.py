"""Everything that the medium and the node processes say to each other, as JSON.

The medium asks in numbered *steps*: a `Round` to all, or a `Pause` to each. A process gives one
`Answer` per step. Any message may be lost, repeated or late without changing the run.
"""

from enum import IntEnum
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from csma_core.protocol.tally import Tally

PROTOCOL = 1
# The `ready` time of a silent node that expects no packet. JSON has no infinity.
NEVER = 1e300
TICKETS = 2**52
LARGEST_WINDOW = 2**32
# The largest packet of a live node, and how many may be on their way to a time of arrival.
PAYLOAD_BYTES, OFFER_WINDOW = 9_000, 1024
# What csmanet's own node processes can do beyond protocol 1.
FEATURES = ("arrivals", "pareto", "packets", "slots", "graph", "target-share", "live")

_Time = Annotated[float, Meta(ge=0, le=NEVER)]
_Duration = Annotated[float, Meta(ge=0, le=1e100)]
_Count = Annotated[int, Meta(ge=0, le=2**53)]


class PacketFate(IntEnum):
    """What became of a packet."""

    SENT = 0
    DROPPED = 1
    SPOILT = 2
    QUEUED = 3


# A packet's arrival, start, end, size in bytes, and `PacketFate`. None stands for what it lacks.
PacketRow = tuple[
    _Time | None, _Time | None, _Time | None, _Time | None, Annotated[int, Meta(ge=0, le=3)]
]

# A live packet's time of arrival, service time and size. None leaves it to the node's settings.
Stamp = tuple[float, float | None, float | None]


class _Message(Struct, tag_field="type", tag=str.lower, omit_defaults=True):
    """On the wire, a message's `type` is its class's name, and defaults are left out."""


class Hello(_Message):
    """A process is there. A guest asks for `name`, with its own `settings` or the scenario's.

    `features` names what it can do beyond protocol 1.
    """

    protocol: int
    name: str | None = None
    settings: dict[str, Any] | None = None
    pid: int | None = None
    features: list[str] = []


class Answer(_Message):
    """The p of each of a process's nodes. Its k-th node, from 0, holds `ticket` + k.

    `packets` has, by node, the packets that were sent or dropped since the last answer.

    On a slotted channel, a node has a `window` or a p, and 0 for the other. `attempts` has, for
    each node that started, the airtime of its first packet, and whether a node without traffic gave
    that packet up. On a graph, the answer to a round covers only the nodes in its `gaps`, and the
    winner says how many packets it `sent`.

    A live node that won gives the `payload` of its packet. If the round asks for `levels`, they
    have for each node with traffic the packets served since its last tally, and those now queued.
    """

    step: int
    p: list[Annotated[float, Meta(ge=0, le=1)]]
    ticket: Annotated[int, Meta(ge=0, le=TICKETS)]
    duration: _Duration | None = None
    ready: list[_Time] | None = None
    tallies: dict[str, Tally] | None = None
    packets: dict[str, list[PacketRow]] | None = None
    window: list[Annotated[float, Meta(ge=0, le=LARGEST_WINDOW)]] | None = None
    attempts: list[tuple[_Duration, bool]] = []
    sent: _Count = 0
    payload: Annotated[bytes, Meta(max_length=PAYLOAD_BYTES)] | None = None
    levels: dict[str, tuple[_Count, _Count]] | None = None


class Offer(_Message):
    """Packets have come to a live node. They are numbered from 0, and these begin with `first`.

    `too_large` and `overflow` count all that it has refused so far.
    """

    name: str
    first: _Count
    sizes: list[Annotated[int, Meta(ge=1, le=PAYLOAD_BYTES)]]
    too_large: _Count = 0
    overflow: _Count = 0


class Deliver(_Message):
    """The live node `name` has received a packet."""

    name: str
    payload: bytes


class Bye(_Message):
    """A process asks to leave or, with `error`, says why it cannot go on."""

    error: str | None = None


class Join(_Message):
    """Start a node. Its random streams follow from `key`.

    `arrivals` has the packets of its arrival file: for each a time, a service time and a size, as
    little-endian doubles, with NaN for what the file does not give.
    """

    name: str
    settings: dict[str, Any]
    backoff_rate: float
    key: str
    bitrate: float | None = None
    record_packets: bool = False
    arrivals: bytes = b""
    slot: float | None = None


class Set(_Message):
    """Give a node new settings."""

    name: str
    settings: dict[str, Any]


class Leave(_Message):
    """End a node. The packets in its queue are dropped."""

    name: str


Order = Join | Set | Leave


class Round(_Message):
    """The holder of `ticket` took the channel at `start`, after a gap of `idle`.

    In a collision the ticket is -1, and `colliding` has those of the starters. On a graph, `gaps`
    takes the place of `idle`: it has the index and the gap of each node that sensed the start.
    `arrivals` has the stamps for the oldest packets that each live node of the process has offered.
    """

    step: int
    round: int
    start: float
    idle: float
    ticket: int
    colliding: list[int] = []
    gaps: list[tuple[int, float]] = []
    arrivals: dict[str, list[Stamp]] | None = None
    levels: bool = False


class Pause(_Message):
    """Between two rounds: hand in the tallies up to `time`, then carry out the orders.

    In the `last` pause of a run that records packets, the nodes also list those still queued.
    """

    step: int
    round: int
    time: float
    orders: list[Order]
    last: bool = False
    arrivals: dict[str, list[Stamp]] | None = None


class Welcome(_Message):
    """`timeout` is the seconds of silence after which a process is counted as lost."""

    protocol: int
    timeout: float


class Beat(_Message):
    """The medium is alive, though it has nothing to ask."""


class End(_Message):
    """The receiver's part in the run is over."""

    reason: Literal["finished", "left", "lost", "refused"]
    detail: str | None = None


ToMedium = Hello | Answer | Bye | Offer
ToNode = Round | Pause | Welcome | Beat | End | Deliver

encode = msgspec.json.Encoder().encode
decode_to_medium = msgspec.json.Decoder(ToMedium).decode
decode_to_node = msgspec.json.Decoder(ToNode).decode
# What decoding can raise.
MALFORMED = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)

# Seconds. A node process outwaits the medium's time-out, so that a fault which the medium bears
# does not end the node.
DEFAULT_TIMEOUT, NODE_GRACE = 8.0, 4.0
