"""The look that all plots share. Figures are made without pyplot, so no display is needed."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from analysis.plots.fonts import supply_fonts
from csma_core.files import replacing, writing

# Okabe and Ito's palette, which colour-blind readers can tell apart; its yellow is darkened.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C7A00", "#000000")
GREY, WHOLE_NETWORK, FAILED = "#B0B0B0", "#6E7B8B", "#D55E00"
THEORY: dict[str, Any] = {"linestyle": "--", "linewidth": 1.2}
# Text stays text, and the same figure gives the same bytes.
_SVG: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "csmanet"}
_PNG_DPI = 150
# In points: the room for the names of events, for the end of the last tick, and at the edge.
_ABOVE, _RIGHT, _EDGE = 17, 24, 4


def colour(index: int) -> str:
    """The palette's colour of that number. After the last, the first comes again."""
    return COLOURS[index % len(COLOURS)]


def darker(shade: str) -> tuple[float, float, float]:
    """For theory that is drawn over a measurement of the same colour."""
    red, green, blue = (0.55 * part for part in to_rgb(shade))
    return red, green, blue


def plain(text: str) -> str:
    """A user's name as a label, which matplotlib neither typesets as maths nor hides."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def shortened(text: str, most: int = 24) -> str:
    """Names tend to differ at their ends, so the middle goes."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def new_figure(width: float = 8.0, height: float = 4.5) -> Figure:
    """A figure that lays out any number of axes."""
    return Figure(figsize=(width, height), layout="constrained")


def single_axes_figure(width: float, height: float) -> Figure:
    """A figure with one pair of axes. Call `fit_margins` once it is drawn on."""
    figure = Figure(figsize=(width, height), dpi=_PNG_DPI)
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)
    figure.add_axes((0.1, 0.12, 0.86, 0.82))
    return figure


def fit_margins(figure: Figure) -> None:
    """Lay out a `single_axes_figure`, in a third of the time of Matplotlib's own layout."""
    (ax,) = figure.axes
    point, (width, height) = figure.dpi / 72, figure.bbox.size
    supply_fonts(figure)
    with _any_script():
        below, beside = ax.xaxis.get_tightbbox(), ax.yaxis.get_tightbbox()
    if below is None or beside is None:
        return
    # Left free, a label is placed anew at each drawing, by measuring every tick again.
    drop = (ax.xaxis.label.get_position()[1] - ax.bbox.y0) / point
    shift = (ax.yaxis.label.get_position()[0] - ax.bbox.x0) / point
    ax.xaxis.set_label_coords(0.5, 0, offset_copy(ax.transAxes, figure, 0, drop, "points"))
    ax.yaxis.set_label_coords(0, 0.5, offset_copy(ax.transAxes, figure, shift, 0, "points"))
    left = (ax.bbox.x0 - beside.x0 + _EDGE * point) / width
    bottom = (ax.bbox.y0 - below.y0 + _EDGE * point) / height
    right, top = 1 - _RIGHT * point / width, 1 - _ABOVE * point / height
    ax.set_position((left, bottom, right - left, top - bottom))


@contextmanager
def _any_script() -> Iterator[None]:
    """A name that no font can draw has been given its number, so it needs no warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def save(figure: Figure, folder: Path, name: str) -> Path:
    """Write `name`.png and `name`.svg, and return the path of the first."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    supply_fonts(figure)
    layout = figure.get_layout_engine()
    with rc_context(_SVG), _any_script():
        # Laid out once here, and not again by each of the two files.
        if layout:
            layout.execute(figure)
        figure.set_layout_engine(None)
        try:
            with replacing(folder / f"{name}.svg") as draft:
                figure.savefig(draft, format="svg", dpi=200, metadata={"Date": None})
            with replacing(png := folder / f"{name}.png") as draft:
                figure.savefig(draft, format="png", dpi=_PNG_DPI, pil_kwargs={"compress_level": 2})
        finally:
            figure.set_layout_engine(layout)
    return png
