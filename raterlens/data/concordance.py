"""How raters follow one another, and which of them share subjects, from the ratings alone."""

from typing import NamedTuple

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, IntArray
from raterlens.data.rearranging import with_codes
from raterlens.data.record import RatingsRecord, ratings_per_subject

_BACKWARD = 2.0  # standard errors
_MOST_TURNS = 12


class Concordance(NamedTuple):
    """How well each rater's ratings follow the other raters'."""

    correlation: FloatArray  # of their ratings with the mean of the others' of the same subjects
    sizes: IntArray  # how many ratings that is of

    def is_significant(self, gap: FloatArray) -> BoolArray:
        """By rater, whether a difference in correlation is too large to be due to chance.

        Its standard error is about 1 / sqrt(size). The threshold rises with the number of raters,
        as in a Bonferroni correction at the 5% level.
        """
        return gap * np.sqrt(self.sizes) > np.sqrt(2 * np.log(20 * len(self.sizes)))


def concordance(ratings: RatingsRecord) -> Concordance:
    codes, level = ratings.codes, ratings.codes.level.astype(float)
    # A rater's own repeated readings are not among the others'.
    visit = np.unique(codes.subject * len(ratings.raters) + codes.rater, return_inverse=True)[1]
    others = ratings_per_subject(ratings)[codes.subject] - np.bincount(visit)[visit]
    totals = np.bincount(codes.subject, level)[codes.subject] - np.bincount(visit, level)[visit]
    used = others > 0
    rater, level, rest = codes.rater[used], level[used], totals[used] / others[used]
    sizes = np.bincount(rater, minlength=len(ratings.raters))
    return Concordance(np.nan_to_num(correlations(rater, level, rest, len(sizes))), sizes)


def correlations(group: IntArray, x: np.ndarray, y: np.ndarray, groups: int = 0) -> FloatArray:
    """Pearson's correlation within each group; NaN where either side is constant."""
    sizes = np.bincount(group, minlength=groups).clip(1)
    mx, my, xx, yy, xy = (
        np.bincount(group, v, groups) / sizes for v in (x, y, x * x, y * y, x * y)
    )
    variances = (xx - mx**2) * (yy - my**2)
    return (xy - mx * my) / np.sqrt(np.where(variances > 1e-12, variances, np.nan))


def share_agreeing(ratings: RatingsRecord) -> FloatArray:
    """For each rating, the share of the subject's other ratings that are the same; 1 if none."""
    codes = ratings.codes
    _, cell, same = np.unique(
        codes.subject * len(ratings.levels) + codes.level, return_inverse=True, return_counts=True
    )
    others = ratings_per_subject(ratings)[codes.subject] - 1
    return np.where(others > 0, (same[cell] - 1) / others.clip(1), 1)


def panels(ratings: RatingsRecord) -> tuple[IntArray, IntArray]:
    """The number of each rater's group, and that of each subject's."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    raters = len(ratings.raters)
    size = raters + len(ratings.subjects)
    links = (
        np.ones(len(ratings), dtype=bool),
        (ratings.codes.rater, raters + ratings.codes.subject),
    )
    _, group = connected_components(sparse.coo_array(links, (size, size)), directed=False)
    return group[:raters], group[raters:]


def turned[R: RatingsRecord](ratings: R, backward: BoolArray) -> R:
    """The ratings with these raters' scales reversed."""
    codes, top = ratings.codes, len(ratings.levels) - 1
    return with_codes(
        ratings, level=np.where(backward[codes.rater], top - codes.level, codes.level)
    )


def backward_raters(ratings: RatingsRecord) -> BoolArray:
    """By rater, whether they rate low where most of the others rate high.

    The plainest are turned first, since until then they blur the mean that judges the rest.
    """
    backward = np.zeros(len(ratings.raters), dtype=bool)
    for _ in range(_MOST_TURNS):
        correlation, sizes = concordance(turned(ratings, backward))
        if (scores := correlation * np.sqrt(sizes)).min() > -_BACKWARD:
            break
        plainest = np.argsort(scores, kind="stable")[: len(scores) // 10 + 1]
        backward[plainest] ^= scores[plainest] <= -_BACKWARD
    return ~backward if backward.mean() > 0.5 else backward
