"""Running a sweep: what is missing goes to the workers, and all that is done into one table."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import pyarrow as pa

from csma_core.errors import InputError, warn
from csmanet.inputs.sources import Source
from csmanet.sweeps.cluster import connect, on_cluster
from csmanet.sweeps.ledger import Ledger, open_ledger
from csmanet.sweeps.messages import Outcome, SweepJob
from csmanet.sweeps.plan import Plan, make_plan, policy_files
from csmanet.sweeps.pool import available_cores, on_local_cores
from csmanet.sweeps.results import gather, write_table

PLOTS_FOLDER = "plots"


def sweep(
    source: Source,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pa.Table:
    """Run every grid point with every seed, and return a row per point, seed, phase and node.

    The table and its plots are also written to the folder `out`. Called again with the same
    folder, it does only what is missing. A run that fails has one row, with `status` "failed" and
    its `error`. `workers` is the number of local processes (default: one per core), `scheduler`
    the address of a Dask scheduler, and `progress` is told the runs done and the runs in all.
    """
    if workers is not None and scheduler is not None:
        raise InputError("give either workers or a scheduler, not both")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    plan, folder = make_plan(source), Path(out)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(closing(connect(scheduler)))
        ledger = stack.enter_context(open_ledger(folder, plan.identity()))

        def record(outcome: Outcome) -> None:
            ledger.add(outcome)
            if progress:
                progress(len(ledger), plan.runs)

        if progress:
            progress(len(ledger), plan.runs)
        jobs = _missing_jobs(plan, ledger, record)
        cores = workers or available_cores()
        outcomes = on_cluster(jobs, client) if client else on_local_cores(jobs, cores)
        for outcome in stack.enter_context(closing(outcomes)):
            record(outcome)

        table = gather(plan, ledger)
        write_table(table, folder)
        _warn_of_failures(table, plan)
        from analysis.plots.sweep import write_sweep_plots

        write_sweep_plots(table, list(plan.grid), folder / PLOTS_FOLDER)
    return table


def _missing_jobs(
    plan: Plan, ledger: Ledger, record: Callable[[Outcome], None]
) -> Iterator[SweepJob]:
    """The runs of an invalid point are recorded at once, and never reach a worker."""
    for point in range(plan.sweep.points):
        if not (seeds := [seed for seed in plan.sweep.seed_list if not ledger.has(point, seed)]):
            continue
        try:
            scenario = plan.scenario(point)
        except InputError as error:
            for seed in seeds:
                record(Outcome(point, seed, str(error)))
            continue
        policies = {path: plan.policies[path] for path in policy_files(scenario)}
        text = scenario.model_dump_json(exclude_none=True)
        for seed in seeds:
            yield SweepJob(point, seed, plan.sweep.engine, text, policies)


def _warn_of_failures(table: pa.Table, plan: Plan) -> None:
    failed = table.filter(table["error"].is_valid())
    if len(failed):
        first = failed.slice(0, 1).to_pylist()[0]
        place = ", ".join(f"{key} = {first[key]}" for key in [*plan.grid, "seed"])
        warn(
            f'{len(failed):,} of {plan.runs:,} runs failed; the column "error" says why. '
            f"The first ({place}): {first['error']}"
        )
