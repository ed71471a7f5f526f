"""What all plots share."""

from textwrap import fill
from typing import TYPE_CHECKING

from raterlens.data.notices import listing
from raterlens.inference.result import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")


def new_figure(width: float, height: float) -> "Figure":
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def finish(figure: "Figure", fit: Fit, note: str) -> "Figure":
    """Add a caption that says which fit this is, and whether it had warnings."""
    codes = listing(list(dict.fromkeys(notice.code for notice in fit.warnings)))
    caution = f" Read the fit's warnings: {codes}." if codes else ""
    caption = fill(
        f"{fit.model!r}, by {fit.method}. {note}{caution}", int(figure.get_figwidth() * 14)
    )
    figure.supxlabel(caption, fontsize=8.5, color="0.3", parse_math=False)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def interval_note(kind: str, ci_prob: float, present: bool) -> str:
    return f"{kind} {100 * ci_prob:g}% intervals." if present else "No intervals."
