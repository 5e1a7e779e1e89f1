"""A run's summary for the terminal: short tables, the verdict, and where to look next."""

from pathlib import Path
from typing import Any

from rich.text import Text

from csmanet.cli.output import console, table, with_interval

_COLOURS = {"agrees": "green", "disagrees": "red", "inconclusive": "yellow"}
_MOST_PHASES, _MOST_LINES = 4, 6


def print_summary(summary: dict[str, Any], folder: Path, has_report: bool) -> None:
    out = console()
    out.print(
        f"{summary['status']}: {summary['rounds']:,} rounds in {summary['seconds']:.3g} s "
        f"on {summary['engine']}, seed {summary['seed']}"
    )
    if late := summary["lateness"]:
        out.print(
            f"paced rounds began {late['mean']:.3f} s late on average, {late['most']:.3f} s at most"
        )
    if len(summary["phases"]) > _MOST_PHASES:
        out.print(f"{len(summary['phases']):,} phases, of which the last {_MOST_PHASES}:")
    for phase in summary["phases"][-_MOST_PHASES:]:
        out.print(f"\nrounds {phase['first_round']:,} to {phase['last_round']:,}")
        keys = "name", "gamma", "p_optimal", "p_limit", "p_mean", "share"
        rows = ([node[key] for key in keys] for node in phase["nodes"])
        out.print(table(["node", "γ", "optimum", "limit", "mean p", "share"], rows, most=10))
    if waiting := [node for node in summary["nodes"] if node["mean_wait"] is not None]:
        out.print()
        out.print(
            table(["node", "served", "dropped", "mean wait", "exact"], map(_waits, waiting), 10)
        )
    verdict = summary["verdict"]
    out.print(Text.assemble("\nverdict: ", (verdict, f"bold {_COLOURS[verdict]}")))
    for key, lead in (("reasons", "  "), ("missing", "missing: "), ("notes", "note: ")):
        for line in summary[key][:_MOST_LINES]:
            out.print(lead + line)
        if (more := len(summary[key]) - _MOST_LINES) > 0:
            out.print(f"{lead}… and {more:,} more in summary.json")
    print(f"report: {folder / 'report.html'}" if has_report else f"results: {folder}")


def _waits(node: dict[str, Any]) -> list[object]:
    wait = with_interval(node["mean_wait"], node["mean_wait_ci95"])
    return [node["name"], node["served"], node["dropped"], wait, node["mean_wait_theory"]]
