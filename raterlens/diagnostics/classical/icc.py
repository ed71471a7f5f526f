"""Shrout and Fleiss' six intraclass correlations, with their F intervals.

Variances are by Henderson's method 1, which on a complete table is the analysis of variance. On an
incomplete one the intervals use the mean numbers of ratings, and are approximate.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, stdtrit

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.diagnostics.classical.votes import Figures, Votes, ratio

# One rating, and the mean of a subject's k, under each of the three designs. "icc" is ICC(2,1).
NAMES = ("icc_1_1", "icc", "icc_3_1", "icc_1_k", "icc_2_k", "icc_3_k")
_MOST_RESAMPLES, _MOST_WORK = 1000, 20_000_000


class Freedom(NamedTuple):
    """Degrees of freedom."""

    subjects: float
    raters: float
    error: float
    within: float  # within subjects, which pools raters and error


class MeanSquares(NamedTuple):
    subjects: float
    raters: float
    error: float
    within: float
    one_way: float  # of subjects, when raters are ignored


class Anova(NamedTuple):
    k: float  # ratings of a subject
    n: float  # ratings by a rater
    freedom: Freedom
    squares: MeanSquares

    def correlations(self, squares: MeanSquares) -> FloatArray:
        """The six, in the order of `NAMES`."""
        subjects, raters, error, within, one_way = squares
        absolute = subjects + (self.k - 1) * error + self.k * (raters - error) / self.n
        single = ratio(
            np.array([one_way - within, subjects - error, subjects - error]),
            np.array([one_way + (self.k - 1) * within, absolute, subjects + (self.k - 1) * error]),
        )
        return np.append(single, ratio(self.k * single, 1 + (self.k - 1) * single))


def intraclass(votes: Votes, scores: FloatArray) -> dict[str, Figures]:
    values = votes.shares @ scores
    anova = _analyse(votes.subject, votes.rater, values)
    estimates = anova.correlations(anova.squares)
    (lower, upper), sd = _f_intervals(anova, estimates[1], votes.ci_prob), _delta_sd(anova)
    if votes.cluster is not None:
        # Resampling clusters leaves the raters as they are, so keep whichever interval is wider.
        spread = _resampled_sd(votes, votes.cluster, values)
        half = stdtrit(votes.cluster.max(), (1 + votes.ci_prob) / 2) * spread
        lower, upper = (
            np.fmin(lower, estimates - half),
            np.fmax(upper, estimates + half).clip(max=1),
        )
        sd = np.fmax(sd, spread)
    return dict(zip(NAMES, map(Figures, estimates, sd, lower, upper), strict=True))


class _Grouping(NamedTuple):
    """The ratings grouped by subject, or by rater."""

    squares: float  # the sum of squares between groups
    groups: int
    size: float  # of the group that a rating is in, on average


def _grouped(unit: IntArray, values: FloatArray) -> _Grouping:
    sizes = np.bincount(unit)
    return _Grouping(
        squares=(np.bincount(unit, values) ** 2 / np.maximum(sizes, 1)).sum(),
        groups=int(np.count_nonzero(sizes)),
        size=(sizes**2).sum() / len(values),
    )


def _analyse(subject: IntArray, rater: IntArray, values: FloatArray) -> Anova:
    values, total = values - values.mean(), len(values)
    subjects, raters = _grouped(subject, values), _grouped(rater, values)
    total_squares = values @ values
    # The expected sums of squares, by the variances of subjects, raters and error.
    expectations = np.array(
        [
            [total - subjects.size, subjects.groups - raters.size, subjects.groups - 1],
            [raters.groups - subjects.size, total - raters.size, raters.groups - 1],
            [total - subjects.size, total - raters.size, total - 1],
        ]
    )
    variances = np.full(3, np.nan)
    if np.linalg.matrix_rank(expectations) == 3:
        variances = np.linalg.solve(expectations, [subjects.squares, raters.squares, total_squares])
    subject_variance, rater_variance, error_variance = variances
    freedom = Freedom(
        subjects=subjects.groups - 1,
        raters=raters.groups - 1,
        error=total - subjects.groups - raters.groups + 1,
        within=total - subjects.groups,
    )
    k = ratio(total - subjects.size, freedom.subjects)
    n = ratio(total - raters.size, freedom.raters)
    squares = MeanSquares(
        subjects=k * subject_variance + error_variance,
        raters=n * rater_variance + error_variance,
        error=error_variance,
        within=ratio(total_squares - subjects.squares, freedom.within),
        one_way=ratio(subjects.squares, freedom.subjects),
    )
    return Anova(k, n, freedom, squares)


def _f_intervals(anova: Anova, rho: float, ci_prob: float) -> FloatArray:
    """Each limit is the estimate with the subjects' mean square divided by a quantile of F.

    For ICC(2), the other degrees of freedom are Satterthwaite's (McGraw and Wong 1996).
    """
    freedom, squares = anova.freedom, anova.squares
    a = ratio(anova.k * rho, anova.n * (1 - rho))
    of_raters, of_error = a * squares.raters, (1 + a * (anova.n - 1)) * squares.error
    blended = ratio(
        (of_raters + of_error) ** 2,
        ratio(of_raters**2, freedom.raters) + ratio(of_error**2, freedom.error),
    )
    limits = np.zeros((2, 2, 3))  # by side, one rating or the mean of k, and design
    for design, other in enumerate((freedom.within, blended, freedom.error)):
        other = freedom.error if np.isnan(other) else other
        for side, tail in enumerate(((1 + ci_prob) / 2, (1 - ci_prob) / 2)):
            f = fdtri(freedom.subjects, other, tail)
            moved = squares._replace(
                subjects=ratio(squares.subjects, f), one_way=ratio(squares.one_way, f)
            )
            limits[side, :, design] = anova.correlations(moved)[design::3]
    return limits.reshape(2, 6)


def _delta_sd(anova: Anova) -> FloatArray:
    """A mean square on f degrees of freedom has a relative variance of 2 / f."""
    step, at = 1e-6, anova.correlations(anova.squares)
    freedom = anova.freedom._asdict() | {"one_way": anova.freedom.subjects}
    variance = np.zeros(len(NAMES))
    for name, square in anova.squares._asdict().items():
        moved = anova.squares._replace(**{name: square * (1 + step)})
        slope = (anova.correlations(moved) - at) / step
        variance += np.nan_to_num(ratio(2.0, freedom[name])) * slope**2
    return np.sqrt(variance)


def _resampled_sd(votes: Votes, cluster: IntArray, values: FloatArray) -> FloatArray:
    rng, clusters, found = np.random.default_rng(0), cluster.max() + 1, []
    for _ in range(int(np.clip(_MOST_WORK / len(values), 100, _MOST_RESAMPLES))):
        copies = rng.multinomial(clusters, np.full(clusters, 1 / clusters))[cluster]
        if len(rows := np.repeat(np.arange(len(values)), copies[votes.subject])):
            own = votes.subject[rows]
            copy = np.arange(len(rows)) - np.searchsorted(rows, rows)
            anova = _analyse(
                (copies.cumsum() - copies)[own] + copy, votes.rater[rows], values[rows]
            )
            found.append(anova.correlations(anova.squares))
    return np.ma.masked_invalid(found).std(axis=0, ddof=1).filled(np.nan)
