"""The staging model's block."""

from dataclasses import dataclass

import pymc as pm

from raterlens.data.ratings import Ratings
from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.models.core.model import Model
from raterlens.models.core.structure import Structure
from raterlens.models.parts.classes import with_classes
from raterlens.models.parts.cutpoints import level_probabilities, probit_cutpoints
from raterlens.models.parts.effects import (
    NOISE_MEANING,
    covariate_effect,
    effect_meanings,
    noise_effect,
    over_noise,
    rater_effect,
    subject_effect,
)
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.prevalence import class_prevalence
from raterlens.models.staging import StagingOptions, fitting, quantities


@dataclass(frozen=True, kw_only=True, repr=False)
class StagingModel(StagingOptions, Model):
    """Unseen ordered classes, and the chance of each rating in each.

        P(rating <= k | class d, b, c)
            = Phi(cutpoints[d, k] - subject_scale[d] b - rater_scale[d] c - x' coefficient[d])

    where the subject's b and the rater's c have mean 0 and variance 1. Xie et al. add the
    effects where this subtracts them, so that here a positive one raises the rating.

    Three or more classes, one for each level, are numbered so that the most ratings are correct.
    Others are numbered by their mean rating. Verified subjects, or your priors, overrule both.

    Args:
        classes: how many; by default one for each level.
        subject_effect: the distribution of b: "none", "normal", or a "mixture" of two normals.
        rater_effect: that of c, likewise; or fixed raters, each with a "shift" in each class or
            with "free" cutpoints. No subject effect and free raters is Dawid and Skene's model.
        covariates: columns of a long table, with an effect in each class.
        group: a column that puts raters in groups, which may differ in noise and in leniency.
        noise: whether covariates change the noise too. By default, raters' traits do. With False
            this is the paper's model, and its figures hold at the reference categories.
        baselines: the reference category by covariate, in place of the first in order.
        independent: whether to skip the search for copies, and for other ratings that err together.
        priors: numbers by name, in place of the defaults.

    The parameters, as `simulate` takes them and `fit.parameters` gives them:

    - prevalence: (class,), or (population, class).
    - cutpoints: (class, threshold), or (class, rater, threshold) for free raters. Or give
      `misclassification`, which with normal effects is the population's matrix.
    - subject_scale, rater_scale: (class,). Xie's sigma and tau.
    - subject_mixture, rater_mixture: (weight, spread). The weight is on the normal with the
      lower ratings, and so is 1 - Xie's lambda; the spread is their nu.
    - rater_shift: (class, rater).
    - coefficient: (class, covariate). Xie's beta, with the opposite sign.
    - noise_coefficient: the log of the noise's sd, by covariate that changes it; by default 0.
    """

    _name = "staging"
    _examines_raters = False
    _functions = with_classes(
        lay_out=fitting.lay_out,
        settings=fitting.settings,
        quantities=quantities.reported,
        in_words=fitting.in_words,
        distant_starts=fitting.distant_starts,
        class_order=fitting.class_order,
        result_notices=fitting.result_notices,
        notes=fitting.notes,
        prior_notes=fitting.prior_notes,
        simpler_models=fitting.simpler_models,
    )

    def _define(self, study: ClassLayout) -> pm.Model:
        """The `default` numbers give way to any that the user states in `priors`."""
        with pm.Model(coords=study.coords) as model:
            # Dirichlet(4, ..., 4) in each population; of two classes, Beta(2, 2).
            prevalence = class_prevalence(study, default=4 if study.form.classes > 2 else 2)

            # How often a rater with c = 0 gives each level. A Dirichlet for each class leans to its
            # own part of the levels in use: (1, 2.8, 8, 2.8, 1) for the third of five.
            probabilities = level_probabilities(study)

            # sigma_d b_i and tau_d c_j, with sigma and tau ~ HalfNormal(1). Of over two classes,
            # that is the prior of their geometric mean, about which each log is Normal(0, 0.2). A
            # mixture's weight is Beta(3, 3), and its spread Beta(4, 2), or for raters
            # 0.1 + 0.9 Beta(4, 2). Fixed raters' shifts are ZeroSumNormal(1) in each class.
            subject = subject_effect(study, default_scale=1)
            rater = rater_effect(study, default_scale=1)

            # x' beta_d, with beta ~ Normal(0, 1) for a standard deviation of x.
            covariates = covariate_effect(study, default_scale=1)

            # gamma_d = sqrt(1 + sigma_d^2) Phi^-1(cumulative probabilities) + mean(x)' beta_d
            cutpoints = probit_cutpoints(study, probabilities, subject.scale, covariates.mean)

            # The class d and the subject's effect b are summed and integrated out. The noise
            # has the sd exp(x' noise_coefficient), which is Normal(0, 0.8), in every class.
            LatentClassProbit(
                "ratings",
                prevalence=prevalence,
                **over_noise(
                    study,
                    noise_effect(study),
                    cutpoints=cutpoints,
                    location=rater + covariates.by_cell,
                    subject_scale=subject.scale_by_cell,
                ),
                subject_mixture=subject.mixture,
                observed=study.observed,
                dims=("subject", "reading"),
            )
        return model

    def _structure(self, ratings: Ratings) -> Structure:
        """A group is a covariate, unless raters are free. On two levels, a shift does for noise."""
        covariates = list(self.covariates)
        if self.group not in (None, *covariates) and self.rater_effect != "free":
            covariates.append(str(self.group))
        structure = Structure(
            ratings, covariates, self.baselines, group=self.group, noise=self.noise
        )
        structure.noisy = structure.noisy if len(ratings.levels) > 2 else []
        return structure

    def _prior_meanings(self) -> dict[str, str]:
        slopes = {"coefficient": "the scale of a normal, or one for each class"} | NOISE_MEANING
        return effect_meanings(self.subject_effect, self.rater_effect) | (
            slopes if self.covariates or self.group else {}
        )
