"""The sections that give every model's estimates of accuracy."""

from collections.abc import Sequence

import pandas as pd

from raterlens.data.limits import MOST_LEVELS
from raterlens.report import diagnostic_tests, pictures, wording
from raterlens.report.blocks import Block, Grid, Section, Table, as_tables
from raterlens.report.covariate_tables import coefficients
from raterlens.report.evidence import (
    AGAINST_EXPERTS,
    ROC_CURVES,
    STAGES,
    Evidence,
    reports,
)
from raterlens.report.second_look import doubtful_by_model
from raterlens.report.wording import with_class_titles
from raterlens.results.fit import Fit

MOST_PANELS = 24


def result_sections(evidence: Evidence) -> list[Section]:
    parts = {
        "accuracy": ("Accuracy by rater, under each model", _accuracy),
        "curves": ("ROC curves", _curves),
        "matrices": ("Misclassification matrices", _matrices),
        "subjects": ("Doubtful subjects", doubtful_by_model),
    }
    sections = [Section(title, make(evidence), key, True) for key, (title, make) in parts.items()]
    return [section for section in sections if section.blocks]


def by_rater(caption: str, raters: Sequence[str], columns: dict[str, list[str]]) -> Table:
    return Table(caption, ["Rater", *columns], list(zip(raters, *columns.values(), strict=True)))


def threshold_tables(evidence: Evidence, fit: Fit) -> list[Table]:
    """Sensitivity and specificity, by rater and threshold."""
    tables, raters = [], evidence.ratings.raters
    for quantity in ("sensitivity", "specificity"):
        cells = pd.Series(evidence.texts(fit, quantity), evidence.summary(fit, quantity).index)
        columns = {
            f"≥ {k}": [cells.get((rater, k), "") for rater in raters]
            for k in cells.index.unique("threshold")
        }
        tables.append(by_rater(quantity.capitalize(), raters, columns))
    return tables


def _accuracy(evidence: Evidence) -> list[Block]:
    fits, ratings = evidence.reporting(ROC_CURVES), evidence.ratings
    blocks = diagnostic_tests.under_each_model(evidence)
    if diagnostic_tests.cross_checks(evidence):
        blocks.append(
            "The next tables are only a cross-check. They are from models made for human readers, "
            "which take each test as a rater."
        )
    if fits:
        blocks.append(
            "The AUC is the chance that a subject of the higher class gets a higher rating than "
            "one of the lower class, a tie counting half. 0.5 is guessing. The models are in the "
            "order of their ranking."
        )
        titles = wording.accuracy_titles(next(iter(fits.values())), deviation=False)
        for quantity, caption in titles.items():
            columns = {evidence.title(k): evidence.texts(fit, quantity) for k, fit in fits.items()}
            blocks.append(by_rater(caption, ratings.raters, columns))
        blocks += dict.fromkeys(note for fit in fits.values() for note in fit.internals.notes())
    if len(ratings.levels) > 2:
        for name, fit in evidence.contenders(ROC_CURVES).items():
            title = f"Sensitivity and specificity at each threshold, under {evidence.title(name)}"
            blocks.append(Section(title, threshold_tables(evidence, fit), folded=True))
    for name, fit in evidence.reporting(AGAINST_EXPERTS).items():
        columns = {
            q.capitalize(): evidence.texts(fit, f"rater_{q}")
            for q in ("sensitivity", "specificity")
        }
        caption = f"With the help of the experts ({evidence.title(name)})"
        blocks += [by_rater(caption, fit.internals.bound.coords["rater"], columns)]
        blocks += fit.internals.notes()
    return blocks


def _curves(evidence: Evidence) -> list[Block]:
    if not (fits := evidence.reporting(ROC_CURVES)):
        return []
    raters = list(evidence.ratings.raters)
    name, fit = next(iter(fits.items()))
    note = "Each dot is a threshold on the scale."
    if wording.interval_kind(fit):
        note += f" The band is pointwise, under {evidence.title(name)}."
        if len(evidence.contenders(ROC_CURVES)) > 1:
            note += " It leaves out the uncertainty over which model is right."
    if len(raters) > MOST_PANELS:
        note += f" These are the first {MOST_PANELS} of {len(raters)} raters."
    return [note, Grid(pictures.roc_panels(evidence, fits, raters[:MOST_PANELS]), "narrow")]


def _matrices(evidence: Evidence) -> list[Block]:
    blocks: list[Block] = []
    for name, fit in evidence.leaders().items():
        if of_population := reports(fit, STAGES):
            blocks += _of_population(evidence, name, fit)
        own = "rater_misclassification"
        own = own if reports(fit, own) else "misclassification"
        if (
            reports(fit, own)
            and len(fit.ratings.raters) <= MOST_PANELS
            and len(fit.ratings.levels) <= MOST_LEVELS
        ):
            table = with_class_titles(fit, evidence.summary(fit, own))
            each = [_matrix(f"Ratings by {k}", table.loc[k]) for k in fit.ratings.raters]
            title = f"Each rater, under {evidence.title(name)}"
            blocks.append(Section(title, [Grid(each)], folded=of_population))
    intro = "The chance of each rating (columns) in each class (rows)."
    return [intro, *blocks] if blocks else []


def _of_population(evidence: Evidence, name: str, fit: Fit) -> list[Block]:
    bound, under = fit.internals.bound, f"under {evidence.title(name)}"
    table = with_class_titles(fit, evidence.summary(fit, "misclassification"))
    blocks: list[Block] = [_matrix(f"All raters, {under}", table)]
    if reports(fit, "prevalence"):
        keys = bound.quantities["prevalence"].index().to_frame()
        where = keys["population"] + ": " if "population" in keys else ""
        labels = where + "Class " + keys["class"].map(bound.class_title)
        rows = list(zip(labels, evidence.texts(fit, "prevalence"), strict=True))
        blocks.append(Table(f"Prevalence {under}", ["", "Share of subjects"], rows))
    if reports(fit, "coefficient"):
        blocks += as_tables(coefficients(fit, evidence.ci_prob, evidence.title(name)))
    return [*blocks, *fit.internals.notes()]


def _matrix(caption: str, table: pd.DataFrame) -> Table:
    levels, rows, shades = list(table.index.unique("level")), [], []
    for label, part in table.groupby("class", sort=False):
        cells = [wording.with_interval(row, 2) for _, row in part.iterrows()]
        rows.append([f"Class {label}", *(cell.replace(" to ", "\N{EN DASH}") for cell in cells)])
        shades.append([0, *part["estimate"]])
    return Table(caption, ["", *levels], rows, shades)
