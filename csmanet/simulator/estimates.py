"""`csmanet simulate`: estimates with their intervals, beside the exact values."""

import secrets
from collections.abc import Callable
from typing import Any

import numpy as np

from analysis.arrays import Floats, divide, known
from analysis.measure.effective_samples import effective_packets
from analysis.measure.intervals import Estimate, batch_means, percentiles
from csma_core.config.models import Model
from csma_core.config.schema import Count, Schema, Whole, validate
from csma_core.errors import InputError, warn
from csmanet.simulator.driver import Simulator, Sums
from csmanet.simulator.theory import TimeScales, exact_results, time_scales


class _Options(Schema):
    """The arguments of `simulate`, checked like the keys of a file."""

    packets: Count
    seed: Whole | None


def simulate_model(
    model: Model,
    *,
    packets: int = 1_000_000,
    seed: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> dict[str, Any]:
    """Serve `packets` after a warm-up. `progress` hears how many of them that is worth so far.

    Lists are in queue order. A key ending in `_ci95` is a half-width, and one ending in `_theory`
    the exact value. What is unknown is None, and `reasons` says why.
    """
    options = validate(_Options, {"packets": packets, "seed": seed}, "simulate")
    seed = secrets.randbelow(2**32) if options.seed is None else options.seed
    scales = time_scales(model)
    if not any(queue.arrival_rate for queue in model.queues):
        raise InputError('no queue has an "arrival_rate" above 0, so there is nothing to simulate')
    sums = Simulator(model, seed, progress or (lambda done: None)).run(options.packets)
    figures = _Figures(model, sums, scales, exact_results(model))
    return {"seed": seed, "packets": options.packets, **figures.all()}


class _Figures:
    """Turns the sums of a run into its figures."""

    def __init__(self, model: Model, sums: Sums, scales: TimeScales, exact: dict[str, Any]) -> None:
        self._model, self._sums, self._scales, self._exact = model, sums, scales, exact
        self._served = sums.served.sum(axis=0)
        self._relaxation = scales.relaxation_time(
            self._larger("mean_sojourn", sums.sojourn, sums.served)
        )

    def all(self) -> dict[str, Any]:
        sums = self._sums
        wait, packets = self._estimate("mean_wait", sums.wait, sums.started)
        sojourn, effective = self._estimate("mean_sojourn", sums.sojourn, sums.served)
        # Little's law holds on the sample path, but for the packets at its two ends.
        times = np.broadcast_to(sums.times[:, None], sums.served.shape)
        length = batch_means(sums.sojourn, times, sums.times, self._relaxation, effective)
        figures: dict[str, Any] = {"served": self._served.astype(int).tolist()}
        estimates = {"mean_wait": wait, "mean_sojourn": sojourn, "mean_queue_length": length}
        for key, estimate in estimates.items():
            figures |= {key: known(estimate.mean), f"{key}_ci95": known(estimate.ci95)}
            figures[f"{key}_theory"] = known(self._theory(key))
        if self._model.kind == "polling":
            figures |= self._spread("wait", wait.mean) | self._sums_of_waits(wait.mean, packets)
            figures["wait_sd_theory"] = known(self._theory("wait_sd"))
        else:
            spread = self._spread("sojourn", sojourn.mean)
            for key, values in spread.items():
                figures |= {key: values, f"{key}_theory": known(self._theory(key))}
        return self._without_infinite(figures, self._reasons(wait, sojourn))

    def _without_infinite(self, figures: dict[str, Any], reasons: dict[str, str]) -> dict[str, Any]:
        """A sample's mean or spread estimates nothing where the true one is infinite."""
        order = self._scales.finite_moments
        cause = (
            f"A Pareto law of shape {order + 1:g} makes it infinite, so a run cannot estimate it."
        )
        for key, value in figures.items():
            is_mean = key.startswith(("mean_", "weighted_", "conservation_"))
            if (is_mean and order <= 1) or (key.endswith("_sd") and order <= 2):
                figures[key] = [None] * len(value) if isinstance(value, list) else None
                if not key.endswith(("_ci95", "_theory")):
                    reasons[key] = cause
        return figures | {"reasons": reasons}

    def _theory(self, key: str) -> Floats:
        return np.array(self._exact.get(key) or [None] * len(self._served), float)

    def _larger(self, key: str, sums: Floats, counts: Floats) -> Floats:
        """The mean as measured or as expected: a run that starts empty may not have got there."""
        return np.fmax(divide(sums.sum(axis=0), counts.sum(axis=0)), self._theory(key))

    def _estimate(self, key: str, sums: Floats, counts: Floats) -> tuple[Estimate, Floats]:
        scales, times = self._scales, self._sums.times
        scale = self._larger(key, sums, counts) * scales.shared_slack
        packets = effective_packets(
            scales.laws, scales.rates, scale, counts.sum(axis=0), times.sum()
        )
        return batch_means(sums, counts, times, self._relaxation, packets), packets

    def _spread(self, what: str, mean: Floats) -> dict[str, Any]:
        served, histograms = self._served, self._sums.histograms
        squares = np.maximum(self._sums.squares.sum(axis=0) - served * mean**2, 0)
        queues, bins = np.nonzero(histograms)
        found = percentiles(queues, bins, histograms[queues, bins].astype(float), len(served))
        columns = {"sd": np.sqrt(divide(squares, served - 1)), **found}
        return {f"{what}_{name}": known(values) for name, values in columns.items()}

    def _sums_of_waits(self, wait: Floats, packets: Floats) -> dict[str, Any]:
        exact = self._exact
        mean, ci95 = self._weighted(self._scales.loads, wait, packets)
        figures = {
            "weighted_wait_sum": mean,
            "weighted_wait_sum_ci95": ci95,
            "weighted_wait_sum_theory": exact.get("weighted_wait_sum"),
        }
        if weights := exact.get("conservation_weights"):
            mean, ci95 = self._weighted(np.array(weights), wait, packets)
            figures |= {"conservation_lhs": mean, "conservation_lhs_ci95": ci95}
            figures["conservation_rhs"] = exact["conservation_rhs"]
        return figures

    def _weighted(self, weights: Floats, wait: Floats, packets: Floats) -> list[float | None]:
        """Σ weights·wait and its half-width. Each slice counts by how it moves that sum."""
        sums, used = self._sums, weights > 0
        terms = (weights * wait)[used]
        moves = divide(sums.wait - wait * sums.started, sums.started.sum(axis=0))[:, used]
        parts = (sums.times / sums.times.sum())[:, None]
        shares = divide(terms, terms.sum(keepdims=True))
        estimate = batch_means(
            terms.sum() * parts + moves @ weights[used, None],
            parts,
            sums.times,
            np.array([shares @ self._relaxation[used]]),
            1 / divide(shares**2, packets[used]).sum(keepdims=True),
        )
        return known(np.append(estimate.mean, estimate.ci95))

    def _reasons(self, wait: Estimate, sojourn: Estimate) -> dict[str, str]:
        model, reasons = self._model, {}
        if np.isnan(self._theory("mean_wait")).any():
            reasons["mean_wait_theory"] = self._exact["reasons"]["mean_wait"]
        if not self._served.all():
            reasons["mean_wait"] = f"{model.label(int(self._served.argmin()))} sent no packet."
        arriving = np.array([queue.arrival_rate > 0 for queue in model.queues])
        arriving &= self._scales.finite_moments > 1
        if len(lacking := np.flatnonzero(np.isnan(wait.ci95 + sojourn.ci95) & arriving)):
            more = f" and {len(lacking) - 1:,} more" * (len(lacking) > 1)
            reasons["mean_wait_ci95"] = (
                f"The run is too short to give an interval for {model.label(lacking[0])}{more}, "
                "so the estimates may be far off. Ask for more packets."
            )
            warn(reasons["mean_wait_ci95"])
        return reasons
