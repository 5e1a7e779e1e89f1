"""The nodes' measured p against the mean path and its band."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from analysis.arrays import Floats
from analysis.backoff.limit import optimal_p, why_no_limit
from analysis.measure.phases import PlayedPhase
from analysis.verdict.check import Check, Evidence
from analysis.verdict.power import MARGIN, extent, is_enough, missed, wins_by_name
from analysis.verdict.tracking import GAMMA_FAULT, Sums, Tracker, Window

# The chance that a correct run leaves the band, shared among all nodes and windows.
_RISK = 0.002
_PATH, _OPTIMUM = "mean path", "distance from the optimum"
_SUBJECT = "the path of p"
_ROUGH = "p was too noisy, θ too near its bounds, or an estimate of γ too raw for the band to hold"


def path_checks(evidence: Evidence) -> list[Check]:
    """One check for all phases that have a mean path, and the reason why any other has none."""
    phases, checks = evidence.phases, []
    on_graph = evidence.scenario.medium.channel == "graph"
    if on_graph or not any(played.late_mean("p_sum").any() for played in phases):
        return []
    reasons = [why_no_limit(played.phase.nodes, played.medium) for played in phases]
    if predicted := [played for played, why in zip(phases, reasons, strict=True) if not why]:
        checks.append(replace(_judge(evidence, predicted), cases=len(predicted)))
    if reason := next(filter(None, reasons), None):
        others = len(phases) - len(predicted)
        name = f"{_PATH}, {others:,} of {len(phases):,} phases" if predicted else _PATH
        checks.append(Check(name, "not applicable", reason, _SUBJECT, others))
    return checks


def _judge(evidence: Evidence, phases: Sequence[PlayedPhase]) -> Check:
    """`phases` are those that have a mean path."""
    names, tracker = evidence.scenario.names, Tracker(evidence.scenario)
    halves = [w for p in evidence.phases for w in tracker.windows(p.phase, (p.early, p.late))]
    whole, covered = Sums.empty(len(names)), np.zeros(len(names), bool)
    for window in halves:
        whole.add(window.sums, window.columns)
    z = -ndtri(_RISK / (2 * (len(names) + sum(len(window.columns) for window in halves))))
    there = {node.name for played in phases for node in played.phase.nodes}
    present, wins = np.array([name in there for name in names]), wins_by_name(names, phases)
    fault = f"a γ that is {GAMMA_FAULT:.0%} off"

    if halves:
        first, last = halves[0].first_round, halves[-1].last_round
        windows, strains = [*halves, Window(first, last, np.arange(len(names)), whole)], []
        for window in windows:
            sums, tolerance = window.sums, np.maximum(window.sums.tolerance(z), 1e-300)
            covered[window.columns] |= _would_show(sums, z)
            strains.append(np.abs(sums.measured - sums.predicted) / tolerance)
        worst = int(np.argmax([strain.max() for strain in strains]))
        found = _describe(names, windows[worst], int(strains[worst].argmax()), z)
        if strains[worst].max() > 1:
            return Check(_PATH, "disagrees", found, _SUBJECT)
        if is_enough(covered, wins):
            power = f"{fault} would have shown {extent(covered, present)}"
            detail = f"p stays in the band. At worst, {found}; {power}"
            return Check(_PATH, "agrees", detail, _SUBJECT)

    needed = None
    if phases[-1] is evidence.phases[-1]:
        needed = _rounds_needed(tracker.forecast(), phases[-1], whole, covered, wins, z)
    detail = f"too few rounds to notice {fault} {missed(covered, present)}"
    rounds = sum(played.rounds for played in phases)
    if (rough := rounds - sum(window.sums.rounds[0] for window in halves)) > rounds / 2:
        detail = f"{detail}. In {rough:,.0f} of {rounds:,} rounds" if halves else "in every round"
        detail += f" {_ROUGH}{_cure(phases, needed)}"
    elif needed is None:
        detail += _cure(phases, needed)
    return Check(_PATH, "inconclusive", detail, _SUBJECT, rounds_needed=needed)


def _would_show(sums: Sums, z: float) -> NDArray[np.bool_]:
    """At which nodes a wrong γ would leave the band nine times in ten."""
    return sums.signal > sums.tolerance(z) + MARGIN * sums.sd


def _rounds_needed(
    forecast: Iterator[Window],
    last: PlayedPhase,
    whole: Sums,
    covered: NDArray[np.bool_],
    wins: Floats,
    z: float,
) -> float | None:
    """The first length of run in the forecast at which a wrong γ would show."""
    whole, covered, wins = deepcopy(whole), covered.copy(), wins.copy()
    for window in forecast:
        whole.add(window.sums, window.columns)
        covered[window.columns] |= _would_show(window.sums, z)
        rounds = window.last_round - window.first_round + 1
        wins[window.columns] += rounds * last.limit / last.limit.sum()
        if is_enough(covered | _would_show(whole, z), wins):
            # A real run is cut into spans at other rounds, and may judge a few less.
            return 1.3 * window.last_round
    return None


def _cure(phases: Sequence[PlayedPhase], needed: float | None) -> str:
    """Settings that keep p calm, unless a constant step only needs more rounds."""
    nodes = [n for played in phases for n in played.phase.nodes if n.algorithm.kind == "adaptive"]
    if not nodes or (needed and all(node.algorithm.step != "decaying" for node in nodes)):
        return ""
    estimates = any(node.gamma == "estimate" for node in nodes)
    return '. Set alpha = "auto" and step = "auto"' + ', and raise "estimate_window"' * estimates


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


def distance_from_optimum(evidence: Evidence) -> list[Check]:
    """How near a user's own policy came, in its last phase. It is measured, and never judged."""
    own = [p for p in evidence.phases if any(node.algorithm.is_custom for node in p.phase.nodes)]
    if evidence.scenario.medium.channel != "exponential":
        return []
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
