"""Tests of the medium: exponential gaps, wins that follow p, and one transmission at a time.

They take each round's p as given, so they hold for any policy, however far it is from settled.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, chdtrc, gammainc, gammaincc, ndtri

from analysis.arrays import Floats
from analysis.assumptions import Result
from analysis.measure.phases import PlayedPhase
from analysis.verdict.check import Check, Evidence, Outcome
from analysis.verdict.power import (
    MARGIN,
    STRETCHES,
    by_name,
    extent,
    is_enough,
    missed,
    wins_by_name,
)
from csma_core.run_folder.records import GAP_BIN_WIDTH, GAP_BINS

RATE_FAULT = 0.2
# The chance that a correct run fails the gaps' mean, their shape, and any node's wins.
_MEAN_RISK, _SHAPE_RISK, _WINS_RISK = 0.0005, 0.0005, 0.002
_FEWEST_IN_A_BIN = 50
_GAPS, _WINS, _EXCLUSION = "idle gaps", "wins", "mutual exclusion"
_SUBJECTS = {_GAPS: "the idle gaps", _WINS: "the wins", _EXCLUSION: "mutual exclusion"}


def exclusion_checks(evidence: Evidence) -> list[Check]:
    """No transmission may begin before the last has ended."""
    phases, reason = evidence.covered(Result.EXCLUSION)
    if not phases:
        return [_check(_EXCLUSION, "not applicable", reason)]
    if count := sum(piece.overlaps for played in phases for piece in played.slices):
        detail = f"{count:,} transmissions began before the last had ended"
        return [_check(_EXCLUSION, "disagrees", detail)]
    who = "of neighbours " * (evidence.scenario.medium.channel == "graph")
    return [_check(_EXCLUSION, "agrees", f"no transmissions {who}overlap")]


def gap_checks(evidence: Evidence) -> list[Check]:
    """Scaled by ν0·Σp, the gaps have the law Exp(1), and so the sum of n has the law Gamma(n)."""
    if evidence.scenario.medium.channel != "exponential":
        return []
    phases, reason = evidence.covered(Result.RACE)
    if not phases:
        return [_check(_GAPS, "not applicable", reason)]
    slices = [piece for played in phases for piece in played.slices]
    rounds, total = sum(s.rounds for s in slices), math.fsum(s.gap_sum for s in slices)
    found = f"the {rounds:,} gaps scaled by ν0·Σp have the mean {total / rounds:.4f}"
    if 2 * min(gammainc(rounds, total), gammaincc(rounds, total)) < _MEAN_RISK:
        return [_check(_GAPS, "disagrees", f"{found}, too far from 1 to be chance")]
    if _shape_chance(np.sum([piece.gap_histogram for piece in slices], axis=0)) < _SHAPE_RISK:
        return [_check(_GAPS, "disagrees", f"{found}, but their histogram is not that of Exp(1)")]
    if (lacking := ((MARGIN - ndtri(_MEAN_RISK / 2)) / math.log1p(RATE_FAULT)) ** 2 - rounds) > 0:
        detail = f"too few rounds to notice a race that is {RATE_FAULT:.0%} fast"
        needed = evidence.rounds + lacking if phases[-1] is evidence.phases[-1] else None
        return [_check(_GAPS, "inconclusive", detail, needed)]
    return [_check(_GAPS, "agrees", f"{found}, and the histogram of Exp(1)")]


def win_checks(evidence: Evidence) -> list[Check]:
    """A node's wins vary no more than binomial ones with the same mean."""
    if evidence.scenario.medium.channel != "exponential":
        return []
    covered, reason = evidence.covered(Result.RACE)
    if not (phases := [played for played in covered if len(played.phase.nodes) > 1]):
        if covered:
            return [Check(_WINS, "not applicable", "a node that is alone wins every round")]
        return [_check(_WINS, "not applicable", reason)]
    names = evidence.scenario.names
    race = _Race.of(names, phases)
    wins, rounds, present = wins_by_name(names, phases), race.rounds, race.rounds > 0
    share = race.share
    chance = np.minimum(_at_least(wins, rounds, share), _at_least(rounds - wins, rounds, 1 - share))
    risk = _WINS_RISK / (2 * present.sum())
    worst = int(np.where(present, chance, np.inf).argmin())
    found = (
        f'"{names[worst]}" won {wins[worst]:,.0f} rounds, where its p gives {race.due[worst]:,.0f}'
    )
    if chance[worst] < risk:
        return [_check(_WINS, "disagrees", f"{found}: too far apart to be chance")]
    fault, shown = f"{RATE_FAULT:.0%} too much back-off rate", race.would_show_favour(risk)
    if is_enough(shown, wins):
        power = f"{fault} would have shown {extent(shown, present)}"
        return [_check(_WINS, "agrees", f"wins follow p. At worst, {found}; {power}")]
    needed = None
    if phases[-1] is evidence.phases[-1]:
        factor = _stretch_to_show_favour(race, _Race.of(names, phases[-1:]), risk)
        needed = factor and evidence.rounds_if_stretched(factor)
    detail = f"too few rounds to notice {fault} {missed(shown, present)}"
    return [_check(_WINS, "inconclusive", detail, needed)]


class _Race(NamedTuple):
    """For each name: the rounds it was in, the wins it was due, and what a favour would add."""

    rounds: Floats
    due: Floats
    favour: Floats

    @classmethod
    def of(cls, names: Sequence[str], phases: Sequence[PlayedPhase]) -> Self:
        lengths = [np.array(float(played.rounds)) for played in phases]
        dues = [np.sum([piece.share_sum for piece in played.slices], axis=0) for played in phases]
        favours = [
            RATE_FAULT * due * (length - due) / (length + RATE_FAULT * due)
            for due, length in zip(dues, lengths, strict=True)
        ]
        return cls(*(by_name(names, phases, values) for values in (lengths, dues, favours)))

    @property
    def share(self) -> Floats:
        return np.clip(self.due / np.maximum(self.rounds, 1), 0, 1)

    def would_show_favour(self, risk: float) -> NDArray[np.bool_]:
        """A favoured node's wins, at the low end of their range, must still raise the alarm."""
        favoured, rounds = self.due + self.favour, self.rounds
        low = favoured - MARGIN * np.sqrt(np.maximum(favoured * (1 - self.share), 0))
        return (rounds > 0) & (_at_least(np.clip(low, 0, rounds), rounds, self.share) < risk)


def _stretch_to_show_favour(whole: _Race, last: _Race, risk: float) -> float | None:
    for factor in STRETCHES:
        longer = _Race(*(np.array(whole) + (factor - 1) * np.array(last)))
        if is_enough(longer.would_show_favour(risk), longer.due):
            # The shares may still change.
            return 1.5 * factor
    return None


def _check(name: str, outcome: Outcome, detail: str, needed: float | None = None) -> Check:
    return Check(name, outcome, detail, _SUBJECTS[name], rounds_needed=needed)


def _shape_chance(counts: Floats) -> float:
    """Pearson's test, on bins merged until each expects enough gaps."""
    beyond = counts.sum() * np.exp(-GAP_BIN_WIDTH * np.arange(GAP_BINS))
    starts = [0]
    for start in range(1, GAP_BINS):
        if min(beyond[starts[-1]] - beyond[start], beyond[start]) >= _FEWEST_IN_A_BIN:
            starts.append(start)
    if len(starts) == 1:
        return 1.0
    expected = -np.diff(beyond[starts], append=0)
    statistic = np.sum((np.add.reduceat(counts, starts) - expected) ** 2 / expected)
    return float(chdtrc(len(starts) - 1, statistic))


def _at_least(count: Floats, rounds: Floats, share: Floats) -> Floats:
    """The chance that Binomial(rounds, share) reaches `count`."""
    return np.where(count > 0, betainc(np.maximum(count, 1e-9), rounds - count + 1, share), 1.0)
