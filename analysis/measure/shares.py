"""How the nodes shared the channel's time, over the second half of a phase."""

from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, divide
from analysis.measure.phases import PlayedPhase


class Shares(NamedTuple):
    """For each node: its share of time, and the part of that in turns that got through.

    `throughput` counts the packets that got through per unit of time. `collided_attempts` is the
    share of each node's attempts that collided, and `collided` that of the rounds.
    """

    airtime: Floats
    goodput: Floats
    throughput: Floats
    collided_attempts: Floats
    collided: float
    idle_slots: float

    @property
    def fairness(self) -> Floats:
        """Jain's index of the goodputs: 1 if all are equal, and 1/n if one node has it all."""
        return divide(self.goodput.sum() ** 2, len(self.goodput) * (self.goodput**2).sum())


def measured_shares(played: PlayedPhase) -> Shares:
    """Over the same rounds as a node's `share`. NaN for what the run folder does not record."""
    nodes, slices = played.phase.nodes, played.late
    times = np.array([piece.end_time - piece.start_time for piece in slices])
    airtime = np.full(len(nodes), np.nan)
    if all(piece.airtime for piece in slices):
        airtime = divide(played.total("airtime", slices), times.sum())
    goodput = np.maximum(airtime - divide(played.total("wasted", slices), times.sum()), 0)
    sent, collisions = played.total("wins", slices), played.total("collisions", slices)
    collided_attempts = divide(collisions, collisions + sent)
    counted = np.full(len(nodes), times.sum())
    for place, node in enumerate(nodes):
        if node.has_traffic:
            tallies = [piece.tallies.get(node.name) for piece in slices]
            sent[place] = sum(tally.served for tally in tallies if tally)
            counted[place] = times[[tally is not None for tally in tallies]].sum()
    throughput = divide(np.maximum(sent - played.total("spoilt", slices), 0), counted)
    rounds = sum(piece.rounds for piece in slices)
    collided = sum(piece.collided for piece in slices) / rounds
    idle = sum(piece.gap_sum for piece in slices) / rounds if played.medium.slots else np.nan
    return Shares(airtime, goodput, throughput, collided_attempts, collided, idle)
