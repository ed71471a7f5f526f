"""Unordered labels: Dawid and Skene's (1979) model, with the raters' confusions partly pooled."""

from dataclasses import dataclass

import numpy as np
import pymc as pm

from raterlens.common.notices import require_count
from raterlens.data.ratings import Ratings
from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.models.binding.labels import BoundLabels
from raterlens.models.binding.model import Description, Model
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.layout.labels import labels_in_use
from raterlens.models.parts.hyperparameters import prior, prior_data
from raterlens.models.parts.prevalence import class_prevalence
from raterlens.models.parts.transforms import StickBreaking, probits
from raterlens.models.priors.stated import ALLOWANCE_MEANING, CLASS_MEANINGS


@dataclass(frozen=True, kw_only=True, repr=False)
class LabelModel(Model):
    """Each subject has one true label. Given that, raters choose theirs independently.

        P(rater j gives label k | class d) = misclassification[j, d, k]

    Args:
        classes: by default there is one for each label, and it carries that label's name. Any
            other number makes it a plain latent class analysis, in which raters may have labels of
            their own, nothing is pooled, and classes are numbered from the commonest.
        allowance: whether a second stage leads from the model's classes to the true ones. Without
            it, this is the textbook model.
        priors: numbers by name, in place of the defaults.

    The parameters, as `simulate` takes them and `fit.parameters` gives them:

    - prevalence: (class,), or (population, class).
    - misclassification: (rater, class, level); or (class, level) for like raters.
    """

    classes: int | None = None
    allowance: bool = True

    _name = "labels"

    def __post_init__(self) -> None:
        if self.classes is not None:
            require_count("classes", self.classes, 2)
        super().__post_init__()

    def _define(self, study: ClassLayout) -> pm.Model:
        """`binding/label_em.py` finds this model's modes, with the numbers that are set here."""
        labels, sticks = study.design.n_levels, StickBreaking()
        with pm.Model(coords=study.coords) as model:
            prevalence = class_prevalence(study, default=1)

            if not study.form.numbered:
                # The crowd's typical confusions lean a little to the right label.
                lean = prior_data("typical", 1 / labels + np.eye(labels))
                typical = pm.Dirichlet(
                    "typical", lean, dims=("class", "level"), default_transform=sticks
                )

                # A rater's skill multiplies the odds of the right label, and their liking for a
                # label its odds in every class. Both have mean 1.
                shape = prior(study, "skill", default=2, dims=())
                skill = pm.Gamma("skill", shape, shape, dims="rater")
                shape = prior(study, "liking", default=2, dims=())
                liking = pm.Gamma("liking", shape, shape, dims=("rater", "level"))
                odds = typical * liking[:, None] * (1 + (skill[:, None, None] - 1) * np.eye(labels))

                # How closely raters keep to that is estimated. It counts as so many ratings.
                pooling = pm.Exponential(
                    "pooling", scale=prior(study, "pooling", default=20, dims=())
                )
                expected = odds / odds.sum(axis=-1, keepdims=True)
                concentrations = pooling * expected + prior_data("misclassification", 0.5 / labels)
            else:
                flat = np.where(labels_in_use(study.ratings), 1, 0.1)[:, None]
                concentrations = prior_data(
                    "misclassification", np.repeat(flat, study.form.classes, 1)
                )

            matrices = pm.Dirichlet(
                "misclassification",
                concentrations,
                dims=("rater", "class", "level"),
                default_transform=sticks,
            )

            # With no subject effect, probits give back these chances in any order of the labels.
            LatentClassProbit(
                "ratings",
                prevalence=prevalence,
                cutpoints=probits(matrices).transpose(1, 0, 2),
                design=study.design,
                observed=study.observed,
                dims=("subject", "reading"),
            )
        return model

    def _bind(self, ratings: Ratings, refinement: int = 0) -> BoundLabels:
        return BoundLabels(self, ratings, refinement)

    def _prior_meanings(self) -> dict[str, str]:
        return {
            "prevalence": CLASS_MEANINGS["prevalence"],
            **dict.fromkeys(("skill", "liking"), "the shape of a Gamma with mean 1"),
            "pooling": "the mean of an exponential",
            **(ALLOWANCE_MEANING if self.allowance else {}),
        }

    def _describe(self) -> Description:
        return Description(
            family="label",
            method="a latent class model of unordered labels, with a confusion matrix for each "
            "rater (after Dawid and Skene 1979)",
            reference="Dawid AP, Skene AM (1979). Maximum likelihood estimation of observer "
            "error-rates using the EM algorithm. Applied Statistics 28, 20-28.",
            assumption="raters err independently",
        )
