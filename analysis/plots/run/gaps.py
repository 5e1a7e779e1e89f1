"""The idle gaps against their law."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from analysis.arrays import Floats
from analysis.measure.phases import slices_by_phase
from analysis.plots.axes import key, label_axes, legend_on_top, log_scale
from analysis.plots.style import THEORY
from analysis.plots.view import View
from csma_core.run_folder.records import GAP_BIN_WIDTH, GAP_BINS

_BARS = "#A9B4C2"


def gaps(view: View, ax: Axes) -> None:
    """The density of the scaled gaps, against the exponential law."""
    slices = view.run.slices
    exponential = [
        piece
        for phase, pieces in slices_by_phase(view.run)
        if all(node.when_empty != "silent" for node in phase.nodes)
        for piece in pieces
    ]
    counts = np.sum([piece.gap_histogram for piece in exponential or slices], axis=0)
    edges = GAP_BIN_WIDTH * np.arange(GAP_BINS, dtype=np.float64)
    label_axes(ax, "idle gap, scaled by ν0·Σp", "probability density")
    entries = _histogram(ax, counts, edges, f"beyond {edges[-1]:g}", 0.5 * np.exp(-edges[-1]))
    notes = []
    if exponential:
        ax.plot(edges, np.exp(-edges), color="black", **THEORY)
        entries.append(key("exponential with mean 1", "black", **THEORY))
        notes += ["Phases with silent nodes are left out."] * (len(exponential) < len(slices))
    else:
        notes.append("With silent nodes the gaps follow no known law.")
    legend_on_top(ax, entries, notes)


def idle_slots(view: View, ax: Axes) -> None:
    """The law of the number of idle slots in a round, in the second half of the last phase."""
    last = view.summary["phases"][-1]
    slices = [piece for piece in view.run.slices if piece.first_round >= last["measured_from"]]
    counts = np.sum([piece.gap_histogram for piece in slices], axis=0)
    label_axes(ax, "idle slots in a round", "share of rounds")
    slots = np.arange(GAP_BINS, dtype=np.float64)
    entries = _histogram(ax, counts, slots - 0.5, f"of {GAP_BINS - 1} slots or more", 0.1)
    longest = int(np.flatnonzero(counts)[-1])
    ax.set_xlim(-0.5, min(max(longest + 1, 5), GAP_BINS - 2) + 0.5)
    mean = sum(piece.gap_sum for piece in slices) / counts.sum()
    geometric = (mean / (1 + mean)) ** slots / (1 + mean)
    ax.plot(slots, geometric, color="black", **THEORY)
    entries.append(key(f"geometric with the same mean, {mean:.3g}", "black", **THEORY))
    *_, phase = view.scenario.phases()
    is_geometric = (view.offers_p[-1] == view.present[-1]).all() and all(
        node.when_empty != "silent" for node in phase.nodes
    )
    note = "With windows or silent nodes, the law need not be geometric."
    legend_on_top(ax, entries, [note] * (not is_geometric))


def _histogram(ax: Axes, counts: Floats, edges: Floats, beyond: str, floor: float) -> list[Artist]:
    """The last of the `counts` is open-ended, so it has no density, and is named in the key."""
    total = int(counts.sum())
    density = counts[:-1] / (total * np.diff(edges))
    floor = min(floor, 0.5 * density[density > 0].min(initial=1))
    log_scale(ax.yaxis)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(floor, 1.3 * max(1, density.max())))
    ax.stairs(np.maximum(density, floor), edges, baseline=floor, fill=True, color=_BARS)
    rest = f" ({counts[-1]:,} {beyond})" if counts[-1] else ""
    return [Patch(color=_BARS, label=f"{total:,} gap{'s' * (total > 1)}{rest}")]
