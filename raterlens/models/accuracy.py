"""Each rater's accuracy from one severity for each subject, with priors learned on real studies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pymc as pm

from raterlens.common.notices import InputError, checked_margin
from raterlens.common.options import argument
from raterlens.data.ratings import Ratings
from raterlens.data.table import as_text
from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.models.binding.accuracy import BoundAccuracy
from raterlens.models.binding.accuracy_by_condition import BoundAccuracyByCondition
from raterlens.models.binding.model import Description, Model
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.layout.structure import Structure
from raterlens.models.parts.conditions import CONDITION_MEANINGS, condition_changes, view_effect
from raterlens.models.parts.hyperparameters import log_range, logit_range
from raterlens.models.parts.prevalence import prevalence_near_ratings, unless_fixed
from raterlens.models.parts.severity import (
    class_severity,
    in_both_classes,
    rater_cutpoints,
    rater_insight,
    rater_loadings,
    stated_accuracies,
)
from raterlens.models.parts.strata import with_clusters
from raterlens.models.priors.stated import (
    ALLOWANCE_MEANING,
    RATER_MEANINGS,
    STRATUM_MEANINGS,
    checked_range,
)

# 95% ranges, from 14 studies whose truth is known. `validation/learning.py` finds them.
LEARNED = {
    "prevalence_odds_ratio": (0.26, 3.4),
    "class_share": (0.14, 0.75),
    "sd_ratio": (0.42, 3.8),
}

_BY_CONDITION = (
    ", with correlated severities under the conditions of reading, and partly pooled changes in "
    "each rater's loading and thresholds"
)


@dataclass(frozen=True, kw_only=True, repr=False)
class AccuracyModel(Model):
    """Each subject has one severity s, of mean 0 and variance 1, which raters see through noise.

        P(rating <= k | s) = Phi(cutpoints[j, k] - loading[j] s)

    for rater j. In each class, healthy (0) and diseased (1), s is normal, and higher in class 1.
    The ratings show how well each rater follows s. How well s follows the class rests on priors.

    Args:
        verdict: the lowest level that counts as positive, to give accuracy against the verdict of a
            large panel too. On two levels it is the higher.
        prevalence: (low, high), a range that you are 95% sure of, in each population.
        allowance: whether a second stage leads from the model's classes to the true ones.
        prevalence_covariates: columns that move a subject's odds of disease.
        baselines: for some of those, the reference category. It makes numbers categories too.
        condition: a column that says how each rating was made, such as on film or on screen. Each
            condition then has a severity of its own, and each rater a loading and cutpoints there.
        margin: by how much a condition's mean AUC may be lower, and still count as no worse.
        priors: numbers by name, in place of the defaults.

    The parameters, as `simulate` takes them and `fit.parameters` gives them:

    - prevalence: as in `RocModel`.
    - class_share: the share of the severity's variance that lies between the classes.
    - sd_ratio: the severity's standard deviation in class 1, over that in class 0.
    - loading: (rater,).
    - cutpoints: (rater, threshold).

    With conditions, all but the prevalence have a first axis for them, and there is one more:

    - view_share: the share of the severity's variance within a class that is a condition's own.
    """

    verdict: object = None
    prevalence: Sequence[float] | None = None
    allowance: bool = True
    prevalence_covariates: Sequence[str] = ()
    baselines: Any = ()
    condition: str | None = None
    margin: float | None = None

    _name = "accuracy"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._freeze_names("prevalence_covariates")
        self._freeze_mapping("baselines")
        if self.verdict is not None:
            object.__setattr__(self, "verdict", as_text(self.verdict))
        if self.condition is not None:
            object.__setattr__(self, "condition", as_text(self.condition))
        if self.margin is not None:
            object.__setattr__(self, "margin", checked_margin(self.margin, self.condition))
        if self.prevalence is not None:
            ends = checked_range(self.prevalence, argument("prevalence"), below=1)
            object.__setattr__(self, "prevalence", ends)
            if "prevalence" in (self.priors or ()):
                raise InputError("The prevalence has both a range and a prior. Give only one.")

    def _define(self, study: ClassLayout) -> pm.Model:
        """`logit_range` and `log_range` give the mean and sd of a normal with that 95% range."""
        with pm.Model(coords=study.coords) as model:
            # Conditions of reading, if there are several, each change what follows.
            change, view = condition_changes(study), view_effect(study)

            # Raters: log loadings are Student-t about a typical one. Cutpoints follow from how
            # often each rater gives each level, which is partly pooled too.
            log_typical, loading = rater_loadings(
                study, typical=(0.4, 6), spread=0.35, change=change.loading
            )
            level_use, cutpoints = rater_cutpoints(
                study, loading, spread=1.2, change=change.level_use
            )

            # The priors of the disease. Raters who seldom say yes suggest a rare one, and
            # raters who agree well, one that explains more of the severity.
            prevalence_mean, prevalence_sd = prevalence_near_ratings(
                study, self.prevalence, level_use, LEARNED["prevalence_odds_ratio"]
            )
            share_mean, share_sd = logit_range(study, "class_share", LEARNED["class_share"])
            ratio_mean, ratio_sd = log_range(study, "sd_ratio", LEARNED["sd_ratio"])

            dims = ("population",) if "population" in study.coords else ()
            prevalence = pm.Normal("logit_prevalence", prevalence_mean, prevalence_sd, dims=dims)
            share = pm.Normal("logit_share", share_mean + log_typical, share_sd) + change.share
            ratio = pm.Normal("log_ratio", ratio_mean, ratio_sd) + change.ratio
            insight = rater_insight(study, scale=0.45) if self.allowance else 0
            severity = class_severity(study, unless_fixed(study, prevalence), share, ratio, insight)
            stated_accuracies(study, severity, loading, cutpoints)

            # The class, and the severity within it, are summed and integrated out.
            slope = loading[..., None, :]
            LatentClassProbit(
                "ratings",
                prevalence=with_clusters(study, severity.prevalence),
                cutpoints=in_both_classes(study, cutpoints),
                location=study.by_cell(slope * severity.mean),
                subject_scale=study.by_cell(slope * severity.sd) * view.common,
                pair_scale=view.own,
                design=study.design,
                observed=study.observed,
                dims=("subject", "reading"),
            )
        return model

    def _structure(self, ratings: Ratings) -> Structure:
        return Structure(
            ratings,
            baselines=self.baselines,
            prevalence_covariates=self.prevalence_covariates,
            condition=self.condition,
        )

    def _bind(self, ratings: Ratings, refinement: int = 0) -> BoundAccuracy:
        kind = BoundAccuracy if self.condition is None else BoundAccuracyByCondition
        return kind(self, ratings, refinement)

    def _prior_meanings(self) -> dict[str, str]:
        ranges = dict.fromkeys((*LEARNED, "loading"), "the two ends of a 95% range")
        scales = dict.fromkeys(("loading_spread", "rater_spread"), "one scale")
        scales |= ALLOWANCE_MEANING if self.allowance else {}
        prevalence = {"prevalence": "the two parameters of a Beta for the share in class 1"}
        scales |= {} if self.condition is None else CONDITION_MEANINGS
        return prevalence | RATER_MEANINGS | ranges | scales | STRATUM_MEANINGS

    def _describe(self) -> Description:
        return Description(
            family="accuracy",
            method="a two-class latent trait model, in which each subject has one severity and "
            "each rater a loading and thresholds (after Uebersax and Grove 1993), with priors "
            "learned from 14 studies of known truth"
            + ("" if self.condition is None else _BY_CONDITION),
            reference="Uebersax JS, Grove WM (1993). A latent trait finite mixture model for the "
            "analysis of rating agreement. Biometrics 49, 823-835.",
            assumption="all raters see one severity, each through noise of their own",
        )
