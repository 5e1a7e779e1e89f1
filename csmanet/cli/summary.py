"""A run's summary for the terminal: the answer, one table, the verdict, and where to look next."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rich.table import Table
from rich.text import Text

from csmanet.cli.output import cell, console, table, with_interval

Row = dict[str, Any]

_COLOURS = {"agrees": "green", "disagrees": "red", "inconclusive": "yellow"}
_MOST_PHASES, _MOST_NODES, _MOST_LINES = 4, 10, 6


def print_summary(summary: dict[str, Any], folder: Path, has_report: bool) -> None:
    """Every doubt is printed, however much else is left to summary.json."""
    out, phases, channel = console(), summary["phases"], summary["channel"]
    out.print(
        f"{summary['status']}: {summary['rounds']:,} rounds in {summary['seconds']:.3g} s "
        f"on {summary['engine']}, seed {summary['seed']}"
    )
    if late := summary["lateness"]:
        out.print(
            f"paced rounds began {late['mean']:.3f} s late on average, {late['most']:.3f} s at most"
        )
    behind = [note for note in summary["notes"] if note.startswith("the emulation fell behind")]
    for note in behind:
        out.print(Text(note, "bold yellow"))
    if phases:
        out.print(f"\n{_answer(phases, channel)}\n")
        out.print(_table(phases[-_MOST_PHASES:], channel))
    if len(phases) > _MOST_PHASES:
        out.print(f"summary.json has the {len(phases) - _MOST_PHASES:,} phases before these")
    verdict = summary["verdict"]
    word = verdict, f"bold {_COLOURS[verdict]}"
    out.print(Text.assemble("\nverdict: ", word, f". {summary['headline']}"))
    for doubt in summary["doubts"]:
        out.print(f"  {doubt}")
    lists = (
        ("  ", _remarks(summary)),
        ("missing: ", summary["missing"]),
        ("note: ", [note for note in summary["notes"] if note not in behind]),
    )
    for lead, lines in lists:
        for line in lines[:_MOST_LINES]:
            out.print(lead + line)
        if (more := len(lines) - _MOST_LINES) > 0:
            out.print(f"{lead}… and {more:,} more in summary.json")
    print(f"report: {folder / 'report.html'}" if has_report else f"results: {folder}")


def _remarks(summary: dict[str, Any]) -> list[str]:
    """The reasons that say why a check did not apply."""
    checks = (check for check in summary["checks"] if check["outcome"] == "not applicable")
    details = {f"{check['detail'].rstrip('.')}." for check in checks}
    reasons = summary["reasons"][len(summary["doubts"]) :]
    return [reason for reason in reasons if reason.partition(": ")[2] in details]


def _answer(phases: list[Row], channel: str) -> str:
    phase = phases[-1]
    where = f"In the last of {len(phases):,} phases" if len(phases) > 1 else "In this run"
    if phase["stable"] is False:
        return f"{where} the network is unstable: {phase['stable_reason']}."
    network, clauses = phase["network"], []
    if limited := [node for node in phase["nodes"] if node["p_limit"] and node["p_mean"]]:
        off = max(abs(node["p_mean"] / node["p_limit"] - 1) for node in limited)
        # A starved node's p is mostly noise, and on a graph that has a check of its own.
        if off > 1e-9 and not network["approximate"]:
            near = "each mean p is within {} of" if off < 0.05 else "one mean p is {} from"
            clauses.append(f"{near.format(_percent(off))} its limit")
    if channel == "graph" and network["utilisation"] is not None:
        clauses.append(f"on average {network['utilisation']:.2f} nodes get through at a time")
    elif network["utilisation"] is not None:
        clauses.append(f"the channel is {_percent(network['utilisation'])} used")
    if network["mbps"] is not None:
        clauses.append(f"the network carries {cell(network['mbps'], 3)} Mbit/s")
    elif network["throughput"] is not None:
        clauses.append(
            f"the network carries {cell(network['throughput'], 3)} packets per unit of time"
        )
    if network["collided"]:
        clauses.append(f"{_percent(network['collided'])} of the rounds collide")
    if network["loss"]:
        clauses.append(f"{_percent(network['loss'])} of the packets are lost")
    if network["fairness"] is not None and len(phase["nodes"]) > 1:
        clauses.append(f"Jain's fairness is {network['fairness']:.2f}")
    *others, last = clauses or ["no time passed"]
    return f"{where} {', '.join(others)}{', and ' * bool(others)}{last}."


def _table(phases: list[Row], channel: str) -> Table:
    """Only the columns in which some node has something to show."""
    shown = [(phase, list(_rows(phase))) for phase in phases]
    rows = [row for _, own in shown for row in own[:_MOST_NODES]]
    queues = any(row["wait_status"] for row in rows)
    wasteful = any(row["airtime"] != row["goodput"] for row in rows)
    rough = any(phase["network"]["approximate"] for phase in phases)
    # The paper's own experiment is about p. Any other is about what gets through.
    plain = channel == "exponential" and not (queues or rough)
    predicted = f"{'approximate' if rough else 'exact'} {'goodput' if wasteful else 'airtime'}"
    choices: dict[str, Callable[[Row], object]] = {
        "γ": lambda row: row["gamma"] if plain else None,
        "optimal p": lambda row: row["p_optimal"] if plain else None,
        "limit of p": lambda row: row["p_limit"],
        "mean p": lambda row: row["p_mean"],
        "mean window": lambda row: row["window_mean"],
        "share of rounds": lambda row: row["share"] if plain else None,
        "collided": lambda row: row["collided_attempts"] or None,
        "airtime": lambda row: row["airtime"],
        "goodput": lambda row: row["goodput"] if wasteful else None,
        predicted: lambda row: None if plain or queues else row["goodput_theory"],
        "Mbit/s": lambda row: row["mbps"],
        "served": lambda row: row["served"] if queues else None,
        "dropped": lambda row: row["dropped"] or None,
        "mean wait": _wait,
        "exact wait": lambda row: row["mean_wait_theory"],
    }
    columns = {
        heading: figure
        for heading, figure in choices.items()
        if any(figure(row) is not None for row in rows)
    }
    lines: list[list[object]] = []
    for phase, own in shown:
        block = [
            [row["name"], *(figure(row) for figure in columns.values())]
            for row in own[:_MOST_NODES]
        ]
        if len(own) > _MOST_NODES:
            block.append([f"… and {len(own) - _MOST_NODES:,} more", *[None] * len(columns)])
        start = f"{phase['first_round']:,}"
        lines += [[start * (not at), *line] for at, line in enumerate(block)]
    skip = len(phases) == 1
    headings = ["from round", "node", *columns][skip:]
    return table(headings, [line[skip:] for line in lines], most=len(lines))


def _rows(phase: Row) -> Iterator[Row]:
    """Like nodes share a row, with their means and their summed counts."""
    groups = {group["name"]: group for group in phase["groups"]}
    for node in phase["nodes"]:
        if node["group"] is None:
            yield node
        elif group := groups.pop(node["group"], None):
            yield group | {"name": f"{group['name']} × {group['count']:,}"}


def _wait(row: Row) -> str | None:
    status = row["wait_status"]
    if status is None or row["mean_wait"] is None:
        return None if status is None else str(status)
    figure = with_interval(row["mean_wait"], row["mean_wait_ci95"])
    return figure if status in ("confirmed", "measured") else f"{figure} ({status})"


def _percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"
