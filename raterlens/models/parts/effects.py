"""What subjects, raters and covariates add to the latent score of a rating."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from raterlens.common.arrays import FloatArray, Tensor
from raterlens.likelihood import mixture
from raterlens.models.core.hyperparameters import beta_prior, prior, prior_data
from raterlens.models.core.layout import StudyLayout
from raterlens.models.core.priors import CLASS_MEANINGS, RATER_MEANINGS, SPREAD_MEANING
from raterlens.models.parts.layout import ClassLayout

# A mixture of two normals with mean 0 and variance 1 has a weight, on the lower one, and a spread,
# the standard deviation of each. These are their Beta priors; but see the next line for raters.
_MIXTURE_PRIORS = [(3, 3), (4, 2)]
# Raters' spread runs from this up to 1. Below it their effects are two spikes, which neither NUTS
# nor Laplace's method can cross.
_LEAST_RATER_SPREAD = 0.1
# How far the log scales of three or more classes differ.
_SCALE_SPREAD = 0.2
_NOISE_SCALE = 0.8  # of the log of a ratio of two groups' noise
NOISE_MEANING = {"noise_coefficient": "the scale of a normal"}
POOLED = "_spread"  # ends the name of that number among the priors


class SubjectEffect(NamedTuple):
    scale: Tensor = 0  # (class,), or (class, group)
    scale_by_cell: Tensor = 0
    mixture: Tensor | None = None


class CovariateEffect(NamedTuple):
    by_cell: Tensor = 0
    mean: Tensor = 0  # over the ratings. Cutpoints move by this, so their prior is at the mean


def subject_effect(study: ClassLayout, default_scale: float) -> SubjectEffect:
    """The scale and shape of subject_scale[d] b_i. The likelihood integrates b_i itself out."""
    if study.form.subjects == "none":
        return SubjectEffect()
    scale, shape = _scale(study, "subject_scale", default_scale), None
    if study.form.subjects == "mixture":
        priors = beta_prior(study, "subject_mixture", _MIXTURE_PRIORS, "mixture_term")
        shape = pm.Beta("subject_mixture", *priors, dims="mixture_term")
    return SubjectEffect(scale, _by_cell(study, scale), shape)


def rater_effect(study: ClassLayout, default_scale: float) -> Tensor:
    """By (class, cell): a fixed shift for each class, or a random rater_scale[d] c_j.

    Free raters have cutpoints of their own in place of an effect.
    """
    if study.form.raters == "shift":
        sd = prior(study, "rater_shift", default_scale, dims="class")
        dims = ("class", "rater")
        shift = pm.ZeroSumNormal("rater_shift", sd[:, None], dims=dims, shape=study.shape(*dims))
        return shift[:, study.rater_of_cell]
    if not study.form.random_raters:
        return 0
    scale = _scale(study, "rater_scale", default_scale)
    if study.form.raters == "normal":
        score = pm.Normal("rater_score", dims="rater")
    else:
        priors = beta_prior(study, "rater_mixture", _MIXTURE_PRIORS, "mixture_term", "rater_shape")
        least = np.array([0, _LEAST_RATER_SPREAD])
        shape = least + (1 - least) * pm.Beta("rater_shape", *priors, dims="mixture_term")
        shape = pm.Deterministic("rater_mixture", shape, dims="mixture_term")
        weights, means, spread = mixture.components(shape)
        score = pm.NormalMixture("rater_score", weights, means, spread, dims="rater")
    return _by_cell(study, scale) * score[study.rater_of_cell]


def covariate_effect(study: StudyLayout, default_scale: float) -> CovariateEffect:
    """x' coefficient, for each class if there are classes.

    The normal prior is on the effect of an indicator, or of one standard deviation of a number.
    """
    if "covariate" not in study.coords:
        return CovariateEffect()
    name, coding = "standard_coefficient", study.structure.fixed
    dims = ("class", "covariate") if "class" in study.coords else ("covariate",)
    standard = pm.Normal(name, 0, prior(study, "coefficient", default_scale, dims, name), dims=dims)
    coefficient = pm.Deterministic("coefficient", standard / coding.units, dims=dims)
    return CovariateEffect(
        by_cell=(coefficient[..., None, :] * study.covariates).sum(axis=-1),
        mean=(coefficient * coding.means).sum(axis=-1),
    )


def noise_effect(study: StudyLayout, name: str = "noise_coefficient") -> Tensor:
    """By cell, exp(x' coefficient): the standard deviation of the noise. Without covariates, 1."""
    if not study.structure.noisy:
        return 1
    coefficient = pm.Normal(name, 0, prior(study, name, _NOISE_SCALE, ()), dims="noise_covariate")
    return pt.exp((study.structure.noise_rows(study.covariates) * coefficient).sum(axis=-1))


def over_noise(study: StudyLayout, noise: Tensor, **terms: Tensor) -> dict[str, Any]:
    """Arguments of `LatentClassProbit`, whose noise has sd 1, divided by each cell's `noise`."""
    if np.isscalar(noise):
        return terms | {"design": study.design}
    sets = study.design.cutpoint_sets
    cutpoints = terms["cutpoints"].reshape(
        (len(study.design.extremes), -1, study.design.n_levels - 1)
    )
    divided = {"cutpoints": cutpoints[:, sets] / noise[:, None]}
    for name in ("location", "subject_scale"):
        divided[name] = (
            terms[name] if np.isscalar(terms[name]) else pt.atleast_2d(terms[name] / noise)
        )
    if terms.get("subject_slopes") is not None:
        divided["subject_slopes"] = terms["subject_slopes"] / noise[:, None]
    return terms | divided | {"design": replace(study.design, cutpoint_sets=np.arange(len(sets)))}


def _scale(study: ClassLayout, name: str, default: float) -> Tensor:
    dims = ("class", "group") if study.form.groups else ("class",)
    scale = prior(study, name, default, dims)
    if study.form.classes > 2 and name not in study.priors:
        return _pooled_scales(name, scale, prior_data(name + POOLED, _SCALE_SPREAD), dims)
    return pm.HalfNormal(name, scale, dims=dims)


def _by_cell(study: ClassLayout, scale: Tensor) -> Tensor:
    """A scale by (class, cell), or with one column for all cells."""
    return scale[:, study.group_of[study.rater_of_cell]] if study.form.groups else scale[:, None]


def _pooled_scales(name: str, scale: Tensor, spread: Tensor, dims: tuple[str, ...]) -> Tensor:
    """Scales by class, whose geometric mean is half-normal and whose logs differ by `spread`."""
    return pm.CustomDist(
        name,
        scale,
        spread,
        logp=_scales_log_density,
        random=_draw_scales,
        support_point=lambda value, *_: pt.ones_like(value),
        signature="(),()->()",
        class_name="PooledScales",
        dims=dims,
        default_transform=pm.distributions.transforms.log,
    )


def _scales_log_density(value: Tensor, scale: Tensor, spread: Tensor) -> Tensor:
    """The log density less a constant, shared out among the classes."""
    logs = pt.log(value)
    mean = logs.mean(axis=-1, keepdims=True)
    of_mean = (mean - pt.exp(2 * mean) / (2 * scale**2)) / value.shape[-1]
    return of_mean - (logs - mean) ** 2 / (2 * spread**2) - logs


def _draw_scales(
    scale: FloatArray, spread: FloatArray, rng: np.random.Generator, size: Any = None
) -> FloatArray:
    shape = np.shape(scale) if size is None else tuple(size)
    deviations = spread * rng.standard_normal(shape)
    typical = scale * np.abs(rng.standard_normal((*shape[:-1], 1)))
    return typical * np.exp(deviations - deviations.mean(axis=-1, keepdims=True))


def effect_meanings(subjects: str, raters: str) -> dict[str, str]:
    """The priors that a user may state for these forms of effect, and what their numbers are."""
    meanings = CLASS_MEANINGS | (RATER_MEANINGS if raters in ("shift", "free") else {})
    meanings |= SPREAD_MEANING if raters == "free" else {}
    if raters == "shift":
        meanings["rater_shift"] = "the scale of a normal, or one for each class"
    for role, effect in (("subject", subjects), ("rater", raters)):
        if effect in ("normal", "mixture"):
            meanings[f"{role}_scale"] = "the scale of a half-normal, or one for each class"
        if effect == "mixture":
            meanings[f"{role}_mixture"] = "a Beta's two parameters for the weight, then the spread"
    return meanings
