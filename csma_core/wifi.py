"""The timing of IEEE 802.11a, b and g under basic access, and the best attempt rate of a channel.

Times are in seconds. A packet's *airtime* is that of its payload alone: 8·bytes/bitrate. The frame
that carries it adds a preamble and headers, and is padded to whole symbols. The formulas are in
docs/theory/collisions.md.
"""

import math
from dataclasses import dataclass

from csma_core.errors import InputError

ATTEMPTS = 7  # the standard's retry limit: a packet is dropped after this many failures
_HEADER_BITS = 8 * 36  # MAC header 24, LLC/SNAP 8 and checksum 4 bytes
_ACK_BITS = 8 * 14


def frame_time(airtime: float, header: float, symbol: float) -> float:
    """A frame's time after its preamble: the payload and the headers, in whole symbols.

    It takes plain numbers and calls nothing of ours, so that Numba can compile it as it is.
    """
    # An airtime has been rounded, which must not push a full last symbol over into another.
    return symbol * math.ceil((airtime + header) / symbol - 1e-6)


@dataclass(frozen=True)
class Timing:
    """A standard at one rate. `after_success` and `after_collision` include the preamble."""

    bitrate: float
    slot: float
    difs: float
    cw_min: int
    cw_max: int
    preamble: float
    header: float
    symbol: float
    after_success: float
    after_collision: float

    def airtime(self, payload_bytes: float) -> float:
        """b: the time of the payload alone."""
        return 8 * payload_bytes / self.bitrate

    def data_time(self, airtime: float) -> float:
        """The time of the whole DATA frame."""
        return self.preamble + frame_time(airtime, self.header, self.symbol)

    def overhead(self, airtime: float) -> float:
        """H: all that a success takes besides the airtime, up to the end of DIFS."""
        return frame_time(airtime, self.header, self.symbol) - airtime + self.after_success

    def collision_time(self, airtime: float) -> float:
        """C: all that a collision takes, if its longest frame has this airtime."""
        return frame_time(airtime, self.header, self.symbol) + self.after_collision


@dataclass(frozen=True)
class Standard:
    """A physical layer, with rates in Mbit/s and times in microseconds."""

    rates: tuple[float, ...]
    ack_rates: tuple[float, ...]
    slot: int
    sifs: int
    cw_min: int
    preamble: int
    symbol: int
    service_bits: int
    cw_max: int = 1023


_OFDM = (6, 9, 12, 18, 24, 36, 48, 54), (6, 12, 24)
STANDARDS = {
    "802.11a": Standard(*_OFDM, slot=9, sifs=16, cw_min=15, preamble=20, symbol=4, service_bits=22),
    # With the long preamble.
    "802.11b": Standard(
        (1, 2, 5.5, 11), (1, 2), slot=20, sifs=10, cw_min=31, preamble=192, symbol=1, service_bits=0
    ),
    # With the short slot. The 6 µs of signal extension after a frame are counted as preamble.
    "802.11g": Standard(*_OFDM, slot=9, sifs=10, cw_min=15, preamble=26, symbol=4, service_bits=22),
}


def timing(standard: str, mbps: float, eifs: bool = False) -> Timing:
    """The timing of a standard at `mbps`. With `eifs`, a collision lasts as long as a success."""
    if standard not in STANDARDS:
        names = ", ".join(f'"{name}"' for name in STANDARDS)
        raise InputError(f'there is no standard "{standard}". Choose from {names}')
    phy = STANDARDS[standard]
    if mbps not in phy.rates:
        rates = ", ".join(f"{rate:g}" for rate in phy.rates)
        raise InputError(f"{standard} has no rate of {mbps:g} Mbit/s. Choose from {rates}")
    ack_rate = max(rate for rate in phy.ack_rates if rate <= mbps)
    ack = phy.preamble + frame_time(0, (_ACK_BITS + phy.service_bits) / ack_rate, phy.symbol)
    difs = phy.sifs + 2 * phy.slot
    after_success = phy.preamble + phy.sifs + ack + difs
    return Timing(
        bitrate=mbps * 1e6,
        slot=phy.slot / 1e6,
        difs=difs / 1e6,
        cw_min=phy.cw_min,
        cw_max=phy.cw_max,
        preamble=phy.preamble / 1e6,
        header=(_HEADER_BITS + phy.service_bits) / mbps / 1e6,
        symbol=phy.symbol / 1e6,
        after_success=after_success / 1e6,
        after_collision=(after_success if eifs else phy.preamble + difs) / 1e6,
    )


def best_attempt_rate(slot: float, collision_time: float, nodes: int | None = None) -> float:
    """x*: the ν0·slot·Σp that loses the least time to idling and collisions together.

    It is for that many like nodes, or for very many. It is infinite where nothing is lost by
    trying at once: for one node, or if collisions take no time.
    """
    if nodes == 1 or collision_time == 0:
        return math.inf

    def too_low(x: float) -> bool:
        attempts = x if nodes is None else -nodes * math.expm1(-x / nodes)
        return 1 - attempts > (1 - slot / collision_time) * math.exp(-x)

    low, high = 0.0, 1.0
    while too_low(high):
        high *= 2
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if too_low(middle) else (low, middle)
    return high


def best_idle_slots(slot: float, collision_time: float) -> float:
    """The mean number of idle slots in a round at x*, which is the target of Idle Sense."""
    return 1 / math.expm1(best_attempt_rate(slot, collision_time))
