"""Whether the queues of a phase stay bounded, and how the nodes then share the channel's time.

A node's back-off runs only while the channel is idle. So if it is idle for the share I of the time,
a node that contends gets ν0·p·I turns per unit of time. A node without traffic fills each turn. One
with traffic takes its load, or all that its turns can carry if that is less, and then its queue
grows. These shares and I add up to 1, which fixes I. Only mean rates and mean times enter, so this
holds for any arrivals with a steady rate. Under limited service it is [3.6] of Boxma and
Weststrate. On a slotted channel, I is the share of all the time between turns.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Floats, known
from analysis.assumptions import Result, why_not_covered
from analysis.backoff.limit import limit_p
from csma_core.config.arrivals import ArrivalFile
from csma_core.config.disciplines import GATED, Bernoulli, KLimited
from csma_core.config.scenario import MediumSettings
from csma_core.config.schema import ROUNDING
from csma_core.config.settings import NodeSettings

if TYPE_CHECKING:
    from analysis.slotted.fixed_p import FixedP


@dataclass(frozen=True)
class Stability:
    """`stable` is None where theory cannot tell. `reason` is a clause, whatever the answer.

    `growing` names the nodes whose queues surely grow without bound, and `bounded` the nodes with
    traffic whose queues surely do not.
    """

    stable: bool | None
    reason: str
    growing: tuple[str, ...] = ()
    bounded: tuple[str, ...] = ()


@dataclass(frozen=True)
class TimeShares:
    """Long-run figures, once p has settled. Arrays follow the nodes, with NaN where not known.

    `airtime` is the share of time in a node's own turns, and `goodput` that in the turns that get
    through. `throughput` counts their packets per unit of time. `reason` says why something is
    missing. An approximate goodput may be off by its `relative_error` plus the `absolute_error`.
    """

    airtime: Floats
    goodput: Floats
    throughput: Floats
    loss: float | None
    reason: str = ""
    relative_error: float = 0.0
    absolute_error: float = 0.0

    @property
    def approximate(self) -> bool:
        """Whether the figures are other than exact."""
        return bool(self.relative_error or self.absolute_error)

    def by_node(self) -> dict[str, list[float | None]]:
        """The nodes' figures, for JSON."""
        return {key: known(getattr(self, key)) for key in ("airtime", "goodput", "throughput")}

    def of_network(self) -> dict[str, Any]:
        """The network's figures, for JSON. `fairness` is Jain's index of the goodputs."""
        total, squares = self.goodput.sum(), len(self.goodput) * (self.goodput**2).sum()
        figures = total, self.throughput.sum(), total**2 / squares if squares else np.nan
        keys = "utilisation", "throughput", "fairness"
        return dict(zip(keys, known(np.array(figures)), strict=True)) | {"loss": self.loss}


class _Balance(NamedTuple):
    """The least and the most of each node's capacity: the share of time that its turns can carry.

    A node without traffic has an infinite `demand`. `queues` marks those whose queue can grow.
    """

    demand: Floats
    queues: NDArray[np.bool_]
    least: Floats
    most: Floats
    ever_idle: bool

    @property
    def growing(self) -> NDArray[np.bool_]:
        return self.queues & (self.demand >= self.most * (1 - ROUNDING))

    @property
    def bounded(self) -> NDArray[np.bool_]:
        return ~self.queues | (self.demand < self.least * (1 - ROUNDING))


def unbuffered_load(nodes: Sequence[NodeSettings]) -> float:
    """A finite buffer bounds its own queue, and a file comes to an end. The other nodes count."""
    return math.fsum(node.load for node in nodes if _loads_for_ever(node))


def overload(nodes: Sequence[NodeSettings]) -> str | None:
    """What is wrong, if the nodes that drop no packets bring more work than the channel can do."""
    # A packet that reaches a retry limit leaves without being sent.
    nodes = [node for node in nodes if not node.algorithm.attempt_limit]
    if (load := unbuffered_load(nodes)) < 1 - ROUNDING:
        return None
    heaviest = max((node for node in nodes if _loads_for_ever(node)), key=lambda node: node.load)
    buffers = any(node.buffer for node in nodes)
    subject = "the load of the nodes without a buffer" if buffers else "the total load"
    return (
        f"{subject} is {load:.2f}, so the queues grow without bound. "
        f'The largest part is node "{heaviest.name}", with {_two_digits(heaviest.load)}'
    )


def stability(nodes: Sequence[NodeSettings], medium: MediumSettings) -> Stability:
    """Whether every queue stays bounded, once p has settled."""
    senders = [node for node in nodes if node.has_traffic]
    if not any(map(_can_grow, nodes)):
        cause = "every queue has a finite buffer or no arrivals" if senders else "nothing queues"
        return Stability(True, cause, bounded=tuple(node.name for node in senders))
    if reason := why_not_covered(Result.SHARES, nodes, medium):
        # Whatever the policies, nodes that all hear each other send one at a time.
        in_turn = medium.channel != "graph" and not why_not_covered(Result.EXCLUSION, nodes, medium)
        too_much = overload(nodes) if in_turn else None
        return Stability(False, too_much) if too_much else Stability(None, reason)
    balance = _balance(nodes, medium)
    growing, bounded = (
        tuple(n.name for n, chosen in zip(nodes, marks, strict=True) if chosen and n.has_traffic)
        for marks in (balance.growing, balance.bounded)
    )
    if reason := overload(nodes):
        return Stability(False, reason, growing, bounded)
    if growing:
        excess = balance.demand / np.maximum(balance.most, 1e-300)
        worst = int(np.where(balance.growing, excess, 0).argmax())
        return Stability(False, _too_few_turns(nodes[worst], balance.most[worst]), growing, bounded)
    if balance.bounded.all():
        reason = (
            f"the load is {unbuffered_load(nodes):.3g}, and every node's turns can carry its own"
        )
        return Stability(True, reason, growing, bounded)
    return Stability(None, _why_unknown(nodes, medium, balance), growing, bounded)


def time_shares(nodes: Sequence[NodeSettings], medium: MediumSettings) -> TimeShares:
    """Each node's share of time and its throughput, also where limited service is overloaded.

    Time in collisions is left out. `prediction.predict` adds it.
    """
    if reason := why_not_covered(Result.SHARES, nodes, medium):
        nothing = np.full(len(nodes), np.nan)
        return TimeShares(nothing, nothing, nothing, None, reason)
    balance = _balance(nodes, medium)
    least, most = (np.minimum(balance.demand, end) for end in (balance.least, balance.most))
    drops = np.array([node.buffer is not None and node.load > 0 for node in nodes])
    # Where the turns grow without bound, so do the swings of every share.
    airtime = np.where((least == most) & ~drops & balance.ever_idle, most, np.nan)
    packet_time = np.array([node.time_law.mean for node in nodes])
    throughput = airtime / np.where(packet_time > 0, packet_time, np.nan)
    reason = (overload(nodes) or _obstacle(nodes, medium)) if np.isnan(airtime).any() else ""
    loss = 0.0 if any(node.load for node in nodes) and not drops.any() else None
    return TimeShares(airtime, airtime, throughput, loss, reason)


def _two_digits(load: float) -> str:
    return f"{load:.2f}" if load >= 0.1 else f"{load:.2g}"


def _loads_for_ever(node: NodeSettings) -> bool:
    return node.buffer is None and not isinstance(node.arrivals, ArrivalFile)


def _can_grow(node: NodeSettings) -> bool:
    return node.buffer is None and node.load > 0


def _packets_per_turn(node: NodeSettings) -> float:
    """The mean for a node whose queue is as long as can be, or a bound on it under a buffer."""
    discipline = node.discipline
    if not node.has_traffic:
        return 1.0
    if isinstance(discipline, KLimited):
        return discipline.k
    if isinstance(discipline, Bernoulli) and discipline.p < 1:
        return 1 / (1 - discipline.p)
    return node.buffer if node.buffer and discipline.rule == GATED else math.inf


def _turn_rates(nodes: Sequence[NodeSettings], medium: MediumSettings) -> tuple[Floats, Floats]:
    """The fewest and the most turns that each node can get per unit of the time between turns."""
    least = most = np.array(limit_p(nodes, medium), float)
    if np.isnan(least).any():
        # A silent node takes as much time as one that contends, because an empty turn takes none.
        least = np.array([_least_p(node) for node in nodes])
        most = np.where([node.algorithm.kind == "fixed" for node in nodes], least, 1.0)
    elif medium.slots:
        rounds = slotted_rounds(medium, least)
        return rounds.shares / rounds.switchover_mean, rounds.shares / rounds.switchover_mean
    return medium.backoff_rate * least, medium.backoff_rate * most


def slotted_rounds(medium: MediumSettings, p: Floats) -> "FixedP":
    """The rounds at this p, on a slotted channel that is given by its three constants."""
    # This brings in SciPy, for which other runs need not wait.
    from analysis.slotted.channel import SlottedChannel
    from analysis.slotted.fixed_p import fixed_p

    assert medium.slots is not None
    slots = medium.slots
    channel = SlottedChannel(slots.slot, slots.after_collision, slots.after_success)
    return fixed_p(channel, medium.backoff_rate, p)


def _least_p(node: NodeSettings) -> float:
    if node.algorithm.kind == "fixed":
        return node.p or 0.0
    if node.algorithm.kind == "adaptive" and node.true_gamma:
        return min(node.true_gamma * float(node.algorithm.alpha), 1.0)
    return 0.0


def _balance(nodes: Sequence[NodeSettings], medium: MediumSettings) -> _Balance:
    demand = np.array([node.load if node.has_traffic else np.inf for node in nodes])
    queues = np.array([_can_grow(node) for node in nodes])
    buffered = np.array([node.buffer is not None for node in nodes])
    turn = np.array([_packets_per_turn(n) * n.time_law.mean for n in nodes])
    slow, quick = (rate * np.where(rate > 0, turn, 0) for rate in _turn_rates(nodes, medium))
    # A node with a buffer may drop nearly all of its load, or hardly any.
    most_idle = _idle_share(np.where(buffered, 0, demand), slow)
    least_idle = _idle_share(demand, quick)
    least, most = _carried(slow, least_idle), _carried(quick, most_idle)
    # Turns without a limit grow until they carry the load, if the other turns all come to an end.
    unlimited = queues & np.isinf(turn)
    spare = 1 - float(demand[unlimited].sum())
    room = spare > ROUNDING
    if (slow != quick).any():
        # Even with the highest p and no rival, a node must idle between its own turns.
        finite = np.isfinite(quick)
        most[finite] = np.minimum(most, max(spare, 0) * (1 - 1 / (1 + quick)))[finite]
    endless = (buffered & np.isinf(turn) & (demand >= 1)).any()
    least[unlimited] = np.where(room and not endless, slow[unlimited], 0)
    most[unlimited] = np.inf if room else demand[unlimited]
    return _Balance(demand, queues, least, most, most_idle > 0)


def _carried(rate: Floats, idle: float) -> Floats:
    return rate * idle if idle else np.zeros_like(rate)


def _idle_share(demand: Floats, rate: Floats) -> float:
    """The I with I + Σ min(demand, rate·I) = 1, or 0 if there is none.

    The left side is concave and piecewise linear, so Newton's steps from 0 end on the root.
    """
    satisfied = np.isinf(rate)
    while (spare := 1 - float(demand[satisfied].sum())) > ROUNDING:
        idle = spare / (1 + float(rate[~satisfied].sum()))
        if not (more := ~satisfied & (demand <= rate * idle)).any():
            return idle
        satisfied |= more
    return 0.0


def _too_few_turns(node: NodeSettings, capacity: float) -> str:
    return (
        f'node "{node.name}" is unstable: it has a load of {node.load:.3g}, but under '
        f"{node.discipline.kind} service its turns carry at most {capacity:.3g}, so its queue "
        "grows without bound"
    )


def _why_unknown(nodes: Sequence[NodeSettings], medium: MediumSettings, balance: _Balance) -> str:
    doubtful = nodes[int(balance.bounded.argmin())]
    return (
        f'theory cannot tell whether node "{doubtful.name}" gets enough turns, because '
        f"{_obstacle(nodes, medium)}"
    )


def _obstacle(nodes: Sequence[NodeSettings], medium: MediumSettings) -> str:
    if buffered := next((node for node in nodes if node.buffer and node.load), None):
        return f'it is not known how many packets the buffer of node "{buffered.name}" drops'
    return why_not_covered(Result.LIMIT, nodes, medium) or "the channel is never idle"
