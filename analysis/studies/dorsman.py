"""Tables 2 and 3 of Dorsman et al.: how near the closed forms come to the optimum."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from analysis.polling import closed_forms, search
from analysis.polling.optimise import read_problem
from analysis.polling.stability import stable_system
from analysis.studies.study import Study, Table
from csma_core.config.laws import Deterministic, Exponential, Law, Uniform
from csma_core.config.models import Model, Queue, Routing

CITATION = (
    "Dorsman, Borst, Boxma and Vlasiou, “Markovian polling systems with an application to "
    "wireless random-access networks” (2014)"
)

# Table 1. Each rule takes the queue's number i, counted from 1, and the number of queues n.
_SERVICE: dict[str, Callable[[int], Law]] = {
    "exponential, mean 2i": lambda i: Exponential(mean=2 * i),
    "constant i": lambda i: Deterministic(value=i),
}
_SWITCHOVER = {"uniform(0, 1)": Uniform(low=0, high=1), "uniform(0, 100)": Uniform(low=0, high=100)}
_SHARE: dict[str, Callable[[int, int], float]] = {
    "equal": lambda i, n: 1 / n,
    "rising": lambda i, n: 2 * i / (n * (n + 1)),
    "falling": lambda i, n: 2 * (n + 1 - i) / (n * (n + 1)),
}
_WEIGHT: dict[str, Callable[[int, int, float], float]] = {
    "ρ_i²": lambda i, n, load: load**2,
    "exp(N+1−i)": lambda i, n, load: math.exp(n + 1 - i),
}
_COST: dict[str, Callable[[int, int], float]] = {
    "1/(N+1−i)": lambda i, n: 1 / (n + 1 - i),
    "√(N+1−i)": lambda i, n: math.sqrt(n + 1 - i),
}

_BINS = {"0 to 0.01%": 0.01, "0.01 to 1%": 1, "1 to 10%": 10, "above 10%": math.inf}
_PRINTED_TABLE_2 = {
    "closed form": (59.03, 31.68, 8.85, 0.43, 0.425),
    "baseline": (0.26, 7.99, 33.07, 58.68, 24.18),
}
_PRINTED_TABLE_3: dict[str, dict[float | str, float]] = {
    "queues": {2: 0.41, 3: 0.43, 4: 0.43, 5: 0.43},
    "load": {0.1: 0.00, 0.5: 0.03, 0.99: 1.24},
    "service": dict(zip(_SERVICE, (0.66, 0.19), strict=True)),
    "switchover": dict(zip(_SWITCHOVER, (0.61, 0.24), strict=True)),
    "weight": dict(zip(_WEIGHT, (0.23, 0.62), strict=True)),
    "cost": dict(zip(_COST, (0.62, 0.23), strict=True)),
}


class Instance(NamedTuple):
    """One combination of the choices in the paper's Table 1."""

    queues: int
    discipline: str
    load: float
    service: str
    switchover: str
    share: str
    weight: str
    cost: str

    def model(self) -> Model:
        n, queues = self.queues, []
        for i in range(1, n + 1):
            load, service = self.load * _SHARE[self.share](i, n), _SERVICE[self.service](i)
            queue = {
                "arrival_rate": load / service.mean,
                "service": service,
                "switchover": _SWITCHOVER[self.switchover],
                "discipline": {"kind": self.discipline, "r": 1},
                "weight": _WEIGHT[self.weight](i, n, load),
                "cost": _COST[self.cost](i, n),
            }
            queues.append(Queue.model_validate(queue))
        return Model(routing=Routing(probabilities=(1 / n,) * n), queues=tuple(queues))


def instances() -> list[Instance]:
    """All of them."""
    kinds = "binomial-exhaustive", "binomial-gated"
    choices = range(2, 6), kinds, (0.1, 0.5, 0.99), _SERVICE, _SWITCHOVER, _SHARE, _WEIGHT, _COST
    return list(itertools.starmap(Instance, itertools.product(*choices)))


def excesses(instance: Instance) -> tuple[float, float]:
    """Δ of the closed form and of the baseline: the cost above the numerical minimum, in %."""
    model = instance.model()
    problem = read_problem(model, stable_system(model))
    closed, naive = closed_forms.square_root_rules(problem), closed_forms.baseline(problem)
    least = problem.objective(search.minimise(problem, closed))
    near, far = (100 * (problem.objective(setting) / least - 1) for setting in (closed, naive))
    return near, far


def study() -> Study:
    """The paper's two figures are runs of the emulator, and so are not part of this."""
    cases = instances()
    closed, naive = np.array([excesses(case) for case in cases]).T

    table_2: list[list[str | float | None]] = []
    for (name, printed), excess in zip(_PRINTED_TABLE_2.items(), (closed, naive), strict=True):
        counts, _ = np.histogram(excess, [-math.inf, *_BINS.values()])
        ours = [*(100 * counts / len(cases)).tolist(), float(excess.mean())]
        labels = [*(f"% of instances with Δ {label}" for label in _BINS), "mean Δ in %"]
        table_2 += [[name, *row] for row in zip(labels, printed, ours, strict=True)]

    table_3: list[list[str | float | None]] = []
    for parameter, printed_means in _PRINTED_TABLE_3.items():
        for value, printed_mean in printed_means.items():
            chosen = [getattr(case, parameter) == value for case in cases]
            table_3.append([parameter, str(value), printed_mean, float(closed[chosen].mean())])

    note = f"Δ is the excess of Σ c·E[W] over its numerical minimum, on {len(cases):,} instances."
    printed_mean = next(iter(_PRINTED_TABLE_2.values()))[-1]
    return Study(
        CITATION,
        f"The closed form lies {closed.mean():.3f}% above the best weighted wait on average, where "
        f"the paper prints {printed_mean}%. The baseline lies {naive.mean():.1f}% above it.",
        [
            Table(
                "table-2",
                "Table 2: accuracy of the closed form and of the baseline",
                ["setting", "measure", "printed", "ours"],
                table_2,
                note,
            ),
            Table(
                "table-3",
                "Table 3: mean Δ of the closed form in %, by parameter",
                ["parameter", "value", "printed", "ours"],
                table_3,
                note,
            ),
        ],
    )
