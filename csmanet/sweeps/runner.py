"""Running a sweep: what is missing goes to the workers, and all that is done into one table."""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from analysis.scenario.auto import with_auto_settings
from csma_core.config.arrival_files import arrival_table
from csma_core.config.arrivals import ArrivalFile
from csma_core.config.scenario import Scenario
from csma_core.errors import InputError, warn
from csma_core.traffic import save_arrivals
from csmanet.inputs.sources import Source
from csmanet.sweeps.effects import warn_after_running, warn_before_running
from csmanet.sweeps.ledger import Ledger, open_ledger
from csmanet.sweeps.plan import Plan, make_plan, point_name, policy_files
from csmanet.sweeps.results import axes_of, gather, write_table
from csmanet.sweeps.workers.cluster import connect
from csmanet.sweeps.workers.messages import Outcome, SweepJob, arrivals_name
from csmanet.sweeps.workers.pool import available_cores, on_local_cores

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
    folder, it does only what is missing, also after values or seeds have been added. A run that
    fails has one row, with `status` "failed" and its `error`.

    `workers` is the number of local processes (default: one per core), `scheduler` the address of
    a Dask scheduler, and `progress` is told the runs done and the runs in all.
    """
    if workers is not None and scheduler is not None:
        raise InputError("give either workers or a scheduler, not both")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    with ExitStack() as stack:
        stack.enter_context(_each_warning_once())
        plan, folder = make_plan(source), Path(out)
        unused = warn_before_running(plan)
        cluster = None if scheduler is None else stack.enter_context(connect(scheduler))
        ledger = stack.enter_context(open_ledger(folder, plan.identity()))

        def record(outcome: Outcome) -> None:
            ledger.add(outcome)
            if progress:
                progress(len(ledger), plan.runs)

        if progress:
            progress(len(ledger), plan.runs)
        jobs = _missing_jobs(plan, ledger, record)
        cores = workers or available_cores()
        outcomes = cluster.outcomes(jobs) if cluster else on_local_cores(jobs, cores)
        for outcome in stack.enter_context(closing(outcomes)):
            record(outcome)

        table = gather(plan, ledger)
        write_table(table, folder)
        from analysis.plots.sweep import write_sweep_plots

        write_sweep_plots(table, axes_of(table), folder / PLOTS_FOLDER)
        warn_after_running(plan, ledger, unused)
        _warn_of_runs(table, plan, "warning", 'have a warning, in the column "warning"')
        _warn_of_runs(table, plan, "error", 'failed; the column "error" says why')
    return table


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """The scenario is resolved anew at each point, and would repeat its warnings."""
    show, shown = warnings.showwarning, set()

    def show_if_new(message: Warning | str, *place: Any, **options: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            show(message, *place, **options)

    warnings.showwarning = show_if_new
    try:
        yield
    finally:
        warnings.showwarning = show


def _missing_jobs(
    plan: Plan, ledger: Ledger, record: Callable[[Outcome], None]
) -> Iterator[SweepJob]:
    """The runs of an invalid point are recorded at once, and never reach a worker."""
    for number in range(plan.sweep.points):
        point = point_name(plan.point(number))
        if not (seeds := [seed for seed in plan.sweep.seed_list if not ledger.has(point, seed)]):
            continue
        try:
            scenario = with_auto_settings(plan.scenario(number))
        except InputError as error:
            for seed in seeds:
                record(Outcome(point, seed, str(error)))
            continue
        policies = {path: plan.policies[path] for path in policy_files(scenario)}
        text, arrivals = scenario.model_dump_json(exclude_none=True), _saved_arrivals(scenario)
        for seed in seeds:
            yield SweepJob(point, seed, plan.sweep.engine, text, policies, arrivals)


def _saved_arrivals(scenario: Scenario) -> dict[str, bytes]:
    """Times and sizes alone, so that no payload travels to a worker."""
    files = (node.arrivals for node in scenario.all_nodes)
    named = {arrivals_name(f.path, f.source): f for f in files if isinstance(f, ArrivalFile)}
    saved = {}
    with tempfile.TemporaryDirectory(prefix="csmanet-sweep-") as folder:
        for name, file in named.items():
            save_arrivals(arrival_table(file), path := Path(folder, "arrivals"))
            saved[name] = path.read_bytes()
    return saved


def _warn_of_runs(table: pa.Table, plan: Plan, column: str, what: str) -> None:
    keys = [*plan.grid, "seed"]
    rows = table.select([*keys, column]).filter(table[column].is_valid()).to_pylist()
    if runs := {tuple(row[key] for key in keys) for row in rows}:
        place = ", ".join(f"{key} = {rows[0][key]}" for key in keys)
        warn(f"{len(runs):,} of {plan.runs:,} runs {what}. The first ({place}): {rows[0][column]}")
