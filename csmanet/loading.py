"""`csmanet.load`."""

import os
from pathlib import Path
from typing import Any

from csma_core.config.arrival_files import forget_tables
from csmanet.inputs.sources import Source, check, read
from csmanet.result import Result


def load(source: Source) -> Any:
    """Read and check a scenario, model or sweep, or open a run folder.

    A file comes back as a plain dict with its defaults filled in. Change it as you like, and give
    it to any of the other verbs. A run folder comes back as a `Result`.
    """
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        return Result(source)
    document = read(source)
    if document.kind == "sweep":
        return _load_sweep(source)
    try:
        return check(document).model_dump(mode="json", exclude_none=True)
    finally:
        forget_tables()


def _load_sweep(source: Source) -> dict[str, Any]:
    from csmanet.sweeps.plan import make_plan

    plan = make_plan(source)
    table = plan.sweep.model_dump(mode="json")
    # The dict no longer knows the folder from which its scenario's file is to be found.
    if isinstance(name := table["scenario"], str) and (plan.folder / name).is_file():
        table["scenario"] = str((plan.folder / name).absolute())
    return table
