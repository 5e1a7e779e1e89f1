"""What the solvers know of a model: exact values, and how slowly its queues change."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.arrays import Floats
from analysis.measure.intervals import PERCENTILES, memory_of_queues
from analysis.polling.solve import solve_polling
from analysis.polling.stability import stable_system
from analysis.timed.autonomous import AutonomousQueue
from analysis.timed.solve import solve_timed
from analysis.timed.stability import stable_cycle
from csma_core.config.laws import Law, Pareto
from csma_core.config.models import Model
from csma_core.errors import CsmanetError
from csmanet.simulator.state import server_times

_MOST_QUEUES_FOR_PERCENTILES = 20


@dataclass(frozen=True)
class TimeScales:
    """`slack` is each queue's spare capacity, and `loads` how much of a shared one it takes.

    Times of the `laws` begin at `rates`, and hold packets up. Nothing settles within `cycle`.
    """

    slack: Floats
    loads: Floats
    cycle: float
    laws: list[Law]
    rates: Floats

    @property
    def finite_moments(self) -> float:
        """The waits have finite moments below this order, which is one less than for any law."""
        laws = (law for law, rate in zip(self.laws, self.rates, strict=True) if rate)
        return min((law.shape for law in laws if isinstance(law, Pareto)), default=np.inf) - 1

    @property
    def shared_slack(self) -> float:
        """The spare capacity of the server."""
        return 1 - float(self.loads.sum())

    def relaxation_time(self, sojourn: Floats) -> Floats:
        """How long each queue takes to forget its state, given its mean sojourn."""
        shared = np.full(len(sojourn), self.shared_slack)
        own = memory_of_queues(sojourn, self.loads, np.minimum(self.slack, shared), shared)
        return np.maximum(own, self.cycle)


def time_scales(model: Model) -> TimeScales:
    """Raises InputError if the model is unstable."""
    size = len(model.queues)
    if model.kind == "polling":
        system = stable_system(model)
        laws, shares = zip(*server_times(model), strict=True)
        moves = (1 - system.total_load) / system.route.sigma
        return TimeScales(
            slack=1 - system.arrival * system.cycle * system.leave,
            loads=np.asarray(system.load, np.float64),
            cycle=0.0,
            laws=[*laws, *(queue.service for queue in model.queues)],
            rates=np.append(moves * np.array(shares), system.arrival),
        )
    cycle, slack = stable_cycle(model), np.ones(size)
    if model.kind == "autonomous":
        slack -= [AutonomousQueue(cycle, index).generalised_load for index in range(size)]
    times = [law for law, _ in server_times(model)]
    return TimeScales(slack, np.zeros(size), cycle.mean, times, np.full(len(times), 1 / cycle.mean))


def exact_results(model: Model) -> dict[str, Any]:
    """The solver's results. Where it fails, a simulation is wanted all the more."""
    try:
        return (
            solve_polling(model, wait_sd=None) if model.kind == "polling" else _solve_timed(model)
        )
    except CsmanetError as error:
        return {"reasons": {"mean_wait": str(error)}}


def _solve_timed(model: Model) -> dict[str, Any]:
    few = len(model.queues) <= _MOST_QUEUES_FOR_PERCENTILES
    solved = solve_timed(model, joint=False, percentiles=list(PERCENTILES.values()) * few)
    variance = np.array(solved["sojourn_second_moment"]) - np.square(solved["mean_sojourn"])
    solved["sojourn_sd"] = np.sqrt(np.maximum(variance, 0)).tolist()
    columns = zip(*solved["sojourn_percentiles"], strict=True)
    return solved | {
        f"sojourn_{name}": list(column) for name, column in zip(PERCENTILES, columns, strict=False)
    }
