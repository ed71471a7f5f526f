"""Shrout and Fleiss' six intraclass correlations, with their F intervals.

Variances are by fitting constants (Henderson's method 3), which on a complete table is the analysis
of variance. On an incomplete one the intervals use mean numbers of ratings, and are approximate.
With repeated readings, each correlation is still that of single readings.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr
from scipy.special import fdtri, stdtrit

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.diagnostics.classical.votes import Figures, Votes, ratio

# One rating, and the mean of a subject's k, under each of the three designs. "icc" is ICC(2,1).
NAMES = ("icc_1_1", "icc", "icc_3_1", "icc_1_k", "icc_2_k", "icc_3_k")
WITHIN = "icc_within"  # of two readings by the same rater
_PIVOTS = 20_000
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
        return self.with_means(single)

    def with_means(self, single: FloatArray) -> FloatArray:
        """Correlations of one rating, then those of the mean of k (Spearman and Brown)."""
        return np.concatenate([single, ratio(self.k * single, 1 + (self.k - 1) * single)])


def intraclass(votes: Votes, scores: FloatArray, alpha: Figures | None) -> dict[str, Figures]:
    """Where the ratings are too coarse for F, intervals reach as far as that of `alpha`."""
    values = votes.shares @ scores
    anova = _analyse(votes.subject, votes.rater, values)
    if votes.readings.max() > 1:
        estimates, sd, lower, upper = _of_single_readings(anova, votes, scores)
    else:
        estimates = anova.correlations(anova.squares)
        (lower, upper), sd = _f_intervals(anova, estimates[1], votes.ci_prob), _delta_sd(anova)
    if alpha:
        single = estimates[:3] + np.array([[alpha.lower], [alpha.upper]]) - alpha.estimate
        low, high = (anova.with_means(end.clip(-1, 1)) for end in single)
        lower[:6], upper[:6] = np.fmin(lower[:6], low), np.fmax(upper[:6], high)
    if votes.cluster is not None:
        # Resampling clusters leaves the raters as they are, so keep whichever interval is wider.
        spread = np.resize(_resampled_sd(votes, votes.cluster, values)[[*range(6), 1]], len(sd))
        half = stdtrit(votes.cluster.max(), (1 + votes.ci_prob) / 2) * spread
        lower, upper = (
            np.fmin(lower, estimates - half),
            np.fmax(upper, estimates + half).clip(max=1),
        )
        sd = np.fmax(sd, spread)
    return dict(zip((*NAMES, WITHIN), map(Figures, estimates, sd, lower, upper), strict=False))


def _of_single_readings(anova: Anova, votes: Votes, scores: FloatArray) -> FloatArray:
    """The estimate, sd and limits of the six and of `WITHIN`, from the `anova` of mean readings.

    A mean hides part of the variance of one reading, which is added back (Eliasziw and others
    1994). Intervals are by generalised pivots: each mean square is divided by a draw of its F.
    """
    readings, rng = votes.readings, np.random.default_rng(0)
    freedom = int((readings - 1).sum())
    pure = readings @ (votes.shares @ scores**2 - (votes.shares @ scores) ** 2) / freedom

    def pivots(square: float, degrees: float) -> Any:
        draws = rng.chisquare(max(degrees, 1), _PIVOTS) / max(degrees, 1)
        return square / np.append(1, draws)  # the first is the estimate

    noise = pivots(max(pure, 0), freedom)
    degrees = (*anova.freedom, anova.freedom.subjects)
    hidden = noise * (1 - (1 / readings).mean())
    squares: Any = MeanSquares(
        *(pivots(*own) + hidden for own in zip(anova.squares, degrees, strict=True))
    )
    total = (squares.subjects - squares.error) / anova.k + (
        squares.raters - squares.error
    ) / anova.n
    figures = np.vstack([anova.correlations(squares), 1 - ratio(noise, total + squares.error)])
    draws = np.nan_to_num(figures[:, 1:], nan=-1).clip(-1)
    ends = np.quantile(draws, [(1 - votes.ci_prob) / 2, (1 + votes.ci_prob) / 2], axis=1)
    return np.vstack([figures[:, 0], draws.std(axis=1), ends]) + 0 * figures[:, 0]


def _between(unit: IntArray, values: FloatArray) -> float:
    """The sum of squares between these groups."""
    return (np.bincount(unit, values) ** 2 / np.bincount(unit)).sum()


def _residual(subject: IntArray, rater: IntArray, values: FloatArray) -> tuple[float, int]:
    """The sum of squares that subjects' and raters' effects leave, and the number of those."""
    places = np.tile(np.arange(len(values)), 2), np.append(subject, subject.max() + 1 + rater)
    design = sparse.csr_array((np.bincount(places[1])[places[1]] ** -0.5, places))
    effects = lsqr(design, values, atol=1e-12, btol=1e-12)[0]
    groups = connected_components(design.T @ design, directed=False, return_labels=False)
    return float(((values - design @ effects) ** 2).sum()), design.shape[1] - groups


def _analyse(subject: IntArray, rater: IntArray, values: FloatArray) -> Anova:
    subject, rater = (np.unique(unit, return_inverse=True)[1] for unit in (subject, rater))
    values, total = values - values.mean(), len(values)
    subjects, raters, whole = int(subject.max()) + 1, int(rater.max()) + 1, values @ values
    residual, effects = _residual(subject, rater, values)
    within = whole - _between(subject, values)
    freedom = Freedom(
        subjects=effects - raters,
        raters=effects - subjects,
        error=total - effects,
        within=total - subjects,
    )
    k, n = ratio(total - raters, freedom.subjects), ratio(total - subjects, freedom.raters)
    mean_within = ratio(within, freedom.within)
    # The one-way analysis has its own mean number of ratings, so its mean square is moved to `k`.
    own_k = ratio(total - (np.bincount(subject) ** 2).sum() / total, subjects - 1)
    squares = MeanSquares(
        subjects=ratio(whole - _between(rater, values) - residual, freedom.subjects),
        raters=ratio(within - residual, freedom.raters),
        error=ratio(residual, freedom.error),
        within=mean_within,
        one_way=mean_within + (ratio(whole - within, subjects - 1) - mean_within) * ratio(k, own_k),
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
