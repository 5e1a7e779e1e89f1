"""The nodes' measured p against the mean path and its band."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from analysis.backoff.limit import optimal_p, why_no_limit
from analysis.measure.phases import PlayedPhase
from analysis.verdict.check import Check
from analysis.verdict.power import MARGIN, extent, is_enough, missed, wins_by_name
from analysis.verdict.tracking import GAMMA_FAULT, Sums, Tracker, Window
from csma_core.config.scenario import Scenario

# The chance that a correct run leaves the band, shared among all nodes and windows.
_RISK = 0.002
_PATH, _OPTIMUM = "mean path", "distance from the optimum"
_ROUGH = "p was too noisy, θ too near its bounds, or an estimate of γ too raw for the band to hold"


def path_checks(scenario: Scenario, phases: Sequence[PlayedPhase]) -> list[Check]:
    """One check for all phases that have a mean path, and the reason why any other has none."""
    reasons = [why_no_limit(played.phase.nodes) for played in phases]
    checks = []
    if predicted := [played for played, why in zip(phases, reasons, strict=True) if not why]:
        tracker = Tracker(scenario)
        windows = [w for p in phases for w in tracker.windows(p.phase, (p.early, p.late))]
        checks.append(_judge(scenario.names, predicted, windows))
    if reason := next(filter(None, reasons), None):
        name = f"{_PATH}, {len(phases) - len(predicted):,} of {len(phases):,} phases"
        checks.append(Check(name if predicted else _PATH, "not applicable", reason))
    return checks


def _judge(names: Sequence[str], phases: Sequence[PlayedPhase], windows: list[Window]) -> Check:
    if not windows:
        return Check(_PATH, "inconclusive", f"in every round {_ROUGH}")
    whole = Sums.empty(len(names))
    for window in windows:
        whole.add(window.sums, window.columns)
    first, last = windows[0].first_round, windows[-1].last_round
    windows = [*windows, Window(first, last, np.arange(len(names)), whole)]
    z = -ndtri(_RISK / (2 * sum(len(window.columns) for window in windows)))

    covered, strains = np.zeros(len(names), bool), []
    for window in windows:
        sums, tolerance = window.sums, window.sums.tolerance(z)
        covered[window.columns] |= sums.signal > tolerance + MARGIN * sums.sd
        strains.append(np.abs(sums.measured - sums.predicted) / np.maximum(tolerance, 1e-300))
    worst = int(np.argmax([strain.max() for strain in strains]))
    found = _describe(names, windows[worst], int(strains[worst].argmax()), z)
    if strains[worst].max() > 1:
        return Check(_PATH, "disagrees", found)

    there = {node.name for played in phases for node in played.phase.nodes}
    present = np.array([name in there for name in names])
    fault = f"a γ that is {GAMMA_FAULT:.0%} off"
    if is_enough(covered, wins_by_name(names, phases)):
        power = f"{fault} would have shown {extent(covered, present)}"
        return Check(_PATH, "agrees", f"p stays in the band. At worst, {found}; {power}")
    detail = f"too few rounds to notice {fault} {missed(covered, present)}"
    rounds = sum(piece.rounds for played in phases for piece in played.slices)
    if (rough := rounds - sum(window.sums.rounds[0] for window in windows[:-1])) > rounds / 2:
        detail += f". In {rough:,.0f} of {rounds:,} rounds {_ROUGH}"
    return Check(_PATH, "inconclusive", detail)


def _describe(names: Sequence[str], window: Window, place: int, z: float) -> str:
    sums = window.sums
    measured, predicted, tolerance = (
        values[place] / sums.rounds[place]
        for values in (sums.measured, sums.predicted, sums.tolerance(z))
    )
    rounds = f"in rounds {window.first_round:,} to {window.last_round:,}"
    if sums.rounds[place] <= window.last_round - window.first_round:
        rounds = f"in {sums.rounds[place]:,.0f} of the {rounds.removeprefix('in ')}"
    return (
        f'"{names[window.columns[place]]}" had a mean p of {measured:.4g} {rounds}, '
        f"where theory gives {predicted:.4g} ± {tolerance:.2g}"
    )


def distance_from_optimum(phases: Sequence[PlayedPhase]) -> list[Check]:
    """How near a user's own policy came, in its last phase. It is measured, and never judged."""
    own = [p for p in phases if any(node.algorithm.is_custom for node in p.phase.nodes)]
    if not own:
        return []
    played = own[-1]
    nodes, p = played.phase.nodes, played.late_p
    if None in (optimum := optimal_p(nodes)):
        return [
            Check(_OPTIMUM, "not applicable", 'there is no optimum unless each node has a "gamma"')
        ]
    best = np.array(optimum)
    chances = np.sum([piece.share_sum for piece in played.late], axis=0)
    chances /= chances.sum()
    worst = int(np.abs(chances / best - 1).argmax())
    detail = (
        f"over rounds {played.late[0].first_round:,} to {played.late[-1].last_round:,}, Σp was "
        f"{p.sum():.3f} (optimum 1), and every node's chance of winning was within "
        f"{abs(chances[worst] / best[worst] - 1):.1%} of the optimum. The farthest is "
        f'"{nodes[worst].name}", with {chances[worst]:.4g} for {best[worst]:.4g}'
    )
    return [Check(_OPTIMUM, "not applicable", detail)]
