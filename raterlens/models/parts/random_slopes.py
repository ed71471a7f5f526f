"""The agreement model's effects of subjects and of raters: an intercept, and perhaps slopes."""

from typing import NamedTuple

import numpy as np
import pymc as pm

from raterlens.common.arrays import Tensor
from raterlens.models.layout.crossed import CrossedLayout
from raterlens.models.parts.hyperparameters import prior_data


class Spread(NamedTuple):
    scale: Tensor  # the standard deviation of the intercept, or of the first group
    loadings: Tensor  # (cell, dimension): the effect is these times standard normal numbers


def random_effect(
    study: CrossedLayout, role: str, default_scale: float, default_slope_scale: float
) -> Spread:
    """The covariance of the effect of a "subject" or a "rater", through its Cholesky factor L.

    The diagonal of L is `<role>_scale`, with half-normal priors, and below it is `<role>_tilt`,
    with normal ones. Without slopes, L is one number: the effect's standard deviation. Slopes on a
    trait that only sets groups apart come to a scale for each group; see `layout/slopes.py`.
    """
    effect = getattr(study.structure, role)
    terms, pairs = f"{role}_term", f"{role}_terms"
    widths = np.full(study.shape(terms), study.priors.numbers(effect.scale, default_scale, ()))
    if pairs in study.coords:
        slope_width = study.priors.numbers("slope_scale", default_slope_scale, ())
        widths[1:] = slope_width
    factor = {
        effect.scale: pm.HalfNormal(effect.scale, prior_data(effect.scale, widths), dims=terms)
    }
    if pairs in study.coords:
        width = prior_data(effect.tilt, np.full(study.shape(pairs), slope_width))
        factor[effect.tilt] = pm.Normal(effect.tilt, 0, width, dims=pairs)
    return Spread(factor[effect.scale][0], effect.loadings(factor, study.effect_rows[role]))
