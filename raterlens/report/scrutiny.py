"""The sections that describe the data, and compare and check the models."""

from dataclasses import replace
from functools import partial

import pandas as pd

from raterlens.data.describing import design_sentence
from raterlens.data.ratings import size_in_words
from raterlens.diagnostics.checks.check_sentences import label
from raterlens.diagnostics.checks.predictive import Check
from raterlens.report import wording
from raterlens.report.blocks import Block, Grid, Picture, Points, Section, Table
from raterlens.report.evidence import ROC_CURVES, SEVERITY, Evidence, reports
from raterlens.report.findings import preference
from raterlens.report.wording import CHECKS

_MOST_ROWS = 12


def comparison_section(evidence: Evidence) -> Section:
    comparison = evidence.comparison
    table = comparison.table
    header, *rows = wording.ranking_rows(table.rename(evidence.title))
    meaning = (
        "LOO (leave-one-out cross-validation) and WAIC estimate how well each model would predict "
        "a new subject's ratings by these raters. Higher is better."
        if comparison.criterion == "loo"
        else "AIC and BIC weigh each model's likelihood against its size. Lower is better."
    )
    answers = comparison.answers.apply(partial(wording.with_interval, digits=2), axis=1)
    lines = [
        [f"{quantity} {entry}".strip(), *(part.droplevel([0, 1]).get(k, "") for k in table.index)]
        for (quantity, entry), part in answers.groupby(["quantity", "label"], sort=False)
    ]
    verdicts = preference(evidence, list(evidence.fits), "")
    roc = [k for k, fit in evidence.reporting(ROC_CURVES).items() if not reports(fit, SEVERITY)]
    verdicts += preference(evidence, roc, "ROC ") if len(roc) < len(evidence.fits) else []
    blocks: list[Block] = [
        f"{meaning} The best predictor need not have the true classes.",
        *verdicts,
        Table("Ranking", header, rows),
    ]
    if evidence.notices:
        blocks.append(Points([notice.message for notice in evidence.notices]))
    if len(table) > 1:
        blocks.append(Picture("The ranking, and the answers under each model", comparison.plot))
        everything = Table("", ["Quantity", *table.index], lines)
        blocks.append(Section("The answers under each model", [everything], folded=True))
    return Section("Comparison of the models", blocks, "comparison", folded=True)


def checks_section(evidence: Evidence) -> Section:
    def tally(model: str, key: str) -> str:
        check = evidence.checks[model].get(key)
        return f"{len(check.flagged)} of {len(check.table):,}" if check else ""

    rows = [
        [title, *(tally(model, key) for model in evidence.fits)]
        for key, title in CHECKS.items()
        if any(key in checks for checks in evidence.checks.values())
    ]
    blocks: list[Block] = [
        "Each model simulated many studies of this design. A value is flagged when the real one is "
        "out of line with them, allowing for how many values were looked at.",
        Table("Values flagged", ["Check", *evidence.fits], rows),
    ]
    for name, fit in evidence.fits.items():
        checks = list(evidence.checks[name].values())
        own = [f"Warning: {n.message}" for n in wording.own_warnings(fit)]
        parts: list[Block] = [Points([f"{CHECKS[c.name]}. {c.sentence}" for c in checks] + own)]
        if checks:
            parts.append(_picture(checks[0]))
            rest = [Section(CHECKS[checks[0].name], [_table(checks[0])])]
            for check in checks[1:]:  # a picture is slow to draw, and worth it only for a flag
                shown: list[Block] = [_picture(check)] if len(check.flagged) else []
                rest.append(Section(CHECKS[check.name], [*shown, _table(check)]))
            parts.append(Section(f"More plots and tables for {name}", [Grid(rest)], folded=True))
        blocks.append(Section(evidence.title(name), parts))
    return Section("Checks", blocks, "checks", folded=True)


def data_section(evidence: Evidence) -> Section:
    ratings = evidence.ratings
    rows = [
        [str(rater), *(f"{n:,}" for n in (*row, row.sum()))]
        for rater, row in ratings.level_counts().iterrows()
    ]
    table = Table("", ["Rater", *ratings.levels, "Total"], rows)
    text = " ".join(
        [*ratings.notes, f"There are {size_in_words(ratings)}.", design_sentence(ratings)]
    )
    doubts = [Points([n.message for n in ratings.warnings])] if ratings.warnings else []
    detail = Section("How often each rater gave each level", [table], folded=True)
    return Section("The data", [text, *doubts, detail], "data")


def _picture(check: Check) -> Picture:
    return Picture(f"{CHECKS[check.name]}: {check.sentence}", replace(check, _caption="").plot)


def _table(check: Check) -> Table:
    priors = check.name == "priors"
    table = check.table.sort_values("prior" if priors else "p_value", ascending=not priors)

    def cells(key: object, row: pd.Series) -> list[str]:
        first = " ".join(key) if priors and isinstance(key, tuple) else label(check.name, key)
        if priors:
            return [first, f"{row['prior']:.2f}", f"{row['likelihood']:.2f}", row["driven_by"]]
        band = f"{row['expected']:.2f} ({row['lower']:.2f} to {row['upper']:.2f})"
        return [first, f"{row['observed']:.2f}", band, "yes" if row["flagged"] else ""]

    header = ["Prior", "Ratings", "Driven by"] if priors else ["Observed", "Expected", "Flagged"]
    rows = [cells(key, row) for key, row in table.head(_MOST_ROWS).iterrows()]
    caption = f"The {len(rows)} most extreme of {len(table):,}" if len(rows) < len(table) else ""
    return Table(caption, ["", *header], rows)
