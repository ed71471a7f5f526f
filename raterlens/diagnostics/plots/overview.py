"""Pictures to begin with: each rater's accuracy, and the ratings themselves."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, brief
from raterlens.common.options import option
from raterlens.data.concordance import share_agreeing
from raterlens.data.ratings import Ratings, require_ratings
from raterlens.data.record import ratings_per_subject
from raterlens.data.scale import score_of
from raterlens.diagnostics.classical.differences import measured_pairs, of_differences, on_one_scale
from raterlens.diagnostics.plots.style import (
    COLOURS,
    captioned,
    interval_note,
    new_panels,
)
from raterlens.models.core.evidence import relative_severity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# By quantity: a panel's title, and the label of its axis.
PANELS = {
    "auc": ("Against the true state", "AUC (0.5 is guessing, 1 is perfect)"),
    "auc_deviation": ("Against the average rater", "AUC behind (left) or ahead (right)"),
    "verdict_auc": ("Against the panel's verdict", "AUC (0.5 is guessing, 1 is perfect)"),
    "rater_accuracy": ("Each rater's accuracy", "Share of labels that are right"),
    "sensitivity": ("Sensitivity", "Share of the diseased who test positive"),
    "specificity": ("Specificity", "Share of the healthy who test negative"),
}
_MOST_ROWS = 20
_MOST_NAMED = 40  # raters
_MOST_COLUMNS = 600
MOST_DIFFERENCED = 6  # raters


def ranked_raters(auc: pd.DataFrame, most: int = _MOST_ROWS) -> list[str | None]:
    """Best first. None stands for those left out of the middle of a long list."""
    order = list(auc.sort_values("estimate", ascending=False, kind="stable").index)
    return order if len(order) <= most else [*order[: most // 2], None, *order[-(most // 2) :]]


def draw_raters(axes: "Axes", quantity: str, table: pd.DataFrame, order: list[str | None]) -> None:
    hidden, (title, label) = len(table) - len(order) + 1, PANELS[quantity]
    table, rows = table.reindex(order), np.arange(len(order))
    axes.hlines(rows, table["lower"], table["upper"], color=COLOURS[0], alpha=0.45, linewidth=2.5)
    axes.plot(table["estimate"], rows, "o", color=COLOURS[0])
    if quantity == "auc_deviation":
        axes.axvline(0, color="0.3", linewidth=1, zorder=1)
    else:
        axes.set_xlim(min(0.5, np.nanmin(table[["estimate", "lower"]])) - 0.02, 1.01)
    names = [f"({hidden:,} more)" if rater is None else brief(rater, 20) for rater in order]
    axes.set_yticks(rows, names, parse_math=False)
    axes.set(xlabel=label, ylim=(len(order) - 0.4, -0.6))
    axes.set_title(title, fontsize=11)
    axes.grid(axis="x", color="0.92")
    axes.set_axisbelow(True)


def plot_ratings(ratings: Ratings, *, ax: "Axes | None" = None) -> "Figure":
    """Every rating, by rater and subject, with the subjects in the order of their mean rating.

    Repeated readings are averaged, and so are neighbouring subjects where there are over 600. Of
    unordered labels it shows how many of a subject's other ratings each agrees with.
    """
    from matplotlib import colormaps

    codes, rated = require_ratings(ratings).codes, np.flatnonzero(ratings_per_subject(ratings))
    columns, raters, top = (
        min(len(rated), _MOST_COLUMNS),
        len(ratings.raters),
        len(ratings.levels) - 1,
    )
    column = np.zeros(len(ratings.subjects), dtype=np.int64)
    if ratings.ordered:
        shown, place = codes.level.astype(float), relative_severity(ratings)
    else:
        shown, top = share_agreeing(ratings), 1
        place = np.bincount(codes.subject, shown, len(column)) / ratings_per_subject(ratings).clip(
            1
        )
    order = rated[np.argsort(place[rated], kind="stable")]
    column[order] = np.arange(len(rated)) * columns // len(rated)
    cells = codes.rater * columns + column[codes.subject]
    totals, counts = (np.bincount(cells, w, raters * columns) for w in (shown, None))
    means = (totals / np.where(counts, counts, np.nan)).reshape(raters, columns)
    rows = np.argsort(-np.nanmean(means, axis=1), kind="stable")

    figure, (axes,) = new_panels(8.6, 0.24 * min(raters, _MOST_NAMED) + 1.5, ax=ax)
    image = axes.imshow(
        means[rows],
        cmap=colormaps["viridis_r"].with_extremes(bad="white"),
        vmin=0,
        vmax=top,
        aspect="auto",
        interpolation="none",
    )
    named = rows if raters <= _MOST_NAMED else rows[:0]
    axes.set_yticks(range(len(named)), [brief(ratings.raters[j]) for j in named], parse_math=False)
    ends = "lowest rated to the highest" if ratings.ordered else "most disputed to the least"
    axes.set(xticks=[], xlabel=f"{len(rated):,} subjects, from the {ends}")
    axes.set_ylabel("" if len(named) else f"{raters:,} raters")
    title = "Rating" if ratings.ordered else "Others who agree"
    bar = figure.colorbar(image, ax=axes, label=title, aspect=12, pad=0.02)
    ticks = np.unique(np.linspace(0, top, min(top + 1, 6)).round().astype(int))
    names = [brief(ratings.levels[k], 14) for k in ticks] if ratings.ordered else ["none", "all"]
    if codes.markers:  # each on its own scale
        ticks, names = ticks[[0, -1]], ["lowest", "highest"]
    bar.set_ticks(list(ticks), labels=names, parse_math=False)
    return captioned(figure, "White is no rating." if np.isnan(means).any() else "", ax)


def plot_differences(
    ratings: Ratings, *, ci_prob: float = 0.95, ax: "Axes | None" = None
) -> "Figure":
    """Bland and Altman's plot of each pair of up to six raters, who measure in the same units.

    Lines mark the mean difference and the 95% limits of agreement, and bands their intervals.
    """
    ratings = on_one_scale(require_ratings(ratings))
    numbers = not (ratings.codes.scales or np.isnan([*map(score_of, ratings.levels)]).any())
    if not (
        numbers and len(ratings.raters) <= MOST_DIFFERENCED and (pairs := measured_pairs(ratings))
    ):
        raise InputError(
            f"Differences need two to {MOST_DIFFERENCED} raters who measured the same subjects in "
            f"the same units. Choose some with {option('rater_columns')} or {option('where')}."
        )
    columns = min(len(pairs), 3)
    rows, side = -(-len(pairs) // columns), 3.6 if len(pairs) > 1 else 6
    figure, panels = new_panels(side * columns, 0.7 * side * rows + 0.6, len(pairs), columns, ax)
    for axes, (names, pair) in zip(panels, pairs.items(), strict=True):
        first, second = pair.means
        _, *lines = of_differences(pair, ci_prob).values()
        for line, dashes in zip(lines, ("-", "--", "--"), strict=True):
            axes.axhspan(line.lower, line.upper, color=COLOURS[1], alpha=0.15, linewidth=0)
            axes.axhline(line.estimate, color=COLOURS[1], linestyle=dashes, linewidth=1.2)
            place = axes.get_yaxis_transform()
            axes.text(1.01, line.estimate, f"{line.estimate:.3g}", transform=place, va="center")
        axes.axhline(0, color="0.6", linewidth=0.8, zorder=1)
        axes.plot((first + second) / 2, first - second, "o", color=COLOURS[0], ms=3, alpha=0.6)
        axes.set_xlabel("Mean of the two")
        axes.set_ylabel(" less ".join(brief(name, 14) for name in names), parse_math=False)
    bands = interval_note("Bands are", ci_prob, True)
    return captioned(figure, f"The mean difference and the 95% limits of agreement. {bands}", ax)
