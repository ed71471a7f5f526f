"""Each rater's vote on each subject, and the measures that pool all raters' votes."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from raterlens.common.arrays import FloatArray
from raterlens.common.notices import InputError
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import with_codes
from raterlens.data.record import RatingsRecord
from raterlens.diagnostics.classical.intervals import (
    Scatter,
    distance_moments,
    kappa_variance,
    score_interval,
    telling_subjects,
)

UNLIKE = "the raters' scales differ in length"
UNLIKE_UNITS = "the raters do not measure in the same units"
ONE_LEVEL = "every rating compared is the same, so chance agreement is complete"


class Figures(NamedTuple):
    estimate: float = np.nan
    sd: float = np.nan
    lower: float = np.nan
    upper: float = np.nan


class Votes:
    """A vote is one rater's on one subject, as shares of the levels. Sorted by subject."""

    def __init__(self, ratings: Ratings, ci_prob: float = 0.95) -> None:
        codes, self.ci_prob = ratings.codes, ci_prob
        if codes.scales and codes.written is not None:
            raise InputError(
                f"Measurements have no levels to agree on. Group them with {option('bins', 5)}."
            )
        if codes.scales:
            raise InputError(f"Agreement is not defined, because {UNLIKE}.")
        self.size = len(ratings.subjects), len(ratings.raters), len(ratings.levels)
        subjects, raters, levels = self.size
        cells, cell = np.unique(codes.subject * raters + codes.rater, return_inverse=True)
        self.subject, self.rater = np.divmod(cells, raters)
        self.shares = sparse.csr_array(
            (1 / np.bincount(cell)[cell], (cell, codes.level)), (len(cells), levels)
        )
        self.readings = np.bincount(cell)  # by vote
        self.raters = np.bincount(self.subject, minlength=subjects)  # by subject
        self.cluster = codes.cluster.codes if codes.cluster else None

    def by_subject(self, of_votes: Any) -> Any:
        """The sums of an array with a row for each vote."""
        places = self.subject, np.arange(len(self.subject))
        return (
            sparse.csr_array(
                (np.ones(len(self.subject)), places), (self.size[0], len(self.subject))
            )
            @ of_votes
        )

    def figures(
        self, estimate: float, terms: FloatArray, used: np.ndarray, scatter: Scatter
    ) -> Figures:
        """An interval from the linearised `terms` of the `used` subjects, whose mean is the error.

        Terms are summed within clusters, which are then the independent units.
        """
        units = np.arange(len(used)) if self.cluster is None else self.cluster
        unit = np.unique(units[used], return_inverse=True)[1]
        sums, count = np.bincount(unit, terms - terms.mean()), unit.max() + 1
        if count < 2 or np.isnan(estimate):
            return Figures(estimate)
        sd = np.sqrt((sums**2).sum() * count / (count - 1)) / len(terms)
        clusters = None if self.cluster is None else count
        subjects = np.count_nonzero(self.raters > 1)
        return Figures(
            estimate, sd, *score_interval(estimate, sd, subjects, clusters, scatter, self.ci_prob)
        )

    def telling(self, disagreement: FloatArray, off_mode: FloatArray) -> int:
        """`telling_subjects`. By level, `off_mode` is 1 if it differs from the commonest."""
        off = self.by_subject(self.shares @ off_mode)
        return int(telling_subjects((disagreement > 1e-12).sum(), (off > self.raters / 2).sum()))


def ratio(top: Any, bottom: Any) -> Any:
    return top / np.where(np.asarray(bottom) > 1e-12, bottom, np.nan)


def step_distances(levels: int) -> FloatArray:
    return np.abs(np.subtract.outer(np.arange(levels), np.arange(levels))).astype(float)


class Pooled:
    """Observed against chance disagreement, with standard errors.

    Each subject's linearised term is Gwet's (Handbook of Inter-Rater Reliability, 2014). `distance`
    is by (level, level), 0 on its diagonal. With missing ratings, the shares of the levels come
    from every rated subject, except in Krippendorff's alpha.
    """

    def __init__(self, votes: Votes) -> None:
        self.votes, self.rated, self.paired = votes, votes.raters > 0, votes.raters > 1
        self.totals = votes.by_subject(votes.shares).toarray()
        self.shares = self.totals[self.rated] / votes.raters[self.rated, None]
        self._split = bool((np.diff(votes.shares.indptr) > 1).any())  # by repeated readings

    def percent_agreement(self, distance: FloatArray) -> Figures:
        terms = 1 - self._disagreement(distance)[self.paired]
        telling = min((terms < 1 - 1e-12).sum(), (terms > 1e-12).sum())
        scatter = Scatter(lambda share: share * (1 - share), telling, lowest=0)
        return self.votes.figures(terms.mean(), terms, self.paired, scatter)

    def fleiss(self, distance: FloatArray) -> Figures:
        return self._kappa(distance, self.shares @ distance @ self.shares.mean(axis=0))

    def gwet(self, distance: FloatArray) -> Figures:
        levels, distance = len(distance), distance / distance.max()
        alike = (1 - distance).sum() / (levels * (levels - 1))
        chance = 1 - alike * self.shares @ (1 - self.shares.mean(axis=0))
        return self._at_fixed_chance(distance, chance)

    def brennan_prediger(self, distance: FloatArray) -> Figures:
        """Chance is from using all the levels equally often."""
        return self._at_fixed_chance(distance, np.full(len(self.shares), distance.mean()))

    def _at_fixed_chance(self, distance: FloatArray, chance: FloatArray) -> Figures:
        """Where chance hardly varies, the variance is that of the share who disagree."""
        most, disputed = 1 / chance.mean(), (self._disagreement(distance) > 1e-12).sum()
        scatter = Scatter(lambda x: (1 - x) * np.maximum(most - 1 + x, most / 4), disputed)
        return self._kappa(distance, chance, scatter)

    def conger(self, distance: FloatArray) -> Figures:
        """Chance is from each rater's own use of the levels, as in Cohen's kappa."""
        votes, (_, raters, levels) = self.votes, self.votes.size
        sizes, own = np.bincount(votes.rater, minlength=raters), np.zeros((raters, levels))
        entries = votes.shares.tocoo()
        rater = votes.rater[entries.row]
        np.add.at(own, (rater, entries.col), entries.data / sizes[rater])
        against_others = (own.sum(axis=0) - own) @ distance / (raters * (raters - 1))
        expected = (against_others * own).sum(axis=1)
        excess = (
            entries.data * (against_others[rater, entries.col] - expected[rater]) / sizes[rater]
        )
        by_subject = np.bincount(votes.subject[entries.row], excess, len(self.rated))[self.rated]
        return self._kappa(distance, expected.sum() + self.rated.sum() * by_subject)

    def krippendorff(self, distance: FloatArray) -> Figures:
        sizes, totals = self.votes.raters[self.paired], self.totals[self.paired]
        chance = totals @ distance @ totals.sum(axis=0) / sizes.sum() / sizes
        return alpha(
            self.votes, self._disagreement(distance)[self.paired], chance, self.scatter(distance)
        )

    def scatter(self, distance: FloatArray) -> Scatter:
        """For the interval of a kappa with these distances."""
        shares, votes = self.shares.mean(axis=0), self.votes
        variance = kappa_variance(*distance_moments(shares, distance), votes.raters[self.paired])
        off_mode = np.sign(distance[shares.argmax()])
        return Scatter(variance, votes.telling(self._disagreement(distance), off_mode))

    def rank_distances(self) -> FloatArray:
        """Krippendorff's ordinal metric."""
        margins = self.totals[self.paired].sum(axis=0)
        mid_ranks = margins.cumsum() - margins / 2
        return np.subtract.outer(mid_ranks, mid_ranks) ** 2

    def _disagreement(self, distance: FloatArray) -> FloatArray:
        """By subject, the mean distance between two different raters' votes."""
        votes = self.votes
        total = ((self.totals @ distance) * self.totals).sum(axis=1)
        if self._split:
            total -= votes.by_subject(votes.shares.multiply(votes.shares @ distance).sum(axis=1))
        return total / np.maximum(votes.raters * (votes.raters - 1), 1)

    def _kappa(
        self, distance: FloatArray, chance: FloatArray, scatter: Scatter | None = None
    ) -> Figures:
        """Agreement beyond `chance`, which is each subject's part in the expected disagreement."""
        observed, paired = self._disagreement(distance)[self.rated], self.paired[self.rated]
        expected = chance.mean()
        terms = paired / paired.mean() * (1 - ratio(observed, expected))
        kappa = terms.mean()
        return self.votes.figures(
            kappa,
            terms + 2 * (1 - kappa) * ratio(chance - expected, expected),
            self.rated,
            scatter or self.scatter(distance),
        )


def interval_alpha(votes: Votes, scores: FloatArray) -> Figures:
    """Krippendorff's alpha of squared differences, from moments, so that levels may be many."""
    paired, sizes = votes.raters > 1, votes.raters[votes.raters > 1]
    scores = scores - scores.mean()
    own = votes.shares @ scores
    first, second, by_vote = (
        votes.by_subject(x)[paired] for x in (own, votes.shares @ scores**2, own**2)
    )
    observed = 2 * ((sizes - 1) * second - first**2 + by_vote) / (sizes * (sizes - 1))
    mean, square = first.sum() / sizes.sum(), second.sum() / sizes.sum()
    shares = votes.shares.sum(axis=0) / votes.shares.shape[0]
    centred = scores - shares @ scores
    kurtosis = shares @ centred**4 / max((shares @ centred**2) ** 2, 1e-300)
    scatter = Scatter(
        kappa_variance((kurtosis - 1) / 4, (kurtosis + 1) / 2, sizes),
        votes.telling(observed, np.sign(abs(scores - scores[shares.argmax()]))),
    )
    return alpha(votes, observed, (second - 2 * first * mean) / sizes + square, scatter)


def alpha(votes: Votes, observed: FloatArray, chance: FloatArray, scatter: Scatter) -> Figures:
    """Krippendorff's alpha, from each subject's disagreement within itself and with all ratings."""
    sizes = votes.raters[votes.raters > 1]
    weights = sizes / sizes.mean()
    within, expected = (weights * observed).mean(), (weights * chance).mean()
    share = ratio(within, expected)
    terms = weights * ratio(2 * share * (chance - expected) - (observed - within), expected)
    terms -= share * (weights - 1) / sizes.sum()  # from alpha's correction for small samples
    return votes.figures(1 - share * (1 - 1 / sizes.sum()), terms, votes.raters > 1, scatter)


def with_off_scale_as_levels[R: RatingsRecord](ratings: R) -> R:
    """All the answers as unordered labels, for the measures that need no order."""
    codes = ratings.codes
    if not (off := codes.off_scale):
        return ratings
    return with_codes(
        replace(ratings, levels=ratings.levels + off.labels),
        subject=np.append(codes.subject, off.subject),
        rater=np.append(codes.rater, off.rater),
        level=np.append(codes.level, len(ratings.levels) + off.answer),
        covariates=(),
        written=None,
        unordered=True,
        off_scale=None,
    )
