"""Warnings about the design and the results of a model with classes."""

from collections.abc import Callable

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.notices import Notice, counted, listing
from raterlens.common.options import current_flags, option
from raterlens.data.concordance import relative_severity
from raterlens.data.ratings import Ratings, ratings_per_subject
from raterlens.models.binding.bound import BoundModel
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.priors.stated import ACCURACIES
from raterlens.models.quantities import matrices
from raterlens.models.quantities.accuracy import area_under_roc

FEW_VERIFIED = 10  # subjects in a class
_FEW_RATERS = 5
_FEW_FOR_DELTA = 10  # raters
_FIRM_PREVALENCE = 0.02  # its standard error
_FEW_SUBJECTS = 20
_SMALL_CLASS = 10
_UNLIKE_POPULATIONS = 0.2
_OFF_SCALE = 0.07  # in the AUC
_HEAVY_PRIOR = 0.25  # its share of all that is known of a class's level probabilities


def few_raters_notices(count: int) -> list[Notice]:
    if count >= _FEW_RATERS:
        return []
    message = (
        f"{count} raters say little about raters in general. The rater variance leans on the "
        "priors under nuts, and otherwise has too narrow an interval. So do figures that use it."
    )
    return [Notice("few-raters", message)]


def has_reference(bound: BoundModel[ClassLayout]) -> bool:
    """Whether the classes are firmly told apart by something besides the raters' agreement.

    One verified subject is enough to make a class `anchored`, but not enough for this.
    """
    study = bound.study
    if bound.design.panel is not None or study.priors.fix_classes() or study.verified_share == 1:
        return True
    counts = np.bincount(study.verified[study.verified >= 0], minlength=study.form.classes)
    return bool(counts.min() >= FEW_VERIFIED)


def design_notices(bound: BoundModel[ClassLayout]) -> list[Notice]:
    """Warn of too few subjects, raters or ratings."""
    ratings, notices = bound.ratings, []
    sizes = ratings_per_subject(ratings)
    if (rated := np.count_nonzero(sizes)) < _FEW_SUBJECTS:
        message = f"There are too few subjects ({rated}) to trust any of these estimates."
        notices.append(Notice("few-subjects", message))
    if bound.study.form.random_raters:
        return notices + few_raters_notices(len(bound.study.modelled))
    if has_reference(bound):
        return notices
    if thin := _thin_raters(bound):
        message = (
            f"No subject of rater {listing(thin, 5)} has three ratings. With fewer, accuracy rests "
            "on the form of the model and on the priors, and the ratings cannot check either."
        )
        notices.append(Notice("thin-design", message))
    return notices


def delta_notices(bound: BoundModel[ClassLayout], sd: Callable[[str], FloatArray]) -> list[Notice]:
    """Warn where simulations (validation/coverage.py) found delta-method intervals too narrow."""
    form, raters = bound.study.form, len(bound.study.modelled)
    competing = form.classes > 1 and form.subjects != "none" and not has_reference(bound)
    if competing and sd("prevalence").max() > _FIRM_PREVALENCE:
        reason = (
            "the classes and the subject effect can stand in for each other. In simulations, 95% "
            "intervals then held the truth 60% to 90% of the time"
        )
    elif form.random_raters and raters < _FEW_FOR_DELTA:
        reason = (
            f"they take the spread of only {raters} raters as known. In simulations, 95% intervals "
            "then held the truth as little as 90% of the time"
        )
    else:
        return []
    message = (
        f"These intervals are likely too narrow, since {reason}. Use {option('method', 'nuts')}."
    )
    return [Notice("narrow-intervals", message)]


def _thin_raters(bound: BoundModel[ClassLayout]) -> list[str]:
    ratings = bound.ratings
    in_threes = ratings.codes.rater[ratings_per_subject(ratings)[ratings.codes.subject] >= 3]
    return np.delete(ratings.raters, np.unique(in_threes)).tolist()


def population_notices(bound: BoundModel[ClassLayout], prevalence: FloatArray) -> list[Notice]:
    """Warn if the model is identified only by populations whose prevalences hardly differ."""
    if "population" not in bound.coords or has_reference(bound) or not _thin_raters(bound):
        return []
    gap = np.ptp(prevalence.reshape(-1, bound.study.form.classes), axis=0).max()
    if gap >= _UNLIKE_POPULATIONS:
        return []
    message = (
        f"The populations' prevalences differ by only {gap:.2f}. With so few "
        f"{bound.rater_word}s it is that difference which determines the accuracies, so these are "
        "poorly determined."
    )
    return [Notice("similar-populations", message)]


def prevalence_notices(
    bound: BoundModel[ClassLayout], prevalence: FloatArray, with_prior: bool
) -> list[Notice]:
    """Warn if one of two classes is nearly empty."""
    ratings, notices = bound.ratings, population_notices(bound, prevalence)
    if "population" in bound.coords:
        prevalence = matrices.overall_prevalence(
            bound.study, {"prevalence": prevalence.reshape(-1, 2)}
        )
    smaller = int(prevalence.argmin())
    share = prevalence[smaller]
    subjects = share * np.count_nonzero(ratings_per_subject(ratings))
    numbers = bound.graph.hyperparameters()
    concentrations = numbers.get("level_probabilities", np.zeros((2, 1)))[smaller]
    prior = (concentrations[0] if "rater_spread" in numbers else concentrations).sum()
    with_prior &= not set(bound.model.priors or ()) & set(ACCURACIES)  # those are meant to pull
    if subjects < _SMALL_CLASS or (
        with_prior and prior / (prior + share * len(ratings)) > _HEAVY_PRIOR
    ):
        reason = (
            "the priors pull the accuracies towards their own values"
            if with_prior
            else "its estimates are unsteady"
        )
        message = (
            f"Class {smaller} holds only about {counted(round(subjects), 'subject')}, so {reason}. "
            "The ratings may not hold two classes at all."
        )
        notices.append(Notice("small-class", message))
    return notices


def off_scale_notices(ratings: Ratings, chances: FloatArray, verified: IntArray) -> list[Notice]:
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
