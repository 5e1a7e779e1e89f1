"""`csmanet.solve`, `optimise` and `simulate`. Each returns what its command prints with --json."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from csma_core.config.models import Model
from csma_core.config.scenario import Scenario, located
from csma_core.config.schema import choose
from csma_core.errors import InputError, warn
from csmanet.inputs.sources import Source, check, load_model, read

_TIMED_OPTIONS = ("joint", "tolerance", "transform_at", "percentiles")
_OPTIONS_OF = {
    "scenario": ("wait_sd",),
    "polling": ("covariances", "exhaustiveness", "wait_sd"),
    "autonomous": _TIMED_OPTIONS,
    "infinite-server": _TIMED_OPTIONS,
}


def solve(
    source: Source,
    *,
    covariances: bool | None = None,
    exhaustiveness: float | None = None,
    joint: bool | None = None,
    tolerance: float | None = None,
    transform_at: Sequence[float] | None = None,
    percentiles: Sequence[float] | None = None,
    wait_sd: bool | None = None,
) -> dict[str, Any]:
    """Exact results for a model, or for the polling system that a scenario converges to.

    For a polling model, `covariances` adds those at polling instants, and `exhaustiveness` the r
    that gives it. For timed visits, `joint` insists on the joint distribution or skips it,
    `tolerance` is the error allowed in it, `transform_at` lists points at which to evaluate the
    sojourn time's transform, and `percentiles` lists levels of the sojourn time, such as 0.99.
    For a polling model or a scenario, `wait_sd` insists on the standard deviation of the waits, or
    skips it. By default it is given where that is quick.
    """
    document = read(source).expecting("scenario", "model")
    subject = check(document)
    given: dict[str, Any] = {
        "covariances": covariances,
        "exhaustiveness": exhaustiveness,
        "joint": joint,
        "tolerance": tolerance,
        "transform_at": transform_at,
        "percentiles": percentiles,
        "wait_sd": wait_sd,
    }
    options = {name: value for name, value in given.items() if value is not None}
    kind = "scenario" if isinstance(subject, Scenario) else subject.kind
    with located(document.label):
        for name in sorted(options.keys() - set(_OPTIONS_OF[kind])):
            what = kind if kind == "scenario" else f'model of kind "{kind}"'
            raise InputError(f"--{name.replace('_', '-')} does not apply to a {what}")
        if joint is False and tolerance is not None:
            warn("--tolerance has no effect with --no-joint: it is the error of the distributions")
        if isinstance(subject, Scenario):
            from analysis.scenario.solve import solve_scenario

            return solve_scenario(subject, wait_sd=wait_sd)
        if kind == "polling":
            from analysis.polling.solve import solve_polling

            return solve_polling(
                subject,
                covariances=bool(covariances),
                exhaustiveness=exhaustiveness,
                wait_sd=wait_sd,
            )
        from analysis.timed.solve import solve_timed

        return solve_timed(subject, **options)


def optimise(
    source: Source, *, over: Literal["both", "routing", "exhaustiveness"] = "both"
) -> dict[str, Any]:
    """The best routing and exhaustiveness or, for timed visits, the best visit times and order."""
    document = read(source).expecting("scenario", "model")
    subject = check(document)
    with located(document.label):
        choice: Any = choose(over, ("both", "routing", "exhaustiveness"), "choice for --over")
        if isinstance(subject, Model) and subject.kind == "polling":
            from analysis.polling.optimise import optimise_polling

            return optimise_polling(subject, over=choice)
        if choice != "both":
            raise InputError('--over applies only to a model of kind "polling"')
        if isinstance(subject, Scenario):
            from analysis.scenario.solve import optimise_scenario

            return optimise_scenario(subject)
        from analysis.timed.optimise import optimise_timed

        return optimise_timed(subject)


optimize = optimise


def simulate(
    source: Source,
    *,
    packets: int = 1_000_000,
    seed: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> dict[str, Any]:
    """Estimates with 95% intervals, beside the exact values. `progress` is told the count."""
    from csmanet.simulator.estimates import simulate_model

    document = read(source).expecting("model")
    model = load_model(document)
    with located(document.label):
        return simulate_model(model, packets=packets, seed=seed, progress=progress)
