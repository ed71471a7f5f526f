"""Binary diagnostic tests with no gold standard (Hui and Walter 1980), which may err together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from raterlens.common.notices import InputError, require_choice
from raterlens.common.options import argument, option
from raterlens.data.choices import several
from raterlens.data.ratings import Ratings
from raterlens.data.table import as_text
from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.models.binding.diagnostic_tests import BoundTests
from raterlens.models.binding.model import Description, Model
from raterlens.models.layout.diagnostic_tests import CLASS_NAMES, TestLayout
from raterlens.models.layout.structure import Structure
from raterlens.models.parts.accuracies import accuracy_by_subgroup
from raterlens.models.parts.hyperparameters import prior
from raterlens.models.parts.pairs import with_pairs
from raterlens.models.parts.prevalence import class_prevalence
from raterlens.models.parts.transforms import probits
from raterlens.models.priors.stated import (
    ALLOWANCE_MEANING,
    CLASS_MEANINGS,
    RATER_MEANINGS,
    STRATUM_MEANINGS,
)

SHARED_EFFECTS = ("none", "common", "by-test")


@dataclass(frozen=True, kw_only=True, repr=False)
class DiagnosticTestModel(Model):
    """Each test has a sensitivity and a specificity. Errors are independent unless you say not.

    Priors are flat unless you state others.

    Args:
        pairs: tests that err together, as [("A", "B")]. A third item, "diseased" or "healthy",
            keeps a pair's covariance to that class.
        shared_effect: in place of pairs, a normal effect of the subject on every test (Qu, Tan and
            Kutner 1996). Its loading is "common" to all, or "by-test".
        rules: combinations whose accuracy to give, such as "A and B" or "2 of A,B,C".
        prevalence_covariates: columns that move a subject's odds of disease.
        accuracy_by: for some tests, a column of subgroups, in each of which their accuracy differs.
        baselines: for some covariates, the reference category. It makes numbers categories too.
        allowance: whether a second stage leads from the model's classes to the true ones. Without
            it, this is the textbook model.
        priors: by name, in place of the defaults. {"fixed": 1} fixes a value.

    The parameters, as `simulate` takes them and `fit.parameters` gives them:

    - prevalence: as in `RocModel`. With covariates, give baseline_prevalence, which is at their
      means, and prevalence_coefficient, the log odds ratios for a standard deviation.
    - sensitivity, specificity: (rater,). By subgroup, subgroup_sensitivity and so on.
    - covariance: (class, pair).
    - loading: one number, or (rater,).
    """

    pairs: Sequence[Sequence[str]] = ()
    shared_effect: str = "none"
    rules: Sequence[str] = ()
    prevalence_covariates: Sequence[str] = ()
    accuracy_by: Any = ()
    baselines: Any = ()
    allowance: bool = True

    _name = "tests"

    def __post_init__(self) -> None:
        require_choice("shared_effect", self.shared_effect, SHARED_EFFECTS)
        object.__setattr__(self, "pairs", _checked_pairs(self.pairs))
        if self.pairs and self.shared_effect != "none":
            raise InputError(f"Give pairs or {option('shared_effect')}, not both.")
        self._freeze_names("rules", "prevalence_covariates")
        self._freeze_mapping("accuracy_by")
        self._freeze_mapping("baselines")
        super().__post_init__()

    def _define(self, study: TestLayout) -> pm.Model:
        with pm.Model(coords=study.coords) as model:
            # Beta(1, 1) in each population, then moved by any covariates and clusters.
            prevalence = class_prevalence(study, default=1)

            # Beta(1, 1) each. The chance of each result is by (class, subgroup, test, result).
            sensitivity = accuracy_by_subgroup(study, "sensitivity")
            specificity = accuracy_by_subgroup(study, "specificity")
            healthy = pt.stack([specificity, 1 - specificity], axis=-1)
            results = pt.stack([healthy, pt.stack([1 - sensitivity, sensitivity], axis=-1)])
            location = -probits(results)[..., 0]

            subject_scale = 0
            if self.shared_effect != "none":
                dims = ("rater",) if self.shared_effect == "by-test" else ()
                loading = pm.HalfNormal("loading", prior(study, "loading", 1.5, ()), dims=dims)
                subject_scale = (loading + np.zeros((2, len(study.splits))))[:, study.rater_of_cell]
                location *= pt.sqrt(1 + loading**2)  # the accuracies stay means over subjects

            classes = with_pairs(study, prevalence, results, location)

            # The class, and any shared effect, are summed and integrated out.
            LatentClassProbit(
                "ratings",
                prevalence=classes.prevalence,
                cutpoints=np.zeros((len(classes.design.extremes), len(study.splits), 1)),
                location=classes.location,
                subject_scale=subject_scale,
                design=classes.design,
                observed=study.observed,
                dims=("subject", "reading"),
            )
        return model

    def _structure(self, ratings: Ratings) -> Structure:
        return Structure(
            ratings,
            baselines=self.baselines,
            prevalence_covariates=self.prevalence_covariates,
            subgroups=list(dict(self.accuracy_by).values()),
        )

    def _bind(self, ratings: Ratings, refinement: int = 0) -> BoundTests:
        return BoundTests(self, ratings, refinement)

    def _prior_meanings(self) -> dict[str, str]:
        meanings = {"prevalence": CLASS_MEANINGS["prevalence"]} | RATER_MEANINGS | STRATUM_MEANINGS
        meanings |= {"covariance": "{ fixed = 0 }, by pair"} if self.pairs else {}
        meanings |= ALLOWANCE_MEANING if self.allowance else {}
        return meanings | ({} if self.shared_effect == "none" else {"loading": "one scale"})

    def _describe(self) -> Description:
        pairs = ", and also ".join(f"{first} and {second}" for first, second, *_ in self.pairs)
        errors = f"only {pairs} err together" if pairs else "the tests err independently"
        return Description(
            family="test",
            method="a latent class model of diagnostic tests (Hui and Walter 1980)",
            reference="Hui SL, Walter SD (1980). Estimating the error rates of diagnostic tests. "
            "Biometrics 36, 167-171.",
            assumption=errors if self.shared_effect == "none" else "all tests share an effect",
        )


def _checked_pairs(given: Any) -> tuple[tuple[str, ...], ...]:
    pairs = tuple(tuple(map(as_text, several(pair))) for pair in several(given))
    if any(len(pair) < 2 or pair[2:] not in ((), *zip(CLASS_NAMES)) for pair in pairs):
        raise InputError(
            f"{argument('pairs')} is {given!r}; give two tests for each, and perhaps then "
            '"healthy" or "diseased". For three or more that err together, give '
            f"{option('shared_effect', 'by-test')}."
        )
    return pairs
