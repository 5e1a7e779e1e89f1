"""A phase whose queues grow, or may, has no steady state that could agree with theory."""

from analysis.measure.intervals import SHORTEST_RUN
from analysis.measure.queues.waits import MeasuredQueues
from analysis.verdict.check import Check, Evidence

STABILITY = "stability"
# Relaxation times that were measured in too short a phase are too low.
_RESERVE = 4


def stability_checks(evidence: Evidence) -> list[Check]:
    """One for each phase that is not known to be stable. None ever agrees."""
    unsure = [
        (number, queues)
        for number, queues in enumerate(evidence.queues)
        if queues and not queues.growth.stable
    ]
    return [
        Check(
            STABILITY + evidence.where(number),
            "inconclusive",
            queues.growth.reason,
            STABILITY,
            rounds_needed=_rounds_needed(evidence, queues) if len(unsure) == 1 else None,
        )
        for number, queues in unsure
    ]


def _rounds_needed(evidence: Evidence, queues: MeasuredQueues) -> float | None:
    time = queues.nodes.series.times.sum()
    if queues.growth.stable is False or queues is not evidence.queues[-1] or not time:
        return None
    factor = _RESERVE * max(1.0, float(SHORTEST_RUN * queues.nodes.relaxation.max() / time))
    return evidence.rounds_if_stretched(factor) if factor < float("inf") else None
