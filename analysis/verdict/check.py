"""What the verdict is made of: checks, and the evidence that they look at."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from analysis.assumptions import Result, why_not_covered
from analysis.measure.phases import PlayedPhase
from analysis.measure.queues.waits import MeasuredQueues
from csma_core.config.scenario import Scenario

Outcome = Literal["agrees", "disagrees", "inconclusive", "not applicable"]
# The number of a phase from 0, whether a group is meant, and the name of the node or group.
WaitKey = tuple[int, bool, str]


@dataclass(frozen=True)
class Evidence:
    """A run, as measured. `queues` follows `phases`, with None where no node has traffic."""

    scenario: Scenario
    phases: Sequence[PlayedPhase]
    queues: Sequence[MeasuredQueues | None]

    @property
    def rounds(self) -> int:
        return self.phases[-1].late[-1].last_round

    def covered(self, result: Result) -> tuple[list[PlayedPhase], str]:
        """The phases for which theory claims `result`, and why it does not for some other."""
        reasons = [why_not_covered(result, own.phase.nodes, own.medium) for own in self.phases]
        phases = [own for own, reason in zip(self.phases, reasons, strict=True) if not reason]
        return phases, next(filter(None, reasons), "")

    def where(self, number: int) -> str:
        """What ends the name of a check of one phase."""
        return f", phase {number + 1}" if len(self.phases) > 1 else ""

    def rounds_if_stretched(self, factor: float) -> float:
        """The length of the run, were its last phase `factor` times as long."""
        return self.rounds + (factor - 1) * self.phases[-1].rounds


@dataclass(frozen=True)
class Check:
    """One comparison of a run with theory.

    `detail` is a sentence for the user: what was measured and expected, or why not. `subject`
    names what is checked in the verdict's first line, or is empty for a mere remark. A check of
    several `cases` says how many it `confirmed`, to `within` what share, and which `waits` those
    were or failed. An inconclusive one may say how many `rounds_needed` would decide it. If it is
    `premature`, theory has no claim on those rounds, and it does not hold up the verdict.
    """

    name: str
    outcome: Outcome
    detail: str
    subject: str = ""
    cases: int = 1
    confirmed: int | None = None
    within: float | None = None
    waits: dict[WaitKey, Literal["confirmed", "off"]] = field(default_factory=dict)
    rounds_needed: float | None = None
    premature: bool = False
