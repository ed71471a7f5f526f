"""`choose_to_verify`: the subjects whose truth to find out, and what that should gain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import softmax

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.display import Shown
from raterlens.common.notices import InputError, Notice, counted, require_count
from raterlens.common.options import argument, option, uses_priors
from raterlens.common.progress import progress_bar
from raterlens.correction.stage import Stage
from raterlens.data.codes import Trait
from raterlens.data.rearranging import with_codes
from raterlens.data.record import ratings_per_subject
from raterlens.inference.fitting import fit_quietly
from raterlens.models.core.bound import BoundModel
from raterlens.results.correction import Correction
from raterlens.results.fit import Fit, require_fit
from raterlens.results.internals import Internals, refuse_if_extended
from raterlens.studies.running import QUICK_OPTIONS

_REFITS, _REPLICATES = 6, 12
_QUICK_DRAWS = 400
_LEAST_SETS = 20  # effective ones, after the first stage's sets are weighted by a simulated truth
# The figures whose intervals are to narrow: the first of these that a fit has.
_FIGURES = {
    ("auc",): "AUC",
    ("rater_accuracy",): "share of right labels",
    ("sensitivity", "specificity"): "sensitivity and specificity",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verification(Shown):
    """The result of `raterlens.choose_to_verify`.

    Attributes:
        subjects: those to verify, in random order.
        figure: the raters' figure that the widths are of, such as "AUC".
        width: the mean width of the raters' intervals for it now.
        expected_width, expected_width_error: that after verifying, and its Monte-Carlo error.
        prevalence_width, expected_prevalence_width: the same, for the shares of the classes.
        warnings: those of the fit.
    """

    subjects: tuple[str, ...]
    figure: str
    width: float
    expected_width: float
    expected_width_error: float
    prevalence_width: float
    expected_prevalence_width: float
    warnings: tuple[Notice, ...]

    @property
    def sheet(self) -> pd.DataFrame:
        """The sheet to fill in. It shows no rating, so that whoever verifies is blind to them."""
        return pd.DataFrame({"truth": ""}, pd.Index(self.subjects, name="subject"))

    @property
    def sentence(self) -> str:
        gain, error = 1 - self.expected_width / self.width, self.expected_width_error / self.width
        return (
            f"Verifying {counted(len(self.subjects), 'subject')} should take the width of the "
            f"raters' intervals for the {self.figure} from {self.width:.2f} to about "
            f"{self.expected_width:.2f}: "
            + (
                f"{gain:.0%} narrower, give or take {2 * error:.0%}."
                if gain > 2 * error
                else "no clear gain."
            )
            + f" That for the prevalence should go from {self.prevalence_width:.2f} to about "
            f"{self.expected_prevalence_width:.2f}."
        )

    def _title(self) -> str:
        return self.sentence

    def _parts(self) -> list[str | pd.DataFrame]:
        return [self.sheet]


def choose_to_verify(
    fit: Fit, n: int = 20, *, seed: int = 0, ci_prob: float = 0.95, progress: bool = True
) -> Verification:
    """Draw `n` of the subjects who are not yet verified, and forecast the gain.

    Each has the same chance of being drawn, and the sample is spread evenly over the subjects'
    chances. The forecast runs the second stage on simulated truths for them. A model that has no
    second stage is fitted again, six times.
    """
    bound = require_fit(fit).internals.bound
    names = next((own for own in _FIGURES if own[0] in bound.quantities), None)
    if not names or not uses_priors(fit.method):
        raise InputError(
            "Choosing whom to verify needs a model of each rater's accuracy, fitted by nuts or map."
        )
    if bound.design.picked_offset:
        raise InputError(
            "The subjects verified so far were picked by their class, and a random sample cannot "
            f"be added to them. Leave out {option('truth')} to draw one in their place."
        )
    refuse_if_extended(fit.internals.extension, "The forecast", "Fit without the extension.")
    require_count("n", n, 1)
    require_count("seed", seed, 0)
    unknown = np.flatnonzero((bound.study.verified < 0) & (ratings_per_subject(fit.ratings) > 0))
    if n > len(unknown):
        raise InputError(
            f"{argument('n')} is {n}, but only {len(unknown):,} of the rated subjects are not "
            "verified yet."
        )
    if np.isnan(now := _widths(fit.internals, names, ci_prob)).any():
        raise InputError("This fit has no intervals to narrow. Fit by nuts.")

    rng, shuffled = (
        np.random.default_rng(seed),
        np.random.default_rng([seed, 1]).permutation(unknown),
    )
    chances = fit.subjects().to_numpy()[shuffled]
    likeliest = chances.argmax(axis=1)
    ranked = shuffled[np.lexsort((chances.max(axis=1) * np.where(likeliest, 1, -1), likeliest))]
    chosen = rng.permutation(ranked[(rng.integers(len(ranked)) + np.arange(n) * len(ranked)) // n])

    correction, widths = fit.internals.correction, []
    if correction and correction.coefficients is not None:
        stage, count = fit.internals.stage(), _REPLICATES
        verified = partial(_corrected_again, fit.internals, stage, correction.coefficients)
    else:
        verified, count = partial(_refitted, fit), _REFITS
    with progress_bar("Trying simulated truths", count, progress) as report:
        for _ in range(count):
            widths.append(_widths(verified(chosen, rng), names, ci_prob))
            report(len(widths))
    expected = pd.DataFrame(widths)
    return Verification(
        subjects=tuple(fit.ratings.subjects[i] for i in chosen),
        figure=_FIGURES[names],
        width=now[0],
        expected_width=float(expected[0].mean()),
        expected_width_error=float(expected[0].sem()),
        prevalence_width=now[1],
        expected_prevalence_width=float(expected[1].mean()),
        warnings=fit.warnings,
    )


def _widths(fit: Internals, names: Sequence[str], ci_prob: float) -> list[float]:
    """The mean width of the intervals for the named figures, and that for the prevalence."""
    tables = (
        pd.concat(fit.summary(name, ci_prob) for name in names),
        fit.summary("prevalence", ci_prob),
    )
    return [float((table["upper"] - table["lower"]).mean()) for table in tables]


def _with_truths(
    bound: BoundModel, chosen: IntArray, chances: FloatArray, rng: np.random.Generator
) -> IntArray:
    """Each subject's known class, with one drawn for the `chosen` by the subjects' `chances`."""
    classes = bound.study.verified.copy()
    classes[chosen] = rng.multinomial(1, chances[chosen]).argmax(axis=1)
    return classes


def _corrected_again(
    fit: Internals,
    stage: Stage,
    coefficients: FloatArray,
    chosen: IntArray,
    rng: np.random.Generator,
) -> Internals:
    """The second stage again, with a truth for the `chosen` drawn from the posterior predictive.

    The first stage would learn from it too, so its sets are resampled by their likelihood of it.
    """
    chances = stage.chances_at(coefficients, int(rng.integers(coefficients.shape[1])))
    classes = _with_truths(fit.bound, chosen, chances, rng)
    of_truth = stage.latent[:, stage.kinds.of_subject[chosen], classes[chosen]]
    logs = np.log(of_truth.clip(1e-300)).sum(axis=1)
    while 1 / ((weights := softmax(logs)) ** 2).sum() < min(_LEAST_SETS, len(logs) / 2):
        logs *= 0.8
    again = stage.given(classes, rng.choice(len(logs), len(logs), p=weights))
    correction = Correction.of(again.run(rng, _QUICK_DRAWS), 0)
    return replace(fit, correction=correction, saved={}, widened=False)  # as some are now verified


def _refitted(fit: Fit, chosen: IntArray, rng: np.random.Generator) -> Internals:
    """A new fit, with a simulated truth for the `chosen`, of a model that has no second stage."""
    bound, sets = fit.internals.bound, list(fit.internals.estimates.parameter_sets(200))
    chances = bound.class_chances(verdict=False)(sets[rng.integers(len(sets))])
    classes = _with_truths(bound, chosen, chances[bound.patterns.pattern_of], rng)
    truth = Trait(tuple(bound.coords["class"]), classes, declared=True)
    ratings = with_codes(fit.ratings, truth=truth, verified_by="ratings")
    request = replace(
        fit.internals.request, seed=int(rng.integers(2**31)), bootstrap=0, progress=False
    )
    if fit.method == "nuts":
        request = replace(request, **QUICK_OPTIONS["nuts"])
    return fit_quietly(fit.model, ratings, request).internals
