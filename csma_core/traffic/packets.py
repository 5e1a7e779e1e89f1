"""What is kept of a file's packets, whatever its format: time, size and sender. No payload."""

import ipaddress
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

MOST_PACKETS = 30_000_000
_MAC_ADDRESS = re.compile(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}|([0-9a-f]{4}\.){2}[0-9a-f]{4}")


@dataclass(frozen=True, eq=False)
class Packets:
    """All packets of a file, in its order.

    Packet i was sent by `senders[sender_of[i]]`, who may have several addresses. `lines` has each
    packet's line in a text file. `notes` says what was assumed in reading, for the user to check.
    """

    times: NDArray[np.float64]
    sizes: NDArray[np.float64] | None
    sender_of: NDArray[np.uint32]
    senders: Sequence[tuple[str, ...]]
    lines: NDArray[np.uint32] | None = None
    notes: list[str] = field(default_factory=list)

    def place(self, index: int) -> str:
        return f"packet {index + 1}" if self.lines is None else f"line {self.lines[index]}"


def check_count(packets: int) -> None:
    """Refuse a file that holds too many packets."""
    if packets > MOST_PACKETS:
        raise ValueError(
            f"holds more packets than the limit of {MOST_PACKETS:,}. "
            "Keep a part of it, for instance with editcap or a filter in Wireshark"
        )


def standard_address(typed: str) -> str:
    """One spelling for each IP or MAC address. Any other text is a name, and stays as it is."""
    text = unicodedata.normalize("NFC", typed.strip())
    if _MAC_ADDRESS.fullmatch(text.lower()):
        return bytes.fromhex(re.sub("[:.-]", "", text)).hex(":")
    try:
        return str(ipaddress.ip_address(text.strip("[]")))
    except ValueError:
        return text
