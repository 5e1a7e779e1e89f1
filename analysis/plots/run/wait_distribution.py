"""The distribution of each node's waits: the share of packets that wait longer than x."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from analysis.arrays import Floats
from analysis.measure.curves import wait_histogram
from analysis.plots.axes import key, label_axes, legend_on_top, log_scale, plain_numbers, say_absent
from analysis.plots.node_colours import spread
from analysis.plots.run.waits import NO_WAIT, Wait, pooled_if_many, waits_of, why_no_waits
from analysis.plots.style import COLOURS, GREY, colour
from analysis.plots.view import View
from csma_core.config.schema import suggestion
from csma_core.errors import InputError

_MOST_CURVES, _MOST_LISTED = 60, 3
# Where the longest wait is this many times a node's median, x is logarithmic too.
_LONG_TAIL = 100


class _Tail(NamedTuple):
    """The share of a node's packets that waited longer than each of `waits`."""

    waits: Floats
    share: Floats


def latest_waits(view: View) -> list[Wait]:
    """Each node and group in the last phase in which it sent packets."""
    found = waits_of(view.summary)
    last = {wait.name: wait.phase for wait in found if not wait.is_pooled}
    return [wait for wait in found if any(last.get(name) == wait.phase for name in wait.members)]


def wait_distribution(
    view: View, ax: Axes, nodes: Sequence[str] | None = None, phase: int | None = None
) -> None:
    """By default all nodes, each in its last phase. Waits without a steady law are left out."""
    found = _chosen(view, nodes, phase)
    if why := why_no_waits(found):
        say_absent(ax, why)
        return
    steady = [wait for wait in found if np.isfinite(wait.mean)]
    own = [view.colours.of_node[view.column[wait.members[0]]] for wait in steady]
    if len(steady) <= len(COLOURS) and (GREY in own or len(set(own)) < len(own)):
        own = [colour(number) for number in range(len(steady))]
    by_colour: dict[str, list[Wait]] = {}
    for wait, shade in zip(steady, own, strict=True):
        by_colour.setdefault(shade, []).append(wait)

    phases = {wait.phase for wait in found}
    where = f" in phase {min(phases):,}" * (len(phases) == 1 < len(view.first_rounds))
    label_axes(ax, f"wait{where}{view.unit}", "share of packets that wait longer")
    tails: list[_Tail] = []
    entries: list[Artist] = []
    for shade, alike in sorted(by_colour.items(), key=lambda item: item[0] == GREY):
        drawn = spread(alike, _MOST_CURVES // len(by_colour))
        for wait in drawn:
            tails.append(tail := _tail(view, wait))
            ax.plot(
                *tail,
                color=shade,
                linewidth=1.5 if len(drawn) == 1 else 0.6,
                linestyle="-." if wait.in_doubt else "-",
                marker="o" if len(tail.waits) == 1 else "",
                zorder=1.5 if shade == GREY else 2,
            )
        entries.append(_key(view, alike, len(drawn), shade, len(phases) > 1))
    _scale(ax, tails)
    legend_on_top(ax, entries, _left_out(found))
    # The legend's room lies above 1, where no share can be.
    ax.set_yticks([tick for tick in ax.get_yticks() if ax.get_ylim()[0] <= tick <= 1])


def _chosen(view: View, nodes: Sequence[str] | None, phase: int | None) -> list[Wait]:
    phases = len(view.first_rounds)
    if phase is None:
        found = latest_waits(view)
    elif phase in range(1, phases + 1):
        found = [wait for wait in waits_of(view.summary) if wait.phase == phase]
    else:
        raise InputError(f"phase: must be from 1 to {phases:,}, not {phase!r}")
    if nodes is None:
        singles = [wait for wait in found if not wait.is_pooled]
        return singles if len(singles) <= len(COLOURS) else pooled_if_many(found, 0)
    # A node's exact name wins over that of a group.
    by_name = {wait.name: wait for wait in sorted(found, key=lambda wait: not wait.is_pooled)}
    names = [nodes] if isinstance(nodes, str) else list(dict.fromkeys(nodes))
    for name in names:
        if name not in by_name:
            where = "" if phase is None else f" in phase {phase}"
            hint = f" {suggestion(str(name), by_name)}" if by_name else ""
            raise InputError(f'nodes: no node or group named "{name}" has waits{where}.{hint}')
    return [by_name[name] for name in names]


def _tail(view: View, wait: Wait) -> _Tail:
    """Exact at the edges of the bins. It stops where the last bin starts, as a log of 0 is none."""
    phase = view.summary["phases"][wait.phase - 1]
    first, last = phase["first_round"] + wait.warmup, phase["last_round"]
    low, high, counts = wait_histogram(view.run, wait.members, first, last)
    from_here_on = np.cumsum(counts[::-1])[::-1] / counts.sum()
    return _Tail(np.column_stack([low, high]).ravel()[:-1], np.repeat(from_here_on, 2)[1:])


def _key(view: View, alike: list[Wait], drawn: int, shade: str, with_phase: bool) -> Artist:
    first, doubted = alike[0], [wait for wait in alike if wait.in_doubt]
    label = first.label if first.is_pooled else view.colours.labels[view.column[first.name]]
    if shade == GREY:
        label = f"{len(alike):,} other{'s' * (len(alike) > 1)}"
    elif len(alike) > 1:
        label += f" and {len(alike) - 1:,} alike"
    remarks = [f"phase {first.phase:,}"] * (with_phase and len(alike) == 1)
    remarks += [f"{drawn} drawn"] * (drawn < len(alike))
    some = "some " * (len(doubted) < len(alike))
    remarks += [some + doubt for doubt in sorted({wait.doubt for wait in doubted})]
    label += f": {', '.join(remarks)}" * bool(remarks)
    return key(label, shade, linewidth=1.5, linestyle="-." if len(doubted) == len(alike) else "-")


def _scale(ax: Axes, tails: list[_Tail]) -> None:
    log_scale(ax.yaxis)
    ax.set_ylim(min(0.1, *(tail.share[-1] for tail in tails)) / 2, 1.2)
    longest = max(tail.waits[-1] for tail in tails)
    # The median of those packets that waited at all.
    medians = [
        waits[np.searchsorted(-share, -share[0] / 2, side="right") - 1]
        for tail in tails
        for waits, share in [(part[tail.waits > 1e-9 * longest] for part in tail)]
        if len(waits)
    ]
    if medians and longest > _LONG_TAIL * min(medians):
        log_scale(ax.xaxis)
        ax.set_xlim(min(medians) / 10, 1.3 * longest)
    else:
        plain_numbers(ax.xaxis)
        ax.set_xlim(0, 1.03 * longest or 1)


def _left_out(found: list[Wait]) -> list[str]:
    notes = []
    for status, (why, _) in NO_WAIT.items():
        if labels := [wait.label for wait in found if wait.status == status]:
            more = f" and {len(labels) - _MOST_LISTED:,} more" * (len(labels) > _MOST_LISTED)
            notes.append(f"Left out ({why}): {', '.join(labels[:_MOST_LISTED])}{more}.")
    return notes
