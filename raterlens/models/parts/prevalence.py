"""The prior on the prevalence, and what moves it: populations, covariates and clusters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from raterlens.common.arrays import FloatArray, Tensor
from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.models.core.hyperparameters import prior, prior_data
from raterlens.models.core.priors import Priors, beta_parameters
from raterlens.models.core.transforms import probits, shares
from raterlens.models.parts.layout import ClassLayout

# Values to start from, where a start does not give them.
NEUTRAL = {"prevalence_coefficient": 0.0, "cluster_score": 0.0, "cluster_scale": 0.5}
_SIDES = np.array([-1.0, 1.0])


def class_prevalence(study: ClassLayout, default: float) -> Tensor:
    """Dirichlet(default, ..., default) by class; on two classes, that is Beta(default, default).

    Each population has a prevalence of its own, independently of the others. With covariates, that
    prior is at their means. The result is by (stratum, class).
    """
    if (classes := study.form.classes) == 1:
        return 1
    populations, effects = study.coords.get("population", ()), covariate_effects(study)
    prevalence = pm.Dirichlet(
        "prevalence" if np.isscalar(effects) else "baseline_prevalence",
        prior_data(
            "prevalence", prevalence_concentrations(study.priors, default, classes, populations)
        ),
        dims=("population", "class") if populations else "class",
        default_transform=shares(fixed_prevalence(study)),
    )
    if np.isscalar(effects):
        return with_clusters(study, in_each_stratum(study, prevalence))
    logits = pm.math.log(prevalence[..., 1] / prevalence[..., 0])
    return with_clusters(study, with_covariates(study, logits, effects)[1])


def fixed_prevalence(study: ClassLayout) -> FloatArray:
    """The share in class 1 where the user fixed it, and else NaN; by population, if any."""
    fixed = study.priors.fixed("prevalence")
    everywhere = fixed.get("", np.nan)
    if "population" not in study.coords:
        return np.array(everywhere)
    return np.array([fixed.get(name, everywhere) for name in study.coords["population"]])


def prevalence_concentrations(
    priors: Priors, default: float, classes: int, populations: Sequence[str]
) -> FloatArray:
    """The Dirichlet's concentrations. Of two classes, the user's prior is a Beta on class 1."""
    given = priors.get("prevalence", default)

    def row(value: Any) -> FloatArray:
        if isinstance(value, str | Mapping) and classes == 2:
            value = beta_parameters(value, "prevalence")
        if isinstance(value, str | Mapping) or np.shape(value) not in ((), (classes,)):
            raise InputError(
                f"The prior for 'prevalence' is {value!r}; with {classes} classes it must fit the "
                f"shape {(classes,)}."
            )
        return np.broadcast_to(value, classes).astype(float)[:: -1 if classes == 2 else 1]

    if not isinstance(given, Mapping) or "" in priors.fixed("prevalence"):
        return np.tile(row(given), (len(populations), 1)) if populations else row(given)
    if unknown := [f'"{name}"' for name in given if name not in populations]:
        known = (
            f"They are {listing(populations)}" if populations else f"Give {option('population')}"
        )
        raise InputError(
            f"The prior for 'prevalence' names no population: {listing(unknown)}. {known}."
        )
    return np.array([row(given.get(name, default)) for name in populations])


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
    """Each population's prevalence and each stratum's, from the logits at the mean covariates.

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
    """The prevalence by (stratum, class), where a cluster shares a normal effect on its probit.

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
