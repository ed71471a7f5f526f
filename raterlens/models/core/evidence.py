"""What the ratings show before any fit: how severe each subject is, and whether raters agree."""

import numpy as np
import pandas as pd

from raterlens.common.arrays import BoolArray, FloatArray, IntArray
from raterlens.data.concordance import backward_raters, concordance, turned
from raterlens.data.record import RatingsRecord, ratings_per_subject

_ONE_IN_A_HUNDRED = 2.33  # standard errors
_SLIGHT = 0.05  # a correlation


def _standardised(ratings: RatingsRecord) -> FloatArray:
    """Each rating, in standard deviations from its rater's mean."""
    codes, sizes = ratings.codes, np.bincount(ratings.codes.rater).clip(1)
    centred = codes.level - (np.bincount(codes.rater, codes.level) / sizes)[codes.rater]
    return centred / np.sqrt(np.bincount(codes.rater, centred**2) / sizes).clip(1e-9)[codes.rater]


def called_selectively(ratings: RatingsRecord) -> BoolArray:
    """By rater, whether the others' ratings clearly differ between the subjects seen and not seen.

    They may differ in their mean, as for a confirming test, or in their variance, as for a reader
    who settles disagreements.
    """
    codes, raters, scores = ratings.codes, len(ratings.raters), _standardised(ratings)
    visits, visit = np.unique(codes.subject * raters + codes.rater, return_inverse=True)
    subject, rater = np.divmod(visits, raters)
    own = np.array([np.bincount(visit, scores**power) for power in range(3)])
    whole = np.array([np.bincount(subject, sums) for sums in own])
    selective = np.zeros(raters, dtype=bool)
    for of_others, of_all in zip(_moments(whole[:, subject] - own), _moments(whole), strict=True):
        known, all_known = np.isfinite(of_others), np.isfinite(of_all)
        seen = np.bincount(rater, known, raters)
        unseen = all_known.sum() - np.bincount(rater, all_known[subject], raters)
        rest = np.nansum(of_all) - np.bincount(rater, np.nan_to_num(of_all)[subject], raters)
        mean = np.bincount(rater, np.nan_to_num(of_others), raters) / seen.clip(1)
        gap = np.abs(mean - rest / unseen.clip(1))
        sd = np.sqrt(np.nanvar(np.concatenate([of_all, of_others, [0]])))
        error = sd * np.sqrt(1 / seen.clip(1) + 1 / unseen.clip(1))
        selective |= (np.minimum(seen, unseen) >= 10) & (gap > np.maximum(5 * error, sd / 2))
    return selective


def _moments(sums: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean and variance from the sums of the powers 0, 1 and 2. NaN where there are too few."""
    count = np.where(sums[0] > 0.5, sums[0], np.nan)
    mean = sums[1] / count
    return mean, (sums[2] - count * mean**2) / np.where(count > 1.5, count - 1, np.nan)


def relative_severity(ratings: RatingsRecord) -> FloatArray:
    """Each subject's mean rating, each rater's ratings being standardised first. 0 if unrated."""
    totals = np.bincount(ratings.codes.subject, _standardised(ratings), len(ratings.subjects))
    return totals / ratings_per_subject(ratings).clip(1)


def directions(ratings: RatingsRecord) -> IntArray:
    """By rater, -1 if a fit takes them to run backwards, and else 1."""
    backward = set(ratings.codes.backward)
    return np.array([-1 if name in backward else 1 for name in ratings.raters])


def agree_beyond_chance(ratings: RatingsRecord, as_labels: bool) -> bool:
    """Whether different raters agree by enough to show and to matter; True if they never meet."""
    if not as_labels:
        correlation, sizes = concordance(turned(ratings, backward := backward_raters(ratings)))
        if not sizes.any():
            return True
        typical = np.average(correlation, weights=sizes)
        sure = _ONE_IN_A_HUNDRED + backward.any()  # turning raters can make agreement out of none
        return bool(typical > max(_SLIGHT, sure / np.sqrt(sizes.sum() / 2)))
    codes, labels = ratings.codes, len(ratings.levels)
    visit = codes.subject * len(ratings.raters) + codes.rater

    def pairs_within(group: IntArray) -> float:
        return float((np.bincount(pd.factorize(group)[0]) ** 2).sum() / 2)

    if not (pairs := pairs_within(codes.subject) - pairs_within(visit)):
        return True
    same = pairs_within(codes.subject * labels + codes.level)
    same -= pairs_within(visit * labels + codes.level)
    luck = min(2 * pairs_within(codes.level) / len(ratings) ** 2, 1 - 1e-9)
    error = np.sqrt(luck / (1 - luck) / pairs)
    return bool((same / pairs - luck) / (1 - luck) > max(_SLIGHT / 2, _ONE_IN_A_HUNDRED * error))
