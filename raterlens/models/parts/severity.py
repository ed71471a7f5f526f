"""One severity for each subject: how it lies in each class, and how each rater sees it."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from raterlens.common.arrays import Tensor
from raterlens.common.notices import InputError
from raterlens.models.layout import own_scales
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.parts.cutpoints import leaning
from raterlens.models.parts.hyperparameters import log_range, prior, prior_data
from raterlens.models.parts.pooling import pooled_dirichlet
from raterlens.models.parts.strata import covariate_effects, with_covariates
from raterlens.models.parts.transforms import StickBreaking, probits
from raterlens.models.priors.accuracies import named_accuracies
from raterlens.models.priors.elicitation import beta_parameters, fixed_value

_MOST_CONCENTRATION = 10


class Severity(NamedTuple):
    prevalence: Tensor  # (stratum, class)
    mean: Tensor  # ([condition,] class, rater): the same for all raters, but for their insight
    sd: Tensor  # likewise


def class_severity(
    study: ClassLayout,
    logit_prevalence: Tensor,
    logit_share: Tensor,
    log_ratio: Tensor,
    insight: Tensor,
) -> Severity:
    """The classes' means and sds that give the severity mean 0 and variance 1 over the study.

    Each rater's `insight` is added to the logit of the share.
    """
    prevalence, by_stratum = with_covariates(study, logit_prevalence, covariate_effects(study))
    pm.Deterministic("class_share", pt.sigmoid(logit_share), dims=study.by_condition)
    ratio = pm.Deterministic("sd_ratio", pt.exp(log_ratio), dims=study.by_condition)

    by_population = prevalence * study.population_shares[:, None]
    overall = pm.Deterministic("class_weights", by_population.sum(axis=0), dims="class")
    logits = logit_share[..., None] + insight + np.zeros(study.shape("rater"))
    mean, sd = class_moments(overall, pt.sigmoid(logits)[..., None], ratio[..., None, None])
    dims = (*study.by_condition, "class", "rater")
    mean = pm.Deterministic("severity_mean", mean.mT, dims=dims)
    return Severity(by_stratum, mean, pm.Deterministic("severity_sd", sd.mT, dims=dims))


def rater_insight(study: ClassLayout, scale: float) -> Tensor:
    """By rater, how much more of the class they see than the severity holds.

    Only verified subjects can show that, so its sd is `scale` times their share. Without it, a
    rater who follows the truth and not the other raters stalls the sampler.
    """
    if not study.verified_share or len(study.modelled) == 1:
        return 0
    sd = prior_data("rater_insight", scale * study.verified_share)
    return pm.ZeroSumNormal("rater_insight", sd, dims="rater", shape=study.shape("rater"))


def class_moments(prevalence: Tensor, share: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
    """Means and sds by (..., class). `share` and `ratio` have a last axis of length 1."""
    diseased = np.array([0.0, 1.0])
    mean = (2 * diseased - 1) * (share * prevalence[..., ::-1] / prevalence) ** 0.5
    relative = diseased * ratio**2 + (1 - diseased)
    variance = (1 - share) * relative / (prevalence * relative).sum(axis=-1, keepdims=True)
    return mean, variance**0.5


def rater_loadings(
    study: ClassLayout, typical: tuple[float, float], spread: float, change: Tensor
) -> tuple[Tensor, Tensor]:
    """The log of the typical loading, and each rater's loading.

    The heavy tails let a rater who tells us nothing have a loading near zero. A condition of
    reading adds its `change` to the log.
    """
    centre = pm.Normal("log_typical_loading", *log_range(study, "loading", typical))
    scale = prior(study, "loading_spread", spread, ())
    logs = pm.StudentT("log_loading", nu=4, mu=centre, sigma=scale, dims="rater")
    dims = (*study.by_condition, "rater")
    return centre, pm.Deterministic("loading", pt.exp(logs + change), dims=dims)


def rater_cutpoints(
    study: ClassLayout, loading: Tensor, spread: float, change: Tensor | None
) -> tuple[Tensor, Tensor]:
    """How often each rater would give each level were the severity normal, and their cutpoints.

    The first is Dirichlet(1, ..., 1) for the typical rater, and each rater's logs depart from it by
    Normal(0, `spread`). Raters whose scales differ in length are not pooled. A condition of
    reading adds its `change` to the logs.
    """
    codes, dims, levels = study.ratings.codes, ("rater", "level"), study.design.n_levels
    flat = leaning(1, levels, np.unique(codes.level), _MOST_CONCENTRATION)
    concentrations = np.repeat(flat, len(study.modelled), axis=0)
    for row, scale in zip(concentrations, codes.scales, strict=False):
        if (size := len(scale)) < levels:
            row[:] = own_scales.on_longest_scale(np.ones(size), levels)
    concentrations = prior_data("level_use", concentrations)
    if codes.scales:
        use = pm.Dirichlet(
            "level_use", concentrations, dims=dims, default_transform=StickBreaking()
        )
    else:
        scale = prior(study, "rater_spread", spread, ())
        use = pooled_dirichlet("level_use", concentrations, scale, dims)
    own = use
    if change is not None:
        odds = use * pt.exp(change)
        own = odds / odds.sum(axis=-1, keepdims=True)
    cutpoints = pt.sqrt(1 + loading**2)[..., None] * probits(own)
    if codes.scales:
        cutpoints = cutpoints[..., *own_scales.cutpoint_places(study.ratings)]
    by_rater = (*study.by_condition, "rater", "threshold")
    return use, pm.Deterministic("cutpoints", cutpoints, dims=by_rater)


def in_both_classes(study: ClassLayout, cutpoints: Tensor) -> Tensor:
    """By (class, set, threshold). A set is a rater's, under one condition of reading."""
    return cutpoints.reshape((-1, study.design.n_levels - 1)) * np.ones((2, 1, 1))


def stated_accuracies(
    study: ClassLayout, severity: Severity, loading: Tensor, cutpoints: Tensor
) -> None:
    """Multiply the prior by the user's Beta on each named rater's sensitivity or specificity."""
    stated = named_accuracies(study.ratings, study.coords["rater"], study.priors)
    for name, j, threshold, given in stated:
        if study.by_condition:
            raise InputError(f"A {name} differs between conditions, so it can have no one prior.")
        if fixed_value(given, name) is not None:
            raise InputError(
                f"In this model a {name} follows from other parameters, and cannot be fixed. "
                "Give a Beta for it, or use the model for diagnostic tests."
            )
        d, (a, b) = int(name == "sensitivity"), beta_parameters(given, name)
        margin = loading[j] * severity.mean[d, j] - cutpoints[j, threshold - 1]
        score = (2 * d - 1) * margin / pt.sqrt(1 + (loading[j] * severity.sd[d, j]) ** 2)
        right, wrong = (pt.log(pt.erfc(side * score / np.sqrt(2)) + 1e-300) for side in (-1, 1))
        pm.Potential(f"stated_{name}_{j}", (a - 1) * right + (b - 1) * wrong)
