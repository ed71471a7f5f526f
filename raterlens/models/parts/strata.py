"""What moves a subject's chance of class 1 within a population: covariates, and their cluster."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from raterlens.common.arrays import Tensor
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.parts.hyperparameters import prior
from raterlens.models.parts.transforms import probits

# These change sign when the two classes change places.
SIGNED = ("prevalence_coefficient", "cluster_score")
# Values to start from, where a start does not give them.
NEUTRAL = {"prevalence_coefficient": 0.0, "cluster_score": 0.0, "cluster_scale": 0.5}

_SIDES = np.array([-1.0, 1.0])


def covariate_effects(study: ClassLayout) -> Tensor:
    """By stratum, the log odds ratio against the mean covariates.

    A coefficient is Normal(0, 2.5), for a category or for one standard deviation of a number.
    """
    if "prevalence_covariate" not in study.coords:
        return 0
    scale = prior(study, "prevalence_coefficient", default=2.5, dims=())
    coefficients = pm.Normal("prevalence_coefficient", 0, scale, dims="prevalence_covariate")
    return (study.strata.covariates * coefficients).sum(axis=-1)


def with_covariates(
    study: ClassLayout, logits: Tensor, log_odds_ratios: Tensor
) -> tuple[Tensor, Tensor]:
    """From each population's logit at the mean covariates: its prevalence, and each stratum's.

    The first is the mean over its subjects, and is recorded as "prevalence".
    """
    dims = ("population", "class") if "population" in study.coords else ("class",)
    if np.isscalar(log_odds_ratios):
        prevalence = pm.Deterministic(
            "prevalence", pt.sigmoid(logits[..., None] * _SIDES), dims=dims
        )
        return prevalence, in_each_stratum(study, prevalence)
    logits = in_each_stratum(study, logits[..., None]) + log_odds_ratios[:, None]
    by_stratum = pt.sigmoid(logits * _SIDES)
    weights = study.strata.averaging(len(study.population_shares))
    means = (weights[..., None] * by_stratum).sum(axis=1)
    means = means if len(dims) > 1 else means[0]
    return pm.Deterministic("prevalence", means, dims=dims), by_stratum


def in_each_stratum(study: ClassLayout, by_population: Tensor) -> Tensor:
    rows = by_population if "population" in study.coords else by_population[None]
    return rows[study.strata.population]


def with_clusters(study: ClassLayout, prevalence: Tensor) -> Tensor:
    """By (stratum, class). A cluster's subjects share a normal effect on the probit of class 1.

    The probit is widened so that `prevalence` stays the mean over clusters. That is also the chance
    of a subject whose cluster is new.
    """
    if "cluster" not in study.coords:
        return prevalence
    scale = pm.HalfNormal("cluster_scale", prior(study, "cluster_scale", default=1, dims=()))
    score = pm.Normal("cluster_score", 0, 1, dims="cluster")
    cluster = study.strata.cluster[:, None]
    probit = scale * score[cluster] - pt.sqrt(1 + scale**2) * probits(prevalence)
    own = pt.erfc(-_SIDES * probit / np.sqrt(2)) / 2
    return pt.where(cluster >= 0, own + 1e-300, prevalence)
