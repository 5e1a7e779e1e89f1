"""The look that all plots share. Figures are made without pyplot, so no display is needed."""

import warnings
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from analysis.plots.fonts import supply_fonts
from csma_core.files import replacing, writing

# Okabe and Ito's palette, which colour-blind readers can tell apart; its yellow is darkened.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C7A00", "#000000")
GREY = "#B0B0B0"
THEORY: dict[str, Any] = {"linestyle": "--", "linewidth": 1.2}
# Text stays text, and the same figure gives the same bytes.
_SVG: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "csmanet"}


def colour(index: int) -> str:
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
    return Figure(figsize=(width, height), layout="constrained")


def save(figure: Figure, folder: Path, name: str) -> Path:
    """Write `name`.png and `name`.svg, and return the path of the first."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    supply_fonts(figure)
    layout = figure.get_layout_engine()
    with rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # Laid out once here, and not again by each of the two files.
        if layout:
            layout.execute(figure)
        figure.set_layout_engine(None)
        try:
            with replacing(folder / f"{name}.svg") as draft:
                figure.savefig(draft, format="svg", dpi=200, metadata={"Date": None})
            with replacing(png := folder / f"{name}.png") as draft:
                figure.savefig(draft, format="png", dpi=150)
        finally:
            figure.set_layout_engine(layout)
    return png
