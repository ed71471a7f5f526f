"""Pictures small enough to wrap onto a phone."""

from collections.abc import Sequence
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING

import pandas as pd

from raterlens.diagnostics.plots import roc_panel
from raterlens.diagnostics.plots.overview import PANELS, by_name, draw_raters, ranked_raters
from raterlens.diagnostics.plots.roc import roc_bands, roc_points
from raterlens.diagnostics.plots.style import brief, captioned, new_figure
from raterlens.report.blocks import Picture
from raterlens.report.evidence import Evidence
from raterlens.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 12  # so that the words fit on the first screen too


def accuracy_panels(evidence: Evidence, quantities: list[str]) -> list[Picture]:
    """The panels of `plot_accuracy`, for the fit that the page leads with."""
    order = ranked_raters(by_name(evidence.summary(evidence.lead, quantities[0])), _MOST_ROWS)

    def draw(quantity: str) -> "Figure":
        figure = new_figure(3.7, 0.2 * max(len(order), 5) + 1.1)
        draw_raters(
            figure.add_subplot(),
            quantity,
            by_name(evidence.summary(evidence.lead, quantity)),
            order,
        )
        return captioned(figure, "")

    return [Picture(f"Each rater's accuracy: {PANELS[q][0]}", partial(draw, q)) for q in quantities]


def roc_panels(evidence: Evidence, fits: dict[str, Fit], raters: Sequence[str]) -> list[Picture]:
    """For each rater, the curve under each of these fits, and the band of the first."""
    points = {name: roc_points(fit, ci_prob=evidence.ci_prob) for name, fit in fits.items()}
    bands = roc_bands(next(iter(fits.values())), raters, evidence.ci_prob)
    return [
        Picture(
            f"ROC curves of rater {rater}",
            partial(
                _roc_panel,
                rater,
                {name: table.loc[rater] for name, table in points.items()},
                bands[rater],
            ),
        )
        for rater in raters
    ]


def _roc_panel(rater: str, curves: dict[str, pd.DataFrame], band: pd.DataFrame) -> "Figure":
    figure = new_figure(2.9, 3.1)
    axes = figure.add_subplot()
    roc_panel.draw_frame(axes)
    roc_panel.draw_band(axes, band)
    lines = [
        roc_panel.draw_curve(axes, points, number, dot_size=2.5)
        for number, points in enumerate(curves.values())
    ]
    if any(curves):  # a lone curve may have no name
        roc_panel.draw_legend(axes, lines, [brief(name, 20) for name in curves], size=8)
    axes.set_title(fill(brief(rater, 50), 26), parse_math=False, fontsize=11)
    axes.set(xlabel=roc_panel.X_LABEL, ylabel=roc_panel.Y_LABEL, aspect="equal")
    return captioned(figure, "")
