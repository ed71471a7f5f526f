"""What to say of any fit that gives each rater an ROC curve, alone and beside others."""

from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING

import pandas as pd

from raterlens.common.notices import InputError, brief
from raterlens.data.limits import MOST_LEVELS
from raterlens.data.markers import ranked_markers
from raterlens.data.ratings import Ratings
from raterlens.diagnostics.plots.roc import (
    X_LABEL,
    Y_LABEL,
    draw_band,
    draw_curve,
    draw_frame,
    draw_legend,
    roc_bands,
    roc_points,
)
from raterlens.diagnostics.plots.style import captioned, new_figure
from raterlens.models.core.priors import ACCURACIES
from raterlens.models.parts.truth import verified_classes
from raterlens.report.blocks import Block, Grid, Picture, Section, Table, figures
from raterlens.report.evidence import Evidence
from raterlens.report.views.view import View, view_of
from raterlens.report.wording import CALLS, WHAT_AUC_IS, interval_kind, plausibly

if TYPE_CHECKING:
    from matplotlib.figure import Figure


MOST_PANELS = 24
MOST_FIXED_RATERS = 60  # for a report to try a model in which each has parameters of their own


def suits_truth(ratings: Ratings, classes: int) -> bool:
    """Whether any known truth can stand for so many classes."""
    try:
        verified_classes(ratings, classes)
    except InputError:
        return False
    return True


def accuracy_titles(view: View) -> dict[str, str]:
    """The titles of the figures that have one value for each rater."""
    calls = {"sensitivity": "Sensitivity", "specificity": "Specificity"}
    return {"auc": "AUC"} | (calls if len(view.fit.ratings.levels) == 2 else {})


def curve_finding(view: View, tag: str) -> str:
    def mean(quantity: str) -> str:
        return view.texts(view.mean(quantity))[0]

    auc = view.summary("auc")["estimate"]
    text = f"{view.if_assumed()}{tag}, the raters' AUCs average {mean('auc')}"
    if auc.max() - auc.min() > 0.005:
        text += f", from {auc.min():.2f} for {auc.idxmin()} to {auc.max():.2f} for {auc.idxmax()}"
    if len(view.fit.ratings.levels) == 2:
        text += (
            f". Sensitivity averages {mean('sensitivity')} and specificity {mean('specificity')}"
        )
    return f"{text}. The prevalence of the higher class is then {view.prevalence_text()}."


def curve_answer(view: View, ranked: bool = True) -> str:
    share = view.summary(view.overall("prevalence")).iloc[1]
    diseased = f"About {plausibly(share)} of subjects are diseased."
    return f"{WHAT_AUC_IS} {view.standing('auc', ranked)} {diseased}"


def curve_section(view: View, *more: Block) -> Section:
    """The view's results, with each rater's thresholds and curve."""
    meaning, raters, after = CALLS, view.fit.ratings.raters, [*more]
    if interval_kind(view.fit):
        meaning += f" Brackets and lines show {100 * view.ci_prob:g}% intervals."
    if len(view.fit.ratings.levels) > 2:
        after.append(_thresholds(view, ""))
    note = "Each dot is a threshold on the scale. The nearer the top left corner, the better."
    first = f" of the first {MOST_PANELS} raters" if len(raters) > MOST_PANELS else ""
    after.append(Section(f"ROC curves{first}", [note, _roc_panels({"": view})], folded=True))
    return view.results_section([meaning], after)


def with_curves(evidence: Evidence) -> dict[str, View]:
    """The views of the fits that have curves, best first."""
    views = {name: view_of(fit, evidence.ci_prob) for name, fit in evidence.fits.items()}
    return {name: view for name, view in views.items() if view.has_curves}


def accuracy_under_each(evidence: Evidence) -> list[Block]:
    if not (views := with_curves(evidence)):
        return []
    blocks: list[Block] = [
        "The AUC is the chance that a subject of the higher class gets a higher rating than one of "
        "the lower class, a tie counting half. 0.5 is guessing. The models are in the order of "
        "their ranking."
    ]
    for quantity, caption in accuracy_titles(next(iter(views.values()))).items():
        columns = [(evidence.title(name), view.summary(quantity)) for name, view in views.items()]
        blocks.append(Table(caption, "Rater", evidence.ratings.raters, columns))
    blocks += dict.fromkeys(note for view in views.values() for note in view.fit.internals.notes())
    if len(evidence.ratings.levels) > 2:
        shown = [name for name in evidence.contenders() if name in views]
        blocks += [_thresholds(views[name], f", under {evidence.title(name)}") for name in shown]
    return blocks


def curves_under_each(evidence: Evidence) -> list[Block]:
    if not (views := with_curves(evidence)):
        return []
    best, note = next(iter(views)), "Each dot is a threshold on the scale."
    if interval_kind(views[best].fit):
        note += f" The band is pointwise, under {evidence.title(best)}."
        if len(views.keys() & evidence.contenders()) > 1:
            note += " It leaves out the uncertainty over which model is right."
    if (raters := len(evidence.ratings.raters)) > MOST_PANELS:
        note += f" These are the first {MOST_PANELS} of {raters} raters."
    return [note, _roc_panels(views)]


def _thresholds(view: View, under: str) -> Section:
    tables, raters = [], list(view.fit.ratings.raters)
    if markers := ranked_markers(view.fit.ratings):  # no two have the same thresholds
        for j, rater in enumerate(raters[:MOST_PANELS]):
            sign = "≤" if j in markers and markers[j].falling else "≥"
            calls = {
                k.capitalize(): view.summary(k).loc[rater].rename(f"{sign} {{}}".format)
                for k in ACCURACIES
            }
            tables.append(figures(rater, "Positive if", calls, most=MOST_LEVELS))
    for quantity in () if markers else ACCURACIES:
        parts = view.summary(quantity).groupby("threshold", sort=False)
        columns = {f"≥ {k}": part.droplevel("threshold").reindex(raters) for k, part in parts}
        tables.append(figures(quantity.capitalize(), "Rater", columns))
    return Section(f"Sensitivity and specificity at each threshold{under}", tables, folded=True)


def _roc_panels(views: dict[str, View]) -> Grid:
    """A panel for each rater, with the curve under each of these fits and the band of the first."""
    first = next(iter(views.values()))
    raters = first.fit.ratings.raters[:MOST_PANELS]
    points = {name: roc_points(view.fit, ci_prob=view.ci_prob) for name, view in views.items()}
    bands, pictures = roc_bands(first.fit, raters, first.ci_prob), []
    for rater in raters:
        draw = partial(
            _roc_panel, rater, {k: table.loc[rater] for k, table in points.items()}, bands[rater]
        )
        pictures.append(Picture(f"ROC curves of rater {rater}", draw))
    return Grid(pictures, "narrow")


def _roc_panel(rater: str, curves: dict[str, pd.DataFrame], band: pd.DataFrame) -> "Figure":
    figure = new_figure(2.9, 3.1)
    axes = figure.add_subplot()
    draw_frame(axes)
    draw_band(axes, band)
    lines = [
        draw_curve(axes, points, number, dot_size=2.5)
        for number, points in enumerate(curves.values())
    ]
    if any(curves):  # a lone curve may have no name
        draw_legend(axes, lines, [brief(name, 20) for name in curves], size=8)
    axes.set_title(fill(brief(rater, 50), 26), parse_math=False, fontsize=11)
    axes.set(xlabel=X_LABEL, ylabel=Y_LABEL, aspect="equal")
    return captioned(figure, "")
