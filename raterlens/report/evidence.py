"""All that the page draws on: the fits in rank order, their checks, and their comparison."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from raterlens.common.arrays import IntArray
from raterlens.common.notices import Notice, listing
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import with_codes
from raterlens.data.record import RatingsRecord
from raterlens.diagnostics.checks.predictive import Checks
from raterlens.diagnostics.comparison import Comparison, verdict
from raterlens.models.core.layout import condition_codes
from raterlens.models.core.model import name_of
from raterlens.results.fit import Fit, has_converged


@dataclass(frozen=True)
class Evidence:
    fits: dict[str, Fit]  # best first
    families: list[dict[str, Fit]]  # the fits of each model, best first; the foremost model first
    lead_name: str  # of the fit whose answer comes first
    checks: dict[str, Checks]  # empty for a fit that could not be checked
    comparison: Comparison
    notices: tuple[Notice, ...]  # beyond those of the fits
    ci_prob: float
    refit: bool

    @property
    def ratings(self) -> Ratings:
        return next(iter(self.fits.values())).ratings

    @property
    def lead(self) -> Fit:
        return self.fits[self.lead_name]

    @property
    def readings(self) -> Ratings:
        """The ratings to display: where conditions are compared, each rater once under each."""
        bound = self.lead.internals.bound
        if "condition" not in bound.coords:
            return self.ratings
        conditions = condition_codes(self.ratings, bound.study.structure)
        return split_raters(self.ratings, conditions, bound.coords["condition"])

    def of_model(self, model: str) -> dict[str, Fit]:
        """The fits of the model with this name, best first."""
        return {name: fit for name, fit in self.fits.items() if name_of(fit.model) == model}

    def leaders(self) -> dict[str, Fit]:
        """The best fit of each model."""
        return dict(next(iter(fits.items())) for fits in self.families)

    def contenders(self) -> dict[str, Fit]:
        """The fits that are not clearly behind a converged one of the same model."""
        found: dict[str, Fit] = {}
        for fits in self.families:
            ranked = [name for name in fits if name in self.comparison.table.index]
            best = next((name for name in ranked if has_converged(fits[name])), None)
            behind = ranked[ranked.index(best) + 1 :] if best else []
            beaten = [k for k in behind if self.comparison.difference(str(best), k)["distinct"]]
            found |= {k: fit for k, fit in fits.items() if k not in beaten or fit is self.lead}
        return found

    def preference(self, rivals: Iterable[str], family: str = "") -> list[str]:
        """A sentence on which of these fits ranks best, if two or more of them are ranked."""
        rivals = [name for name in rivals if name in self.comparison.table.index]
        if len(rivals) < 2:
            return []
        among = " ".join(filter(None, [f"Among the {len(rivals)}", family, "models"]))
        sentence = verdict(self.comparison, rivals, among)
        if failed := [name for name in rivals if not has_converged(self.fits[name])]:
            sentence += f" But {listing(failed)} did not converge, so this ranking is unsafe."
        return [sentence]

    def title(self, name: str) -> str:
        """A fit's name, which carries the mark of a failed fit wherever it goes."""
        return name if has_converged(self.fits[name]) else f"{name}, NOT CONVERGED"


def split_raters[R: RatingsRecord](ratings: R, group: IntArray, names: Sequence[str]) -> R:
    """Each rater as several, "A (film)" and "A (digital)", by the `group` of each rating."""
    pairs, rater = np.unique(ratings.codes.rater * len(names) + group, return_inverse=True)
    owners, groups = np.divmod(pairs, len(names))
    raters = (f"{ratings.raters[j]} ({names[k]})" for j, k in zip(owners, groups, strict=True))
    scales = ratings.codes.scales
    return with_codes(
        replace(ratings, raters=tuple(raters)),
        rater=rater,
        scales=tuple(scales[j] for j in owners) if scales else (),
        off_scale=None,
    )
