"""The label model's block."""

from dataclasses import dataclass

import numpy as np
import pymc as pm

from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.models.core.hyperparameters import prior, prior_data
from raterlens.models.core.model import Model
from raterlens.models.core.priors import ALLOWANCE_MEANING, CLASS_MEANINGS
from raterlens.models.core.transforms import StickBreaking, probits
from raterlens.models.labels import LabelOptions, fitting, quantities
from raterlens.models.labels.em import CategoricalLikelihood
from raterlens.models.labels.quantities import labels_in_use
from raterlens.models.parts.classes import with_classes
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.prevalence import class_prevalence


@dataclass(frozen=True, kw_only=True, repr=False)
class LabelModel(LabelOptions, Model):
    """Each subject has one true label. Given that, raters choose theirs independently.

        P(rater j gives label k | class d) = misclassification[j, d, k]

    Args:
        classes: by default there is one for each label, and it carries that label's name. Any
            other number makes it a plain latent class analysis, in which raters may have labels of
            their own, nothing is pooled, and classes are numbered from the commonest.
        allowance: whether a second stage leads from the model's classes to the true ones. Without
            it, this is the textbook model.
        independent: whether to skip the search for copies, and for other ratings that err together.
        priors: numbers by name, in place of the defaults.

    The parameters, as `simulate` takes them and `fit.parameters` gives them:

    - prevalence: (class,), or (population, class).
    - misclassification: (rater, class, level); or (class, level) for like raters.
    """

    _name = "labels"
    _functions = with_classes(
        lay_out=fitting.lay_out,
        settings=fitting.settings,
        likelihood=CategoricalLikelihood(),
        takes_labels=True,
        quantities=quantities.reported,
        counting=quantities.counting,
        in_words=fitting.in_words,
        random_start=fitting.random_start,
        class_order=fitting.class_order,
        check_parameters=fitting.check_parameters,
        design_notices=fitting.design_notices,
        result_notices=fitting.result_notices,
        prior_notes=fitting.prior_notes,
    )

    def _define(self, study: ClassLayout) -> pm.Model:
        """`em.py` finds this model's modes, with the numbers that are set here."""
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

    def _prior_meanings(self) -> dict[str, str]:
        return {
            "prevalence": CLASS_MEANINGS["prevalence"],
            **dict.fromkeys(("skill", "liking"), "the shape of a Gamma with mean 1"),
            "pooling": "the mean of an exponential",
            **(ALLOWANCE_MEANING if self.allowance else {}),
        }
