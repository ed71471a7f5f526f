"""An allowance for the model's own error.

The ratings suggest two classes, but on real studies those are not quite the true ones. Were that
ignored, a large study would give a narrow interval about the wrong answer. So the true classes
depart from the apparent ones by errors that the ratings cannot see, and verified subjects remove.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm

from raterlens.common.arrays import Tensor
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.parts.hyperparameters import prior_data

# The likelihood ignores these.
ERRORS = ("prevalence_error", "ratio_error", "rater_error", "condition_error")

_RATER_ERROR, _CONDITION_ERROR = 0.8, 0.55  # their scales, relative to the others'


class ModelError(NamedTuple):
    prevalence: Tensor = 0  # in its logit
    ratio: Tensor = 0  # in the log of the sd ratio
    share: Tensor = 0  # in the logit of the class share
    rater: Tensor = 0  # (rater,): in the logit of each rater's own class share
    insight: Tensor = 0  # (rater,): the part of that which verified subjects show
    condition: Tensor = 0  # (condition,): in the logit of the class share in each view


def model_error(study: ClassLayout, default: float | None) -> ModelError:
    """Normal errors whose scale falls with the share of the subjects who are verified."""
    if default is None:
        return ModelError()
    scale = study.priors.numbers("allowance", default, ())
    prevalence = ratio = share = rater = insight = by_condition = 0
    if left := remaining(study):
        prevalence = pm.Normal("prevalence_error", 0, prior_data("prevalence_error", scale * left))
        ratio = pm.Normal("ratio_error", 0, prior_data("ratio_error", scale * left))
        # The apparent classes explain the severity best, so the true ones explain less of it, and
        # the less the further apart their prevalences are.
        share = prior_data("share_error", scale**2 * left) + prevalence**2
        sd = prior_data("rater_error", _RATER_ERROR * scale * np.sqrt(left))
        rater = pm.Normal("rater_error", 0, sd, dims="rater")
        if dims := study.by_condition:
            sd = prior_data("condition_error", _CONDITION_ERROR * scale * np.sqrt(left))
            by_condition = pm.ZeroSumNormal(
                "condition_error", sd, dims=dims, shape=study.shape(*dims)
            )
    if verified := study.verified_share:
        # One rater may see more of the disease than the severity holds. Only the truth can show
        # that: left to the ratings, it made large studies worse.
        sd = prior_data("rater_insight", scale * verified)
        insight = pm.ZeroSumNormal("rater_insight", sd, dims="rater", shape=study.shape("rater"))
    return ModelError(prevalence, ratio, share, rater, insight, by_condition)


def remaining(study: ClassLayout) -> float:
    """How much of the allowance is left: 1 with no subject verified, and 0 with all."""
    return (1 - study.verified_share) ** 4
