"""How the answer moves with the assumed accuracy of a panel of experts."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raterlens.common.notices import RaterlensWarning
from raterlens.common.progress import progress_bar
from raterlens.diagnostics.plots.style import COLOURS, new_figure
from raterlens.inference.fitting import fit as refit
from raterlens.results.extension import refuse_if_extended
from raterlens.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def reference_sensitivity(
    fit: Fit,
    references: Sequence[Sequence[float]] | None = None,
    *,
    method: str | None = None,
    ci_prob: float = 0.95,
    progress: bool = True,
) -> pd.DataFrame:
    """The prevalence, sensitivity and specificity, refitted under each reference (g0, g1, g2).

    By default there are six: the fit's own with g0 moved by -1, 0 and 1, and the same with g2
    halved. `method` is the fit's own unless given. `warnings` has each refit's codes.
    """
    instead = "Build and sample it under each reference."
    refuse_if_extended(fit.internals.extension, "Refitting under other references", instead)
    models, tables = fit.internals.bound.other_references(references), {}
    with (
        warnings.catch_warnings(action="ignore", category=RaterlensWarning),
        progress_bar("Refitting under each reference", len(models), progress) as report,
    ):
        for label, model in models.items():
            result = refit(model, fit.ratings, method or fit.method, seed=fit.seed, progress=False)
            names = {name: name for name in result.internals.bound.headline}
            if "overall_prevalence" in result.internals.quantities:
                names["prevalence"] = "overall_prevalence"
            # The last row of each is that of the diseased class, or of the only threshold.
            rows = {k: result.summary(q, ci_prob=ci_prob).iloc[-1] for k, q in names.items()}
            codes = ", ".join(notice.code for notice in result.warnings)
            tables[label] = pd.DataFrame(rows).T.rename_axis("quantity").assign(warnings=codes)
            report(len(tables))
    return pd.concat(tables, names=["reference"])


def plot_reference_sensitivity(table: pd.DataFrame) -> "Figure":
    """Draw the table that `reference_sensitivity` returned."""
    parts = list(table.groupby("quantity", sort=False))
    labels = table.index.unique("reference")
    figure, rows = new_figure(10, 1.5 + 0.35 * len(labels)), np.arange(len(labels))
    for axes, (name, part) in zip(figure.subplots(1, len(parts), sharey=True), parts, strict=True):
        axes.hlines(rows, part["lower"], part["upper"], color=COLOURS[0], alpha=0.6)
        axes.plot(part["estimate"], rows, "o", color=COLOURS[0])
        axes.set(xlabel=str(name).capitalize(), ylim=(len(labels) - 0.5, -0.5))
        axes.set_yticks(rows, list(labels))
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("Reference (g0, g1, g2)")
    return figure
