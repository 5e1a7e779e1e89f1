"""The tables of a report, from a summary. A column that would be empty is left out."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from analysis.plots.style import GREY

Entry = dict[str, Any]

MOST_ROWS, MOST_COLUMNS, MOST_PHASES = 25, 10, 12
_MOST_UNSTABLE, _MOST_NAMES = 4, 4


def _beside_theory(**headings: str) -> dict[str, str]:
    pairs = (((key, heading), (f"{key}_theory", "theory")) for key, heading in headings.items())
    return {key: heading for pair in pairs for key, heading in pair}


NETWORK = _beside_theory(
    utilisation="utilisation",
    throughput="throughput",
    mbps="Mbit/s",
    loss="loss",
    fairness="fairness",
    collided="rounds collided",
    idle_slots="idle slots",
)
THEORY_KEYS = {key for key, heading in NETWORK.items() if heading == "theory"}
BACKOFF = {
    "gamma": "γ",
    "p_optimal": "optimum",
    "p_limit": "limit",
    "p_mean": "mean p",
    "window_mean": "mean window",
    "share": "share",
} | _beside_theory(collided_attempts="attempts collided")
SHARES = _beside_theory(
    airtime="airtime", goodput="goodput", throughput="throughput", mbps="Mbit/s"
)
COUNTS = {key: key for key in ("arrived", "served", "queued", "dropped", "spoilt")}
WAITS = {
    "mean_wait": "mean wait",
    "mean_wait_ci95": "±95%",
    "wait_status": "status",
    "mean_wait_theory": "exact",
    "wait_sd": "sd",
    "wait_sd_theory": "exact sd",
    "wait_median": "median",
    "wait_p95": "95th pct.",
    "wait_p99": "99th pct.",
    "mean_queue_length": "queue length",
    "warmup": "warm-up rounds",
}


class Row(NamedTuple):
    """A node or a pooled group. `remark` follows its name."""

    name: str
    remark: str
    colour: str
    entry: Entry


class Table(NamedTuple):
    """`columns` maps keys to headings. `doubts` maps each doubt to the rows that it is about."""

    columns: dict[str, str]
    rows: list[Row]
    left_out: int
    doubts: dict[str, str]
    is_approximate: bool


def filled(columns: Mapping[str, str], entries: Sequence[Entry]) -> dict[str, str]:
    """Those of the columns that say something of the entries."""
    keys = {key for key in columns if any(entry.get(key) is not None for entry in entries)}
    keys -= {
        key
        for key in ("spoilt", "collided", "collided_attempts")
        if not any(e.get(key) for e in entries)
    }
    if all(entry.get("goodput") == entry.get("airtime") for entry in entries):
        keys.discard("goodput")
    return {
        key: heading
        for key, heading in columns.items()
        if key in keys and (heading != "theory" or key.removesuffix("_theory") in keys)
    }


def node_table(part: Entry, columns: Mapping[str, str], colours: Mapping[str, str]) -> Table:
    """The nodes of a phase or a run. Where they are many, a group stands for its members."""
    of_waits = "wait_status" in columns
    nodes, groups = (
        [entry for entry in entries if entry["wait_status"] or not of_waits]
        for entries in (part["nodes"], part.get("groups", []))
    )
    everyone = len(nodes) + len(groups)
    if everyone > MOST_ROWS:
        nodes = [node for node in nodes if node.get("group") is None]
    rows = [Row(g["name"], f"{g['count']:,} pooled", GREY, g) for g in groups]
    rows += [
        Row(n["name"], "partial" * n.get("partial", False), colours[n["name"]], n) for n in nodes
    ]
    if of_waits and len(rows) > MOST_ROWS:
        rows.sort(key=lambda row: row.entry["wait_doubt"] is None)
    doubts = _doubts(rows[:MOST_ROWS]) if of_waits else {}
    rows = rows[:MOST_ROWS]
    is_approximate = "network" in part and part["network"]["approximate"]
    columns = filled(columns, [row.entry for row in rows])
    return Table(columns, rows, everyone - len(rows), doubts, is_approximate)


def _doubts(rows: list[Row]) -> dict[str, str]:
    names: dict[str, list[str]] = {}
    for row in rows:
        if doubt := row.entry["wait_doubt"]:
            names.setdefault(doubt, []).append(row.name)
    return {
        doubt: ", ".join(some[:_MOST_NAMES])
        + f" and {len(some) - _MOST_NAMES} more" * (len(some) > _MOST_NAMES)
        for doubt, some in names.items()
    }


def chosen_phases(phases: Sequence[Entry]) -> list[tuple[int, Entry]]:
    """The phases to show, with their numbers: the last, some unstable ones, and the longest."""
    lengths = [phase["last_round"] - phase["first_round"] for phase in phases]
    longest = sorted(range(len(phases)), key=lambda index: -lengths[index])
    unstable = [index for index in longest if phases[index]["stable"] is False]
    wanted = dict.fromkeys([*range(len(phases))[-1:], *unstable[:_MOST_UNSTABLE], *longest])
    return [(index + 1, phases[index]) for index in sorted([*wanted][:MOST_PHASES])]
