"""What the page says when it leads with a model of diagnostic tests."""

from functools import partial

import pandas as pd

from raterlens.common.methods import uses_priors
from raterlens.common.notices import listing
from raterlens.diagnostics.plots.overview import by_name
from raterlens.diagnostics.plots.priors import plot_priors
from raterlens.diagnostics.plots.style import brief
from raterlens.models.binding.model import description_of
from raterlens.report.blocks import Block, Grid, Picture, Points, Section, Table, as_tables
from raterlens.report.diagnostic_test_tables import (
    DIFFERENCES,
    assumption_of,
    notes_on_tests,
    tables_of_tests,
)
from raterlens.report.evidence import ROC_CURVES, TESTS, Evidence, reports
from raterlens.report.rows import columns
from raterlens.report.wording import (
    if_assumed,
    own_warnings,
    percent,
    plausibly,
    share_in_class_one,
    with_interval,
)
from raterlens.results.fit import Fit, has_converged

STARD = (
    "Kostoulas P, Nielsen SS, Branscum AJ, and others (2017). STARD-BLCM: standards for the "
    "reporting of diagnostic accuracy studies that use Bayesian latent class models. Preventive "
    "Veterinary Medicine 138, 37-47."
)


def answer(evidence: Evidence) -> str:
    """For the first screen."""
    fit, sentences = evidence.lead, []
    for name, does in (
        ("sensitivity", "finds {} of the diseased"),
        ("specificity", "clears {} of the healthy"),
    ):
        shares = (table := by_name(evidence.summary(fit, name)))["estimate"]
        if len(table) == 1:
            sentences.append(
                f"{brief(table.index[0], 24)} {does.format(plausibly(table.iloc[0]))}."
            )
            continue
        top, bottom = (brief(label, 24) for label in (shares.idxmax(), shares.idxmin()))
        best = does.format(percent(shares.max()))
        sentences.append(
            f"{name.capitalize()} is highest for {top}, which {best}, "
            f"and lowest for {bottom} ({percent(shares.min())})."
        )
    shares = (table := share_in_class_one(evidence.summary(fit, "prevalence")))["estimate"]
    ends = " to ".join(dict.fromkeys(map(percent, (shares.min(), shares.max()))))
    ends = ends if len(shares) > 1 else plausibly(table.iloc[0])
    where = ", depending on the population" if len(shares) > 1 else ""
    sentences.append(f"About {ends} of subjects are diseased{where}.")
    if assumption_of(fit) and not fit.internals.is_counted:
        sentences.append(f"This assumes that {brief(description_of(fit.model).assumption, 90)}.")
    return " ".join(sentences)


def finding(evidence: Evidence, tag: str, fit: Fit) -> str:
    figures = []
    for name in ("sensitivity", "specificity"):
        rows = by_name(evidence.summary(fit, name)).iterrows()
        figures.append(
            f"{name} is {listing([f'{with_interval(row, 2)} for {k}' for k, row in rows])}"
        )
    return f"{if_assumed(fit)}{tag}, {'; '.join(figures)}."


def cross_checks(evidence: Evidence) -> dict[str, Fit]:
    """In a study of tests, the converged readers' models that give each test's accuracy too."""
    if not reports(evidence.lead, TESTS) or len(evidence.ratings.levels) != 2:
        return {}
    fits = evidence.reporting(ROC_CURVES).items()
    return {name: fit for name, fit in fits if has_converged(fit) and not reports(fit, TESTS)}


def cross_check_finding(evidence: Evidence, fits: dict[str, Fit]) -> str:
    """One sentence for all of the `cross_checks`, which would each say much the same."""
    figures = []
    for name in ("sensitivity", "specificity"):
        tables = (evidence.summary(fit, name) for fit in fits.values())
        estimates = [table["estimate"].droplevel("threshold") for table in tables]
        spans = [
            " to ".join(dict.fromkeys(f"{end:.2f}" for end in (row.min(), row.max())))
            + f" for {test}"
            for test, row in pd.concat(estimates, axis=1).iterrows()
        ]
        figures.append(f"{name} is {listing(spans)}")
    models = "a model" if len(fits) == 1 else "models"
    return (
        f"As a cross-check only, each test was also taken as a rater in {models} made for human "
        f"readers ({listing(list(fits))}). There the estimated {'; '.join(figures)}."
    )


def sections(evidence: Evidence) -> list[Section]:
    fit = evidence.lead
    tables = tables_of_tests(fit, evidence.ci_prob)
    wide = as_tables({DIFFERENCES: tables.pop(DIFFERENCES)}) if DIFFERENCES in tables else []
    meaning = (
        "Sensitivity is the share of diseased subjects who test positive, and specificity the "
        "share of healthy ones who test negative. A predictive value is the chance that a result "
        "is right. A likelihood ratio (LR) is how much a result multiplies the odds of "
        f"disease. Brackets show {100 * evidence.ci_prob:g}% intervals."
    )
    notes = notes_on_tests(fit, evidence.ci_prob)
    each: list[Block] = [meaning, Grid(as_tables(tables)), *wide, *notes]
    found = [Section("Each test", each, "raters")]
    checks = evidence.checks[evidence.lead_name]
    if "patterns" in checks:
        check = checks["patterns"]
        blocks: list[Block] = [check.sentence, Picture("Observed and expected counts", check.plot)]
        rows = [
            [k, f"{r.observed:.0f}", f"{r.expected:.1f} ({r.lower:.0f} to {r.upper:.0f})"]
            for k, r in check.table.iterrows()
        ]
        table = Table("", ["Pattern", "Observed", "Expected"], rows, most=len(rows))
        blocks.append(Section("The counts", [table], folded=True))
        found.append(Section("Observed and expected patterns of results", blocks, "patterns"))
    if fit.method == "nuts" and fit.internals.extension is None:
        text = (
            "These are the textbook figures. Where the line is much like the grey shape, the "
            "figure comes from the prior."
        )
        picture = Picture("Each prior against its posterior", partial(plot_priors, fit))
        found.append(Section("What the results add to the priors", [text, picture], "priors"))
    return found


def under_each_model(evidence: Evidence) -> list[Block]:
    if len(fits := evidence.reporting(TESTS)) < 2:
        return []
    blocks: list[Block] = []
    for name in ("sensitivity", "specificity"):
        tables = {evidence.title(k): evidence.summary(fit, name) for k, fit in fits.items()}
        first = next(iter(tables.values())).index
        rows = columns(
            "Test", {k: table for k, table in tables.items() if table.index.equals(first)}
        )
        blocks.append(Table(f"{name.capitalize()}, by which tests err together", rows[0], rows[1:]))
    return blocks


def checklist(evidence: Evidence) -> Section:
    """What STARD-BLCM asks of the analysis. Brackets mark what only the authors know."""
    fit, name, ratings = evidence.lead, evidence.lead_name, evidence.ratings
    bound, rivals = fit.internals.bound, [k for k in evidence.reporting(TESTS) if k != name]
    doubts = [
        n.message for n in own_warnings(fit) if n.code in ("not-identified", "similar-populations")
    ]
    missing = (
        len(ratings.subjects) * len(ratings.raters) - len(ratings) + ratings.codes.count_repeats()
    )
    checks, sampled = evidence.checks[name], fit.method == "nuts"
    points = {
        "Target condition": [
            "The latent state is whatever these tests jointly detect.",
            "[Say what that is in biological terms, and how each test's cut-off was chosen.]",
        ],
        "Model": [
            f"There are two latent classes and {fit.n_parameters} parameters. Given the true "
            f"state, {description_of(fit.model).assumption}.",
            *bound.coding_notes(),
        ],
        "Identifiability": doubts or ["The design identifies the model locally."],
        "Priors": _priors(fit),
        "Missing and indeterminate results": [
            f"{missing:,} results are missing, and are taken to be missing at random."
            if missing
            else "No result is missing.",
            *(note for note in ratings.notes if missing and "missing" in note),
        ],
        "Estimates": [
            "They are counted against the true classes, after the second stage described "
            "above. The latent class model's own are given beside them."
            if fit.internals.is_counted
            else "They are posterior medians, with equal-tailed credible intervals. Convergence "
            "was judged by R-hat and effective sample sizes, as above."
            if sampled
            else f"They are by {fit.method}, as above."
        ],
        "Sensitivity analysis": [
            f"The model was also fitted as: {'; '.join(rivals)}."
            if rivals
            else "This model was fitted in one form only.",
            *([checks["priors"].sentence] if "priors" in checks else []),
        ],
        "Cross-tabulation and fit": [
            checks["patterns"].sentence if "patterns" in checks else "See Checks."
        ],
    }
    items = [" ".join([f"{title}.", *sentences]) for title, sentences in points.items()]
    return Section("For the STARD-BLCM checklist", [Points(items), STARD], "stard")


def _priors(fit: Fit) -> list[str]:
    if not uses_priors(fit.method):
        return ["None was used."]
    stated = fit.internals.bound.prior_notes()
    source = ["[Give their source, which must not be these data.]"] if stated else []
    flat = (
        "Unless stated, each sensitivity, specificity and prevalence has a Beta(1, 1) prior, and "
        "each covariance is uniform on its range."
    )
    return [*stated, *source, flat]
