"""The share of the subjects in each class."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from scipy.special import betaincinv, logit

from raterlens.common.arrays import FloatArray, Tensor
from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.layout.own_scales import level_scores
from raterlens.models.parts.hyperparameters import log_range, normal_data, prior_data
from raterlens.models.parts.strata import (
    covariate_effects,
    in_each_stratum,
    with_clusters,
    with_covariates,
)
from raterlens.models.parts.transforms import NEARLY_ZERO, shares
from raterlens.models.priors.elicitation import beta_parameters
from raterlens.models.priors.stated import Priors

_POPULATION_SPREAD = 2.0  # in the logit: they are often chosen to be far apart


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


def unless_fixed(study: ClassLayout, logits: Tensor) -> Tensor:
    """These logits of the prevalence, but for any that the user fixed."""
    if np.isnan(fixed := fixed_prevalence(study)).all():
        return logits
    known = logit(np.nan_to_num(fixed).clip(NEARLY_ZERO, 1 - NEARLY_ZERO))
    return pm.math.where(np.isnan(fixed), logits, known)


def prevalence_near_ratings(
    study: ClassLayout,
    stated: Sequence[float] | None,
    level_use: Tensor,
    odds_ratio: tuple[float, float],
) -> tuple[Tensor, Tensor]:
    """The mean and sd of a normal prior on the logit of the prevalence, in each population.

    It has the `stated` 95% range, or that of the user's Beta. Failing both, its odds are those of
    the mean rating, on a scale from 0 to 1, times a ratio with the range `odds_ratio`.
    """
    if "prevalence" not in study.priors:
        if stated:
            return normal_data("stated_prevalence", logit(stated))
        return _learned_prevalence(study, level_use, odds_ratio)
    populations, labels = study.coords.get("population", ()), study.priors.by_label("prevalence")
    beta = prevalence_concentrations(study.priors, 1, 2, populations)
    ends = betaincinv(beta[..., 1:], beta[..., :1], [0.025, 0.975]).clip(1e-9, 1 - 1e-9)
    mean, sd = normal_data("stated_prevalence", logit(ends))
    named = np.array([name in labels for name in populations])
    if "" in labels or named.all():
        return mean, sd
    learned_mean, learned_sd = _learned_prevalence(study, level_use, odds_ratio)
    return pm.math.where(named, mean, learned_mean), pm.math.where(named, sd, learned_sd)


def _learned_prevalence(
    study: ClassLayout, level_use: Tensor, odds_ratio: tuple[float, float]
) -> tuple[Tensor, Tensor]:
    mean, sd = log_range(study, "prevalence_odds_ratio", odds_ratio)
    rate = (level_use * level_scores(study.ratings)).sum(axis=-1).mean()
    spread = pm.math.sqrt(sd**2 + _POPULATION_SPREAD**2) if "population" in study.coords else sd
    return pm.math.log(rate / (1 - rate)) + mean, spread


def prevalence_concentrations(
    priors: Priors, default: float, classes: int, populations: Sequence[str]
) -> FloatArray:
    """From the user's prior, if any. Of two classes, theirs is a Beta on the share in class 1."""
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
