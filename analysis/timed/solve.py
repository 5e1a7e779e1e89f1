"""`csmanet solve` for models with timed visits."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from analysis.timed import grid
from analysis.timed.autonomous import AutonomousQueue
from analysis.timed.autonomous_joint import Joint, Marginal, given_server_at
from analysis.timed.cycle import Cycle
from analysis.timed.infinite import InfiniteQueue, covariances, mean_lengths
from analysis.timed.infinite_joint import joint_laws, laws_when_polled
from analysis.timed.percentiles import WORST_RELATIVE_ERROR, percentile
from analysis.timed.results import NO_ARRIVALS, Figures
from analysis.timed.stability import check_tails, stable_cycle
from analysis.timed.transform_points import Array, Axis
from csma_core.config.models import Model
from csma_core.config.schema import LARGEST
from csma_core.errors import InputError

TOLERANCE = 1e-8
LEVELS = (0.5, 0.9, 0.95, 0.99)

_SKIPPED = "the distributions of the queue lengths were not asked for"
_MOST_FOR_PERCENTILES = 20  # different queues
_MOST_FOR_LAWS = 50
_MOST_FOR_MATRICES = 500
_RAREST_EVENT = 1e-6  # per cycle


def solve_timed(
    model: Model,
    *,
    joint: bool | None = None,
    tolerance: float = TOLERANCE,
    transform_at: Sequence[float] = (),
    percentiles: Sequence[float] | None = None,
) -> dict[str, Any]:
    """Every exact result for a model of kind "autonomous" or "infinite-server".

    `joint` insists on the distributions of the queue lengths (True), skips them (False), or takes
    what is cheap (None). `tolerance` bounds the summed error of each distribution. `transform_at`
    lists points s for E exp(−s·sojourn). `percentiles` lists levels such as 0.99; () skips them.
    """
    _check_range("the tolerance", [tolerance], 1e-10, 1e-2)
    _check_range("a point of the transform", transform_at, 0, LARGEST)
    _check_range("the level of a percentile", percentiles or (), 1e-4, 1 - 1e-4)
    check_tails(model)
    figures = Figures(model)
    with np.errstate(all="ignore"):  # `Figures` refuses what is not finite
        cycle = stable_cycle(model)
        indices = range(len(cycle.stops))
        figures.add(load=[queue.load for queue in model.queues], mean_cycle=cycle.mean)
        if model.kind == "autonomous":
            alone = [AutonomousQueue(cycle, index) for index in indices]
            _add_sojourns(figures, alone, transform_at, percentiles)
            _add_autonomous(figures, alone, joint, tolerance)
        else:
            pooled = [InfiniteQueue(cycle, index) for index in indices]
            _add_sojourns(figures, pooled, transform_at, percentiles)
            _add_infinite(figures, pooled, joint, tolerance)
    return figures.as_dict()


def _check_range(what: str, values: Any, low: float, high: float) -> None:
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"{what} must come in a list, such as [{values}]")
    for value in values:
        if not isinstance(value, int | float | np.number) or not low <= value <= high:
            raise InputError(f"{what} must be a number from {low:g} to {high:g}, not {value}")


def _add_sojourns(
    figures: Figures,
    queues: Sequence[AutonomousQueue] | Sequence[InfiniteQueue],
    transform_at: Sequence[float],
    levels: Sequence[float] | None,
) -> None:
    cycle = queues[0].cycle
    sojourns = np.array([queue.mean_sojourn for queue in queues])
    figures.add(
        success_probability=[queue.success for queue in queues],
        mean_wait=[queue.mean_wait for queue in queues],
        mean_sojourn=sojourns,
        mean_queue_length=cycle.rates * sojourns,
        sojourn_second_moment=[queue.sojourn_second_moment for queue in queues],
    )
    if cycle.rates.any():
        figures.add(mean_sojourn_overall=cycle.overall(sojourns))
    else:
        figures.explain(NO_ARRIVALS, "mean_sojourn_overall")
    different = set(cycle.twins)
    if len(transform_at):
        points = Axis(transform_at)
        values = {index: queues[index].sojourn_transform(points) for index in different}
        figures.add(sojourn_lst_points=points.s, sojourn_lst=[values[i] for i in cycle.twins])

    keys = "sojourn_percentiles", "sojourn_percentiles_error"
    by_default, levels = levels is None, LEVELS if levels is None else list(levels)
    figures.add(sojourn_percentile_levels=levels)
    if by_default and len(different) > _MOST_FOR_PERCENTILES:
        most = f"up to {_MOST_FOR_PERCENTILES} different queues, not {len(different)}"
        figures.explain(f"by default they are given for {most}", *keys)
        return
    found = {index: [percentile(queues[index], level) for level in levels] for index in different}
    figures.add(
        sojourn_percentiles=[[each and each.value for each in found[i]] for i in cycle.twins],
        sojourn_percentiles_error=[[each and each.error for each in found[i]] for i in cycle.twins],
    )
    if any(None in row for row in found.values()):
        reason = "the distribution function is too flat at that level to place it within"
        figures.explain(f"{reason} {WORST_RELATIVE_ERROR:.0%}", *keys)


def _too_many(figures: Figures, cycle: Cycle, most: int, *keys: str) -> bool:
    if too_many := len(cycle.stops) > most:
        figures.explain(f"it is given for up to {most} queues, not {len(cycle.stops)}", *keys)
    return too_many


def _budget(figures: Figures, cycle: Cycle, joint: bool | None, *keys: str) -> grid.Budget | None:
    """How much may be spent on the distributions behind these keys. None: nothing."""
    if joint:
        with figures.unless_too_large(insist=True):
            grid.check_axes(len(cycle.stops))
        return grid.PATIENT
    if joint is not None:
        figures.explain(_SKIPPED, *keys)
    elif not _too_many(figures, cycle, _MOST_FOR_LAWS, *keys):
        return grid.QUICK
    return None


def _add_autonomous(
    figures: Figures, queues: list[AutonomousQueue], joint: bool | None, tolerance: float
) -> None:
    cycle = queues[0].cycle
    events = [queue.events_per_cycle for queue in queues]
    figures.add(
        generalised_load=[queue.generalised_load for queue in queues],
        rho=[queue.rho for queue in queues],
        zeta=[queue.zeta for queue in queues],
        events_per_cycle={event: [each[event] for each in events] for event in events[0]},
    )
    if not _too_many(figures, cycle, _MOST_FOR_MATRICES, "mean_queue_length_given_server_at"):
        elapsed = cycle.since_visit() + cycle.visits[:, None]
        np.fill_diagonal(elapsed, 0)
        during = np.array([queue.mean_length_during_visit for queue in queues])
        figures.add(mean_queue_length_given_server_at=during + cycle.rates * elapsed)

    correlation_keys = "correlation", "correlation_given_server_at"
    keys = (
        "queue_length_pmf",
        "queue_length_pmf_given_server_at",
        "prob_all_empty",
        "prob_all_empty_given_server_at",
        "theta_given_server_at",
        *correlation_keys,
    )
    if not (budget := _budget(figures, cycle, joint, *keys)):
        return
    indices = range(len(queues))
    tail = grid.tail_for(tolerance, len(queues))
    with figures.unless_too_large(*keys, insist=bool(joint)):
        share = budget.shared_by(len(queues))
        marginals = [Marginal(queue, tail, share) for queue in queues]
        factors = [given_server_at(marginals, j) for j in indices]
        figures.add(
            queue_length_pmf=[grid.trimmed(each.time_average, tail) for each in marginals],
            queue_length_pmf_given_server_at=[
                [grid.trimmed(law, tail) for law in row] for row in factors
            ],
        )
        try:
            whole = Joint(marginals, indices, tolerance, budget)
        except grid.TooLarge:
            if not joint and len(queues) > 2:
                with figures.unless_too_large(insist=False):
                    _add_correlations(figures, _covariances_by_pairs(marginals, tolerance))
            raise
        laws = whole.given_server_at
        figures.add(
            prob_all_empty=max(0.0, whole.time_average.flat[0]),
            prob_all_empty_given_server_at=[max(0.0, law.flat[0]) for law in laws],
            theta_given_server_at=[_theta(*pair) for pair in zip(laws, factors, strict=True)],
        )
        _add_correlations(figures, _covariances(whole))
        if joint:
            _add_epochs(figures, whole, events)


def _theta(law: Array, factors: Sequence[Array]) -> float:
    """The paper's distance from the independence approximation [26]. It has no factor ½."""
    cut = [grid.fitted(factor, size) for factor, size in zip(factors, law.shape, strict=True)]
    return float(np.abs(law - grid.product(cut)).sum())


def _covariances(laws: Joint) -> Array:
    return np.array([grid.covariance(law) for law in (laws.time_average, *laws.given_server_at)])


def _covariances_by_pairs(marginals: Sequence[Marginal], tolerance: float) -> Array:
    """No queue affects the server, so two of them can be solved without the rest."""
    count = len(marginals)
    result = np.zeros((count + 1, count, count))
    budget = grid.QUICK.shared_by(math.comb(count, 2))
    for pair in itertools.combinations(range(count), 2):
        rows, columns = np.ix_(pair, pair)
        found = _covariances(Joint(marginals, pair, tolerance, budget))
        result[:, rows, columns] = found[:, rows, columns]
    return result


def _add_correlations(figures: Figures, by_position: Array) -> None:
    figures.add_correlations("correlation", by_position[0])
    figures.add_correlations("correlation_given_server_at", by_position[1:])


def _add_epochs(figures: Figures, whole: Joint, events: Sequence[dict[str, float]]) -> None:
    after: dict[str, list[Array | None]] = {event: [None] * len(events) for event in events[0]}
    for i, rates in enumerate(events):
        common = [event for event, rate in rates.items() if rate >= _RAREST_EVENT]
        for event, law in whole.after_events(i, common).items():
            after[event][i] = np.maximum(law, 0)
        if len(common) < len(rates):
            reason = "at some queue the event is too rare to condition on"
            figures.explain(reason, "joint_pmf_after")
    figures.add(joint_pmf=np.maximum(whole.time_average, 0), joint_pmf_after=after)


def _add_infinite(
    figures: Figures, queues: list[InfiniteQueue], joint: bool | None, tolerance: float
) -> None:
    cycle = queues[0].cycle
    if not _too_many(figures, cycle, _MOST_FOR_MATRICES, "mean_at_polling", "mean_at_visit_end"):
        at_start, at_end = mean_lengths(queues)
        figures.add(mean_at_polling=at_start, mean_at_visit_end=at_end)
    second = "variance_at_polling", "covariance_at_polling", "correlation_at_polling"
    if not _too_many(figures, cycle, _MOST_FOR_LAWS, *second):
        covariance = covariances(queues)
        variance = np.diagonal(covariance, axis1=1, axis2=2)
        figures.add(variance_at_polling=variance, covariance_at_polling=covariance)
        figures.add_correlations("correlation_at_polling", covariance)

    keys = "polled_queue_pmf", "prob_all_empty_at_polling"
    if not (budget := _budget(figures, cycle, joint, *keys)):
        return
    tail = grid.tail_for(tolerance, len(queues))
    with figures.unless_too_large(*keys, insist=bool(joint)):
        marginals = laws_when_polled(queues, tail, budget)
        figures.add(polled_queue_pmf=[grid.trimmed(law, tail) for law in marginals])
        laws = [np.maximum(law, 0) for law in joint_laws(queues, marginals, tolerance, budget)]
        figures.add(prob_all_empty_at_polling=[law.flat[0] for law in laws])
        if joint:
            figures.add(joint_pmf_at_polling=laws)
