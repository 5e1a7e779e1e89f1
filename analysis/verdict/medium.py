"""Tests of the medium: exponential gaps, wins that follow p, and one transmission at a time.

They take each round's p as given, so they hold for any policy, however far it is from settled.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, chdtrc, gammainc, gammaincc, ndtri

from analysis.arrays import Floats
from analysis.measure.phases import PlayedPhase
from analysis.verdict.check import Check
from analysis.verdict.power import MARGIN, by_name, extent, is_enough, missed, wins_by_name
from csma_core.run_folder.records import GAP_BIN_WIDTH, GAP_BINS, Slice

RATE_FAULT = 0.2
# The chance that a correct run fails the gaps' mean, their shape, and any node's wins.
_MEAN_RISK, _SHAPE_RISK, _WINS_RISK = 0.0005, 0.0005, 0.002
_FEWEST_IN_A_BIN = 50
_GAPS, _WINS = "idle gaps", "wins"
_SILENT = "a silent node enters the race when its packet arrives, so the race has no fixed rate"


def medium_checks(names: Sequence[str], phases: Sequence[PlayedPhase]) -> list[Check]:
    overlaps = _overlaps([piece for played in phases for piece in played.slices])
    races = [p for p in phases if all(node.when_empty != "silent" for node in p.phase.nodes)]
    if not races:
        return [*(Check(name, "not applicable", _SILENT) for name in (_GAPS, _WINS)), overlaps]
    gaps = _gaps([piece for played in races for piece in played.slices])
    return [gaps, _wins(names, [p for p in races if len(p.phase.nodes) > 1]), overlaps]


def _overlaps(slices: Sequence[Slice]) -> Check:
    name = "mutual exclusion"
    if count := sum(piece.overlaps for piece in slices):
        return Check(name, "disagrees", f"{count:,} transmissions began before the last had ended")
    return Check(name, "agrees", "no transmissions overlap")


def _gaps(slices: Sequence[Slice]) -> Check:
    """The sum of n gaps scaled by ν0·Σp has the law Gamma(n)."""
    rounds, total = sum(s.rounds for s in slices), math.fsum(s.gap_sum for s in slices)
    found = f"the {rounds:,} gaps scaled by ν0·Σp have the mean {total / rounds:.4f}"
    if 2 * min(gammainc(rounds, total), gammaincc(rounds, total)) < _MEAN_RISK:
        return Check(_GAPS, "disagrees", f"{found}, too far from 1 to be chance")
    if _shape_chance(np.sum([piece.gap_histogram for piece in slices], axis=0)) < _SHAPE_RISK:
        return Check(_GAPS, "disagrees", f"{found}, but their histogram is not that of Exp(1)")
    if math.log1p(RATE_FAULT) * math.sqrt(rounds) < MARGIN - ndtri(_MEAN_RISK / 2):
        return Check(
            _GAPS, "inconclusive", f"too few rounds to notice a race that is {RATE_FAULT:.0%} fast"
        )
    return Check(_GAPS, "agrees", f"{found}, and the histogram of Exp(1)")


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


def _wins(names: Sequence[str], phases: Sequence[PlayedPhase]) -> Check:
    """A node's wins vary no more than binomial ones with the same mean."""
    if not phases:
        return Check(_WINS, "not applicable", "a node that is alone wins every round")
    lengths = [np.array(float(sum(piece.rounds for piece in p.slices))) for p in phases]
    dues = [np.sum([piece.share_sum for piece in played.slices], axis=0) for played in phases]
    favours = [
        RATE_FAULT * due * (length - due) / (length + RATE_FAULT * due)
        for due, length in zip(dues, lengths, strict=True)
    ]
    rounds, due, favour = (by_name(names, phases, values) for values in (lengths, dues, favours))
    wins, present = wins_by_name(names, phases), rounds > 0
    share = np.clip(due / np.maximum(rounds, 1), 0, 1)
    chance = np.minimum(_at_least(wins, rounds, share), _at_least(rounds - wins, rounds, 1 - share))
    risk = _WINS_RISK / (2 * present.sum())
    worst = int(np.where(present, chance, np.inf).argmin())
    found = f'"{names[worst]}" won {wins[worst]:,.0f} rounds, where its p gives {due[worst]:,.0f}'
    if chance[worst] < risk:
        return Check(_WINS, "disagrees", f"{found}: too far apart to be chance")
    # A favoured node's wins, at the low end of their range, must still raise the alarm.
    favoured = due + favour
    low = favoured - MARGIN * np.sqrt(np.maximum(favoured * (1 - share), 0))
    covered = present & (_at_least(np.clip(low, 0, rounds), rounds, share) < risk)
    fault = f"{RATE_FAULT:.0%} too much back-off rate"
    if not is_enough(covered, wins):
        where = missed(covered, present)
        return Check(_WINS, "inconclusive", f"too few rounds to notice {fault} {where}")
    power = f"{fault} would have shown {extent(covered, present)}"
    return Check(_WINS, "agrees", f"wins follow p. At worst, {found}; {power}")


def _at_least(count: Floats, rounds: Floats, share: Floats) -> Floats:
    """The chance that Binomial(rounds, share) reaches `count`."""
    return np.where(count > 0, betainc(np.maximum(count, 1e-9), rounds - count + 1, share), 1.0)
