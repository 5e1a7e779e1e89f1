"""Measured waits against exact ones: node by node, and summed by the conservation law."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, divide
from analysis.measure.intervals import Estimate, batch_means
from analysis.measure.waits import Measured
from analysis.verdict.allowance import MOST_WANDER, allowance, relative_variance_of_p
from analysis.verdict.check import Check

# The chance that a correct run fails any of these checks, shared among all nodes and phases.
FALSE_ALARMS = 0.003
# A comparison that would let a larger relative error pass does not count as agreement.
_SHARP = 0.3
_TOO_SHORT = "too few packets for how slowly the queues change: run more rounds"


@dataclass(frozen=True)
class Comparison:
    """Estimates beside their exact values, still to be judged. `allowance` is a share."""

    name: str
    labels: list[str]
    estimate: Estimate
    exact: Floats
    allowance: Floats

    @property
    def testable(self) -> int:
        return int(np.isfinite(self.estimate.error * self.exact).sum())

    def judge(self, risk: float) -> Check:
        if not self.testable:
            return Check(self.name, "inconclusive", _TOO_SHORT)
        mean, exact = self.estimate.mean, self.exact
        # A queue that happened to be short also varied less than it would at the exact mean.
        noise = self.estimate.margin(risk) * np.fmax(divide(exact, mean), 1) / exact
        tolerance = noise + self.allowance
        strain = np.abs(mean / exact - 1) / tolerance
        sharp = tolerance <= _SHARP

        def describe(at: np.intp) -> str:
            return (
                f"{self.labels[at]} is {mean[at]:.4g}, and theory gives {exact[at]:.4g}. "
                f"Chance explains up to {noise[at]:.1%}, and {self.allowance[at]:.2%} more "
                "is allowed for p not being fixed"
            )

        if failures := int(np.count_nonzero(strain > 1)):
            more = f". {failures:,} of {len(mean):,} nodes are off" * (failures > 1)
            return Check(self.name, "disagrees", describe(np.nanargmax(strain)) + more)
        if not sharp.any():
            loose = describe(np.nanargmin(tolerance))
            return Check(self.name, "inconclusive", f"{loose}: too wide to confirm anything")
        detail = describe(np.argmax(np.where(sharp, strain, -1)))
        if len(mean) > 1:
            detail = f"{sharp.sum():,} of {len(mean):,} nodes are confirmed. At worst, {detail}"
        return Check(self.name, "agrees", detail)


def compare(measured: Measured, where: str) -> list[Check | Comparison]:
    """What can be checked in one phase. `where` ends each name."""
    exact, name = measured.exact, f"mean waits{where}"
    has_waits = bool(np.isfinite(exact.wait).any())
    results: list[Check | Comparison] = []
    if not has_waits:
        results.append(Check(name, "not applicable", exact.reason or "no packets arrive"))
        if not exact.total:
            return results
        name = f"conservation law{where}"
    if not measured.series.served.any():
        return [*results, Check(name, "inconclusive", "no packet was sent after the warm-up")]
    if (wander := relative_variance_of_p(measured)) > MOST_WANDER:
        reason = (
            f"exact waits assume a fixed p, and here p wanders by about {wander**0.5:.0%}: "
            "use a smaller step, or more rounds if it decays"
        )
        return [*results, Check(name, "inconclusive", reason)]
    allowed = allowance(measured, wander)
    if has_waits:
        labels = [f'the mean wait of "{node.name}"' for node in measured.senders]
        results.append(Comparison(name, labels, measured.wait, exact.wait, allowed))
    if exact.total and (len(measured.senders) > 1 or not has_waits):
        results.append(_conservation(measured, allowed, f"conservation law{where}"))
    return results


def _conservation(measured: Measured, allowed: Floats, name: str) -> Comparison:
    """Σ w·E[W], with E[W] = (waiting per unit of time)/λ: unbiased however few a node's packets."""
    series, exact = measured.series, measured.exact
    assert exact.weights is not None
    rates = np.array([node.arrival_rate for node in measured.senders], float)
    whole = series.tallied.all(axis=1)
    terms = series.wait_sum[whole] * np.nan_to_num(divide(exact.weights, rates))
    shares = divide(terms.sum(axis=0), terms.sum(keepdims=True)[0])
    estimate = batch_means(
        sums=terms.sum(axis=1, keepdims=True),
        counts=series.times[whole, None],
        times=series.times[whole],
        memory=np.array([shares @ measured.memory]),
        # Packets count by their effect: a rare node with long packets may decide the sum.
        packets=divide(np.ones(1), np.nansum(divide(shares**2, measured.packets), keepdims=True)),
    )
    label = "the weighted sum of mean waits"
    return Comparison(
        name, [label], estimate, np.array([exact.total]), np.array([shares @ allowed])
    )


def judge_all(results: list[Check | Comparison]) -> list[Check]:
    """Each comparison gets an equal part of the false alarms, and shares it among its nodes."""
    count = sum(isinstance(result, Comparison) and result.testable > 0 for result in results)
    return [
        result.judge(FALSE_ALARMS / max(1, count * result.testable))
        if isinstance(result, Comparison)
        else result
        for result in results
    ]
