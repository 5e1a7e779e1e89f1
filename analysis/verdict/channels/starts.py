"""On slots and on a graph: each node starts as often as its p says, for the time it could have.

The medium adds up the starts that each round's p makes it expect, so this holds for any policy.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc, gammaincc

from analysis.arrays import Floats
from analysis.assumptions import Result
from analysis.verdict.check import Check, Evidence
from analysis.verdict.medium import RATE_FAULT
from analysis.verdict.power import MARGIN, STRETCHES, by_name, extent, is_enough, missed

# The chance that a correct run fails, shared among the nodes and their sum.
_RISK = 0.002
_BY_CHANNEL = {"slotted": ("attempts", Result.SLOT_RACE), "graph": ("starts", Result.STARTS)}


def start_checks(evidence: Evidence) -> list[Check]:
    """The starts vary no more than Poisson ones with the expected mean."""
    if evidence.scenario.medium.channel not in _BY_CHANNEL:
        return []
    name, result = _BY_CHANNEL[evidence.scenario.medium.channel]
    subject, names = f"the {name}", evidence.scenario.names
    phases, reason = evidence.covered(result)
    if not phases:
        # Nodes with a window have the check of their counters instead.
        has_p = any(played.total("p_sum", played.slices).any() for played in evidence.phases)
        return [Check(name, "not applicable", reason, subject)] if has_p else []
    made = by_name(names, phases, [p.wins + p.total("collisions", p.slices) for p in phases])
    due = by_name(names, phases, [p.total("share_sum", p.slices) for p in phases])
    present = (due > 0) | (made > 0)
    risk = _RISK / (2 * (present.sum() + 1))
    counts, means = np.append(made, made.sum()), np.append(due, due.sum())
    chance = np.minimum(_at_least(counts, means), gammaincc(counts + 1, means))
    worst = int(chance.argmin())
    who = f'"{names[worst]}"' if worst < len(names) else "all nodes together"
    found = f"{who} made {counts[worst]:,.0f} {name}, where p gives {means[worst]:,.0f}"
    if chance[worst] < risk:
        return [Check(name, "disagrees", f"{found}: too far apart to be chance", subject)]
    fault, shown = f"{RATE_FAULT:.0%} too much back-off rate", _would_show(due, risk)
    if is_enough(shown, made):
        power = f"{fault} would have shown {extent(shown, present)}"
        return [Check(name, "agrees", f"{name} follow p. At worst, {found}; {power}", subject)]
    needed = None
    if (last := phases[-1]) is evidence.phases[-1]:
        more = by_name(names, [last], [last.total("share_sum", last.slices)])
        longer = ((factor, due + (factor - 1) * more) for factor in STRETCHES)
        factor = next((f for f, own in longer if is_enough(_would_show(own, risk), own)), None)
        needed = factor and evidence.rounds_if_stretched(1.5 * factor)
    detail = f"too few rounds to notice {fault} {missed(shown, present)}"
    return [Check(name, "inconclusive", detail, subject, rounds_needed=needed)]


def _would_show(due: Floats, risk: float) -> NDArray[np.bool_]:
    """A favoured node makes its starts in less time, and so seems to be due fewer."""
    fair = due / (1 + RATE_FAULT)
    return _at_least(due, fair + MARGIN * np.sqrt(fair)) < risk


def _at_least(count: Floats, mean: Floats) -> Floats:
    """The chance that Poisson(mean) reaches `count`."""
    return np.where(count > 0, gammainc(np.maximum(count, 1e-9), mean), 1.0)
