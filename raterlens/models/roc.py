"""Albert's (2007) models: ROC curves from ordinal or binary ratings, without a gold standard."""

from dataclasses import dataclass

import pymc as pm

from raterlens.common.notices import require_choice
from raterlens.data.ratings import Ratings
from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.likelihood.quadrature import QUADRATURES
from raterlens.models.binding.model import Description, Model
from raterlens.models.binding.roc import BoundRoc
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.parts.cutpoints import level_probabilities, probit_cutpoints
from raterlens.models.parts.hyperparameters import beta_prior, prior
from raterlens.models.parts.prevalence import class_prevalence
from raterlens.models.priors.stated import CLASS_MEANINGS, RATER_MEANINGS, SPREAD_MEANING

RATERS = ("common", "shift", "free")
DEPENDENCES = {
    "independent": "raters err independently of one another",
    "gaussian": "raters share their errors through a random effect of each subject",
    "finite-mixture": "some subjects are plain to every rater and errors on the rest are "
    "independent",
    "combined": "some subjects are plain to every rater and errors on the rest are shared "
    "through a normal effect",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class RocModel(Model):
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

    raters: str = "shift"
    dependence: str = "gaussian"
    quadrature: str = "auto"

    _name = "roc"

    def __post_init__(self) -> None:
        require_choice("raters", self.raters, RATERS)
        require_choice("dependence", self.dependence, list(DEPENDENCES))
        require_choice("quadrature", self.quadrature, QUADRATURES)
        super().__post_init__()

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

    def _bind(self, ratings: Ratings, refinement: int = 0) -> BoundRoc:
        return BoundRoc(self, ratings, refinement)

    def _prior_meanings(self) -> dict[str, str]:
        meanings = CLASS_MEANINGS | (RATER_MEANINGS if self.raters != "common" else {})
        meanings |= SPREAD_MEANING if self.raters == "free" else {}
        if self.raters == "shift":
            meanings["rater_shift"] = "the scale of a normal, or one for each class"
        if self.dependence in ("gaussian", "combined"):
            meanings["subject_scale"] = "the scale of a half-normal, or one for each class"
        if self.dependence in ("finite-mixture", "combined"):
            meanings["certain_share"] = "the two parameters of a Beta, or two for each class"
        return meanings

    def _describe(self) -> Description:
        return Description(
            family="ROC",
            method="two-class latent probit models for each rater's ROC curve (Albert 2007)",
            reference="Albert PS (2007). Random effects modeling approaches for estimating ROC "
            "curves from repeated ordinal tests without a gold standard. Biometrics 63, 593-602.",
            dependence=self.dependence,
            assumption=DEPENDENCES[self.dependence],
        )
