"""How the nodes shared the channel's time, over the second half of a phase."""

from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, divide
from analysis.measure.phases import PlayedPhase


class Shares(NamedTuple):
    """For each node: its share of time, and the packets that it sent per unit of time."""

    airtime: Floats
    throughput: Floats

    @property
    def goodput(self) -> Floats:
        """The share of time in turns that got through. On the paper's channel all do."""
        return self.airtime

    @property
    def fairness(self) -> Floats:
        """Jain's index of the goodputs: 1 if all are equal, and 1/n if one node has it all."""
        return divide(self.goodput.sum() ** 2, len(self.goodput) * (self.goodput**2).sum())


def measured_shares(played: PlayedPhase) -> Shares:
    """Over the same rounds as `late_share`. NaN for what the run folder does not record."""
    nodes, slices = played.phase.nodes, played.late
    times = np.array([piece.end_time - piece.start_time for piece in slices])
    airtime = np.full(len(nodes), np.nan)
    if all(piece.airtime for piece in slices):
        airtime = divide(np.sum([piece.airtime for piece in slices], axis=0), times.sum())
    sent = np.sum([piece.wins for piece in slices], axis=0, dtype=float)
    counted = np.full(len(nodes), times.sum())
    for place, node in enumerate(nodes):
        if node.has_traffic:
            tallies = [piece.tallies.get(node.name) for piece in slices]
            sent[place] = sum(tally.served for tally in tallies if tally)
            counted[place] = times[[tally is not None for tally in tallies]].sum()
    return Shares(airtime, divide(sent, counted))
