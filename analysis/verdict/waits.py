"""Measured waits against exact ones: node by node, pooled, and summed by the conservation law."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from analysis.arrays import Floats, divide
from analysis.measure.intervals import Estimate, batch_means, batches_that_fit
from analysis.measure.queues.doubts import TOO_SHORT, Doubt
from analysis.measure.queues.waits import MeasuredQueues, Waits
from analysis.verdict.allowance import MOST_WANDER, allowance, relative_variance_of_p
from analysis.verdict.check import Check, Evidence, WaitKey
from analysis.verdict.power import STRETCHES

# The chance that a correct run fails any of these checks, shared among all nodes and phases.
FALSE_ALARMS = 0.003
# A comparison that would let a larger relative error pass does not count as agreement.
SHARP = 0.3
# A forecast allows for so much more variance than a short run suggests.
_RESERVE = 2
_WAITS, _POOLED, _LAW = "mean waits", "pooled waits", "conservation law"
_SUBJECTS = {
    _WAITS: "the mean waits",
    _POOLED: "the pooled waits of like nodes",
    _LAW: "the weighted sum of waits",
}


@dataclass(frozen=True)
class Comparison:
    """Estimates beside their exact values, still to be judged.

    `allowance` is a share. One with a doubt can fail, but is never confirmed. `keys` is empty
    for a figure that is no node's or group's wait.
    """

    name: str
    subject: str
    labels: list[str]
    keys: list[WaitKey]
    estimate: Estimate
    exact: Floats
    allowance: Floats
    doubts: list[Doubt | None]

    @property
    def testable(self) -> int:
        """How many of the estimates have both an error and an exact value."""
        return int(np.isfinite(self.estimate.error * self.exact).sum())

    def judge(self, risk: float) -> Check:
        """`risk` is the chance of a false alarm for each estimate."""
        check = Check(self.name, "inconclusive", TOO_SHORT.cause, self.subject, len(self.labels))
        if not self.testable:
            return check
        mean, exact = self.estimate.mean, self.exact
        # A queue that happened to be short also varied less than it would at the exact mean.
        noise = self.estimate.margin(risk) * np.fmax(divide(exact, mean), 1) / exact
        tolerance = noise + self.allowance
        strain = np.abs(mean / exact - 1) / tolerance
        steady = np.array([doubt is None for doubt in self.doubts])
        off, confirmed = strain > 1, steady & (strain <= 1) & (tolerance <= SHARP)

        def describe(at: np.intp) -> str:
            return (
                f"{self.labels[at]} is {mean[at]:.4g}, and theory gives {exact[at]:.4g}. "
                f"Chance explains up to {noise[at]:.1%}, and {self.allowance[at]:.2%} more "
                "is allowed for p not being fixed"
            )

        if self.keys:
            marks = self._marks(confirmed, "confirmed") | self._marks(off, "off")
            check = replace(check, confirmed=int(confirmed.sum()), waits=marks)
        if confirmed.any():
            check = replace(check, within=float(tolerance[confirmed].max()))
        if failures := int(off.sum()):
            more = f". {failures:,} of {len(mean):,} are off" * (failures > 1)
            return replace(check, outcome="disagrees", detail=describe(np.nanargmax(strain)) + more)
        if confirmed.any():
            detail = describe(np.argmax(np.where(confirmed, strain, -1)))
            if len(mean) > 1:
                detail = f"{confirmed.sum():,} of {len(mean):,} are confirmed. At worst, {detail}"
            return replace(check, outcome="agrees", detail=detail)
        if (wide := steady & np.isfinite(tolerance)).any():
            loose = describe(np.argmin(np.where(wide, tolerance, np.inf)))
            return replace(check, detail=f"{loose}: too wide to confirm anything")
        doubt = self.doubts[int(np.nanargmin(tolerance))]
        assert doubt is not None
        return replace(check, detail=doubt.cause, premature=doubt.mark == "not settled")

    def _marks(
        self, chosen: NDArray[np.bool_], mark: Literal["confirmed", "off"]
    ) -> dict[WaitKey, Literal["confirmed", "off"]]:
        return {self.keys[at]: mark for at in np.flatnonzero(chosen)}


@dataclass(frozen=True)
class _Figures:
    """What is compared in one check. `gather` turns a value for each sender into one for each."""

    kind: str
    labels: list[str]
    names: list[str]
    estimate: Estimate
    exact: Floats
    doubts: list[Doubt | None]
    relaxation: Floats
    packets: Floats
    gather: Callable[[Floats], Floats]


def wait_checks(evidence: Evidence) -> list[Check]:
    """The checks of every phase with traffic. They share `FALSE_ALARMS` equally."""
    results = [
        result
        for number, queues in enumerate(evidence.queues)
        if queues
        for result in _compare(queues, number, evidence.where(number))
    ]
    count = sum(isinstance(result, Comparison) and result.testable > 0 for result in results)
    checks = [
        result.judge(FALSE_ALARMS / max(1, count * result.testable))
        if isinstance(result, Comparison)
        else result
        for result in results
    ]
    last = evidence.queues[-1]
    if not last or any(check.outcome in ("agrees", "disagrees") for check in checks):
        return checks
    factor = _stretch_to_confirm(last, FALSE_ALARMS / (count + 2))
    rounds = factor and evidence.rounds_if_stretched(factor)
    return [replace(check, rounds_needed=rounds) for check in checks]


def _compare(queues: MeasuredQueues, number: int, where: str) -> Iterator[Check | Comparison]:
    exact, senders = queues.exact, len(queues.senders)
    if not np.isfinite(exact.wait).any():
        reason = exact.reason or "no packets arrive"
        yield Check(_WAITS + where, "not applicable", reason, _SUBJECTS[_WAITS], senders)
    if not (figures := list(_figures(queues))):
        return
    if obstacle := _obstacle(queues):
        kind, cases = figures[0].kind, len(figures[0].labels)
        yield Check(kind + where, "inconclusive", obstacle, _SUBJECTS[kind], cases)
        return
    allowed = allowance(queues)
    for own in figures:
        keys = [(number, own.kind == _POOLED, name) for name in own.names]
        yield Comparison(
            *(own.kind + where, _SUBJECTS[own.kind], own.labels, keys),
            *(own.estimate, own.exact, own.gather(allowed), own.doubts),
        )


def _obstacle(queues: MeasuredQueues) -> str | None:
    """Why the waits of a phase that theory covers cannot be compared with it."""
    if not queues.nodes.series.served.any():
        return "no packet was sent after the warm-up"
    if doubt := _lasting_doubt(queues):
        return doubt.cause
    if (wander := relative_variance_of_p(queues)) > MOST_WANDER:
        cure = 'Set step = "auto"'
        if any(node.gamma == "estimate" for node in queues.senders):
            cure += ', and raise "estimate_window"'
        return (
            f"exact waits assume a fixed p, and here p wanders by about {wander**0.5:.0%}. {cure}"
        )
    return None


def _lasting_doubt(queues: MeasuredQueues) -> Doubt | None:
    """One that a longer run would not remove."""
    marks = "growing", "rounded", "heavy tail"
    return next((doubt for doubt in queues.nodes.doubts if doubt and doubt.mark in marks), None)


def _figures(queues: MeasuredQueues) -> Iterator[_Figures]:
    exact = queues.exact
    if has_waits := bool(np.isfinite(exact.wait).any()):
        yield _of_waits(_WAITS, 'the mean wait of "{}"', queues.nodes, exact.wait)
        if queues.groups:
            yield _of_waits(_POOLED, 'the mean wait in the group "{}"', queues.groups, exact.wait)
    if exact.total and (len(queues.senders) > 1 or not has_waits):
        yield _conservation(queues)


def _of_waits(kind: str, label: str, waits: Waits, exact: Floats) -> _Figures:
    return _Figures(
        *(kind, [label.format(name) for name in waits.names], waits.names),
        *(waits.estimate, waits.of_members(exact), waits.doubts),
        *(waits.relaxation, waits.packets, waits.of_members),
    )


def _conservation(queues: MeasuredQueues) -> _Figures:
    """Σ w·E[W], with E[W] = (waiting per unit of time)/λ: unbiased however few a node's packets."""
    waits, exact = queues.nodes, queues.exact
    assert exact.weights is not None
    series, rates = waits.series, np.array([node.mean_rate for node in queues.senders])
    whole = series.tallied.all(axis=1)
    terms = series.wait_sum[whole] * np.nan_to_num(divide(exact.weights, rates))
    shares = divide(terms.sum(axis=0), terms.sum(keepdims=True)[0])
    relaxation = np.array([shares @ waits.relaxation])
    # Packets count by their effect: a rare node with long packets may decide the sum.
    packets = divide(np.ones(1), np.nansum(divide(shares**2, waits.packets), keepdims=True))
    times = series.times[whole]
    estimate = batch_means(
        terms.sum(axis=1, keepdims=True), times[:, None], times, relaxation, packets
    )
    unsettled = [doubt is not None and doubt.mark == "not settled" for doubt in waits.doubts]
    # A node that hardly counts in the sum may be unsettled.
    doubt = waits.doubts[int((shares * unsettled).argmax())] if shares @ unsettled > 0.05 else None
    return _Figures(
        *(_LAW, ["the weighted sum of mean waits"], [], estimate, np.array([exact.total])),
        *([doubt], relaxation, packets, lambda values: np.array([shares @ values])),
    )


def _stretch_to_confirm(queues: MeasuredQueues, risk: float) -> float | None:
    """How many times as long the phase must be for some comparison to become sharp."""
    time, figures = queues.nodes.series.times.sum(), list(_figures(queues))
    if not time or not figures or _lasting_doubt(queues):
        return None
    for factor in STRETCHES:
        if relative_variance_of_p(queues, factor) <= MOST_WANDER:
            allowed = allowance(queues, factor)
            for own in figures:
                if (_noise(own, time, factor, risk) + own.gather(allowed) <= SHARP).any():
                    return factor
    return None


def _noise(figures: _Figures, time: float, factor: float, risk: float) -> Floats:
    """The share that chance would explain in a phase `factor` times as long."""
    packets, estimate = np.where(figures.packets > 0, figures.packets, 0.5), figures.estimate
    # As in the M/M/1 queue, to within a small factor.
    expected = 2 * figures.relaxation / time + 1 / packets
    variance = _RESERVE * np.fmax(divide(estimate.error, estimate.mean) ** 2, expected) / factor
    batches = batches_that_fit(factor * time, _RESERVE * figures.relaxation, factor * packets)
    quantile = -stdtrit(np.minimum(batches, 20) - 1, risk / (2 * len(packets)))
    return np.where(np.isfinite(figures.exact), quantile * np.sqrt(variance), np.nan)
