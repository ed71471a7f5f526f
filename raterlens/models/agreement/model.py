"""The agreement model's block, and its parts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm

from raterlens.common.arrays import Tensor
from raterlens.common.notices import InputError
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.models.agreement import AgreementOptions, fitting, quantities
from raterlens.models.agreement.layout import CrossedLayout, CrossedStructure, lay_out
from raterlens.models.agreement.quantities import correlated
from raterlens.models.core.functions import Functions
from raterlens.models.core.hyperparameters import prior, prior_data
from raterlens.models.core.layout import StudyLayout
from raterlens.models.core.model import Model
from raterlens.models.core.structure import Structure
from raterlens.models.core.transforms import StickBreaking, probits
from raterlens.models.parts.conditions import view_effect
from raterlens.models.parts.effects import NOISE_MEANING, covariate_effect, noise_effect, over_noise


@dataclass(frozen=True, kw_only=True, repr=False)
class AgreementModel(AgreementOptions, Model):
    """Subjects and raters both drawn from populations, with crossed normal effects.

        P(rating <= k) = Phi(cutpoints[k] - x' coefficient - subject's effect - rater's effect)

    With repeated readings, a third effect is subtracted, of that rater with that subject.

    Args:
        covariates: columns of a long table with fixed effects. "a:b" is an interaction.
        rater_slopes, subject_slopes: columns whose effect differs between raters, or subjects.
        baselines: the reference category by covariate, in place of the first in order. Naming a
            numeric covariate here makes it a category.
        within_rater: whether a rater's repeated readings of a subject share an effect. By default
            they do, where there are any.
        condition: a column that says how each rating was made, such as on film or on screen. Each
            condition then has its own cutpoints, variances and kappa. It goes without the above.
        group: a column that puts raters in groups, each with a kappa of its own.
        noise: whether covariates change the noise too, and so kappa. By default, raters' traits do.
            With False this is the paper's model, in which they only raise or lower the ratings.
        priors: numbers by name, in place of the defaults.

    The parameters, as `simulate` takes them (`fit.parameters` will do too):

    - cutpoints: (threshold,). On a binary scale, minus the paper's intercept eta.
    - coefficient: one for each column of the covariates.
    - subject_variance, rater_variance: a number. With slopes, a covariance matrix that has the
      intercept first; or, for slopes that only set groups apart, a variance for each group.
    - noise_coefficient, loading_coefficient: the logs of the factors on the noise and, with over
      two levels, on the subject's effect, by covariate that changes them; by default 0.
    - subject_rater_variance: a number, with repeated readings.

    With conditions they are `cutpoints`, `subject_scale` and `rater_scale` by condition; then
    `view_share`, the share of the subject variance that is a condition's own, and
    `rater_correlation`, that of a rater's effects under two conditions.
    """

    _name = "agreement"
    _examines_raters = False
    _functions = Functions(
        settings=fitting.settings,
        examine=fitting.examine,
        lay_out=lay_out,
        quantities=quantities.reported,
        in_words=fitting.in_words,
        random_start=fitting.random_start,
        distant_starts=fitting.distant_starts,
        check_parameters=fitting.check_parameters,
        design_notices=fitting.design_notices,
        notes=fitting.notes,
    )

    def _check_options(self) -> None:
        if self.condition is not None:
            for name in ("covariates", "rater_slopes", "subject_slopes", "within_rater", "group"):
                if getattr(self, name):
                    raise InputError(f"Give {option('condition')} or {option(name)}, not both.")

    def _define(self, study: CrossedLayout) -> pm.Model:
        """The `default` numbers give way to any that the user states in `priors`."""
        if study.by_condition:
            return self._define_by_condition(study)
        with pm.Model(coords=study.coords) as model:
            # How common each level is, averaged over all the effects. Where slopes only set groups
            # apart, it is that of the first group.
            probabilities = pm.Dirichlet(
                "level_probabilities",
                prior(study, "level_probabilities", default=1, dims="level"),
                dims="level",
                default_transform=StickBreaking(),
            )

            # The subjects' standard deviation is HalfNormal(3), and the raters' HalfNormal(1.5).
            # Without slopes, `loadings` is that standard deviation, in a single column.
            subject = _random_effect(study, "subject", default_scale=3, default_slope_scale=1)
            rater = _random_effect(study, "rater", default_scale=1.5, default_slope_scale=1)
            score = pm.Normal("rater_score", dims=("rater", "rater_dimension"))
            rater_effect = (rater.loadings * score[study.rater_of_cell]).sum(axis=-1)

            # An effect that one rater's repeated readings of one subject share.
            pair_scale = 0
            if study.structure.paired:
                sd = prior(study, "subject_rater_scale", default=1, dims="subject_rater_term")
                pair_scale = pm.HalfNormal("subject_rater_scale", sd, dims="subject_rater_term")[0]

            # x' beta, with beta ~ Normal(0, 2) for a standard deviation of x.
            covariates = covariate_effect(study, default_scale=2)

            # Covariates may also multiply the noise and the subject's effect, by exp(x' gamma) with
            # gamma ~ Normal(0, 0.8). Both factors are 1 at the reference.
            noise, loadings = noise_effect(study), subject.loadings
            if study.structure.noisy and study.structure.has_loadings:
                loadings *= noise_effect(study, "loading_coefficient")[:, None]

            total_sd = pm.math.sqrt(1 + subject.scale**2 + rater.scale**2 + pair_scale**2)
            cutpoints = total_sd * probits(probabilities) + covariates.mean
            cutpoints = pm.Deterministic("cutpoints", cutpoints, dims="threshold")

            # There is one class. The subject's effects, and any pair's, are integrated out.
            LatentClassProbit(
                "ratings",
                **over_noise(
                    study,
                    noise,
                    cutpoints=cutpoints,
                    location=rater_effect + covariates.by_cell,
                    subject_scale=loadings[:, 0],
                    subject_slopes=loadings[:, 1:] if study.structure.subject.varies else None,
                ),
                pair_scale=pair_scale,
                observed=study.observed,
                dims=("subject", "reading"),
            )
        return model

    def _define_by_condition(self, study: CrossedLayout) -> pm.Model:
        """The block under several conditions, with effects that are correlated between them."""
        with pm.Model(coords=study.coords) as model:
            probabilities = pm.Dirichlet(
                "level_probabilities",
                prior(study, "level_probabilities", default=1, dims="level"),
                dims=("condition", "level"),
                default_transform=StickBreaking(),
            )
            subject_scale, rater_scale = (
                pm.HalfNormal(name, prior(study, name, default, "condition"), dims="condition")
                for name, default in (("subject_scale", 3), ("rater_scale", 1.5))
            )
            rater_effect, view = _rater_effects_by_condition(study, rater_scale), view_effect(study)

            total_sd = pm.math.sqrt(1 + subject_scale**2 + rater_scale**2)
            cutpoints = total_sd[:, None] * probits(probabilities)
            cutpoints = pm.Deterministic("cutpoints", cutpoints, dims=("condition", "threshold"))

            condition_of_cell = study.design.cutpoint_sets
            LatentClassProbit(
                "ratings",
                cutpoints=cutpoints[None],  # the one class
                location=rater_effect[condition_of_cell, study.rater_of_cell][None],
                subject_scale=subject_scale[condition_of_cell][None] * view.common,
                pair_scale=view.own,
                design=study.design,
                observed=study.observed,
                dims=("subject", "reading"),
            )
        return model

    def _structure(self, ratings: Ratings) -> Structure:
        return CrossedStructure(self, ratings)

    def _prior_meanings(self) -> dict[str, str]:
        meanings = {
            "level_probabilities": "Dirichlet concentrations by level",
            "subject_scale": "the scale of a half-normal",
            "rater_scale": "the scale of a half-normal",
        }
        if self.condition is not None:
            meanings["view_share"] = "the two ends of a 95% range"
        elif self.within_rater is not False:
            meanings["subject_rater_scale"] = "the scale of a half-normal"
        if self.covariates or self.group:
            meanings |= NOISE_MEANING | {"loading_coefficient": "the scale of a normal"}
            meanings["coefficient"] = "the scale of a normal, or one for each column"
        if self.rater_slopes or self.subject_slopes:
            meanings["slope_scale"] = "the scale of the slopes' normal and half-normal priors"
        return meanings


def _rater_effects_by_condition(study: StudyLayout, scale: Tensor) -> Tensor:
    """By (condition, rater): normal effects with this `scale` by condition, equally correlated."""
    shape = prior_data("rater_correlation", np.array([3.0, 1.5]))
    correlation = pm.Beta("rater_correlation", shape[0], shape[1])
    score = pm.Normal("rater_score", dims=("rater", "condition"))
    return (scale * correlated(score, correlation)).T


class _Spread(NamedTuple):
    scale: Tensor  # the standard deviation of the intercept, or of the first group
    loadings: Tensor  # (cell, dimension): the effect is these times standard normal numbers


def _random_effect(
    study: CrossedLayout, role: str, default_scale: float, default_slope_scale: float
) -> _Spread:
    """The covariance of the effect of a "subject" or a "rater", through its Cholesky factor L.

    The diagonal of L is `<role>_scale`, with half-normal priors, and below it is `<role>_tilt`,
    with normal ones. Without slopes, L is one number: the effect's standard deviation. Slopes on a
    trait that only sets groups apart come to a scale for each group; see `layout.py`.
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
    return _Spread(factor[effect.scale][0], effect.loadings(factor, study.effect_rows[role]))
