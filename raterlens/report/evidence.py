"""All that the page draws on: the fits in rank order, their checks, and their comparison."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from raterlens.common.notices import Notice
from raterlens.common.progress import tell
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import split_raters
from raterlens.diagnostics.checks.predictive import Checks
from raterlens.diagnostics.comparison import Comparison, compare
from raterlens.models.binding.model import description_of
from raterlens.models.layout.conditions import condition_codes
from raterlens.models.quantities.quantity import Quantity
from raterlens.report.wording import with_interval
from raterlens.results.fit import Fit, has_converged

# The page never asks which model a fit is. It has something to say of any fit that reports one of
# these quantities, and takes them in this order.
ROC_CURVES, AGAINST_EXPERTS, STAGES, KAPPA = "auc", "rater_sensitivity", "mean_rating", "kappa_m"
SEVERITY = "mean_auc"  # with ROC curves, of the fit that the page leads with if it can
LABELS = "rater_accuracy"
TESTS = "positive_rate"
CONDITIONS, KAPPA_BY_CONDITION = "mean_auc_difference", "kappa_m_difference"
_ORDER = CONDITIONS, TESTS, SEVERITY, LABELS, ROC_CURVES, AGAINST_EXPERTS, STAGES, KAPPA


@dataclass(frozen=True)
class Evidence:
    fits: dict[str, Fit]  # best first
    checks: dict[str, Checks]  # empty for a fit that could not be checked
    comparison: Comparison
    notices: tuple[Notice, ...]  # beyond those of the fits
    ci_prob: float
    refit: bool
    first: str  # the name of the fit that was given first

    @property
    def ratings(self) -> Ratings:
        return next(iter(self.fits.values())).ratings

    @property
    def readings(self) -> Ratings:
        """The ratings to display: where conditions are compared, each rater once under each."""
        bound = self.lead.internals.bound
        if "condition" not in bound.coords:
            return self.ratings
        conditions = condition_codes(self.ratings, bound.study.structure)
        return split_raters(self.ratings, conditions, bound.coords["condition"])

    @property
    def lead(self) -> Fit:
        """The fit whose answer comes first: the best that converged, of the foremost family.

        Of diagnostic tests it is the user's own, since which err together is known from outside.
        """
        own = [self.fits[self.first]] if reports(self.fits[self.first], TESTS) else []
        fits = [*own, *self.families()[0].values()]
        return next(filter(has_converged, fits), next(iter(fits)))

    @property
    def lead_name(self) -> str:
        return next(name for name, fit in self.fits.items() if fit is self.lead)

    def reporting(self, *quantities: str) -> dict[str, Fit]:
        """The fits that report any of these quantities, best first."""
        return {k: fit for k, fit in self.fits.items() if any(reports(fit, q) for q in quantities)}

    def families(self) -> list[dict[str, Fit]]:
        """The fits in groups that answer the same question, each best first."""
        groups: dict[str, dict[str, Fit]] = {}
        for name, fit in sorted(self.fits.items(), key=lambda item: _place(item[1])):
            groups.setdefault(description_of(fit.model).family, {})[name] = fit
        return list(groups.values())

    def leaders(self) -> dict[str, Fit]:
        """The best fit of each family."""
        return dict(next(iter(fits.items())) for fits in self.families())

    def contenders(self, quantity: str | None = None) -> dict[str, Fit]:
        """The fits not clearly behind a converged one of their family, or those with a quantity."""
        found: dict[str, Fit] = {}
        for fits in self.families():
            ranked = [name for name in fits if name in self.comparison.table.index]
            best = next((name for name in ranked if has_converged(fits[name])), None)
            behind = ranked[ranked.index(best) + 1 :] if best else []
            beaten = [k for k in behind if self.comparison.difference(str(best), k)["distinct"]]
            found |= {k: fit for k, fit in fits.items() if k not in beaten or fit is self.lead}
        return {k: fit for k, fit in found.items() if quantity is None or reports(fit, quantity)}

    def summary(self, fit: Fit, quantity: str | Quantity) -> pd.DataFrame:
        if isinstance(quantity, str):
            return fit.summary(quantity, ci_prob=self.ci_prob)
        return fit.internals.summarise(quantity, self.ci_prob)

    def texts(self, fit: Fit, quantity: str | Quantity) -> list[str]:
        """Each value with its interval."""
        return [with_interval(row, 2) for _, row in self.summary(fit, quantity).iterrows()]

    def title(self, name: str) -> str:
        """A model's name, which carries the mark of a failed fit wherever it goes."""
        return name if has_converged(self.fits[name]) else f"{name}, NOT CONVERGED"


def reports(fit: Fit, quantity: str) -> bool:
    """Whether a fit has this quantity. Those by condition of reading have sections of their own."""
    found = fit.internals.quantities.get(quantity)
    return found is not None and "condition" not in found.labels


def _place(fit: Fit) -> int:
    return next((i for i, quantity in enumerate(_ORDER) if reports(fit, quantity)), len(_ORDER))


def gather(
    fits: dict[str, Fit],
    checks: dict[str, Checks],
    notices: Sequence[Notice],
    ci_prob: float,
    refit: bool,
    progress: bool,
) -> Evidence:
    ranked, unranked = _comparable(fits)
    tell("Comparing", progress)
    comparison = compare(ranked, refit=refit, ci_prob=ci_prob, progress=progress)
    notices = *notices, *unranked, *comparison.warnings
    ordered = {name: fits[name] for name in comparison.table.index} | fits
    return Evidence(ordered, checks, comparison, notices, ci_prob, refit, next(iter(fits)))


def _comparable(fits: dict[str, Fit]) -> tuple[dict[str, Fit], list[Notice]]:
    """The fits that can be ranked together, and a note for each of the rest."""
    sampled = {name: fit for name, fit in fits.items() if fit.method == "nuts"} or fits
    verified = {name: fit for name, fit in sampled.items() if fit.internals.bound.uses_truth}
    ranked, notices = verified or sampled, []
    for name in fits:
        if name not in ranked:
            why = (
                "unlike the others, it does not describe the known truth"
                if name in sampled
                else "it has no draws, which LOO needs"
            )
            notices.append(Notice("not-ranked", f"{name} is not ranked: {why}."))
    return ranked, notices


def mean_over_raters(quantity: Quantity) -> Quantity:
    """The mean over raters of a quantity that has one value for each."""
    axes = tuple(range(-len(quantity.labels), 0))
    return replace(quantity, labels={}, compute=lambda v: quantity.compute(v).mean(axis=axes))
