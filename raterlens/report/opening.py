"""The sections on the one fit that the page leads with. They use no statistician's terms."""

from functools import partial

import pandas as pd

from raterlens.common.notices import counted
from raterlens.common.options import option
from raterlens.diagnostics.plots.overview import panels_of, plot_ratings
from raterlens.report import conditions, diagnostic_tests, pictures, wording
from raterlens.report.blocks import Block, Grid, Note, Picture, Section, Table, as_tables
from raterlens.report.covariate_tables import odds_ratios
from raterlens.report.evidence import (
    CONDITIONS,
    LABELS,
    ROC_CURVES,
    SEVERITY,
    TESTS,
    Evidence,
    reports,
)
from raterlens.report.results import MOST_PANELS, by_rater, threshold_tables
from raterlens.report.second_look import (
    SURE_OF_CLASS,
    commonest_confusions,
    doubtful_subjects,
    on_label_chances,
    second_look,
)
from raterlens.report.summary import Summary
from raterlens.results.fit import has_converged

_MOST_LOOKS = 20


def opening_sections(evidence: Evidence, summary: Summary) -> list[Section]:
    fit = evidence.lead
    with_curves = reports(fit, ROC_CURVES) and has_converged(fit)
    first: list[Block] = []
    answer = summary.answer
    comparing = reports(fit, CONDITIONS) and has_converged(fit)
    if comparing:
        first.append(Grid(conditions.pictures(evidence), "row"))
    elif (shown := panels_of(fit)) and has_converged(fit):
        first.append(Grid(pictures.accuracy_panels(evidence, shown), "row"))
        if with_curves and wording.interval_kind(fit):
            answer += " The lines show plausible ranges."
    first += [
        answer,
        Note("How far to trust this.", summary.trust),
        Note("What would help most.", summary.next_step),
    ]
    sections = [Section("The answer", first, "findings")]
    if comparing:
        sections += conditions.sections(evidence)
    elif with_curves:
        sections.append(Section("Each rater", _raters(evidence), "raters"))
    elif reports(fit, LABELS) and has_converged(fit):
        sections += _label_sections(evidence)
    elif reports(fit, TESTS) and has_converged(fit):
        sections += diagnostic_tests.sections(evidence)
    ratings = _ratings(evidence, with_curves or comparing)
    return [*sections, Section("The ratings", ratings, "ratings")]


def _raters(evidence: Evidence) -> list[Block]:
    fit, raters = evidence.lead, evidence.ratings.raters

    def table(caption: str, titles: dict[str, str]) -> Block:
        return by_rater(caption, raters, {t: evidence.texts(fit, q) for q, t in titles.items()})

    meaning = wording.CALLS
    if wording.interval_kind(fit):
        meaning += f" Brackets and lines show {100 * evidence.ci_prob:g}% intervals."
    blocks: list[Block] = [meaning, table("Against the true state", wording.accuracy_titles(fit))]
    if reports(fit, SEVERITY):
        blocks.append(wording.firmness(fit))
    if reports(fit, "verdict_auc"):
        share = evidence.texts(fit, "verdict_prevalence")[0]
        blocks += [
            f"{wording.TWO_ANSWERS} The share of subjects with a positive verdict is {share}.",
            table("Against the panel's verdict", wording.VERDICT),
        ]
    elif reports(fit, SEVERITY) and len(raters) > 1:
        blocks.append(
            "These raters can also be scored against a verdict, if you name the lowest level that "
            f"counts as positive, with {option('verdict')}. {wording.TWO_ANSWERS}"
        )
    blocks += as_tables(odds_ratios(fit, evidence.ci_prob))
    blocks += fit.internals.notes()
    if len(evidence.ratings.levels) > 2:
        title = "Sensitivity and specificity at each threshold"
        blocks.append(Section(title, threshold_tables(evidence, fit), folded=True))
    curves = Grid(pictures.roc_panels(evidence, {"": fit}, raters[:MOST_PANELS]), "narrow")
    note = "Each dot is a threshold on the scale. The nearer the top left corner, the better."
    title = "ROC curves" + (
        f" of the first {MOST_PANELS} raters" if len(raters) > MOST_PANELS else ""
    )
    return [*blocks, Section(title, [note, curves], folded=True)]


def _label_sections(evidence: Evidence) -> list[Section]:
    fit = evidence.lead
    columns = {
        "Accuracy": evidence.texts(fit, LABELS),
        "Commonest mistake": commonest_confusions(fit),
    }
    notes: list[Block] = []
    if reports(fit, f"latent_{LABELS}"):
        columns["Textbook accuracy"] = evidence.texts(fit, f"latent_{LABELS}")
        notes.append(wording.beside_textbook(fit, LABELS, "accuracies", evidence.ci_prob))
    count, table = second_look(fit, _MOST_LOOKS)
    rows = [[k, label, f"{chance:.2f}", votes] for k, label, chance, votes in table.itertuples()]
    looks: list[Block] = [
        f"The label of {counted(count, 'subject')} is in doubt, or goes against the majority.",
        on_label_chances(fit),
    ]
    looks += (
        [Table("The least sure", ["Subject", "Label", "Chance", "Votes"], rows)] if rows else []
    )
    return [
        Section("Each rater", [by_rater("", fit.ratings.raters, columns), *notes], "raters"),
        Section("Worth another look", looks, "doubtful"),
    ]


def _ratings(evidence: Evidence, with_chances: bool) -> list[Block]:
    readings = evidence.readings
    under = "" if readings is evidence.ratings else ", under the way of reading in brackets,"
    blocks: list[Block] = [
        f"Each row is a rater{under} and each column a subject. "
        + (
            "Where the colour changes shows how readily a rater gives high ratings, and speckles "
            "show disagreement."
            if evidence.ratings.ordered
            else "A pale row is a rater who often stands alone."
        ),
        Picture("Every rating, by rater and subject", partial(plot_ratings, readings)),
    ]
    if with_chances:
        chances: pd.DataFrame = evidence.lead.subjects()
        doubtful, rated, table = doubtful_subjects(evidence, {"Chance of disease": chances}, "")
        blocks.append(
            f"For {doubtful:,} of {counted(rated, 'subject')}, it is less than "
            f"{SURE_OF_CLASS:.0%} sure whether they are diseased. A subject who misled every "
            "rater looks as sure as any other."
        )
        blocks += [Section("The most doubtful subjects", [table], folded=True)] if doubtful else []
    return blocks
