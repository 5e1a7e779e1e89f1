"""`csmanet optimise` for models with timed visits."""

from typing import Any

import numpy as np

from analysis.timed.cycle import Cycle
from analysis.timed.infinite import InfiniteQueue
from analysis.timed.results import NO_ARRIVALS, Figures
from analysis.timed.stability import check_tails, stable_cycle
from analysis.timed.tours import best_tour
from analysis.timed.transform_points import Array
from analysis.timed.visit_times import VisitTimes
from csma_core.config.models import Model
from csma_core.errors import warn

_MOST_ONE_AT_A_TIME = 30
_MOST_TOGETHER = 8


def optimise_timed(model: Model) -> dict[str, Any]:
    """The best mean visit times and, for infinitely many servers, the best order of a tour."""
    if any(queue.weight is not None or queue.cost is not None for queue in model.queues):
        warn('"weight" and "cost" play no part with timed visits: every job counts the same')
    check_tails(model)
    figures = Figures(model)
    with np.errstate(all="ignore"):  # `Figures` refuses what is not finite
        cycle = stable_cycle(model)
        _add_visit_times(figures, VisitTimes(cycle, autonomous=model.kind == "autonomous"))
        if model.kind == "infinite-server":
            _add_tours(figures, model, cycle)
    return figures.as_dict()


def _add_visit_times(figures: Figures, search: VisitTimes) -> None:
    means = search.cycle.visits
    if not search.cycle.rates.any():
        figures.explain(NO_ARRIVALS, "baseline", "one_at_a_time", "numerical")
        return
    figures.add(baseline={"mean_visit": means, "objective": search.objective(means)})
    unbounded = "the mean sojourn is least for ever shorter or ever longer visits"

    if len(means) > _MOST_ONE_AT_A_TIME:
        figures.explain(f"it is given for up to {_MOST_ONE_AT_A_TIME} queues", "one_at_a_time")
    else:
        found = {index: search.best_for(index, means) for index in set(search.cycle.twins)}
        alone = [(found[index], index) for index in search.cycle.twins]
        figures.add(
            one_at_a_time={
                "mean_visit": [best and best.means[index] for best, index in alone],
                "objective": [best and best.objective for best, _ in alone],
            }
        )
        if None in found.values():
            figures.explain(f"for some queue no mean is best: {unbounded}", "one_at_a_time")

    if len(means) > _MOST_TOGETHER:
        figures.explain(f"it is given for up to {_MOST_TOGETHER} queues", "numerical")
    elif best := search.best_together():
        figures.add(numerical={"mean_visit": best.means, "objective": best.objective})
    else:
        figures.explain(
            f"no best means were found: as far as the search went, {unbounded}", "numerical"
        )


def _column(model: Model, key: str) -> Array | None:
    values = [getattr(queue, key) for queue in model.queues]
    return None if None in values else np.array(values, dtype=float)


def _add_tours(figures: Figures, model: Model, cycle: Cycle) -> None:
    queues = [InfiniteQueue(cycle, index) for index in range(len(cycle.stops))]
    start = _column(model, "start")
    no_start = 'the numbers served need "start", the present length of each queue'
    ring = best_tour(queues, np.zeros(len(queues)), cycle.switchovers, start, skip_empty=False)
    figures.add(tour=ring)
    if start is None:
        figures.explain(no_start, "tour")

    outbound, back = _column(model, "outbound_mean"), _column(model, "return_mean")
    if outbound is None or back is None:
        figures.explain('it needs "outbound_mean" and "return_mean" in each queue', "central_tour")
        return
    figures.add(central_tour=best_tour(queues, outbound, back, start, skip_empty=True))
    if start is None:
        figures.explain(no_start, "central_tour")
