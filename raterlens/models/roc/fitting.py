"""How the ROC model is laid out, how its classes are ordered, and what it warns of."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray, Values
from raterlens.common.notices import Notice, listing
from raterlens.common.options import current_flags, option
from raterlens.data.ratings import Ratings
from raterlens.data.record import ratings_per_subject
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.class_order import permuted
from raterlens.models.core.evidence import relative_severity
from raterlens.models.core.functions import Result, Settings
from raterlens.models.core.structure import Structure
from raterlens.models.parts import starts
from raterlens.models.parts.checks import delta_notices, prevalence_notices
from raterlens.models.parts.classes import by_mean_rating, class_settings
from raterlens.models.parts.curves import area_under_roc
from raterlens.models.parts.layout import ClassLayout, Form, lay_out_classes, require_one_scale

_OFF_SCALE = 0.07  # in the AUC


def lay_out(model: Any, ratings: Ratings, structure: Structure, refinement: int) -> ClassLayout:
    form = Form(
        classes=2,
        subjects="normal" if model.dependence in ("gaussian", "combined") else "none",
        raters="none" if model.raters == "common" else model.raters,
        certain=model.dependence in ("finite-mixture", "combined"),
    )
    if form.raters != "free":
        require_one_scale(ratings)
    return lay_out_classes(ratings, model.priors, form, structure, refinement, model.quadrature)


def settings(bound: BoundModel[ClassLayout]) -> Settings:
    usual = class_settings(bound, {"prevalence": 0.05, "auc": 0.03})
    usual = replace(usual, first_draws=2000, narrow_peaks=bound.study.form.certain)
    # With verified subjects or populations, swapping the uncertain parts of the classes changes the
    # likelihood, so do not relabel.
    if bound.study.form.certain and (usual.anchored or bound.design.populations.any()):
        return replace(usual, anchored=[0, 1])
    return usual


def random_start(bound: BoundModel, rng: np.random.Generator, for_chain: bool) -> Values:
    start = starts.random_start(bound, rng, for_chain)
    if bound.study.form.certain and rng.uniform() < 0.5:  # most subjects may be plain
        return bound.graph.with_derived(start | {"certain_share": rng.uniform(0.02, 0.98, 2)})
    return start


def relabel(bound: BoundModel, values: Values, anchored: Sequence[int]) -> Values:
    """Order the uncertain subjects. The certain ones are tied to their ends of the scale.

    The ratings cannot tell which uncertain group belongs with which certain one: both pairings
    have the same likelihood. We report the one that pairs low with low.
    """
    order = by_mean_rating(bound, values, anchored)
    if "certain_share" not in values or bound.settings.anchored:
        kept = {name: values[name] for name in values.keys() & {"certain_share"}}
        return permuted(values, bound.dims, order) | kept
    certain = values["prevalence"] * values["certain_share"]
    uncertain = values["prevalence"] * (1 - values["certain_share"])
    ordered = permuted(values | {"prevalence": uncertain}, bound.dims, order)
    prevalence = ordered["prevalence"] + certain
    return ordered | {"prevalence": prevalence, "certain_share": certain / prevalence}


def simpler_models(bound: BoundModel) -> dict[str, Any]:
    changes = ({"dependence": "independent"}, {"raters": "shift"}, {"raters": "common"})
    both = tuple(changes[0] | change for change in changes[1:])
    return {
        " with ".join(option(name, value) for name, value in change.items()): replace(
            bound.model, priors=None, **change
        )
        for change in (*changes, *both)
    }


def result_notices(bound: BoundModel[ClassLayout], result: Result) -> list[Notice]:
    ratings, notices = bound.ratings, prevalence_notices(bound, result)
    backwards = [ratings.raters[j] for j in np.flatnonzero(result.estimate("auc") < 0.4)]
    said = any(notice.code == "reversed-rater" for notice in ratings.warnings)
    if 0 < len(backwards) < len(ratings.raters) and not said:
        message = (
            f"Rater {listing(backwards, 5)} rates class 1 lower than class 0, against the others. "
            "Check that their scale runs the same way."
        )
        notices.append(Notice("reversed-rater", message))
    if bound.study.verified_share <= 0.5:  # or else the truth has settled the classes
        notices += _off_scale_notices(ratings, result.chances()[:, 1], bound.study.verified)
    return notices + delta_notices(bound, result)


def _off_scale_notices(ratings: Ratings, chances: FloatArray, verified: IntArray) -> list[Notice]:
    """Warn if the mean rating sorts subjects into the classes far worse than the model does.

    Its classes are then set apart by something other than how high the ratings are.
    """
    used = (ratings_per_subject(ratings) > 0) & (verified < 0)
    chances, severity = chances[used], relative_severity(ratings)[used]

    def sorting(scores: FloatArray) -> float:
        """The AUC of the scores, were each subject in class 1 with its chance."""
        ranks = np.unique(scores.round(9), return_inverse=True)[1]
        totals = [np.bincount(ranks, weights) for weights in (1 - chances, chances)]
        return float(area_under_roc(*(total / total.sum() for total in totals)))

    if np.ptp(chances) < 1e-6 or sorting(chances) - sorting(severity) < _OFF_SCALE:
        return []
    message = (
        "The two classes do not follow the ratings: subjects rated higher are often not likelier "
        "to be in class 1. The classes may be something other than healthy and diseased, such as "
        "subjects on whom certain raters differ, and the AUCs are then not of the disease. Use "
        f"{'raterlens accuracy' if current_flags() else 'AccuracyModel'}, in which a higher rating "
        "always counts towards disease."
    )
    return [Notice("classes-off-scale", message)]
