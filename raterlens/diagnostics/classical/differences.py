"""Two raters' measurements: Bland and Altman's limits of agreement, and Lin's concordance."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.notices import InputError
from raterlens.data.markers import scores_of
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import with_codes
from raterlens.data.record import RatingsRecord
from raterlens.data.scale import score_of
from raterlens.data.table import as_text
from raterlens.diagnostics.classical.votes import Figures, ratio

NAMES = ("concordance", "mean_difference", "lower_agreement_limit", "upper_agreement_limit")
_REACH = 1.96  # standard deviations, within which 95% of differences lie
_LEAST_SUBJECTS, _MOST_RATERS = 3, 50


class Paired(NamedTuple):
    """The subjects whom two raters both measured. Arrays are by (rater, subject)."""

    means: FloatArray  # of any repeated readings
    hidden: FloatArray  # by rater, the part of one reading's variance that those means hide
    unit: IntArray  # by subject, its cluster, or else itself


def measured_pairs(ratings: Ratings) -> dict[tuple[str, str], Paired]:
    """Each pair of raters with enough subjects, from ratings whose levels are all numbers."""
    if len(ratings.raters) > _MOST_RATERS:
        raise InputError(f"Differences can be given for the pairs of up to {_MOST_RATERS} raters.")
    codes, found = ratings.codes, {}
    scores = pd.Series(np.array([*map(score_of, ratings.levels)])[codes.level])
    readings = scores.groupby([codes.subject, codes.rater]).agg(["mean", "size", "var"])
    means, sizes, variances = (readings[name].unstack() for name in readings)
    within = (variances * (sizes - 1)).sum() / (sizes - 1).sum().clip(lower=1)
    for pair in map(list, combinations(means.columns, 2)):
        if len(both := means[pair].dropna()) >= _LEAST_SUBJECTS:
            hidden = within[pair] * (1 - (1 / sizes.loc[both.index, pair]).mean())
            unit = codes.cluster.codes[both.index] if codes.cluster else both.index
            names = ratings.raters[pair[0]], ratings.raters[pair[1]]
            found[names] = Paired(both.to_numpy().T, hidden.to_numpy(), pd.factorize(unit)[0])
    return found


def of_differences(pair: Paired, ci_prob: float) -> dict[str, Figures]:
    """The measures of `NAMES`. A difference is the first rater's less the second's.

    The mean and the limits have the intervals of Bland and Altman (1999). The concordance has the
    jackknife's, in Fisher's z; and so have the others, where clusters make that the wider.
    """
    x, y = pair.means - pair.means.mean()
    terms = np.array([np.ones_like(x), x, y, x * x, y * y, x * y])
    by_unit = np.array([np.bincount(pair.unit, term) for term in terms])
    whole, count, units = by_unit.sum(axis=1, keepdims=True), len(x), by_unit.shape[1]
    estimates = _from_sums(whole, pair.hidden)[:, 0]
    if units < _LEAST_SUBJECTS:
        return dict(zip(NAMES, map(Figures, (np.tanh(estimates[0]), *estimates[1:])), strict=True))
    sd = _from_sums(whole - by_unit, pair.hidden).std(axis=1) * np.sqrt(units - 1)
    spread = (estimates[3] - estimates[1]) / _REACH
    usual = spread * np.sqrt(1 / count + np.array([0, 1, 1]) * _REACH**2 / (2 * count - 2))
    sd[1:] = np.maximum(sd[1:], usual) if units < count else usual
    reach = stdtrit(units - 1, (1 + ci_prob) / 2) * sd
    rows = np.column_stack([estimates, sd, estimates - reach, estimates + reach])
    rows[0] = np.tanh(rows[0])
    rows[0, 1] = sd[0] * (1 - rows[0, 0] ** 2)
    return {name: Figures(*row) for name, row in zip(NAMES, rows, strict=True)}


def _from_sums(sums: FloatArray, hidden: FloatArray) -> FloatArray:
    """The measures, with the first in Fisher's z, from sums of 1, x, y, x^2, y^2 and xy."""
    count, (x, y, xx, yy, xy) = sums[0], sums[1:] / sums[0]
    covariance, variances = xy - x * y, xx - x**2 + yy - y**2
    concordance = ratio(2 * covariance, variances + hidden.sum() + (x - y) ** 2)
    of_difference = (variances - 2 * covariance).clip(0) * count / (count - 1).clip(1)
    reach = _REACH * np.sqrt(of_difference + hidden.sum())
    z = np.arctanh(concordance.clip(-1 + 1e-12, 1 - 1e-12))
    return np.array([z, x - y, x - y - reach, x - y + reach])


def on_one_scale[R: RatingsRecord](ratings: R) -> R:
    """Measurements in the same units, with a level for each different number."""
    if ratings.codes.written is None or not ratings.codes.continuous:
        return ratings
    level, numbers = pd.factorize(scores_of(ratings.codes.written), sort=True)
    exact = replace(ratings, levels=tuple(map(as_text, numbers.tolist())))
    return with_codes(exact, level=level, scales=(), markers=(), written=None)
