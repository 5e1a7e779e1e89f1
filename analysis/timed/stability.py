"""Whether a model with timed visits has a steady state, and why not."""

import math

from analysis.timed.autonomous import AutonomousQueue
from analysis.timed.cycle import Cycle
from analysis.timed.distributions import ErlangMixture, Time
from analysis.timed.infinite import InfiniteQueue
from csma_core.config.laws import Pareto
from csma_core.config.models import Model
from csma_core.config.schema import ROUNDING
from csma_core.errors import InputError

# The quadrature leaves out tails of 1e-30, so a smaller chance than this is not known well.
SMALLEST_SUCCESS = 1e-18
_LEAST_SHAPE = 4


def check_stable(model: Model) -> None:
    """Raise InputError, with the queue and its figures, unless every queue is stable."""
    stable_cycle(model)


def stable_cycle(model: Model) -> Cycle:
    """The model's round of visits, after `check_stable`."""
    if model.kind == "polling":
        raise InputError('a model of kind "polling" has no timed visits')
    cycle = Cycle.of(model)
    if model.kind == "autonomous":
        _check_autonomous(model, cycle)
    else:
        for index in range(len(cycle.stops)):
            _check_success(model, InfiniteQueue(cycle, index))
    return cycle


def check_tails(model: Model) -> None:
    """Raise InputError if a visit or a switch-over has too heavy a tail for the solvers."""
    for index, queue in enumerate(model.queues):
        for key, law in ("visit", queue.visit), ("switchover", queue.switchover):
            if isinstance(law, Pareto) and law.shape < _LEAST_SHAPE:
                way_out = "Use `simulate`" if law.shape > 2 else "Up to 2, mean waits are infinite"
                raise InputError(
                    f'{model.label(index)}: exact results need a Pareto "{key}" to have a shape of '
                    f"at least {_LEAST_SHAPE}, not {law.shape:g}, for they rest on its third "
                    f"moment. {way_out}"
                )


def overloaded(queue: AutonomousQueue) -> bool:
    """Theorem 2 of de Haan et al. A load that is 1 but for rounding counts as 1."""
    return queue.generalised_load >= 1 - ROUNDING / 1000


def _check_autonomous(model: Model, cycle: Cycle) -> None:
    for index, stop in enumerate(cycle.stops):
        if not _is_exponential(stop.visit):
            raise InputError(
                f'{model.label(index)}: the visits of a model of kind "autonomous" must be '
                f'exponential. Write visit = {{ kind = "exponential", mean = {stop.visit.mean:g} }}'
            )
    queues = [AutonomousQueue(cycle, index) for index in range(len(cycle.stops))]
    for queue in queues:
        _check_success(model, queue)
    if unstable := [queue for queue in queues if overloaded(queue)]:
        worst = max(unstable, key=lambda queue: queue.generalised_load)
        others = len(unstable) - 1
        raise InputError(
            f"{model.label(worst.index)}: the generalised load is {worst.generalised_load:.7g}, "
            f"so the queue grows without bound. With its restarts it needs ρ = {worst.rho:.7g} of "
            f"the server's time, but gets ζ = {worst.zeta:.7g} of a mean cycle of "
            f"{cycle.mean:.7g}. Lower its arrival rate, or lengthen its visit"
            + f". Other unstable queues: {others}"
            * (others > 0)
        )


def _is_exponential(time: Time) -> bool:
    """No other Erlang, hyperexponential or fitted law has this variance."""
    matches = math.isclose(time.variance, time.mean**2, rel_tol=ROUNDING)
    return matches and isinstance(time, ErlangMixture)


def _check_success(model: Model, queue: AutonomousQueue | InfiniteQueue) -> None:
    if queue.success < SMALLEST_SUCCESS:
        chance = f"below {SMALLEST_SUCCESS:g}" if queue.success else "0"
        raise InputError(
            f"{model.label(queue.index)}: no job ever leaves. The chance that a service (mean "
            f"{queue.service.mean:g}) fits into a visit (mean {queue.cycle.visits[queue.index]:g}) "
            f"is {chance}. Lengthen its visit"
        )
