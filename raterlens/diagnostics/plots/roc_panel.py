"""The parts of a panel of ROC curves."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from raterlens.diagnostics.plots.style import COLOURS, DASHES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

X_LABEL, Y_LABEL = "1 \N{MINUS SIGN} specificity", "Sensitivity"


def draw_frame(axes: "Axes") -> None:
    """The unit square, and the diagonal of a rater who guesses."""
    axes.plot([0, 1], [0, 1], color="0.8", linewidth=0.8)
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])


def draw_band(axes: "Axes", band: pd.DataFrame) -> None:
    """The first curve's band: `lower` and `upper` sensitivity, by false-positive rate."""
    axes.fill_between(band.index, band["lower"], band["upper"], color=COLOURS[0], alpha=0.2, lw=0)


def curve_style(number: int) -> tuple[str, str]:
    """The colour and the dashes of a panel's curve, counting from 0."""
    return COLOURS[number % len(COLOURS)], DASHES[number % len(DASHES)]


def draw_curve(axes: "Axes", points: pd.DataFrame, number: int, dot_size: float) -> "Line2D":
    """One rater's rows of `roc_points`, as dots joined to each other and to the corners."""
    x, y = points["false_positive_rate"], points["sensitivity"]
    colour, dashes = curve_style(number)
    (line,) = axes.plot([1, *x, 0], [1, *y, 0], dashes, color=colour)
    axes.plot(x, y, "o", color=colour, markersize=dot_size)
    return line


def draw_legend(axes: "Axes", lines: Sequence["Line2D"], names: Sequence[str], size: int) -> None:
    legend = axes.legend(lines, names, loc="lower right", fontsize=size, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
