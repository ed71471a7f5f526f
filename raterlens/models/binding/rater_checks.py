"""Warnings that the ratings break the accuracy model's premise: all raters follow one severity."""

import numpy as np

from raterlens.common.arrays import BoolArray, IntArray
from raterlens.common.notices import Notice, listing
from raterlens.common.options import option
from raterlens.data.concordance import concordance, relative_severity
from raterlens.data.ratings import Ratings, scales_by_rater
from raterlens.data.rearranging import select_ratings

_NEGLIGIBLE = 0.1  # a correlation
_ONE_IN_A_HUNDRED = 2.33  # standard errors


def rater_notices(ratings: Ratings) -> list[Notice]:
    """Name the raters who run backwards, and those who tell us nothing."""
    if len(ratings.raters) == 1:  # who is judged by the truth alone
        return []
    notices, followed = [], concordance(ratings)
    backwards = followed.is_significant(-followed.correlation) & (
        followed.correlation < -_NEGLIGIBLE
    )
    if backwards.any():
        worst = int(np.where(backwards, followed.correlation, 0).argmin())
        scale = scales_by_rater(ratings)[worst][::-1]
        message = (
            f"Rater {_names(ratings, backwards)} runs backwards, rating low where the others rate "
            "high. This model can only count that as guessing, with an AUC near 0.5. If the scale "
            f"is reversed, give {option('rater_levels', {ratings.raters[worst]: scale})}."
        )
        notices.append(Notice("reversed-rater", message))
        if not len(kept := np.flatnonzero(~backwards[ratings.codes.rater])):
            return notices
        followed = concordance(select_ratings(ratings, kept))

    correlation, sizes = followed
    unrelated = correlation < np.maximum(_NEGLIGIBLE, _ONE_IN_A_HUNDRED / np.sqrt(sizes.clip(1)))
    typical = np.average(correlation, weights=sizes) if sizes.any() else 0.0
    if typical < _NEGLIGIBLE / 2 or typical * np.sqrt(sizes.sum() / 2) < _ONE_IN_A_HUNDRED:
        message = (
            "The raters agree little more than by chance, so the ratings show no common severity. "
            "Do not rely on these accuracies."
        )
        return [*notices, Notice("no-agreement", message)]
    rest = (
        np.average(correlation[~unrelated], weights=sizes[~unrelated]) if not unrelated.all() else 0
    )
    if (guessing := unrelated & followed.is_significant(rest - correlation)).any():
        message = (
            f"Rater {_names(ratings, guessing)} tells us almost nothing: the ratings are unrelated "
            "to the other raters'. Check for guessing, a different task, or rows out of step."
        )
        notices.append(Notice("uninformative-rater", message))
    return notices


def truth_notices(ratings: Ratings, verified: IntArray) -> list[Notice]:
    """Warn if the subjects verified as diseased have the lower ratings."""
    known = verified >= 0
    severity, truth = relative_severity(ratings)[known], verified[known]
    if not known.any() or not np.ptp(truth) or not np.ptp(severity):
        return []
    if np.corrcoef(severity, truth)[0, 1] * np.sqrt(len(truth)) > -1.5:
        return []
    message = (
        "The subjects verified as class 1 have the lower ratings. This model takes higher ratings "
        f"to mean class 1, so its figures are wrong. Reverse {option('truth_levels')} or "
        f"{option('levels')}."
    )
    return [Notice("classes-reversed", message)]


def _names(ratings: Ratings, chosen: BoolArray) -> str:
    return listing([ratings.raters[j] for j in np.flatnonzero(chosen)], 5)
