"""The agreement model's results for people."""

from typing import TYPE_CHECKING

from raterlens.cli.subgroups import Subgroup
from raterlens.cli.terminal import wrap
from raterlens.cli.text import sections
from raterlens.diagnostics.classical.measures import classical_agreement
from raterlens.report import condition_tables
from raterlens.report.wording import agreement_titles

if TYPE_CHECKING:
    from raterlens.results.fit import Fit

_DETAILS = {
    "group_rater_variance": "Rater variance by group",
    "group_subject_variance": "Subject variance by group",
    "rater_slope_variance": "Variance of raters' slopes",
    "rater_slope_correlation": "Their correlation with the rater's effect",
    "subject_slope_variance": "Variance of subjects' slopes",
    "subject_slope_correlation": "Their correlation with the subject's effect",
}
_MOST_RATERS = 10
_ASSUMPTION = (
    "The answer assumes that subjects and raters are random samples with normal effects, and that "
    "raters differ only in where they draw the line. Agreement is not accuracy."
)


def of_fit(fit: "Fit", ci_prob: float, subgroups: list[Subgroup]) -> str:
    reported = fit.internals.quantities
    titles = agreement_titles(len(fit.ratings.levels))
    parts = [
        sections.introduce(fit.ratings),
        sections.heading("Agreement model", fit, ci_prob),
        sections.figures(fit, titles, ci_prob),
        _meaning(fit),
    ]
    if "coefficient" in reported:
        title = "Effects of covariates on the probit scale (positive means higher ratings)"
        parts.append(sections.section(title, fit.summary("coefficient", ci_prob=ci_prob)))
    parts += [
        sections.section(title, fit.summary(name, ci_prob=ci_prob))
        for name, title in _DETAILS.items()
        if name in reported
    ]
    parts += [sections.section(group.title, group.table) for group in subgroups]
    parts += [
        _raters(fit, ci_prob),
        sections.classical(fit.ratings, classical_agreement(fit.ratings, ci_prob=ci_prob), ci_prob),
        sections.trust(fit, _ASSUMPTION),
    ]
    return "\n\n".join(parts)


def of_conditions(fit: "Fit", ci_prob: float) -> str:
    parts = [
        sections.introduce(fit.ratings),
        sections.heading("Agreement model, by condition of reading", fit, ci_prob),
        *sections.titled(condition_tables.agreement_tables(fit, ci_prob)),
        _meaning(fit),
        *sections.titled(condition_tables.classical_tables(fit, ci_prob)),
        sections.trust(fit, _ASSUMPTION),
    ]
    return "\n\n".join(parts)


def _meaning(fit: "Fit") -> str:
    sentences = [
        "kappa_m is the agreement beyond chance of two raters drawn from the population that these "
        "came from: 0 is chance and 1 is perfect. Unlike Cohen's kappa, it does not move with how "
        "common the levels are."
    ]
    sentences += ["kappa_ma gives credit for near misses."] if len(fit.ratings.levels) > 2 else []
    return wrap(" ".join([*sentences, *fit.internals.notes()]))


def _raters(fit: "Fit", ci_prob: float) -> str:
    table = fit.summary("rater_effect", ci_prob=ci_prob).sort_values("estimate", ascending=False)
    if len(table) <= _MOST_RATERS:
        return sections.section("Raters' effects (positive means higher ratings)", table)
    title = f"The three of {len(table)} raters who rate highest, and the three who rate lowest"
    return sections.section(title, table.iloc[[0, 1, 2, -3, -2, -1]])
