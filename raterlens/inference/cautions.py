"""The warnings that any fit is examined for, however it was made."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtrc

from raterlens.common.arrays import FloatArray
from raterlens.common.notices import Notice
from raterlens.common.options import option, uses_priors
from raterlens.correction.verification import contradiction_notices
from raterlens.data.rearranging import with_codes
from raterlens.inference.density import Density
from raterlens.inference.modes import find_modes
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.functions import Result
from raterlens.models.core.model import bind
from raterlens.models.core.priors import ACCURACIES, fixed_notes
from raterlens.results.correction import Correction
from raterlens.results.estimates import Estimates

INTEGRATION_TOLERANCE = 0.01  # in the log-likelihood of the whole study
OFTEN_REVERSED = 0.05  # the share of the draws whose classes are out of order
_CHECKED_DRAWS, _SCORED_DRAWS = 20, 100
_STARTS = 8
_SURPRISING = 0.005


def model_notices(bound: BoundModel, estimates: Estimates, method: str) -> list[Notice]:
    def column(which: str, name: str) -> FloatArray:
        return estimates.summarise(bound.quantities[name], 0.95)[which]

    by_delta = estimates.delta_method_points and estimates.draws is None
    result = Result(
        estimate=partial(column, "estimate"),
        delta_sd=partial(column, "sd") if by_delta else None,
        chances=partial(_rough_chances, bound, estimates),
        with_prior=uses_priors(method),
    )
    return bound.functions.result_notices(bound, result)


def result_notices(
    bound: BoundModel, estimates: Estimates, method: str, correction: Correction | None
) -> list[Notice]:
    notices = model_notices(bound, estimates, method)
    if bound.uses_truth and not correction and (bound.study.verified >= 0).any():
        notices += contradiction_notices(bound, _rough_chances(bound.without_truth(), estimates))
    return notices


def _rough_chances(bound: BoundModel, estimates: Estimates) -> FloatArray:
    chances = map(bound.class_chances(verdict=False), estimates.parameter_sets(_SCORED_DRAWS))
    return np.mean(list(chances), axis=0)[bound.patterns.pattern_of]


def integration_error(bound: BoundModel, estimates: Estimates) -> float:
    """The most that a finer rule changes the log-likelihood, at the optimum or at some draws."""
    if bound.em:  # its likelihood has nothing to integrate
        return 0.0
    finer = bound.refined()
    return max(
        abs(bound.evaluate(values)[0].sum() - finer.evaluate(values)[0].sum())
        for values in estimates.parameter_sets(_CHECKED_DRAWS)
    )


def integration_notices(bound: BoundModel, error: float) -> list[Notice]:
    if error <= INTEGRATION_TOLERANCE:
        return []
    advice = (
        "The subject scale is too large to integrate over; try another kind of dependence."
        if bound.design.quadrature == "auto"
        else f"Leave out {option('quadrature')} for an accurate answer."
    )
    message = (
        f"The integration over the subject effect is not accurate: a finer rule changes the "
        f"log-likelihood by {error:.2f}. {advice}"
    )
    return [Notice("quadrature", message)]


def not_converged(what: str) -> Notice:
    message = (
        f"{what} stopped without converging. The estimates may be short of the maximum; compare "
        f"them with those of another {option('method')}."
    )
    return Notice("not-converged", message)


def highest_likelihood(bound: BoundModel) -> tuple[float, int]:
    """The highest log-likelihood from a few starts, and the number of parameters. No clusters."""
    if bound.ratings.codes.cluster:
        bound = bound.rebind(with_codes(bound.ratings, cluster=None), 0)
    density, rng = Density(bound, with_prior=False), np.random.default_rng(0)
    return find_modes(density, True, _STARTS, rng, False)[0].log_density, bound.space.n_free


def fixed_value_notices(bound: BoundModel) -> list[Notice]:
    """Warn if a likelihood ratio against the model with nothing fixed rejects the fixed values."""
    priors = bound.study.priors
    if not priors.only_fixed() or bound.space.n_effects:
        return []
    # Flat priors in their place, since naming a rater can change the form of the model.
    flat = {name: dict.fromkeys(priors[name], (1, 1)) for name in ACCURACIES if name in priors}
    free = replace(bound.model, priors=flat)
    held, fewer = highest_likelihood(bound)
    best, more = highest_likelihood(bind(free, bound.ratings))
    if chdtrc(max(more - fewer, 1), 2 * max(best - held, 0)) > _SURPRISING:
        return []
    message = (
        f"The results speak against what you fixed: the log-likelihood is {best - held:.1f} higher "
        f"with it free. {fixed_notes(priors)[0]} The other estimates bend to make up for that, so "
        "their intervals reach to the answer with nothing fixed. Give a Beta in its place, "
        "or allow for tests that err together."
    )
    return [Notice("fixed-value-contradicted", message)]
