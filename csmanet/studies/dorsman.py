"""The whole numerical study of Dorsman et al.: their two figures as runs, and their tables."""

import tempfile
from dataclasses import replace
from pathlib import Path

from analysis.plots.style import new_figure
from analysis.studies import dorsman
from analysis.studies.study import Study, Table
from csmanet.running import run

_EXAMPLES = {1: "convergence", 2: "join-leave"}
# The text gives the optimum for the first phase of each figure.
_PRINTED_OPTIMUM = {1: (0.6, 0.3, 0.1), 2: (4 / 9, 2 / 9, 1 / 3)}


def study() -> Study:
    """The paper's tables, and its two figures from real runs."""
    figures = {}
    rows: list[list[str | float | None]] = []
    for number, example in _EXAMPLES.items():
        figures[f"figure-{number}"] = figure = new_figure()
        with tempfile.TemporaryDirectory() as folder:
            result = run(example, engine="local", out=Path(folder), report=False)
            result.plot("convergence", figure.subplots())
        for phase in result.summary["phases"]:
            rounds = f"{phase['first_round']:,} to {phase['last_round']:,}"
            for place, node in enumerate(phase["nodes"]):
                printed = _PRINTED_OPTIMUM[number][place] if phase["first_round"] == 1 else None
                ours = node["p_optimal"], node["p_limit"], node["p_mean"]
                rows.append([str(number), rounds, node["name"], printed, *ours])
    levels = Table(
        "figures",
        "Figures 1 and 2: where p settles",
        ["figure", "rounds", "node", "printed optimum", "optimum", "limit", "measured"],
        rows,
        "The limit is that of equation (40), corrected. The measurement is the mean over the "
        "second half of a phase, in which p may still be settling.",
    )
    tables = dorsman.study()
    return replace(tables, tables=[*tables.tables, levels], figures=figures)
