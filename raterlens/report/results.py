"""The sections that give every model's estimates."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from raterlens.common.notices import counted
from raterlens.data.limits import MOST_LEVELS
from raterlens.data.ratings import ratings_per_subject
from raterlens.diagnostics.classical.measures import classical_agreement
from raterlens.diagnostics.plots.agreement import plot_raters
from raterlens.report import condition_tables, diagnostic_tests, pictures, wording
from raterlens.report.blocks import Block, Grid, Picture, Section, Table, as_tables
from raterlens.report.evidence import (
    AGAINST_EXPERTS,
    KAPPA,
    KAPPA_BY_CONDITION,
    ROC_CURVES,
    STAGES,
    Evidence,
    reports,
)
from raterlens.report.wording import with_class_titles
from raterlens.results.fit import Fit

SURE = 0.8  # a subject whose likeliest class is less probable than this is in doubt
MOST_PANELS = 24
_MOST_SUBJECTS = 20
_MOST_READINGS = 14


def result_sections(evidence: Evidence) -> list[Section]:
    parts = {
        "accuracy": ("Accuracy by rater, under each model", _accuracy),
        "curves": ("ROC curves", _curves),
        "matrices": ("Misclassification matrices", _matrices),
        "subjects": ("Doubtful subjects", _subjects),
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
            note += " It leaves out the doubt over which model is right."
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
        blocks.append(_coefficients(evidence, name, fit))
    return [*blocks, *fit.internals.notes()]


def _matrix(caption: str, table: pd.DataFrame) -> Table:
    levels, rows, shades = list(table.index.unique("level")), [], []
    for label, part in table.groupby("class", sort=False):
        cells = [wording.with_interval(row, 2) for _, row in part.iterrows()]
        rows.append([f"Class {label}", *(cell.replace(" to ", "\N{EN DASH}") for cell in cells)])
        shades.append([0, *part["estimate"]])
    return Table(caption, ["", *levels], rows, shades)


def _coefficients(evidence: Evidence, name: str, fit: Fit) -> Table:
    labels = fit.internals.bound.quantities["coefficient"].flat_labels()
    rows = list(zip(labels, evidence.texts(fit, "coefficient"), strict=True))
    caption = f"Effects of covariates under {evidence.title(name)}, on the probit scale"
    caption += " (positive is rated higher)"
    return Table(caption, ["Covariate", "Effect"], rows)


def agreement_section(evidence: Evidence) -> Section:
    levels = len(evidence.ratings.levels)
    tables: list[Block] = []
    more: list[Block] = []
    for name, fit in evidence.reporting(KAPPA).items():
        rows = [
            [title, evidence.texts(fit, quantity)[0]]
            for quantity, title in wording.agreement_titles(levels).items()
            if quantity in fit.internals.bound.quantities
        ]
        caption = f"In the population of raters ({evidence.title(name)})"
        tables.append(Table(caption, ["Measure", "Estimate"], rows))
        if reports(fit, "coefficient"):
            more.append(_coefficients(evidence, name, fit))
        draw = partial(plot_raters, fit, ci_prob=evidence.ci_prob)
        more.append(Picture("How high or low each rater rates", draw))
    for fit in evidence.reporting(KAPPA_BY_CONDITION).values():
        tables += as_tables(condition_tables.agreement_tables(fit, evidence.ci_prob))
    if "condition" in evidence.lead.internals.bound.coords:
        by_condition = condition_tables.classical_tables(evidence.lead, evidence.ci_prob)
        more.append(Grid(as_tables(by_condition)))
    else:
        measures = classical_agreement(evidence.ratings, ci_prob=evidence.ci_prob)
        caption = "Classical measures, for these raters only"
        rows = wording.classical_rows(measures, levels)
        tables.append(Table(caption, ["Measure", "Estimate"], rows))
    caveat = "Agreement is not accuracy: raters can agree, and all be wrong."
    return Section("Agreement", [caveat, Grid(tables), *more], "agreement")


def _subjects(evidence: Evidence) -> list[Block]:
    fits = evidence.reporting(ROC_CURVES, AGAINST_EXPERTS) or evidence.reporting(STAGES)
    chances = {
        name: fit.subjects().loc[list(evidence.ratings.subjects)] for name, fit in fits.items()
    }
    if not chances:
        return []
    name, leading = next(iter(chances.items()))
    chances = {k: table for k, table in chances.items() if table.shape == leading.shape}
    what = "chance of the higher class" if leading.shape[1] == 2 else "likeliest class"
    caption = f"The most doubtful, with the {what} under each model"
    doubtful, rated, table = doubtful_subjects(evidence, chances, caption)
    text = (
        f"Under {evidence.title(name)}, the class of {doubtful:,} of {counted(rated, 'subject')} "
        f"is less than {SURE:.0%} sure."
    )
    if len(chances) > 1:
        calls = pd.DataFrame({k: table.idxmax(axis=1) for k, table in chances.items()})
        disputed = (calls[ratings_per_subject(evidence.ratings) > 0].nunique(axis=1) > 1).sum()
        text += f" The models differ on the likeliest class of {counted(int(disputed), 'subject')}."
    if "subject_scale" in fits[name].internals.bound.dims:
        text += (
            " Under this model, extreme ratings may be due to the subject's effect, not its class."
        )
    return [text, table] if doubtful else [text]


def doubtful_subjects(
    evidence: Evidence, chances: dict[str, pd.DataFrame], caption: str
) -> tuple[int, int, Table]:
    """How many are in doubt by the first of the `chances`, of how many rated; and their table."""
    leading = next(iter(chances.values())).loc[list(evidence.ratings.subjects)]
    sureness = leading.max(axis=1)[ratings_per_subject(evidence.ratings) > 0]
    doubtful = sureness[sureness < SURE].sort_values(kind="stable").index
    long = evidence.ratings.to_long().iloc[:, :3]
    given = long[long["subject"].isin(doubtful)].groupby("subject")
    rows: dict[tuple[str, ...], list[str]] = {}  # subjects with the same ratings share a row
    for subject in doubtful[: 100 * _MOST_SUBJECTS]:
        part = given.get_group(subject)
        calls = [f"{rater}: {level}" for _, rater, level in part.itertuples(index=False)]
        shown = ", ".join(calls[:_MOST_READINGS]) + (" …" if len(calls) > _MOST_READINGS else "")
        cells = (_chance(table.loc[subject]) for table in chances.values())
        rows.setdefault((shown, *cells), []).append(subject)
    lines = [
        [names[0] + (f" and {len(names) - 1:,} alike" if len(names) > 1 else ""), *cells]
        for cells, names in rows.items()
    ]
    table = Table(caption, ["Subject", "Ratings", *chances], lines, most=_MOST_SUBJECTS)
    return len(doubtful), len(sureness), table


def _chance(row: pd.Series) -> str:
    return f"{row.iloc[1]:.2f}" if len(row) == 2 else f"{row.idxmax()}, at {row.max():.2f}"
