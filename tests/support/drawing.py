"""Drawing one plot, and reading what it shows."""

from matplotlib.text import Text

from analysis.plots.catalogue import PLOTS
from analysis.plots.style import new_figure


def drawn(name, run, summary, **options):
    ax = new_figure().add_subplot()
    PLOTS[name](run, summary, ax, **options)
    return ax


def words(ax):
    return " ".join(" ".join(text.get_text() for text in ax.findobj(Text)).split())


def solid(ax):
    return [line for line in ax.lines if line.get_linestyle() == "-"]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
