"""`choose_to_verify`: the subjects whose truth to find out, and what that should gain."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from raterlens.common.arrays import IntArray
from raterlens.common.display import Shown
from raterlens.common.methods import uses_priors
from raterlens.common.notices import InputError, Notice, counted, require_count
from raterlens.common.options import argument
from raterlens.common.progress import progress_bar
from raterlens.data.ratings import ratings_per_subject
from raterlens.data.rearranging import with_codes
from raterlens.data.traits import Trait
from raterlens.inference.fitting import fit_quietly
from raterlens.results.extension import refuse_if_extended
from raterlens.results.fit import Fit, require_fit
from raterlens.studies.quick_fits import QUICK_OPTIONS

_REPLICATES = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verification(Shown):
    """The result of `raterlens.choose_to_verify`.

    Attributes:
        subjects: those to verify, in random order.
        width: the mean width of the raters' intervals for the AUC now.
        expected_width, expected_width_error: that after verifying, and its Monte-Carlo error.
        warnings: those of the fit.
    """

    subjects: tuple[str, ...]
    width: float
    expected_width: float
    expected_width_error: float
    warnings: tuple[Notice, ...]

    @property
    def sheet(self) -> pd.DataFrame:
        """To fill in. It shows no rating, so that whoever verifies is blind to them."""
        return pd.DataFrame({"truth": ""}, pd.Index(self.subjects, name="subject"))

    @property
    def sentence(self) -> str:
        gain, error = 1 - self.expected_width / self.width, self.expected_width_error / self.width
        return (
            f"Verifying {counted(len(self.subjects), 'subject')} should take the width of the "
            f"raters' intervals for the AUC from {self.width:.2f} to about "
            f"{self.expected_width:.2f}: "
            + (
                f"{gain:.0%} narrower, give or take {2 * error:.0%}."
                if gain > 2 * error
                else "no clear gain."
            )
        )

    def _title(self) -> str:
        return self.sentence

    def _parts(self) -> list[str | pd.DataFrame]:
        return [self.sheet]


def choose_to_verify(
    fit: Fit, n: int = 20, *, seed: int = 0, ci_prob: float = 0.95, progress: bool = True
) -> Verification:
    """Draw `n` of the subjects who are not yet verified, and forecast the gain.

    Each has the same chance of being drawn, and the sample is spread evenly from the least likely
    to be diseased to the most. The forecast is from six fits with simulated truths for them.
    """
    bound = require_fit(fit).internals.bound
    if "auc" not in bound.quantities or not uses_priors(fit.method):
        raise InputError("Choosing whom to verify needs a model with AUCs, fitted by nuts or map.")
    refuse_if_extended(fit.internals.extension, "The forecast", "Fit without the extension.")
    require_count("n", n, 1)
    require_count("seed", seed, 0)
    unknown = np.flatnonzero((bound.study.verified < 0) & (ratings_per_subject(fit.ratings) > 0))
    if n > len(unknown):
        raise InputError(
            f"{argument('n')} is {n}, but only {len(unknown):,} of the rated subjects are not "
            "verified yet."
        )
    if np.isnan(width := _width(fit, ci_prob)):
        raise InputError("This fit has no intervals to narrow. Fit by nuts.")

    rng, shuffled = (
        np.random.default_rng(seed),
        np.random.default_rng([seed, 1]).permutation(unknown),
    )
    ranked = shuffled[np.argsort(fit.subjects()["1"].to_numpy()[shuffled], kind="stable")]
    chosen = rng.permutation(ranked[(rng.integers(len(ranked)) + np.arange(n) * len(ranked)) // n])

    widths = []
    with progress_bar("Fitting with simulated truths", _REPLICATES, progress) as report:
        for _ in range(_REPLICATES):
            widths.append(_width(_refitted(fit, chosen, rng), ci_prob))
            report(len(widths))
    return Verification(
        subjects=tuple(fit.ratings.subjects[i] for i in chosen),
        width=width,
        expected_width=float(pd.Series(widths).mean()),
        expected_width_error=float(pd.Series(widths).sem()),
        warnings=fit.warnings,
    )


def _width(fit: Fit, ci_prob: float) -> float:
    table = fit.summary("auc", ci_prob=ci_prob)
    return float((table["upper"] - table["lower"]).mean())


def _refitted(fit: Fit, chosen: IntArray, rng: np.random.Generator) -> Fit:
    """With a truth for the `chosen`, drawn from the posterior predictive distribution."""
    bound, sets = fit.internals.bound, list(fit.internals.estimates.parameter_sets(200))
    chances = bound.class_chances(verdict=False)(sets[rng.integers(len(sets))])
    classes = bound.study.verified.copy()
    classes[chosen] = rng.uniform(size=len(chosen)) < chances[bound.patterns.pattern_of[chosen], 1]
    ratings = with_codes(fit.ratings, truth=Trait(("0", "1"), classes, declared=True))
    request = replace(
        fit.internals.request, seed=int(rng.integers(2**31)), bootstrap=0, progress=False
    )
    if fit.method == "nuts":
        request = replace(request, **QUICK_OPTIONS["nuts"])
    return fit_quietly(fit.model, ratings, request)
