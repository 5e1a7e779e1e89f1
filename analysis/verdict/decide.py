"""Whether a run agrees with theory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from analysis.measure.phases import PlayedPhase
from analysis.verdict.check import Check, Outcome
from analysis.verdict.mean_path import distance_from_optimum, path_checks
from analysis.verdict.medium import medium_checks
from csma_core.config.scenario import Scenario


@dataclass(frozen=True)
class Verdict:
    """`reasons` are sentences, with those that decided the outcome first."""

    outcome: Literal["agrees", "disagrees", "inconclusive"]
    reasons: list[str]
    checks: list[Check]


def reach_verdict(scenario: Scenario, phases: Sequence[PlayedPhase], waits: list[Check]) -> Verdict:
    if not phases:
        return Verdict("inconclusive", ["No round was played."], [])
    path, medium = path_checks(scenario, phases), medium_checks(scenario.names, phases)
    checks = [*path, *distance_from_optimum(phases), *medium, *waits]
    # A faulty medium also moves p and the waits, so it is named first.
    if failures := _reasons([*medium, *path, *waits], "disagrees"):
        return Verdict("disagrees", failures, checks)
    remarks = _reasons(checks, "not applicable")
    if all(check.outcome == "not applicable" for check in (*path, *waits)):
        reason = "Theory predicts neither p nor the waits of this network."
        return Verdict("inconclusive", [reason, *remarks], checks)
    # The waits have checks for each phase. One short phase does not leave the others in doubt.
    waits_agree = any(check.outcome == "agrees" for check in waits)
    if doubts := _reasons([*path, *medium, *([] if waits_agree else waits)], "inconclusive"):
        return Verdict("inconclusive", doubts + remarks, checks)
    reasons = _reasons(checks, "agrees") + _reasons(checks, "inconclusive") + remarks
    return Verdict("agrees", reasons, checks)


def _reasons(checks: Sequence[Check], outcome: Outcome) -> list[str]:
    """A sentence for each check with that outcome. Checks that say the same thing share one."""
    first_names: dict[str, str] = {}
    for check in checks:
        if check.outcome == outcome:
            first_names.setdefault(check.detail, check.name)
    return [
        f"{name[0].upper()}{name[1:]}: {detail.rstrip('.')}."
        for detail, name in first_names.items()
    ]
