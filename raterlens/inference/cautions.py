"""The warnings that any finished fit is examined for, however it was made."""

from functools import partial

import numpy as np

from raterlens.common.arrays import FloatArray
from raterlens.common.methods import uses_priors
from raterlens.common.notices import Notice
from raterlens.common.options import option
from raterlens.correction.verification import contradiction_notices
from raterlens.models.binding.bound import BoundModel
from raterlens.results.correction import Correction
from raterlens.results.estimates import Estimates

INTEGRATION_TOLERANCE = 0.01  # in the log-likelihood of the whole study
OFTEN_REVERSED = 0.05  # the share of the draws whose classes are out of order
_CHECKED_DRAWS, _SCORED_DRAWS = 20, 100


def result_notices(
    bound: BoundModel, estimates: Estimates, method: str, correction: Correction | None
) -> list[Notice]:
    def column(which: str, name: str) -> FloatArray:
        return estimates.summarise(bound.quantities[name], 0.95)[which]

    notices = bound.result_notices(partial(column, "estimate"), uses_priors(method))
    notices += bound.subject_notices(partial(_rough_chances, bound, estimates))
    if bound.uses_truth and not correction and (bound.study.verified >= 0).any():
        notices += contradiction_notices(bound, _rough_chances(bound.blind(), estimates))
    by_delta = estimates.delta_method_points and estimates.draws is None
    return notices + (bound.delta_notices(partial(column, "sd")) if by_delta else [])


def _rough_chances(bound: BoundModel, estimates: Estimates) -> FloatArray:
    chances = map(bound.class_chances(verdict=False), estimates.parameter_sets(_SCORED_DRAWS))
    return np.mean(list(chances), axis=0)[bound.patterns.pattern_of]


def integration_error(bound: BoundModel, estimates: Estimates) -> float:
    """The most that a finer rule changes the log-likelihood, at the optimum or at some draws."""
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
