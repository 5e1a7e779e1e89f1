"""The messages that carry applications' packets, between a live node's process and the medium.

A process numbers its packets from 0, and offers their sizes. The medium gives each an arrival time,
which comes back in a step. The packet itself travels in the answer that starts its transmission.
"""

from typing import Annotated

from msgspec import Meta, Struct

# In `Hello.features`: an application is attached to the process.
LIVE = "live"
# Bytes. It is the largest payload of an 802.11 frame.
LARGEST_PACKET = 2304

_Count = Annotated[int, Meta(ge=0, le=2**53)]


class Offer(Struct, tag_field="type", tag="offer", omit_defaults=True):
    """The packets from number `first` on have come. The last two count all that were refused."""

    first: _Count
    sizes: Annotated[list[Annotated[int, Meta(ge=0, le=LARGEST_PACKET)]], Meta(max_length=4096)]
    too_large: _Count = 0
    overflow: _Count = 0


class Deliver(Struct, tag_field="type", tag="deliver"):
    """A transmission that the process's node could hear has ended, and this was its packet."""

    payload: bytes
