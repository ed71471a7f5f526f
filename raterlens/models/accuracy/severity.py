"""The parts of the accuracy model's block: the severity in each class, and how raters see it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import betaincinv, logit

from raterlens.common.arrays import Tensor
from raterlens.common.notices import InputError
from raterlens.data.markers import ranked_markers
from raterlens.data.ratings import Ratings
from raterlens.data.record import level_uses, places_of
from raterlens.models.core.evidence import directions
from raterlens.models.core.hyperparameters import log_range, normal_data, prior, prior_data
from raterlens.models.core.priors import beta_parameters, fixed_value
from raterlens.models.core.transforms import NEARLY_ZERO, StickBreaking, probits
from raterlens.models.parts.cutpoints import leaning, named_accuracies, pooled_dirichlet
from raterlens.models.parts.layout import (
    ClassLayout,
    cutpoint_places,
    level_scores,
    on_longest_scale,
)
from raterlens.models.parts.prevalence import (
    covariate_effects,
    fixed_prevalence,
    prevalence_concentrations,
    with_covariates,
)

_MOST_CONCENTRATION = 10
BANDS, _BAND_CONCENTRATION = 7, 2.0  # see `_over_levels`
# Where all raters are markers: the typical prevalence, and how much wider its prior is.
_MARKED_PREVALENCE, _MARKED_DOUBT = 0.35, 1.3
# Beside markers. On their fine scales, one that passes for the severity itself stalls the sampler.
_MOST_LOADING = 4.0
_GROUP_SPREAD = 0.7  # in the log of a loading
_POPULATION_SPREAD = 2.0  # in the logit: they are often chosen to be far apart

# What is particular to one reader under one condition.
READERS_OWN = ("reader_loading_change", "reader_use_change")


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
    reading adds its `change` to the log. A rater who runs backwards has the opposite sign.
    Raters in groups lean to their own group.
    """
    centre = pm.Normal("log_typical_loading", *log_range(study, "loading", typical))
    scale = prior(study, "loading_spread", spread, ())
    mean = centre
    if "group" in study.coords:
        sd = prior(study, "group_loading", _GROUP_SPREAD, ())
        of_groups = pm.ZeroSumNormal("group_loading", sd, dims="group", shape=study.shape("group"))
        mean = centre + of_groups[study.rater_groups]
    logs = pm.StudentT("log_loading", nu=4, mu=mean, sigma=scale, dims="rater")
    dims, loading = (*study.by_condition, "rater"), pt.exp(logs + change)
    if "band" in study.coords:
        loading /= pt.sqrt(1 + (loading / _MOST_LOADING) ** 2)
    if study.ratings.codes.backward:
        loading *= directions(study.ratings)
    return centre, pm.Deterministic("loading", loading, dims=dims)


def rater_cutpoints(
    study: ClassLayout, loading: Tensor, spread: float, change: Tensor | None
) -> tuple[Tensor, Tensor]:
    """How often each rater would give each level were the severity normal, and their cutpoints.

    The first is Dirichlet(1, ..., 1) for the typical rater, and each rater's logs depart from it by
    Normal(0, `spread`). Raters whose scales differ in length are not pooled. A condition of
    reading adds its `change` to the logs.
    """
    codes, dims, levels = study.ratings.codes, ("rater", _use_dim(study)), study.design.n_levels
    flat = leaning(1, levels, np.unique(codes.level), _MOST_CONCENTRATION)
    concentrations = np.repeat(flat, len(study.modelled), axis=0)
    for row, scale in zip(concentrations, codes.scales, strict=False):
        if (size := len(scale)) < levels:
            row[:] = on_longest_scale(np.ones(size), levels)
    if "band" in dims:
        concentrations = np.full(study.shape(*dims), _BAND_CONCENTRATION)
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
    if "band" in dims:
        own = _over_levels(study.ratings, own)
    cutpoints = pt.sqrt(1 + loading**2)[..., None] * probits(own)
    if codes.scales:
        cutpoints = cutpoints[..., *cutpoint_places(study.ratings)]
    by_rater = (*study.by_condition, "rater", "threshold")
    return use, pm.Deterministic("cutpoints", cutpoints, dims=by_rater)


def _use_dim(study: ClassLayout) -> str:
    return "band" if "band" in study.coords else "level"


def _over_levels(ratings: Ratings, bands: Tensor) -> Tensor:
    """Each rater's use of their levels, from weights by (..., rater, band).

    A marker's levels are cut by rank, so their shares are known, and need only bend to a severity
    that is not normal. They are multiplied by a broken line through a few evenly spaced weights.
    """
    levels = len(ratings.levels)
    basis = np.zeros((len(ratings.raters), levels, BANDS))
    for own, uses, scale in zip(basis, level_uses(ratings), ratings.codes.scales, strict=True):
        shares = uses[places_of(len(scale), levels)] + 0.5
        places = np.linspace(0, min(len(scale), BANDS) - 1, len(scale))
        near = (1 - np.abs(places[:, None] - np.arange(BANDS))).clip(0)
        own[:] = on_longest_scale(shares * near.T, levels).T
    odds = (bands[..., None, :] * basis).sum(axis=-1)
    return odds / odds.sum(axis=-1, keepdims=True)


def in_both_classes(study: ClassLayout, cutpoints: Tensor) -> Tensor:
    """The cutpoints by (class, set, threshold). A set is a rater's, under one condition."""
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
    if markers := ranked_markers(study.ratings):  # whose ranks say nothing of it
        uses = level_uses(study.ratings)
        rates = ((uses * level_scores(study.ratings)).sum(axis=1) + 0.5) / (uses.sum(axis=1) + 1)
        if not len(rates := np.delete(rates, list(markers))):
            rates, sd = np.array([_MARKED_PREVALENCE]), sd * _MARKED_DOUBT
        rate = rates.mean()
    else:
        rate = (level_use * level_scores(study.ratings)).sum(axis=-1).mean()
    spread = pm.math.sqrt(sd**2 + _POPULATION_SPREAD**2) if "population" in study.coords else sd
    return pm.math.log(rate / (1 - rate)) + mean, spread


class Changes(NamedTuple):
    """Each sums to zero over the conditions."""

    share: Tensor = 0  # (condition,): in the logit of the class share
    ratio: Tensor = 0  # (condition,): in the log of the sd ratio
    loading: Tensor = 0  # (condition, rater): in its log
    level_use: Tensor | None = None  # (condition, rater, level): in its logs


def condition_changes(study: ClassLayout) -> Changes:
    if not study.by_condition:
        return Changes()

    def change(name: str, scale: float, *dims: str) -> Tensor:
        dims = ("condition", *dims)
        sd = prior(study, name, scale, ())
        return pm.ZeroSumNormal(
            name, sd, dims=dims, shape=study.shape(*dims), n_zerosum_axes=len(dims)
        )

    # The ratings say little of how well a view follows the class, so this prior starts narrow. It
    # gives way as verified subjects come to measure that.
    share = change("share_change", 1 - 0.65 * (1 - study.verified_share) ** 4)
    loading = change("loading_change", 0.7)[:, None] + change("reader_loading_change", 0.3, "rater")
    use = change("use_change", 0.8, _use_dim(study))[:, None]
    use += change("reader_use_change", 0.6, "rater", _use_dim(study))
    return Changes(share, change("ratio_change", 0.25), loading, use)
