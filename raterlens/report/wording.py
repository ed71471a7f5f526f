"""Words and numbers that the page and the terminal share."""

import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from raterlens.common.methods import uses_priors
from raterlens.common.notices import Notice

if TYPE_CHECKING:
    from raterlens.results.fit import Fit

METHODS = {
    "nuts": "posterior means by NUTS",
    "map": "the posterior mode",
    "ml": "maximum likelihood",
    "mcem": "maximum likelihood by EM",
}
CLASSICAL = {
    "percent_agreement": "Proportion of pairs that agree",
    "cohen_kappa": "Cohen's kappa, mean of pairs",
    "cohen_kappa_linear": "  with linear weights",
    "cohen_kappa_quadratic": "  with quadratic weights",
    "fleiss_kappa": "Fleiss' kappa",
    "krippendorff_alpha": "Krippendorff's alpha",
    "krippendorff_alpha_ordinal": "  ordinal",
    "krippendorff_alpha_interval": "  interval",
    "gwet_ac1": "Gwet's AC1",
    "icc": "ICC(2,1)",
    "icc_1_1": "ICC(1,1), other raters for each subject",
    "icc_3_1": "ICC(3,1), consistency",
    "icc_1_k": "ICC(1,k), of the raters' mean",
    "icc_2_k": "ICC(2,k), of the raters' mean",
    "icc_3_k": "ICC(3,k), of the raters' mean",
    "conger_kappa": "Conger's kappa",
    "fleiss_kappa_quadratic": "Fleiss' kappa, quadratic weights",
    "gwet_ac2_linear": "Gwet's AC2, linear weights",
    "gwet_ac2": "Gwet's AC2, quadratic weights",
}
# On two levels these equal the measure under which they are listed.
_SAME_ON_TWO_LEVELS = (
    "cohen_kappa_linear",
    "cohen_kappa_quadratic",
    "krippendorff_alpha_ordinal",
    "krippendorff_alpha_interval",
)
AGREEMENT = {
    "kappa_m": "Agreement of two raters (kappa_m)",
    "kappa_ma": "Association of two raters (kappa_ma)",
    "kappa_m_within": "Agreement of a rater with themself",
    "kappa_ma_within": "Association of a rater with themself",
    "rho": "Share of variance due to subjects (rho)",
    "subject_variance": "Subject variance",
    "rater_variance": "Rater variance",
    "subject_rater_variance": "Subject-by-rater variance",
}
CHECKS = {
    "correlation": "Correlation of pairs",
    "agreement": "Agreement of pairs",
    "level_use": "Use of the levels",
    "total_score": "Total scores",
    "patterns": "Patterns of results",
    "unanimous": "Unanimous subjects",
    "raters": "Raters against the rest",
    "subjects": "Unlikely subjects",
    "priors": "Sensitivity to the priors",
}
_RANKING = {
    "elpd_loo": "LOO",
    "elpd_waic": "WAIC",
    "aic": "AIC",
    "bic": "BIC",
    "difference": "Behind the best",
    "difference_se": "Standard error",
}
STAGINGS = {
    "correct_classification": "The correct stage",
    "within_one": "Within one stage",
    "within_two": "Within two stages",
    "staged_too_low": "Too low",
    "staged_too_high": "Too high",
}
VERDICT = {
    "verdict_auc": "AUC",
    "verdict_sensitivity": "Sensitivity",
    "verdict_specificity": "Specificity",
}
WHAT_AUC_IS = (
    "The score (AUC) is the chance that a rater grades a diseased subject above a healthy one; "
    "0.5 is guessing."
)
CALLS = (
    "Sensitivity is the share of diseased subjects whom a rater calls positive, and specificity "
    "the share of healthy ones called negative."
)
TWO_ANSWERS = (
    "The verdict is what most of a very large panel of such raters would say, which the ratings "
    "determine well; the true state is what is really so, which a whole panel can miss."
)


def accuracy_titles(fit: "Fit", deviation: bool = True) -> dict[str, str]:
    """The titles of a fit's figures that have one value for each rater.

    Without `deviation`, they are only those that every model with ROC curves has.
    """
    titles = {"auc": "AUC"}
    if deviation and "auc_deviation" in fit.internals.quantities and len(fit.ratings.raters) > 1:
        titles["auc_deviation"] = "Above the mean by"
    if len(fit.ratings.levels) == 2:
        titles |= {"sensitivity": "Sensitivity", "specificity": "Specificity"}
    return titles


def with_interval(row: Any, digits: int = 3) -> str:
    estimate, lower, upper = (f"{row[key]:z.{digits}f}" for key in ("estimate", "lower", "upper"))
    return estimate if math.isnan(row["sd"]) else f"{estimate} ({lower} to {upper})"


def percent(share: float) -> str:
    """With a decimal near either end, where a whole number would say all or none."""
    return format(share, ".1%" if 0 < min(share, 1 - share) < 0.015 else ".0%")


def plausibly(row: Any, show: Callable[[float], str] = percent) -> str:
    estimate, lower, upper = (show(row[key]) for key in ("estimate", "lower", "upper"))
    return estimate if math.isnan(row["sd"]) else f"{estimate} (plausibly {lower} to {upper})"


def chance(probability: float) -> str:
    if 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "over 99%" if probability > 0.99 else "under 1%"


def kappa_sentence(tag: str, kappa: str) -> str:
    """`tag` names the model, in brackets, or is empty."""
    return (
        f"Two raters drawn from the same population as these{tag} agree with a model-based kappa "
        f"of {kappa}, where 0 is chance and 1 is perfect."
    )


def in_words(quantity: str) -> str:
    if quantity == "auc":
        return "the AUCs"
    return quantity if "kappa" in quantity else quantity.replace("_", " ").replace("auc", "AUC")


def share_in_class_one(prevalence: Any) -> Any:
    """The rows of a two-class summary that are of the higher class, by population if any."""
    return (
        prevalence.xs("1", level="class") if prevalence.index.nlevels > 1 else prevalence.iloc[1:]
    )


def with_class_titles(fit: "Fit", table: Any) -> Any:
    """A summary whose classes show the level that they stand for, if any."""
    return table.rename(fit.internals.bound.class_title, level="class")


def firmness(fit: "Fit") -> str:
    """Which of an `AccuracyModel`'s figures can be leant on."""
    if len(fit.ratings.raters) == 1:
        return "A lone rater's figures rest on the verified subjects."
    sentences = ["How the raters differ is surer than how high they all score."]
    if uses_priors(fit.method) and (fit.internals.bound.study.verified < 0).any():
        sentences.append(
            '"Diseased" is a hidden state, and not one of the grades, so the scores borrow from '
            "published studies in which the truth was known. If all raters share a blind spot, "
            "the truth is near the low end of their ranges."
        )
    return " ".join(sentences)


def beside_textbook(fit: "Fit", quantity: str, plural: str, ci_prob: float) -> str:
    """How a quantity's figures, called `plural`, differ from the textbook model's on average."""
    ours, latent = (fit.summary(name, ci_prob=ci_prob) for name in (quantity, f"latent_{quantity}"))
    gap = (latent["estimate"] - ours["estimate"]).mean()
    level = (
        "about the same"
        if abs(gap) < 0.005
        else f"{abs(gap):.2f} {'higher' if gap > 0 else 'lower'}"
    )
    own_width, width = ((table["upper"] - table["lower"]).mean() for table in (ours, latent))
    widths = f", and their intervals {width:.2f} wide against {own_width:.2f}"
    widths = "" if math.isnan(width) else widths
    return (
        "The textbook figures take the classes that the model finds to be the true ones, and so "
        f"count a shared error as a right answer. On average their {plural} are {level}{widths}."
    )


def interval_kind(fit: "Fit") -> str | None:
    if fit.internals.has_posterior:
        return "credible"
    if fit.internals.estimates.draws:
        return "bootstrap" if fit.internals.request.bootstrap else "credible"
    return "delta-method" if fit.internals.estimates.delta_method_points else None


def agreement_titles(levels: int) -> dict[str, str]:
    """The titles of the agreement model's figures.

    On two levels the measure of association is that of agreement.
    """
    return {k: title for k, title in AGREEMENT.items() if levels > 2 or "kappa_ma" not in k}


def classical_rows(table: Any, levels: int) -> list[list[str]]:
    """Rows of text from `classical_agreement`. On two levels the weighted ones are left out."""
    titles = {
        name: CLASSICAL.get(name) or f"Kappa of level {name.partition('[')[2][:-1]}"
        for name in table.index
    }
    redundant = set(_SAME_ON_TWO_LEVELS) if levels <= 2 else set()
    if "krippendorff_alpha" not in titles:
        titles["krippendorff_alpha_interval"] = "Krippendorff's alpha, interval"
        redundant.discard("krippendorff_alpha_interval")
    return [
        [
            titles[name],
            f"undefined: {row.reason}" if math.isnan(row.estimate) else with_interval(row),
        ]
        for name, row in table.iterrows()
        if name not in redundant
    ]


def ranking_rows(table: Any) -> list[list[str]]:
    """A header, and a row for each model of a comparison's table."""
    table = table[list(_RANKING)].dropna(axis=1, how="all")
    rows = [[name, *(f"{x:,.1f}" for x in row)] for name, row in table.iterrows()]
    return [["Model", *(_RANKING[name] for name in table)], *rows]


def own_warnings(fit: "Fit") -> list[Notice]:
    """A fit's warnings, without those from reading the file, which all fits of a study share."""
    return [notice for notice in fit.warnings if notice not in fit.ratings.warnings]


def first_sentence(message: str) -> str:
    return re.split(r"(?<=\.)\s(?=[A-Z0-9])", message, maxsplit=1)[0]


def if_assumed(fit: "Fit") -> str:
    """The opening of a sentence on what a model finds."""
    from raterlens.models.binding.model import description_of  # `describe` needs no PyMC

    assumed = description_of(fit.model).assumption
    if fit.internals.is_counted:
        return f"Starting from the view that {assumed}, and allowing for shared errors"
    return f"If {assumed}"
