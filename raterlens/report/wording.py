"""Words, and numbers in sentences, that several views share."""

import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from raterlens.common.notices import Notice
from raterlens.report.blocks import Table, of_rows

if TYPE_CHECKING:
    from raterlens.results.fit import Fit

_RANKING = {
    "elpd_loo": "LOO",
    "elpd_waic": "WAIC",
    "aic": "AIC",
    "bic": "BIC",
    "difference": "Behind the best",
    "difference_se": "Standard error",
}
WHAT_AUC_IS = (
    "The score (AUC) is the chance that a rater grades a diseased subject above a healthy one; "
    "0.5 is guessing."
)
CALLS = (
    "Sensitivity is the share of diseased subjects whom a rater calls positive, and specificity "
    "the share of healthy ones called negative."
)

# A subject is in doubt if its likeliest class, or unordered label, is less probable than this.
SURE_OF_CLASS = 0.8


def with_interval(row: Any, digits: int = 3) -> str:
    estimate, lower, upper = (f"{row[key]:z.{digits}f}" for key in ("estimate", "lower", "upper"))
    return estimate if math.isnan(row["sd"]) else f"{estimate} ({lower} to {upper})"


def percent(share: float) -> str:
    """A percentage, with a decimal near either end, where a whole number would say all or none."""
    return format(share, ".1%" if 0 < min(share, 1 - share) < 0.015 else ".0%")


def plausibly(row: Any, show: Callable[[float], str] = percent) -> str:
    estimate, lower, upper = (show(row[key]) for key in ("estimate", "lower", "upper"))
    return estimate if math.isnan(row["sd"]) else f"{estimate} (plausibly {lower} to {upper})"


def chance(probability: float) -> str:
    if 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "over 99%" if probability > 0.99 else "under 1%"


def in_words(quantity: str) -> str:
    if quantity == "auc":
        return "the AUCs"
    return quantity if "kappa" in quantity else quantity.replace("_", " ").replace("auc", "AUC")


def share_in_class_one(prevalence: Any) -> Any:
    """The rows of a two-class summary that are of the higher class, by population if any."""
    return (
        prevalence.xs("1", level="class") if prevalence.index.nlevels > 1 else prevalence.iloc[1:]
    )


def interval_kind(fit: "Fit") -> str | None:
    if fit.internals.has_posterior:
        return "credible"
    if fit.internals.estimates.draws:
        return "bootstrap" if fit.internals.request.bootstrap else "credible"
    return "delta-method" if fit.internals.estimates.delta_method_points else None


def ranking(caption: str, table: pd.DataFrame) -> Table:
    """The models' criteria, best first, from a comparison's table."""
    table = table[list(_RANKING)].dropna(axis=1, how="all").rename(columns=_RANKING)
    return of_rows(caption, ["Model", *table], table.itertuples(), digits=1)


def own_warnings(fit: "Fit") -> list[Notice]:
    """A fit's warnings, without those from reading the file, which all fits of a study share."""
    return [notice for notice in fit.warnings if notice not in fit.ratings.warnings]


def divergences_unrecorded(fit: "Fit") -> bool:
    """Whether its warning of divergences says only that a user's trace did not record them."""
    return fit.method == "nuts" and fit.convergence["divergences"] is None


def first_sentence(message: str) -> str:
    return re.split(r"(?<=\.)\s(?=[A-Z0-9])", message, maxsplit=1)[0]


def effects_in_words(model: Any) -> str:
    return f"(subject effect {model.subject_effect}, rater effect {model.rater_effect})"
