"""The staging model's matrices by covariate or group of raters, its effects, and their pictures."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import InputError, require_choice
from raterlens.diagnostics.plots.style import COLOURS, finish, interval_note, new_figure, new_panels
from raterlens.likelihood import mixture
from raterlens.models.core.model import options_of
from raterlens.models.core.quantity import Dims, Quantity, difference
from raterlens.models.staging.fitting import class_levels
from raterlens.models.staging.model import StagingModel
from raterlens.models.staging.quantities import accuracy_of
from raterlens.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


type Who = Mapping[str, object] | Sequence[object]


def misclassification(
    fit: Fit, at: Who | None = None, *, quantity: str = "misclassification", ci_prob: float = 0.95
) -> pd.DataFrame:
    """The chance of each level in each class.

    Args:
        at: a dict of covariate values, for the population of raters there; or a list of raters,
            for the mean of their own matrices.
        quantity: in place of the matrix, a chance that follows from it, such as
            "correct_classification" or "within_one".
    """
    return fit.internals.summarise(_quantity(fit, at or {}, quantity), ci_prob, quantity)


def misclassification_difference(
    fit: Fit, first: Who, second: Who, *, quantity: str = "misclassification", ci_prob: float = 0.95
) -> pd.DataFrame:
    """`misclassification` at `first` less that at `second`, cell by cell."""
    contrast = difference(_quantity(fit, first, quantity), _quantity(fit, second, quantity))
    return fit.internals.summarise(contrast, ci_prob, quantity)


def misclassification_by(
    fit: Fit,
    by: str,
    values: Sequence[object] | None = None,
    *,
    at: Mapping[str, object] | None = None,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """The matrix at each value of one covariate: by default its categories, or across its range."""
    study = fit.internals.bound.study
    known = study.structure.values_of(by, study.profiles)
    tables = {
        value: misclassification(fit, {**(at or {}), by: value}, ci_prob=ci_prob)
        for value in (known if values is None else values)
    }
    return pd.concat(tables, names=[by])


def effect_densities(fit: Fit, *, ci_prob: float = 0.95) -> pd.DataFrame:
    """The fitted density of each standardised effect, by `effect` and `value`."""
    densities = _densities(fit.internals.bound.dims, np.linspace(-4, 4, 161))
    if not (densities and "subject_effect" in options_of(fit.model)):
        raise InputError(f"{fit.model!r} has no effect whose distribution can be chosen.")
    return pd.concat(
        {k: fit.internals.summarise(q, ci_prob) for k, q in densities.items()}, names=["effect"]
    )


def class_titles(fit: Fit) -> dict[str, str]:
    """Each class as tables and plots show it: with the level that it stands for, if any."""
    bound = fit.internals.bound
    levels = class_levels(bound) if isinstance(fit.model, StagingModel) else {}
    return {d: f'{d} (level "{levels[d]}")' if levels else d for d in bound.coords.get("class", ())}


def _quantity(fit: Fit, who: Who, name: str) -> Quantity:
    if not isinstance(fit.model, StagingModel):
        raise InputError(f"{fit.model!r} gives no matrix of a population. Fit a StagingModel.")
    quantities = accuracy_of(fit.internals.bound, who)
    require_choice("quantity", name, list(quantities))
    return quantities[name]


def plot_misclassification(
    fit: Fit,
    at: Who | None = None,
    *,
    by: str | None = None,
    ci_prob: float = 0.95,
    ax: "Axes | None" = None,
) -> "Figure":
    """The table of `misclassification` as a heat map; with `by`, each cell against a covariate."""
    titles = [fill(title, 16) for title in class_titles(fit).values()]
    if by is None:
        table = misclassification(fit, at, ci_prob=ci_prob)
        figure, kind = _heat_map(table, fit.ratings.levels, titles, ax), "Below each chance are"
    elif ax is not None:
        raise InputError(
            "With by, the plot has a panel for each cell, so it cannot go on one `ax`."
        )
    elif isinstance(at, Mapping | None):
        table = misclassification_by(fit, by, at=at, ci_prob=ci_prob)
        figure, kind = _cells_against(table, by, fit.ratings.levels, titles), "Shown with pointwise"
    else:
        raise InputError("With by, give at as a dict of the other covariates' values.")
    where = f" At {at!r}." if at else ""
    return finish(figure, fit, interval_note(kind, ci_prob, table["sd"].notna().any()) + where, ax)


def plot_effects(fit: Fit, *, ci_prob: float = 0.95, ax: "Axes | None" = None) -> "Figure":
    """The table of `effect_densities`, beside the standard normal."""
    table = effect_densities(fit, ci_prob=ci_prob)
    parts = list(table.groupby("effect", sort=False))
    figure, panels = new_panels(2 + 3.5 * len(parts), 4, len(parts), ax=ax)
    for axes, (effect, part) in zip(panels, parts, strict=True):
        x = part.index.get_level_values(1)
        axes.fill_between(x, part["lower"], part["upper"], color=COLOURS[0], alpha=0.2, linewidth=0)
        axes.plot(x, part["estimate"], color=COLOURS[0], label="fitted")
        normal = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
        axes.plot(x, normal, "--", color="0.4", linewidth=1, label="normal")
        axes.set(xlabel=f"Standardised {effect} effect", ylabel="Density")
        axes.set_ylim(0, 1.8 * max(part["estimate"].max(), 0.4))
        axes.legend(frameon=False)
    return finish(
        figure, fit, interval_note("Bands are pointwise", ci_prob, table["sd"].notna().any()), ax
    )


def _heat_map(
    table: pd.DataFrame, levels: tuple[str, ...], titles: list[str], ax: "Axes | None"
) -> "Figure":
    estimate, lower, upper = (
        table[k].to_numpy().reshape(-1, len(levels)) for k in ("estimate", "lower", "upper")
    )
    figure, (axes,) = new_panels(max(6, 1.5 + 1.1 * len(levels)), 1.8 + 0.75 * len(estimate), ax=ax)
    axes.imshow(estimate, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (d, k), chance in np.ndenumerate(estimate):
        colour = "white" if chance > 0.55 else "black"
        axes.text(k, d - 0.05, f"{chance:.2f}", ha="center", color=colour, fontsize=12)
        if np.isfinite(lower[d, k]):
            ends = f"{lower[d, k]:.2f} to {upper[d, k]:.2f}"
            axes.text(k, d + 0.25, ends, ha="center", color=colour, fontsize=8)
    axes.set_xticks(range(len(levels)), [fill(level, 12) for level in levels], parse_math=False)
    axes.set_yticks(range(len(estimate)), titles, parse_math=False)
    axes.set(xlabel="Rating given", ylabel="True class")
    return figure


def _cells_against(
    table: pd.DataFrame, by: str, levels: tuple[str, ...], titles: list[str]
) -> "Figure":
    classes = table.index.unique("class")
    figure = new_figure(max(6, 1 + 1.7 * len(levels)), 1.6 + 1.3 * len(classes))
    grid = figure.subplots(len(classes), len(levels), sharex=True, sharey=True, squeeze=False)
    for (d, k), axes in np.ndenumerate(grid):
        cell = table.xs((classes[d], levels[k]), level=(1, 2))
        if pd.api.types.is_numeric_dtype(cell.index):
            x = cell.index
            axes.fill_between(
                x, cell["lower"], cell["upper"], color=COLOURS[0], alpha=0.2, linewidth=0
            )
            axes.plot(x, cell["estimate"], color=COLOURS[0])
        else:
            x = np.arange(len(cell))
            axes.vlines(x, cell["lower"], cell["upper"], color=COLOURS[0], alpha=0.6)
            axes.plot(x, cell["estimate"], "o", color=COLOURS[0], markersize=4)
            axes.set_xticks(x, list(cell.index), parse_math=False, fontsize=8, rotation=30)
            axes.set_xlim(-0.6, len(cell) - 0.4)
        axes.set_ylim(0, 1)
        axes.set_ylabel(f"Class {titles[d]}" if k == 0 else "", parse_math=False)
        axes.set_title(f"Rated {levels[k]}" if d == 0 else "", parse_math=False, fontsize=10)
        axes.set_xlabel(by if d == len(classes) - 1 else "", parse_math=False)
    return figure


def _densities(dims: Dims, points: FloatArray) -> dict[str, Quantity]:
    """The density of each standardised effect at `points`."""

    def density(role: str) -> Quantity:
        def compute(values: Values) -> FloatArray:
            densities = mixture.density(values.get(f"{role}_mixture"), points)
            batch = values[f"{role}_scale"].shape[: -len(dims[f"{role}_scale"])]
            return np.broadcast_to(densities, (*batch, len(points)))

        return Quantity({"value": tuple(points)}, compute, "positive")

    return {role: density(role) for role in ("subject", "rater") if f"{role}_scale" in dims}
