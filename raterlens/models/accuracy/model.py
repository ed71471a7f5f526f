"""The accuracy model's block, whose priors were learned on real studies."""

from dataclasses import dataclass
from numbers import Real

import pymc as pm

from raterlens.common.notices import InputError
from raterlens.common.options import argument, option
from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.models.accuracy import AccuracyOptions, fitting, quantities
from raterlens.models.accuracy.chances import class_chances
from raterlens.models.accuracy.severity import (
    class_severity,
    condition_changes,
    in_both_classes,
    prevalence_near_ratings,
    rater_cutpoints,
    rater_insight,
    rater_loadings,
    stated_accuracies,
    unless_fixed,
)
from raterlens.models.core.hyperparameters import log_range, logit_range
from raterlens.models.core.model import Model
from raterlens.models.core.priors import (
    ALLOWANCE_MEANING,
    RATER_MEANINGS,
    STRATUM_MEANINGS,
    checked_range,
)
from raterlens.models.parts.classes import with_classes
from raterlens.models.parts.conditions import view_effect
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.prevalence import with_clusters

# 95% ranges, from 14 studies whose truth is known. `validation/learning.py` finds them.
LEARNED = {
    "prevalence_odds_ratio": (0.26, 3.4),
    "class_share": (0.14, 0.75),
    "sd_ratio": (0.42, 3.8),
}

# With markers, whose errors are more often their own, so that more of what they share is the class.
_OF_MARKERS = LEARNED | {"class_share": (0.2, 0.88)}


@dataclass(frozen=True, kw_only=True, repr=False)
class AccuracyModel(AccuracyOptions, Model):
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
        group: a column that puts raters in groups, whose mean AUCs are compared.
        margin: by how much a condition's mean AUC may be lower, and still count as no worse.
        pairs: raters who err together, as [("A", "B")], such as markers from one sample. A group
            may have more than two. Its ratings count for less, by the correlation of their errors.
        independent: whether to skip the search for copies, and for other ratings that err together.
        priors: numbers by name, in place of the defaults.

    The parameters, as `simulate` takes them and `fit.parameters` gives them:

    - prevalence: as in `RocModel`.
    - class_share: the share of the severity's variance that lies between the classes.
    - sd_ratio: the severity's standard deviation in class 1, over that in class 0.
    - loading: (rater,). It is negative for a rater who runs backwards.
    - cutpoints: (rater, threshold).

    With conditions, all but the prevalence have a first axis for them, and there is one more:

    - view_share: the share of the severity's variance within a class that is a condition's own.
    """

    _name = "accuracy"
    _functions = with_classes(
        takes_measurements=True,
        examine=fitting.examine,
        lay_out=fitting.lay_out,
        settings=fitting.settings,
        quantities=quantities.reported,
        counting=quantities.counting,
        class_chances=class_chances,
        class_order=None,
        planned_starts=lambda *_: [],
        in_words=fitting.in_words,
        random_start=fitting.random_start,
        generic_point=fitting.generic_point,
        check_parameters=fitting.check_parameters,
        design_notices=fitting.design_notices,
        result_notices=fitting.result_notices,
        notes=fitting.notes,
        prior_notes=fitting.prior_notes,
    )

    def _check_options(self) -> None:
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
            learned = _OF_MARKERS if "band" in study.coords else LEARNED
            prevalence_mean, prevalence_sd = prevalence_near_ratings(
                study, self.prevalence, level_use, learned["prevalence_odds_ratio"]
            )
            share_mean, share_sd = logit_range(study, "class_share", learned["class_share"])
            ratio_mean, ratio_sd = log_range(study, "sd_ratio", learned["sd_ratio"])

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

    def _prior_meanings(self) -> dict[str, str]:
        ranges = dict.fromkeys((*LEARNED, "loading"), "the two ends of a 95% range")
        scales = dict.fromkeys(("loading_spread", "rater_spread"), "one scale")
        scales |= ALLOWANCE_MEANING if self.allowance else {}
        prevalence = {"prevalence": "the two parameters of a Beta for the share in class 1"}
        scales |= {"group_loading": "one scale"} if self.group else {}
        if self.condition is not None:
            scales["view_share"] = "the two ends of a 95% range"
            changes = ("share_change", "loading_change", "reader_loading_change")
            scales |= dict.fromkeys(changes, "one scale")
        return prevalence | RATER_MEANINGS | ranges | scales | STRATUM_MEANINGS


def checked_margin(margin: object, condition: object) -> float:
    """A margin of non-inferiority, which needs a `condition` of reading."""
    if condition is None:
        raise InputError(f"{option('margin')} goes with {option('condition')}.")
    if isinstance(margin, bool) or not isinstance(margin, Real) or not 0 <= float(margin) < 0.5:
        raise InputError(
            f"{argument('margin')} is {margin!r}; give a loss of AUC from 0 to 0.5, such as 0.05."
        )
    return float(margin)
