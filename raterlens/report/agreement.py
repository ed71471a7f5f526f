"""The section on agreement: the model's measures, and the classical ones."""

from functools import partial

from raterlens.diagnostics.classical.measures import classical_agreement
from raterlens.diagnostics.plots.agreement import plot_raters
from raterlens.report import condition_tables, wording
from raterlens.report.blocks import Block, Grid, Picture, Section, Table, as_tables
from raterlens.report.covariate_tables import coefficients
from raterlens.report.evidence import KAPPA, KAPPA_BY_CONDITION, Evidence, reports


def agreement_section(evidence: Evidence) -> Section:
    levels = len(evidence.ratings.levels)
    tables: list[Block] = []
    more: list[Block] = []
    for name, fit in evidence.reporting(KAPPA).items():
        rows = [
            [title, evidence.texts(fit, quantity)[0]]
            for quantity, title in wording.agreement_titles(levels).items()
            if quantity in fit.internals.quantities
        ]
        caption = f"In the population of raters ({evidence.title(name)})"
        tables.append(Table(caption, ["Measure", "Estimate"], rows))
        if reports(fit, "coefficient"):
            more += as_tables(coefficients(fit, evidence.ci_prob, evidence.title(name)))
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
