"""The chance of each level in each class, for each rater or for the population of raters.

Like all reported quantities, these take parameters with any leading axes of draws.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from raterlens.common.arrays import FloatArray, IntArray, Values
from raterlens.likelihood.mixture import components
from raterlens.models.core.layout import StudyLayout
from raterlens.models.parts.layout import ClassLayout


def chances_between(cutpoints: FloatArray) -> FloatArray:
    """Probabilities of K levels from K - 1 cutpoints of a standard normal, on the last axis."""
    # Phi(c) is held as Phi(c) - 1 above zero, so that a difference in either tail loses no digits.
    above = cutpoints > 0
    tails = np.zeros((*cutpoints.shape[:-1], cutpoints.shape[-1] + 2))
    tails[..., 1:-1] = np.copysign(ndtr(-np.abs(cutpoints)), 0.5 - above)
    return np.diff(tails) + np.diff(above, prepend=False, append=True)


def cutpoints_for(probabilities: FloatArray) -> FloatArray:
    """The inverse of `chances_between`. Cutpoints stay finite beside an empty level."""
    lower, upper = below(probabilities), at_or_above(probabilities)
    distance = ndtri(np.minimum(lower, upper).clip(1e-300, 0.5))
    return np.where(lower < upper, distance, -distance)


def at_or_above(probabilities: FloatArray) -> FloatArray:
    """Chance of a positive call: a rating at or above each level but the first."""
    return probabilities[..., :0:-1].cumsum(axis=-1)[..., ::-1]


def below(probabilities: FloatArray) -> FloatArray:
    """Chance of a negative call: a rating below each level but the first."""
    return probabilities[..., :-1].cumsum(axis=-1)


def averaged_over(
    cutpoints: FloatArray,
    effects: Sequence[tuple[FloatArray, FloatArray | None]],
    noise: FloatArray | float = 1,
) -> FloatArray:
    """Level probabilities by (..., class, row, level), averaged over independent effects.

    Each effect is a scale by (..., class, row) and a mixture by (..., 2), or None for the normal.
    Within one component of each, the effects only move and widen the noise.
    """
    parts = [[x[..., None, None, :] for x in components(shape)] for _, shape in effects]
    variance = sum(
        (scale * part[2][..., 0]) ** 2 for (scale, _), part in zip(effects, parts, strict=True)
    )
    total: Any = 0
    for choice in product(*(range(part[0].shape[-1]) for part in parts)):
        weight: Any = 1
        mean: Any = 0
        for (scale, _), (weights, means, _), m in zip(effects, parts, choice, strict=True):
            weight, mean = weight * weights[..., m], mean + scale * means[..., m]
        moved = (cutpoints - mean[..., None]) / np.sqrt(noise**2 + variance)[..., None]
        total = total + weight[..., None] * chances_between(moved)
    return total


def normal_cdf_2d(x: FloatArray, y: FloatArray, correlation: FloatArray) -> FloatArray:
    """P(X <= x, Y <= y) for standard normals, by Owen's (1956) formula."""
    x, y = (np.where(z == 0, 1e-100, z) for z in (x, y))
    spread = np.sqrt(1 - correlation**2)
    tails = owens_t(x, (y / x - correlation) / spread) + owens_t(y, (x / y - correlation) / spread)
    return (ndtr(x) + ndtr(y)) / 2 - tails - ((x < 0) != (y < 0)) / 2


def rater_matrices(
    study: ClassLayout, values: Values, covariates: FloatArray | None = None
) -> FloatArray:
    """P(level | class) by (..., rater, class, level), with the subject effect averaged out.

    `covariates` has a row for each rater, by default their own. Albert's equation 11.
    """
    cutpoints = _cutpoint_sets(study, values)[..., study.set_of, :]
    if "rater_shift" in values:
        cutpoints = cutpoints - values["rater_shift"][..., None]
    if "rater_score" in values:
        scale = scale_of(study, values, "rater_scale", study.group_of)
        cutpoints = cutpoints - (scale * values["rater_score"][..., None, :])[..., None]
    if "coefficient" in values:
        covariates = study.raters_covariates if covariates is None else covariates
        cutpoints = cutpoints - (values["coefficient"] @ covariates.T)[..., None]
    scale = scale_of(study, values, "subject_scale", study.group_of)
    noise = noise_of(study, values, covariates)[..., None, :]
    matrices = averaged_over(cutpoints, [(scale, values.get("subject_mixture"))], noise)
    if "certain_share" in values:
        certain = np.eye(study.design.n_levels)[study.design.extremes, None]
        matrices = matrices + values["certain_share"][..., None, None] * (certain - matrices)
    return matrices.swapaxes(-2, -3)


def population_matrix(
    study: ClassLayout, values: Values, covariates: FloatArray | None = None, group: int = 0
) -> FloatArray:
    """P(level given class) for raters in general: Xie's appendix, or else fixed raters' mean.

    With several rows of `covariates`, it is the mean over those.
    """
    covariates = study.typical_covariates if covariates is None else covariates
    if not study.form.random_raters:
        matrices = rater_matrices(study, values, covariates)
        return matrices[..., study.group_of == group, :, :].mean(axis=-3)
    groups, (covariates, counts) = np.array([group]), np.unique(covariates, False, False, True, 0)
    cutpoints = _cutpoint_sets(study, values)[..., groups, :]
    if "coefficient" in values:
        cutpoints = cutpoints - (values["coefficient"] @ covariates.T)[..., None]
    effects = [
        (scale_of(study, values, f"{role}_scale", groups), values.get(f"{role}_mixture"))
        for role in ("subject", "rater")
    ]
    noise = noise_of(study, values, covariates)[..., None, :]
    return counts / counts.sum() @ averaged_over(cutpoints, effects, noise)


def noise_of(
    study: StudyLayout,
    values: Values,
    covariates: FloatArray | None,
    name: str = "noise_coefficient",
) -> FloatArray:
    """The noise's standard deviation by (..., row of `covariates`); or a single 1."""
    if name not in values or covariates is None:
        return np.ones(1)
    return np.exp(values[name] @ study.structure.noise_rows(covariates).T)


def mean_ratings(study: ClassLayout, values: Values) -> FloatArray:
    """Each class's mean rating at the mean covariates, leaving out any certain share."""
    uncertain = {name: value for name, value in values.items() if name != "certain_share"}
    centre = study.structure.fixed.means[None]
    return population_matrix(study, uncertain, centre) @ np.arange(study.design.n_levels)


def overall_prevalence(study: ClassLayout, values: Values) -> FloatArray:
    """The prevalence among all the study's subjects, whatever their populations."""
    if "population" not in study.coords:
        return values["prevalence"]
    return study.population_shares @ values["prevalence"]


def scale_of(study: ClassLayout, values: Values, name: str, groups: IntArray) -> FloatArray:
    """A scale by (..., class, member) for members of these groups, or with one column for all."""
    if name not in values:
        return np.zeros((study.form.classes, 1))
    return values[name][..., groups] if study.form.groups else values[name][..., None]


def _cutpoint_sets(study: ClassLayout, values: Values) -> FloatArray:
    """The cutpoints by (..., class, set, threshold), even if all raters share one set."""
    has_sets = study.form.raters == "free" or study.form.groups
    return values["cutpoints"] if has_sets else values["cutpoints"][..., None, :]
