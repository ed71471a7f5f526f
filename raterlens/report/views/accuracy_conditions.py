"""The accuracy model's conditions of reading: how they differ, as a table and in pictures."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr

from raterlens.common.notices import InputError, brief
from raterlens.common.options import option
from raterlens.diagnostics.plots.roc import (
    draw_curves,
)
from raterlens.diagnostics.plots.style import COLOURS, MARKERS, finish, interval_note, new_figure
from raterlens.models.accuracy.model import checked_margin
from raterlens.models.core.model import options_of
from raterlens.results.fit import Fit, require_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# By whom a difference is for, its quantity.
READERS = {"these": "mean_auc_difference", "in general": "population_auc_difference"}
_MOST_NAMED = 25  # readers


def compare_conditions(
    fit: Fit, *, margin: float | None = None, ci_prob: float = 0.95
) -> pd.DataFrame:
    """The mean AUC under each condition less that under each other, in both orders.

    Rows are by `condition`, `other` and `readers`, who are "these" or those "in general". Beside
    the estimate and its interval, `chance_better` is the chance that the difference is above 0, and
    `chance_no_worse` that it is above minus the `margin`. The chances need posterior draws, and
    the second is NaN unless 100 subjects, or three in ten, are verified.

    Args:
        fit: of an `AccuracyModel` with a `condition`.
        margin: by default the model's own. Without one, there is no `chance_no_worse`.
    """
    quantities = require_fit(fit).internals.quantities
    if "auc_change" not in quantities:
        raise InputError(
            f"{fit.model!r} compares no conditions. Fit AccuracyModel with {option('condition')}."
        )
    options = options_of(fit.model)
    margin = options["margin"] if margin is None else checked_margin(margin, options["condition"])
    limits = {"chance_better": 0.0} | ({} if margin is None else {"chance_no_worse": -margin})

    withheld = {"chance_no_worse"} if fit.internals.bound.study.has_few_verified else set()

    def chance_above(name: str, sign: int, key: str) -> np.ndarray | float:
        if not fit.internals.has_posterior or key in withheld:
            return np.nan
        quantity, draws = quantities[name], fit.internals.reported.sample()
        excess = sign * quantity.compute(draws) - limits[key]
        at = fit.internals.reported.optimum or draws  # the variance that the interval has
        above = ndtr(excess / np.sqrt(quantity.variance(at))) if quantity.variance else excess > 0
        return np.where(np.isnan(excess), np.nan, above).mean(axis=(0, 1))

    tables = []
    for readers, name in READERS.items():
        forwards = fit.summary(name, ci_prob=ci_prob)
        backwards = forwards.assign(
            estimate=-forwards["estimate"], lower=-forwards["upper"], upper=-forwards["lower"]
        ).swaplevel()
        for sign, table in ((1, forwards), (-1, backwards.rename_axis(["condition", "other"]))):
            chances = {key: chance_above(name, sign, key) for key in limits}
            tables.append(table.assign(readers=readers, **chances))
    whole = pd.concat(tables).set_index("readers", append=True)
    order = fit.internals.bound.coords["condition"]
    return whole.loc[[(a, b, who) for a in order for b in order if a != b for who in READERS]]


def plot_conditions(fit: Fit, *, ci_prob: float = 0.95) -> "Figure":
    """The readers' mean ROC curve under each condition, and each reader's change in AUC.

    Changes are those of the first condition less each other; `baselines` chooses it. The tables are
    `fit.summary("mean_auc")`, `fit.summary("auc_change")` and `compare_conditions`.
    """
    table = compare_conditions(fit, ci_prob=ci_prob)
    figure = new_figure(9.4, max(4.6, 1.2 + changes_height(fit)))
    curves, changes = figure.subplots(1, 2)
    draw_curves(curves, fit)
    draw_changes(changes, fit, table, ci_prob)
    return finish(figure, fit, interval_note("Lines are", ci_prob, table["sd"].notna().any()))


def changes_height(fit: Fit) -> float:
    """How many inches of height `draw_changes` needs."""
    others = len(fit.internals.bound.coords["condition"]) - 1
    return (min(len(fit.ratings.raters), _MOST_NAMED) + 2) * (0.14 + 0.08 * others)


def draw_changes(axes: "Axes", fit: Fit, means: pd.DataFrame, ci_prob: float) -> None:
    """Draw each reader's change in AUC, and the `means` of `compare_conditions` below them."""
    first, *others = fit.internals.bound.coords["condition"]
    own = fit.summary("auc_change", ci_prob=ci_prob)
    readers = list(fit.ratings.raters)
    crowded = len(readers) > _MOST_NAMED
    rows = np.append(np.linspace(0, min(len(readers), _MOST_NAMED) - 1, len(readers)), [0, 0])
    rows[-2:] = rows[-3] + 1.4, rows[-3] + 2.4
    axes.axvline(0, color="0.3", linewidth=1, zorder=1)
    axes.axhline(rows[-3] + 0.7, color="0.85", linewidth=0.8)
    for number, other in enumerate(others, 1):
        parts = own.xs((first, other)).loc[readers], means.xs((first, other))
        estimate, lower, upper = np.vstack([t[["estimate", "lower", "upper"]] for t in parts]).T
        places = rows + 0.7 * ((number - 0.5) / len(others) - 0.5)
        colour, marker = COLOURS[number % len(COLOURS)], MARKERS[(number - 1) % len(MARKERS)]
        axes.hlines(places, lower, upper, color=colour, alpha=0.45, linewidth=2)
        axes.plot(estimate, places, marker, color=colour, markersize=3 if crowded else 5)
    names = [] if crowded else [brief(reader, 20) for reader in readers]
    labels = [*names, "These readers", "Readers in general"]
    axes.set_yticks(rows[-len(labels) :], labels, parse_math=False)
    axes.set(ylim=(rows[-1] + 0.6, -0.6))
    name, rival = f'"{brief(first, 12)}"', f'"{brief(others[0], 12)}"'
    title = f"AUC of {name} less {rival if len(others) == 1 else 'each other'}"
    axes.set_title(title, fontsize=11, parse_math=False)
    label = f"To the right, {name} is better"
    if margin := options_of(fit.model)["margin"]:
        axes.vlines([-margin, margin], -0.6, rows[-1] + 0.6, color="0.5", linestyle=":", zorder=1)
        label += "\nDotted lines are the margin"
    axes.set_xlabel(label, parse_math=False)
    axes.locator_params(axis="x", nbins=5)
