"""What the arrivals mean for a measurement: how slowly they change, and how bursty they are.

Single Poisson arrivals have no state. Any other process has, and a run must see it change often.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations

import numpy as np

from analysis.arrays import Floats
from analysis.measure.effective_samples import higher_moments
from csma_core.config.arrivals import OnOff, Periodic, Renewal
from csma_core.config.laws import Law
from csma_core.config.settings import NodeSettings

# Sources whose peak load together is below this part of the spare capacity disturb no other queue.
_HARMLESS = 0.1
# Periods in a ratio of whole numbers up to this keep meeting in the same few ways.
_LARGEST_RATIO, _MOST_PERIODS = 12, 30


def source_times(senders: Sequence[NodeSettings]) -> Floats:
    """For each sender, the time in which the traffic that it feels forgets its state."""
    own = np.array([_cycle(node) for node in senders])
    slowest_first = np.argsort(-own)
    peaks = np.cumsum([_peak_load(senders[place]) for place in slowest_first])
    felt = own[slowest_first][peaks > _HARMLESS * _slack(senders)]
    return np.asarray(np.maximum(own, max(felt.max(initial=0), _beat(senders))))


def burst_rates(senders: Sequence[NodeSettings]) -> tuple[Floats, float]:
    """How many ordinary packets the on-off bursts of a unit of time are worth, at most.

    For each sender by its own bursts, and for any by those of all. A burst costs waiting in
    proportion to the square of its work, so a few long ones may decide a mean wait.
    """
    own, (squares, fourths) = np.full(len(senders), np.inf), np.zeros(2)
    peaks = 0.0
    for place, node in enumerate(senders):
        if isinstance(source := node.arrivals, OnOff) and source.off.mean and node.load:
            second, _, fourth = higher_moments(source.on) / (source.on.mean + source.off.mean)
            peak = _peak_load(node)
            own[place] = _worth(second, fourth)
            squares, fourths = squares + peak**2 * second, fourths + peak**4 * fourth
            peaks += peak
    return own, _worth(squares, fourths) if peaks > _HARMLESS * _slack(senders) else math.inf


def batch_sizes(senders: Sequence[NodeSettings]) -> Floats:
    """How many packets reach each sender at once."""
    return np.array([node.arrivals.batch if node.arrivals else 1 for node in senders], float)


def keeps_drawn_offsets(senders: Sequence[NodeSettings]) -> bool:
    """Whether periodic sources stay in step, at offsets that the seed drew.

    Whether their packets meet is then decided once, and no length of run averages that out.
    """
    drawn: dict[float, list[bool]] = {}
    for node in senders:
        if isinstance(node.arrivals, Periodic):
            drawn.setdefault(node.arrivals.period, []).append(node.arrivals.offset is None)
    if any(len(own) > 1 and any(own) for own in drawn.values()):
        return True
    return any(
        any(drawn[short] + drawn[long]) and _in_step(short / long)
        for short, long in combinations(sorted(drawn)[:_MOST_PERIODS], 2)
    )


def _in_step(ratio: float) -> bool:
    near = Fraction(ratio).limit_denominator(10_000)
    return near.numerator <= _LARGEST_RATIO and math.isclose(near, ratio, rel_tol=1e-9)


def _beat(senders: Sequence[NodeSettings]) -> float:
    """The time in which the two nearest periods drift apart by a whole one."""
    rates = np.unique([1 / n.arrivals.period for n in senders if isinstance(n.arrivals, Periodic)])
    return float(1 / np.diff(rates).min(initial=np.inf))


def _cycle(node: NodeSettings) -> float:
    source = node.arrivals
    if isinstance(source, Periodic):
        return source.period
    if isinstance(source, Renewal):
        return _remaining(source.gap)
    if isinstance(source, OnOff) and source.off.mean and node.load:
        return max(source.on.mean + source.off.mean, _remaining(source.on, source.off))
    return 0.0


def _remaining(*laws: Law) -> float:
    """The mean time to the end of the period under way, where periods of these laws take turns."""
    return sum(law.second_moment for law in laws) / (2 * sum(law.mean for law in laws))


def _peak_load(node: NodeSettings) -> float:
    if isinstance(source := node.arrivals, OnOff):
        return node.load * (1 + source.off.mean / source.on.mean)
    return node.load


def _slack(senders: Sequence[NodeSettings]) -> float:
    return max(0.0, 1 - sum(node.load for node in senders))


def _worth(second: float, fourth: float) -> float:
    """From moments per unit of time. A burst of fixed length counts for three packets."""
    return 0.0 if math.isinf(fourth) else 3 * second**2 / fourth
