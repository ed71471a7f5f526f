"""The ROC model's block."""

from dataclasses import dataclass

import pymc as pm

from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.models.core.hyperparameters import beta_prior, prior
from raterlens.models.core.model import Model
from raterlens.models.parts.classes import with_classes
from raterlens.models.parts.curves import curves_in_words
from raterlens.models.parts.cutpoints import level_probabilities, probit_cutpoints
from raterlens.models.parts.effects import effect_meanings
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.prevalence import class_prevalence
from raterlens.models.roc import RocOptions, fitting, quantities


@dataclass(frozen=True, kw_only=True, repr=False)
class RocModel(RocOptions, Model):
    """Two unseen classes, healthy (0) and diseased (1), and each rater's ROC curve between them.

        P(rating <= k | class d, b) = Phi(cutpoints[d, k] - rater_shift[d, j] - subject_scale[d] b)

    for rater j. Class 1 is the one with the higher mean rating, unless verified subjects or your
    priors say which is which.

    Args:
        raters: "common" gives all raters one curve; "shift" moves the cutpoints for each rater and
            class; "free" gives each rater cutpoints of their own. On a binary scale the last two
            are one model, which a prior on a named rater's accuracy makes "free".
        dependence: how errors on one subject are related. "independent": not at all; "gaussian":
            through a standard normal effect b; "finite-mixture": a share of each class is so plain
            that everyone gives it the extreme level; "combined": both.
        quadrature: "auto" integrates b accurately; "hermite-50" is the paper's rule.
        independent: whether to skip the search for copies, and for other ratings that err together.
        priors: numbers by name, in place of the defaults.

    The parameters, as `simulate` takes them and `fit.parameters` gives them:

    - prevalence: the share in class 1, or the shares of both classes; with populations, by
      (population, class).
    - cutpoints: (class, threshold), or (class, rater, threshold) for free raters.
    - rater_shift: (class, rater), for shift raters. They sum to 0, where Albert fixes the first.
      His C is cutpoints - rater_shift[d, 0], and his beta is rater_shift[d, 0] - rater_shift[d, j].
    - subject_scale: (class,), for gaussian and combined. Albert's sigma.
    - certain_share: (class,), for finite-mixture and combined. Albert's eta.
    """

    _name = "roc"
    _functions = with_classes(
        lay_out=fitting.lay_out,
        settings=fitting.settings,
        quantities=quantities.reported,
        in_words=curves_in_words,
        random_start=fitting.random_start,
        relabel=fitting.relabel,
        result_notices=fitting.result_notices,
        simpler_models=fitting.simpler_models,
    )

    def _define(self, study: ClassLayout) -> pm.Model:
        """`prior` and `beta_prior` give the user's numbers, or else the default written here."""
        with pm.Model(coords=study.coords) as model:
            # Beta(2, 2), in each population.
            prevalence = class_prevalence(study, default=2)

            # How often a rater with no shift gives each level. A Dirichlet for each class leans to
            # its own end of the levels in use: on five, (3, 2.5, 2, 1.5, 1) for the healthy. Free
            # raters each have a weaker one, which sums to 4, and ten or more are partly pooled.
            probabilities = level_probabilities(study)

            rater_shift = subject_scale = certain_share = 0
            if study.form.raters == "shift":  # `self.raters`, or "free" as explained above
                sd = prior(study, "rater_shift", default=1, dims="class")
                dims = ("class", "rater")
                shift = pm.ZeroSumNormal(
                    "rater_shift", sd[:, None], dims=dims, shape=study.shape(*dims)
                )
                rater_shift = shift[:, study.rater_of_cell]
            if self.dependence in ("gaussian", "combined"):
                sd = prior(study, "subject_scale", default=1, dims="class")
                subject_scale = pm.HalfNormal("subject_scale", sd, dims="class")
            if self.dependence in ("finite-mixture", "combined"):
                a, b = beta_prior(study, "certain_share", default=(1, 3), dim="class")
                certain_share = pm.Beta("certain_share", a, b, dims="class")

            # sqrt(1 + subject_scale^2) Phi^-1(cumulative probabilities)
            cutpoints = probit_cutpoints(study, probabilities, subject_scale)

            # The class d and the subject's effect b are summed and integrated out.
            LatentClassProbit(
                "ratings",
                prevalence=prevalence,
                cutpoints=cutpoints,
                location=rater_shift,
                subject_scale=subject_scale,
                certain_share=certain_share,
                design=study.design,
                observed=study.observed,
                dims=("subject", "reading"),
            )
        return model

    def _prior_meanings(self) -> dict[str, str]:
        shared = "normal" if self.dependence in ("gaussian", "combined") else "none"
        meanings = effect_meanings(shared, self.raters)
        if self.dependence in ("finite-mixture", "combined"):
            meanings["certain_share"] = "the two parameters of a Beta, or two for each class"
        return meanings
