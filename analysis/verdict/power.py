"""When a check that found nothing may say "agrees": only if it would have found a fault."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from analysis.measure.phases import PlayedPhase

# A fault must lie this many standard deviations beyond the tolerance: it is caught 9 times in 10.
MARGIN = float(ndtri(0.9))
# A node that seldom wins, or came only briefly, does not leave the whole run in doubt.
_COVERED_WINS = 0.8
# By how much the last phase is stretched, in turn, to find a length that would decide a check.
STRETCHES = tuple(2 ** (step / 2) for step in range(2, 41))


def by_name(
    names: Sequence[str], phases: Sequence[PlayedPhase], values: Sequence[NDArray[np.float64]]
) -> NDArray[np.float64]:
    """Add up each phase's values, which follow its nodes, under the nodes' names."""
    column_of = {name: column for column, name in enumerate(names)}
    total = np.zeros(len(names))
    for played, own in zip(phases, values, strict=True):
        total[[column_of[node.name] for node in played.phase.nodes]] += own
    return total


def wins_by_name(names: Sequence[str], phases: Sequence[PlayedPhase]) -> NDArray[np.float64]:
    """How many rounds each name won in these phases."""
    return by_name(names, phases, [played.wins.astype(float) for played in phases])


def is_enough(covered: NDArray[np.bool_], wins: NDArray[np.float64]) -> bool:
    """Whether the nodes at which a fault would be caught are those that matter."""
    return bool(wins[covered].sum() >= _COVERED_WINS * wins.sum())


def extent(covered: NDArray[np.bool_], present: NDArray[np.bool_]) -> str:
    """At how many of the nodes that were `present` something holds, in words."""
    count, total = int(covered.sum()), int(present.sum())
    if count in (0, total):
        return "at any node"
    return f"at {count:,} of the {total:,} nodes"


def missed(covered: NDArray[np.bool_], present: NDArray[np.bool_]) -> str:
    """The `extent` of the nodes that are not covered."""
    return extent(present & ~covered, present)
