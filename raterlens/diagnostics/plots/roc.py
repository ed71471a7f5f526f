"""Each rater's ROC curve: as a table, and as a picture with its uncertainty."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import InputError, brief
from raterlens.data.codes import Marker
from raterlens.data.markers import ranked_markers
from raterlens.data.record import choose_raters
from raterlens.data.scale import score_of
from raterlens.diagnostics.plots.style import (
    COLOURS,
    DASHES,
    finish,
    interval_note,
    new_panels,
)
from raterlens.models.core.quantity import Quantity
from raterlens.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D


_MOST_PANELS = 24
_COLUMNS, _MOST_NAMED = 4, 10
# False-positive rates at which the band is taken, closest where the curve is steep.
_RATES = np.linspace(0, 1, 61) ** 2
_FINE_RATES = np.linspace(0, 1, 201) ** 2  # for a mean curve, which has no band to pay for
X_LABEL, Y_LABEL = "1 \N{MINUS SIGN} specificity", "Sensitivity"


def roc_points(fit: Fit, *, ci_prob: float = 0.95) -> pd.DataFrame:
    """The points that `plot_roc` joins, by rater and threshold.

    A rating at or above the threshold is a positive call. Columns: `false_positive_rate` and
    `sensitivity`, each also with `_lower` and `_upper`.
    """
    ends = ["estimate", "lower", "upper"]
    sensitivity = fit.summary("sensitivity", ci_prob=ci_prob)[ends]
    rate = 1 - fit.summary("specificity", ci_prob=ci_prob)[["estimate", "upper", "lower"]]
    parts = {"false_positive_rate": rate, "sensitivity": sensitivity}
    return pd.concat(
        [
            part.set_axis([name, f"{name}_lower", f"{name}_upper"], axis=1)
            for name, part in parts.items()
        ],
        axis=1,
    )


def plot_roc(
    fit: Fit,
    *,
    raters: Sequence[object] | None = None,
    ci_prob: float = 0.95,
    ax: "Axes | None" = None,
) -> "Figure":
    """A panel for each rater: the curve, its pointwise band, and the AUC.

    `raters` picks the panels, of which there can be 24. Raters who share one curve get one panel,
    as do those of a group. Under conditions, a reader's panel has a curve for each.
    On an `ax`, several raters' curves are drawn together; or, under conditions, the mean curves.
    """
    chosen, coords = choose_raters(fit.ratings, raters), fit.internals.bound.coords
    points, auc = roc_points(fit, ci_prob=ci_prob), fit.summary("auc", ci_prob=ci_prob)
    if "condition" in coords:
        if ax is not None and raters is None:
            figure, (axes,) = new_panels(0, 0, ax=ax)
            draw_curves(axes, fit)
            return finish(figure, fit, "", ax)
        panels = {j: {name: (name, j) for name in coords["condition"]} for j in chosen}
        return _plot_together(fit, panels, points, auc, ax)
    shared = raters is None and "auc_difference" not in fit.internals.quantities
    chosen = chosen[:1] if shared else chosen
    if ax is not None and len(chosen) > 1:
        return _plot_together(fit, {"": {j: j for j in chosen}}, points, auc, ax)
    if raters is None and "group" in coords:
        groups = np.array(coords["group"])[fit.internals.bound.study.rater_groups]
        members = pd.Series(chosen).groupby(groups)
        return _plot_together(fit, {k: {j: j for j in own} for k, own in members}, points, auc, ax)
    figure, axes_of = _panels(["All raters"] if shared else chosen, ax)
    bands = roc_bands(fit, chosen, ci_prob)
    markers = {marker.rater: marker for marker in ranked_markers(fit.ratings).values()}
    for axes, rater in zip(axes_of, chosen, strict=True):
        _draw_panel(axes, points.loc[rater], bands[rater], auc.loc[rater], markers.get(rater))
    note = interval_note("Bands are pointwise", ci_prob, auc["sd"].notna().any())
    return finish(figure, fit, note, ax)


def _panels(titles: Sequence[str], ax: "Axes | None") -> tuple["Figure", list["Axes"]]:
    if len(titles) > _MOST_PANELS:
        raise InputError(
            f"{len(titles)} raters are too many for one picture. "
            f"Choose up to {_MOST_PANELS} with plot_roc(fit, raters=[...])."
        )
    rows = -(-len(titles) // _COLUMNS)
    columns, side = -(-len(titles) // rows), 2.7 if len(titles) > 2 else 4.5 - 0.9 * len(titles[1:])
    figure, panels = new_panels(side * columns + 0.4, side * rows + 1.3, len(titles), columns, ax)
    for number, (axes, title) in enumerate(zip(panels, titles, strict=True)):
        axes.set_title(fill(brief(title, 50), 26), parse_math=False, fontsize=11)
        axes.set_ylabel("" if number % columns else Y_LABEL)
        axes.set_xlabel(X_LABEL if number + columns >= len(titles) else "")
    return figure, panels


def _plot_together(
    fit: Fit,
    panels: Mapping[str, Mapping[str, Any]],
    points: pd.DataFrame,
    auc: pd.DataFrame,
    ax: "Axes | None",
) -> "Figure":
    """`panels` holds, by title and by the name of each curve, its key in the two tables."""
    figure, axes_of = _panels(list(panels), ax)
    for axes, curves in zip(axes_of, panels.values(), strict=True):
        draw_frame(axes)
        areas = {name: auc["estimate"].get(key, np.nan) for name, key in curves.items()}
        lines = {
            f"{brief(name, 14)}: AUC {areas[name]:.2f}": draw_curve(axes, _rows(points, key), k, 0)
            for k, (name, key) in enumerate(curves.items())
            if np.isfinite(areas[name])
        }
        if len(lines) <= _MOST_NAMED:
            draw_legend(axes, list(lines.values()), list(lines), size=8)
        axes.set_aspect("equal")
    return finish(figure, fit, "", ax)


def _rows(points: pd.DataFrame, key: Any) -> pd.DataFrame:
    return points[points.index.droplevel(-1).isin([key])]


def roc_bands(fit: Fit, raters: Sequence[str], ci_prob: float) -> dict[str, pd.DataFrame]:
    """Each rater's sensitivity by false-positive rate, on the lines whose area is the AUC."""
    quantities = fit.internals.quantities
    owners = quantities["sensitivity"].index().get_level_values("rater")

    def flat(name: str, values: Values) -> FloatArray:
        full = quantities[name].compute(values)
        return full.reshape(*full.shape[: -1 if fit.ratings.codes.scales else -2], -1)

    def compute(values: Values) -> FloatArray:
        x, y = 1 - flat("specificity", values), flat("sensitivity", values)
        curves = [_at_rates(x[..., owners == rater], y[..., owners == rater]) for rater in raters]
        return np.stack(curves, axis=-2)

    labels = {"rater": tuple(raters), "rate": tuple(_RATES)}
    table = fit.internals.summarise(Quantity(labels, compute), ci_prob)
    return {rater: table.loc[rater] for rater in raters}


def _at_rates(x: FloatArray, y: FloatArray) -> FloatArray:
    """At `_RATES`, the broken line from (1, 1) through the points on the last axis to (0, 0)."""
    padding = [(0, 0)] * (x.ndim - 1) + [(1, 1)]
    x, y = (np.pad(points[..., ::-1], padding, constant_values=(0, 1)) for points in (x, y))
    passed = ((_RATES - x[..., :-1, None]) / np.diff(x).clip(1e-12)[..., None]).clip(0, 1)
    return np.einsum("...k,...kr->...r", np.diff(y), passed)


def _draw_panel(
    axes: "Axes", points: pd.DataFrame, band: pd.DataFrame, auc: pd.Series, marker: Marker | None
) -> None:
    x, y = points["false_positive_rate"], points["sensitivity"]
    draw_frame(axes)
    draw_band(axes, band)
    draw_curve(axes, points, 0, dot_size=0 if marker else 4)
    if marker:  # of whose many thresholds only the best, and any that was named, are shown
        shown = (points.index == (y - x).idxmax()) | (points.index == marker.cutoff)
        x, y = x[shown], y[shown]
        axes.plot(x, y, "o", color=COLOURS[0], markersize=4)
    labelled = np.full(2, np.inf)
    for threshold, *place in zip(x.index, x, y, strict=True):
        if np.abs(place - labelled).max() > 0.07:
            labelled = np.array(place)
            near_edge = place[0] > 0.85
            axes.annotate(
                f"{'≤' if marker.falling else '≥'}{score_of(threshold):.4g}"
                if marker
                else f"≥{threshold}",
                tuple(place),
                xytext=(0, -13) if near_edge else (5, -8),
                textcoords="offset points",
                ha="right" if near_edge else "left",
                fontsize=8,
                parse_math=False,
            )
    interval = "" if np.isnan(auc["sd"]) else f"\n({auc['lower']:.2f} to {auc['upper']:.2f})"
    axes.text(0.97, 0.03, f"AUC {auc['estimate']:.2f}{interval}", ha="right", va="bottom")
    axes.set(ylim=(-0.04, 1.02), aspect="equal")  # room for a label under the lowest dot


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


def draw_curves(axes: "Axes", fit: Fit) -> None:
    """The mean over readers of the sensitivity at each false-positive rate. Its area is the AUC."""
    sensitivity, specificity, auc = (
        fit.summary(name)["estimate"] for name in ("sensitivity", "specificity", "mean_auc")
    )
    draw_frame(axes)
    lines = []
    auc = auc.dropna()
    for number, condition in enumerate(auc.index):
        hits, false = sensitivity.loc[condition], 1 - specificity.loc[condition]
        curves = [
            np.interp(_FINE_RATES, [0, *false.loc[j][::-1], 1], [0, *hits.loc[j][::-1], 1])
            for j in fit.ratings.raters
        ]
        colour, dashes = curve_style(number)
        lines += axes.plot(
            _FINE_RATES, np.mean(curves, axis=0), dashes, color=colour, linewidth=1.8
        )
    names = [f"{brief(name, 18)}: AUC {area:.2f}" for name, area in auc.items()]
    draw_legend(axes, lines, names, size=9)
    axes.set(xlabel=X_LABEL, ylabel=Y_LABEL)
    axes.set_title("The readers' mean ROC curve", fontsize=11)
