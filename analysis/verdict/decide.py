"""Whether a run agrees with theory. A new check goes into `CHECKS`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from analysis.arrays import round_up
from analysis.verdict.channels.shares import share_checks
from analysis.verdict.channels.slots import clock_checks, counter_checks
from analysis.verdict.channels.starts import start_checks
from analysis.verdict.check import Check, Evidence, Outcome
from analysis.verdict.mean_path import distance_from_optimum, path_checks
from analysis.verdict.medium import exclusion_checks, gap_checks, win_checks
from analysis.verdict.stability import STABILITY, stability_checks
from analysis.verdict.waits import wait_checks
from analysis.verdict.wording import doubts, headline, sentences


class Family(NamedTuple):
    """Checks of one kind. `predicts`: they test what theory says of the nodes, not the medium.

    A family leaves the run in doubt if one of its checks is inconclusive and none agrees. So one
    short phase does not outweigh the others.
    """

    checks: Callable[[Evidence], list[Check]]
    predicts: bool = False


# Each asks analysis/assumptions.py whether it applies, and says "not applicable" if not.
CHECKS = (
    Family(path_checks, predicts=True),
    Family(distance_from_optimum),
    Family(gap_checks),
    Family(win_checks),
    Family(start_checks),
    Family(counter_checks),
    Family(clock_checks),
    Family(exclusion_checks),
    Family(share_checks, predicts=True),
    Family(stability_checks),
    Family(wait_checks, predicts=True),
)


@dataclass(frozen=True)
class Verdict:
    """`reasons` are sentences, with those that decided the outcome first.

    `doubts` are those of them that say what is wrong or unsure. `headline` names what was checked
    and what could not be.
    """

    outcome: Literal["agrees", "disagrees", "inconclusive"]
    headline: str
    reasons: list[str]
    doubts: list[str]
    checks: list[Check] = field(default_factory=list)
    rounds_to_decide: int | None = None


def reach_verdict(evidence: Evidence) -> Verdict:
    """Make every check, and weigh them."""
    if not evidence.phases:
        reasons = ["No round was played."]
        return Verdict("inconclusive", "Nothing was checked.", reasons, reasons)
    found = [(family, family.checks(evidence)) for family in CHECKS]
    checks = [check for _, own in found for check in own]
    predictions = [check for family, own in found if family.predicts for check in own]
    first_line, unsure = headline(checks), _with(checks, "inconclusive")
    said = {check.detail for check in unsure}
    remarks = sentences([c for c in _with(checks, "not applicable") if c.detail not in said])

    # A faulty medium also moves p and the waits, so it is named first.
    medium_first = [check for _, own in sorted(found, key=lambda f: f[0].predicts) for check in own]
    if failures := _with(medium_first, "disagrees"):
        worries = doubts(failures, evidence)
        reasons = list(dict.fromkeys(worries + sentences(failures)))
        return Verdict("disagrees", first_line, reasons, worries, checks)

    if all(check.outcome == "not applicable" for check in predictions):
        unstable = [check for check in unsure if check.subject == STABILITY]
        shares = "" if evidence.scenario.medium.channel == "exponential" else ", the shares"
        worries = [f"Theory predicts neither p{shares} nor the waits of this network."]
        worries += doubts(unstable, evidence)
        return Verdict("inconclusive", first_line, worries + remarks, worries, checks)

    undecided = [own for _, own in found if _leaves_doubt(own)]
    deciding = [check for own in undecided for check in _with(own, "inconclusive")]
    if not undecided and _with(predictions, "agrees"):
        worries = doubts(unsure, evidence)
        reasons = worries + sentences(_with(checks, "agrees")) + remarks
        return Verdict("agrees", first_line, reasons, worries, checks)
    worries = doubts(deciding + unsure, evidence)
    if rounds := _rounds_to_decide(undecided):
        worries.append(_advice(evidence, rounds))
    return Verdict("inconclusive", first_line, worries + remarks, worries, checks, rounds)


def _with(checks: Sequence[Check], outcome: Outcome) -> list[Check]:
    return [check for check in checks if check.outcome == outcome]


def _leaves_doubt(checks: Sequence[Check]) -> bool:
    unsure = _with(checks, "inconclusive")
    return any(not check.premature for check in unsure) and not _with(checks, "agrees")


def _rounds_to_decide(families: Sequence[Sequence[Check]]) -> int | None:
    """Every family must be decided, and any of its checks can do that."""
    needs = [[check.rounds_needed for check in own if check.rounds_needed] for own in families]
    return round_up(max(map(min, needs))) if needs and all(needs) else None


def _advice(evidence: Evidence, rounds: int) -> str:
    last = evidence.phases[-1]
    if evidence.scenario.duration is None:
        return f"About {rounds:,} rounds would decide it."
    end = last.late[-1].end_time
    pace = (end - last.slices[0].start_time) / last.rounds
    duration = float(f"{end + (rounds - evidence.rounds) * pace:.2g}")
    return f"About {rounds:,} rounds would decide it: a duration of about {duration:,.12g}."
