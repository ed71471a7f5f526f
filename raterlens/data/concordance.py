"""How well each rater follows the others, from the ratings alone."""

from typing import NamedTuple

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, IntArray
from raterlens.data.ratings import Ratings, ratings_per_subject


class Concordance(NamedTuple):
    """By rater."""

    correlation: FloatArray  # of their ratings with the mean of the others' of the same subjects
    sizes: IntArray  # how many ratings that is of

    def is_significant(self, gap: FloatArray) -> BoolArray:
        """By rater, whether a difference in correlation is too large to be due to chance.

        Its standard error is about 1 / sqrt(size). The threshold rises with the number of raters,
        as in a Bonferroni correction at the 5% level.
        """
        return gap * np.sqrt(self.sizes) > np.sqrt(2 * np.log(20 * len(self.sizes)))


def concordance(ratings: Ratings) -> Concordance:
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


def relative_severity(ratings: Ratings) -> FloatArray:
    """Each subject's mean rating, each rater's ratings being standardised first. 0 if unrated."""
    codes, sizes = ratings.codes, np.bincount(ratings.codes.rater).clip(1)
    centred = codes.level - (np.bincount(codes.rater, codes.level) / sizes)[codes.rater]
    sd = np.sqrt(np.bincount(codes.rater, centred**2) / sizes).clip(1e-9)[codes.rater]
    totals = np.bincount(codes.subject, centred / sd, len(ratings.subjects))
    return totals / ratings_per_subject(ratings).clip(1)


def share_agreeing(ratings: Ratings) -> FloatArray:
    """For each rating, the share of the subject's other ratings that are the same; 1 if none."""
    codes = ratings.codes
    _, cell, same = np.unique(
        codes.subject * len(ratings.levels) + codes.level, return_inverse=True, return_counts=True
    )
    others = ratings_per_subject(ratings)[codes.subject] - 1
    return np.where(others > 0, (same[cell] - 1) / others.clip(1), 1)
