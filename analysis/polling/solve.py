"""Every exact result for one polling model, as the dict that `csmanet solve --json` prints."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from analysis.arrays import known
from analysis.polling import heavy_traffic, symmetry, wait_spread
from analysis.polling.conservation import ConservationLaw, conservation_law
from analysis.polling.markovian import interdeparture_times
from analysis.polling.precision import Array, imprecise, require_agreement
from analysis.polling.routing import Tour
from analysis.polling.stability import stable_system, why_infinite_waits
from analysis.polling.system import Polls, System
from analysis.polling.waits import mean_waits, solve_polls
from csma_core.config.disciplines import KLimited, is_dynamic
from csma_core.config.models import Model
from csma_core.errors import CsmanetError, InputError

MOST_QUEUES_IN_MATRICES = 200

_WAITS = ("mean_wait", "mean_sojourn", "mean_queue_length", "weighted_wait_sum", "mean_workload")
_LAW = ("conservation_weights", "conservation_rhs")
_OWN_QUEUE = ("mean_queue_at_polling", "variance_queue_at_polling")
_ALL_QUEUES = ("mean_queues_at_polling", "covariances_at_polling")
_HEAVY_TRAFFIC = ("heavy_traffic_limit", "approximate_wait", "approximation_error")


class _Results:
    """The figures so far, and the reason for each that is None."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.reasons: dict[str, str] = {}

    def give(self, keys: Sequence[str], *values: Array | float) -> None:
        for key, value in zip(keys, values, strict=True):
            if not np.all(np.isfinite(value)):
                raise imprecise(f"{key} is beyond the range of floating-point numbers")
            self.values[key] = np.asarray(value).tolist()

    def withhold(self, keys: Sequence[str], reason: str) -> None:
        self.values |= dict.fromkeys(keys)
        self.reasons |= dict.fromkeys(keys, reason)


def solve_polling(
    model: Model,
    *,
    covariances: bool = False,
    exhaustiveness: float | None = None,
    wait_sd: bool | None = False,
) -> dict[str, Any]:
    """Lists are in queue order. What has no exact value is None, and `reasons` says why.

    `covariances` adds the joint moments at polling instants. `exhaustiveness` adds the r with
    which each queue would have that exhaustiveness. `wait_sd` insists on the standard deviation of
    the waits (True), skips it (False), or gives it where that is quick (None).
    """
    if covariances and len(model.queues) > MOST_QUEUES_IN_MATRICES:
        raise InputError(
            f"the covariances of {len(model.queues):,} queues are {len(model.queues) ** 3:,} "
            f"numbers. They are given for up to {MOST_QUEUES_IN_MATRICES} queues"
        )
    if exhaustiveness is not None and not 0 < exhaustiveness <= 1:
        raise InputError(f"exhaustiveness: must be above 0 and at most 1, not {exhaustiveness:g}")
    results = _Results()
    # Overflow is reported once, by `give`, instead of by a warning at each step.
    with np.errstate(all="ignore"):
        system = stable_system(model)
        results.give(["load"], system.load)
        lawless = why_infinite_waits(model, system) or _why_no_law(model, system)
        law = None if lawless else conservation_law(system)
        waits = _add_waits(results, model, system, law, covariances)
        _add_spread(results, model, system, waits, wait_sd)
        if law is None:
            results.withhold(_LAW, lawless)
        else:
            results.give(_LAW, *law)
            _add_comparisons(results, model, system, law)
        _add_visits(results, system)
        _add_exhaustiveness(results, model, system, exhaustiveness)
        if isinstance(system.route, Tour) and system.route.cyclic:
            _add_heavy_traffic(results, model, system, waits)
    return results.values | {"reasons": results.reasons}


def _is_branching(model: Model, system: System, index: int) -> bool:
    return system.leave[index] == 0 and not is_dynamic(model.queues[index].discipline)


def why_not_branching(model: Model, system: System) -> str:
    """Names the first queue that rules out exact waits. Empty if none does."""
    for index, queue in enumerate(model.queues):
        if not _is_branching(model, system, index):
            kind = "dynamic " * is_dynamic(queue.discipline) + queue.discipline.kind
            return f"{model.label(index)} has {kind} service, which is not a branching discipline"
    return ""


def _why_no_law(model: Model, system: System) -> str:
    for index, queue in enumerate(model.queues):
        discipline, limited = queue.discipline, system.leave[index] > 0
        if is_dynamic(discipline):
            cause = "dynamic service"
        elif limited and isinstance(discipline, KLimited) and discipline.k > 1:
            cause = f"{discipline.k}-limited service"
        elif limited and isinstance(system.route, Tour) and system.route.visits[index] > 1:
            cause = "limited service and several places in the table"
        else:
            continue
        return f"{model.label(index)} has {cause}, so the work that it leaves behind is not known."
    return ""


def _add_waits(
    results: _Results, model: Model, system: System, law: ConservationLaw | None, joint: bool
) -> Array | None:
    """Returns the waits of a branching system."""
    if infinite := why_infinite_waits(model, system):
        results.withhold(_WAITS + _OWN_QUEUE + _ALL_QUEUES * joint, infinite)
        return None
    obstacle = why_not_branching(model, system)
    if law is not None and not obstacle:
        polls = solve_polls(system, joint=joint)
        waits = mean_waits(system, polls)
        _give_waits(results, system, waits)
        require_agreement(float(law.weights @ waits), law.rhs, "the conservation law")
        _give_polls(results, system, polls)
        return waits
    if law is not None and symmetry.is_symmetric(model, system):
        _give_waits(results, system, np.full(system.size, law.rhs / law.weights.sum()))
    else:
        results.withhold(_WAITS, f"{obstacle}, so the waits can only be simulated.")
    results.withhold(_OWN_QUEUE + _ALL_QUEUES * joint, f"{obstacle}.")
    return None


def _why_no_waits(model: Model, system: System) -> str:
    return why_infinite_waits(model, system) or f"{why_not_branching(model, system)}."


def _add_spread(
    results: _Results, model: Model, system: System, waits: Array | None, asked: bool | None
) -> None:
    whole = system.r == 1
    partial = (
        f"{model.label(int(whole.argmin()))} has an r below 1, so its waits depend on later "
        "arrivals, and their spread is not known."
    )
    if asked is False:
        reason = "It was not asked for."
    elif waits is None:
        reason = _why_no_waits(model, system)
    elif not whole.any():
        reason = partial
    else:
        reason = wait_spread.too_large(system, bool(asked))
        reason = reason or wait_spread.why_no_third_moments(model, system)
    if not reason and waits is not None:
        try:
            mean, square = wait_spread.wait_moments(model, system)
            require_agreement(mean[whole], waits[whole], "the equations of the mean waits")
            results.give(["wait_sd"], np.sqrt(np.where(whole, np.maximum(square - mean**2, 0), 0)))
        except CsmanetError as error:
            reason = f"{error}."
    if reason:
        results.withhold(["wait_sd"], reason)
    elif not whole.all():
        results.values["wait_sd"] = known(np.where(whole, results.values["wait_sd"], np.nan))
        results.reasons["wait_sd"] = partial


def _give_waits(results: _Results, system: System, waits: Array) -> None:
    sojourns = waits + system.b
    waiting_work = float(system.load @ waits)
    all_work = waiting_work + float(system.arrival @ system.b2) / 2  # Boxma [5.1] to [5.4]
    results.give(_WAITS, waits, sojourns, system.arrival * sojourns, waiting_work, all_work)


def _give_polls(results: _Results, system: System, polls: Polls) -> None:
    arrival = system.arrival
    found = arrival * system.found
    results.give(_OWN_QUEUE, found, np.maximum(arrival**2 * polls.own_second - found**2 + found, 0))
    if polls.means is not None and polls.seconds is not None:
        means, queues = polls.means * arrival, np.arange(system.size)
        covariances = polls.seconds * np.outer(arrival, arrival)
        covariances -= means[:, :, None] * means[:, None, :]
        covariances[:, queues, queues] = np.maximum(covariances[:, queues, queues] + means, 0)
        results.give(_ALL_QUEUES, means, covariances)


def _add_comparisons(results: _Results, model: Model, system: System, law: ConservationLaw) -> None:
    if cyclic := symmetry.excess_over_cyclic(model, system, law):
        results.values["excess_over_cyclic"] = cyclic
        if cyclic["mean_wait"] is None:
            results.reasons["excess_over_cyclic"] = "Its mean_wait needs one discipline throughout."
    if star := symmetry.excess_over_star(model, system, law):
        results.values["excess_over_star"] = star


def _add_visits(results: _Results, system: System) -> None:
    route = system.route
    results.give(["visit_frequencies", "mean_switchover"], route.frequencies, route.sigma)
    results.give(["mean_cycle_times", "mean_visit_times"], system.cycle, system.load * system.cycle)
    key = ["mean_interdeparture_times"]
    if isinstance(route, Tour) and not route.cyclic:
        results.withhold(key, "They are defined for Markovian routing, which this table is not.")
    elif system.size > MOST_QUEUES_IN_MATRICES:
        results.withhold(key, f"This matrix is given for up to {MOST_QUEUES_IN_MATRICES} queues.")
    else:
        results.give(key, interdeparture_times(system, route.as_chain()))


def _add_exhaustiveness(
    results: _Results, model: Model, system: System, wanted: float | None
) -> None:
    has_r = [
        queue.discipline.branching and not is_dynamic(queue.discipline) for queue in model.queues
    ]
    undefined = "Limited and dynamic disciplines have no exhaustiveness."
    results.values["exhaustiveness"] = [
        f if defined else None
        for f, defined in zip(system.exhaustiveness.tolist(), has_r, strict=True)
    ]
    if not all(has_r):
        results.reasons["exhaustiveness"] = undefined
    if wanted is None:
        return
    results.values["r_for_exhaustiveness"] = needed = [
        heavy_traffic.r_for_exhaustiveness(queue.discipline.rule, wanted, queue.load)
        if defined
        else None
        for queue, defined in zip(model.queues, has_r, strict=True)
    ]
    causes = [undefined] * (not all(has_r))
    if short := [i for i, r in enumerate(needed) if r is None and has_r[i]]:
        causes.append(
            f"Gated service reaches at most 1 − load, which is {1 - system.load[short[0]]:.6g} "
            f"at {model.label(short[0])}."
        )
    if causes:
        results.reasons["r_for_exhaustiveness"] = " ".join(causes)


def _add_heavy_traffic(
    results: _Results, model: Model, system: System, waits: Array | None
) -> None:
    if waits is None:
        results.withhold(_HEAVY_TRAFFIC, _why_no_waits(model, system))
    elif not heavy_traffic.has_two_sources(system):
        results.withhold(
            _HEAVY_TRAFFIC, "The heavy-traffic theorem needs two queues with arrivals."
        )
    else:
        limit = heavy_traffic.heavy_traffic_limit(system)
        approximate = heavy_traffic.approximate_waits(system)
        results.give(_HEAVY_TRAFFIC, limit, approximate, np.abs(approximate / waits - 1))  # [38]
