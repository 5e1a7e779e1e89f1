"""The plots of a sweep: means over seeds with their intervals, and theory beside them."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.figure import Figure

from analysis.plots.style import save
from analysis.plots.sweep.layout import lay_out
from analysis.plots.sweep.means import OFFERED_LOAD, means_over_seeds
from analysis.plots.sweep.panels import Measure, load_figure, network_figure, node_figure
from analysis.plots.sweep.trade_off import NOISE, SETTLING, joiners, trade_off_figure

_OF_NODES = (
    Measure("p_mean", "mean $p$", "limit", "p_limit"),
    Measure("share", "share of wins", "optimum", "p_optimal"),
    Measure("window_mean", "mean contention window"),
    Measure("goodput", "goodput (share of time)"),
    Measure("mean_wait", "mean wait", "exact"),
    Measure("settling_rounds", SETTLING, "predicted"),
    Measure("p_sd", NOISE, "predicted"),
)
_WAIT = Measure("network.mean_wait", "delay: mean wait before transmission")
_THROUGHPUT = Measure("network.throughput", "throughput (packets/unit time)")
_OF_THE_NETWORK = (
    _WAIT,
    _THROUGHPUT,
    Measure("network.utilisation", "utilisation"),
    Measure("network.mbps", "throughput (Mbit/s)"),
    Measure("network.loss", "share of packets lost"),
    Measure("network.fairness", "Jain's fairness index"),
    Measure("network.collided", "share of rounds that collided"),
    Measure("network.idle_slots", "idle slots in a round"),
)
# Below this, the spread of a fixed p is rounding.
_NO_NOISE = 1e-12


def write_sweep_plots(table: pa.Table, axes: list[list[str]], folder: Path) -> None:
    """Write each of `sweep_figures` as PNG and SVG."""
    for name, figure in sweep_figures(table, axes).items():
        save(figure, folder, name)


def sweep_figures(table: pa.Table, axes: list[list[str]]) -> dict[str, Figure]:
    """One for each measure with something to show. Keys that move together share one of `axes`."""
    keys = [key for axis in axes for key in axis]
    failed = len(table) - table["error"].null_count
    if failed == len(table):
        return {}
    notes = [f"Failed runs are left out ({failed:,})."] * bool(failed)
    if pc.any(table["network.approximate"]).as_py():
        notes.append("Theory for the use of the channel is approximate at some or all points.")
    loads = means_over_seeds(table, keys, OFFERED_LOAD)
    layout = lay_out(axes, loads)
    found = {
        measure: means
        for measure in (*_OF_NODES, *_OF_THE_NETWORK)
        for means in [means_over_seeds(table, keys, measure.column, measure.theory_column)]
        for least in [_NO_NOISE if measure.column == "p_sd" else 0]
        if any(mean.value > least or mean.is_growing for mean in means)
    }
    figures = {
        measure.column: draw(measure, means, layout, notes)
        for measure, means in found.items()
        for draw in [node_figure if measure in _OF_NODES else network_figure]
    }
    by_load = lay_out(axes, loads, by_load=True)
    if by_load.is_by_load and found.keys() >= {_WAIT, _THROUGHPUT}:
        both = {measure: found[measure] for measure in (_WAIT, _THROUGHPUT)}
        figures["offered-load"] = load_figure(both, by_load, notes)
    settling, noise = (found.get(measure, []) for measure in _OF_NODES[-2:])
    if layout.keys and settling and noise and (pairs := joiners(settling, noise)):
        figures["trade-off"] = trade_off_figure(pairs, layout, notes)
    return figures
