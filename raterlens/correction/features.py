"""What the second stage knows of a subject: the true class to expect, and how that may be off.

A *kind* is a group of subjects with the same ratings, stratum, cluster and known truth. A rating is
a *vote*: for its label, or on a scale, for class 1 as far as it is high and for class 0 otherwise.
"""

import numpy as np
from scipy import sparse

from raterlens.common.arrays import FloatArray, IntArray, distinct_rows
from raterlens.correction.markers import Markers
from raterlens.data.markers import ranked_markers
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.evidence import directions
from raterlens.models.core.layout import condition_codes
from raterlens.models.core.quantity import Allowance
from raterlens.models.parts.layout import ClassLayout, level_scores

_MOST_RATERS = 50  # the busiest have terms of their own; no other can move the classes far
_MOST_SEEN = 0.65  # the share of a class who can be seen look-alikes, if all raters see everyone
_RARE_LABEL = (
    0.3  # among many labels, even one that is never given may be this part of a fair share
)
_SKILL_PRIOR = 10  # ratings, by which a rater's skill leans to the crowd's
_DECISIVE = 6  # the power of the votes' shares that stands for a majority
_LEAST_ODDS = 0.05  # a population may have a class that its ratings do not show
_KNOTS = 4  # from a split vote to a unanimous one
_TINY = 1e-12


class Kinds:
    """The subjects by kind. Any beyond those of the `own` study are new, and have no size."""

    def __init__(self, bound: BoundModel, own: ClassLayout) -> None:
        study, codes, pattern_of = bound.study, bound.ratings.codes, bound.patterns.pattern_of
        is_new = np.arange(len(pattern_of)) >= len(own.verified)
        clusters = codes.cluster.codes if codes.cluster else 0 * pattern_of
        truth = np.append(own.verified, np.full(is_new.sum(), -1))
        keys = np.column_stack([pattern_of, clusters, truth, is_new])
        self.first, self.of_subject = distinct_rows(keys)
        self.pattern, self.cluster = pattern_of[self.first], clusters[self.first]
        self.stratum, self.truth = study.strata.of_subject[self.first], truth[self.first]
        self.sizes = np.bincount(self.of_subject, ~is_new)
        # Of a crowd's labels: no subject is verified, and the raters agree only by chance.
        self.tell_nothing = bound.takes_labels and (own.verified < 0).all() and not own.raters_agree
        sampled = (own.verified >= 0) & ~own.picked  # verified, but not for their class
        self.sampled = np.bincount(self.of_subject[~is_new], sampled, len(self.first))

    def table(
        self, subject: IntArray, row: IntArray, rows: int, weights: FloatArray | None = None
    ) -> sparse.csr_array:
        """By (row, kind), the sum of one subject's entries. Entries are given for all subjects."""
        kind = self.of_subject[subject]
        kept = self.first[kind] == subject
        weights = np.ones(kept.sum()) if weights is None else weights[kept]
        return sparse.csr_array((weights, (row[kept], kind[kept])), (rows, len(self.first)))


class Features:
    """The second stage's predictors, from the first's chances by (set of parameters, kind, class).

    Attributes:
        expected: likewise, the log chance of each true class before any subject is verified.
        terms: the regression's features, with a row for each (kind, class).
    """

    def __init__(
        self, bound: BoundModel, kinds: Kinds, chances: FloatArray, allowance: Allowance
    ) -> None:
        self.bound, self.kinds, self.classes = bound, kinds, chances.shape[-1]
        ratings, codes = bound.ratings, bound.ratings.codes
        self.weights = kinds.sizes / kinds.sizes.sum()
        self.readings = kinds.table(
            codes.subject, codes.rater, len(ratings.raters), bound.study.weights
        )
        self.per_kind = self.readings.sum(axis=0).clip(1)
        self._by_rater = self._votes_by(codes.rater, len(ratings.raters))
        self.plain_votes = self.votes = self._votes(np.ones(len(ratings.raters)))
        if bound.takes_labels:
            self.votes = self._votes(self._skill(chances.mean(axis=0)))
            chances = self._with_majority(chances)
        if markers := self._markers():
            chances = markers.blended(chances)
        # Look-alikes are a share of their true class, and so are few where that class is rare.
        odds = self._population_odds(chances.mean(axis=0))
        self.expected = np.log(
            _shares(self._with_look_alikes(_shares(chances / odds), allowance) * odds)
        )
        if kinds.tell_nothing:
            # Each rater's own labels would otherwise stand as the evidence that they are right.
            overall = np.log(self.weights @ np.exp(self.expected).mean(axis=0))
            self.expected = np.broadcast_to(overall, self.expected.shape).copy()
        self.terms = self._terms(chances.mean(axis=0), allowance.shift)
        if markers:
            self.terms["marker"] = markers.departures()

    def _markers(self) -> Markers | None:
        ratings, codes = self.bound.ratings, self.bound.ratings.codes
        raters, levels = len(ratings.raters), len(ratings.levels)
        if not (1 < raters <= _MOST_RATERS and ranked_markers(ratings)):
            return None
        uses = self.kinds.table(codes.subject, codes.rater * levels + codes.level, raters * levels)
        return Markers(uses, self.kinds.sizes, directions(ratings))

    def _votes_by(self, group: IntArray, groups: int) -> sparse.csr_array:
        """By (kind and class, group), the sum of the votes of each group of ratings."""
        ratings, codes = self.bound.ratings, self.bound.ratings.codes
        kind = self.kinds.of_subject[codes.subject]
        kept = self.kinds.first[kind] == codes.subject
        rows, level, group = kind[kept] * self.classes, codes.level[kept], group[kept]
        weights = self.bound.study.weights[kept]
        if self.bound.takes_labels:
            votes, places = weights, (rows + level, group)
        else:
            high = level_scores(ratings)[codes.rater[kept], level]
            votes, places = (
                np.append(1 - high, high) * np.tile(weights, 2),
                (np.append(rows, rows + 1), np.tile(group, 2)),
            )
        return sparse.csr_array((votes, places), (len(self.weights) * self.classes, groups))

    def _votes(self, weights: FloatArray) -> FloatArray:
        """By (kind, class), the share of the votes, each having its rater's weight."""
        return _shares((self._by_rater @ weights).reshape(-1, self.classes) + _TINY)

    def _skill(self, chances: FloatArray) -> FloatArray:
        """By rater, Cohen's kappa against the model's classes."""
        sizes, work = self.kinds.sizes, (self.readings @ self.kinds.sizes).clip(_TINY)
        expected = sizes[:, None] * chances
        right = self._by_rater.T @ expected.ravel() / work
        uses = (
            self._by_rater.T @ sparse.kron(sizes[:, None], sparse.eye_array(self.classes))
        ).toarray()
        luck = (uses * (self.readings @ expected)).sum(axis=1) / work**2
        kappa = (right - luck) / (1 - luck).clip(1e-9)
        typical = np.average(kappa, weights=work)
        return ((work * kappa + _SKILL_PRIOR * typical) / (work + _SKILL_PRIOR)).clip(0.02)

    def _with_majority(self, chances: FloatArray) -> FloatArray:
        """Hand part of each class to the majority: more, the less often that names the class.

        A model of independent errors spends a rare label's class on the items that raters dispute.
        That class then no longer stands for its label, and the votes show it.
        """
        majority, mean = _shares(self.votes**_DECISIVE), chances.mean(axis=0)
        backed = self.weights @ (mean * majority) / (self.weights @ mean + _TINY)
        handed = (1 - backed) * (self.readings.sum(axis=0) > 0)[:, None]
        return chances * (1 - handed) + (chances * handed).sum(axis=-1, keepdims=True) * majority

    def _population_odds(self, chances: FloatArray) -> FloatArray:
        """By (kind, class), the class's share of the kind's population, over that of the study."""
        population = self.bound.study.strata.population[self.kinds.stratum]
        totals = np.stack([np.bincount(population, self.weights * x) for x in chances.T], axis=-1)
        shares = _shares(totals + _TINY).clip(_LEAST_ODDS * totals.sum(axis=0))
        return (shares / (totals.sum(axis=0) + _TINY))[population] + _TINY

    def _with_look_alikes(self, chances: FloatArray, allowance: Allowance) -> FloatArray:
        """Move look-alikes from each of the model's classes to their true ones.

        Their number follows the smaller of the two classes, which keeps a rare disease rare. An
        unseen one may be any member of the class. A seen one has the class of one of their votes.
        """
        classes, apart = self.classes, 1 - np.eye(self.classes)
        shares = (self.weights @ chances + _TINY)[..., None]  # (set, class, 1)
        least = _RARE_LABEL * (classes - 2) / classes**2
        smaller = np.minimum(shares, shares.mT + least) * apart / (classes - 1)
        unseen = allowance.unseen * smaller / shares

        dissent = (self.weights[:, None] * (1 - self.votes) * chances).sum(axis=1) + _TINY
        # Where few raters see each subject, the model has less room to take their errors as truth.
        overlap = self.weights @ self.per_kind / len(self.bound.ratings.raters)
        most = _MOST_SEEN * min(overlap, 1) ** 0.2
        seen = np.minimum(allowance.seen * smaller.sum(axis=-1) / dissent, most)[..., None]

        staying = (1 - seen - unseen.sum(axis=-1, keepdims=True)).clip(0) * np.eye(classes)
        return _shares(chances @ (staying + unseen) + (chances @ seen) * self.votes + _TINY)

    def _terms(self, chances: FloatArray, shift: float) -> dict[str, sparse.csr_array]:
        study, stratum = self.bound.study, self.kinds.stratum
        logs = self.expected.mean(axis=0)
        unanimous, busiest = (self.plain_votes > 1 - 1e-9).astype(float), self._busiest()
        each_class = sparse.eye_array(self.classes) / np.sqrt(2)  # so a difference has sd 1
        terms = {
            # More or fewer look-alikes: in a class, among its unanimous subjects, and with dissent.
            "look_alikes": _by_class(chances),
            "unanimous": _by_class(unanimous),
            "dissent": _shared(chances * (1 - self.votes)),
            # All chances are surer, or less sure; and a class is commoner, or rarer.
            "sureness": _shared(logs - np.log(self.weights @ np.exp(logs))),
            "class_share": sparse.kron(np.full((len(chances), 1), shift), each_class),
            # A rater sees more of the truth than the model credits, or less.
            "rater": self._departures(self._by_rater[:, busiest], self.readings[busiest], 0.5),
        }
        if self.kinds.sampled.any():
            terms["unlike_verified"] = _by_class(chances * self._unlike_verified()[:, None])
        if study.by_condition:
            codes, count = self.bound.ratings.codes, len(study.coords["condition"])
            condition = condition_codes(self.bound.ratings, study.structure)
            readings = self.kinds.table(codes.subject, condition, count, study.weights)
            terms["condition"] = self._departures(self._votes_by(condition, count), readings, 1)
        if study.structure.group is not None:
            codes, count = self.bound.ratings.codes, len(study.coords["group"])
            group = study.rater_groups[codes.rater]
            readings = self.kinds.table(codes.subject, group, count, study.weights)
            terms["group"] = self._departures(self._votes_by(group, count), readings, 1)
        if "population" in study.coords:
            members = sparse.eye_array(len(study.coords["population"]), format="csr")
            members = members[study.strata.population[stratum]]
            terms["population"] = sparse.kron(members, each_class)
            if study.shape("level") == (2,) and not self.bound.takes_labels:
                # Who is right when tests disagree may differ far more between populations.
                split = 4 * self.plain_votes.prod(axis=1, keepdims=True)
                terms["population_split"] = sparse.kron(members * split, each_class)
        if "prevalence_covariate" in study.coords:
            terms["covariate"] = sparse.kron(study.strata.covariates[stratum], each_class)
        return {name: sparse.csr_array(term) for name, term in terms.items()}

    def _unlike_verified(self) -> FloatArray:
        """By kind, from 0 where its like are verified as often as any, to 1 where they never are.

        Subjects are alike if about the same share of their votes is for the same class.
        """
        votes, kinds = self.plain_votes, self.kinds
        lead = (votes.max(axis=1) - 1 / self.classes) / (1 - 1 / self.classes) * (_KNOTS - 1)
        near = (1 - np.abs(lead[:, None] - np.arange(_KNOTS))).clip(0)
        places = votes.argmax(axis=1)[:, None] * _KNOTS + np.arange(_KNOTS)
        found, due = (
            np.bincount(places.ravel(), (near * counts[:, None]).ravel())[places]
            for counts in (kinds.sampled, self.weights * kinds.sampled.sum())
        )
        # A random sample falls short here and there by chance, and that does not count.
        return (near * (due - found - np.sqrt(due)).clip(0) / due.clip(1)).sum(axis=1)

    def _departures(
        self, votes: sparse.csr_array, readings: sparse.csr_array, power: float
    ) -> sparse.csr_array:
        """How each group's votes depart from the subject's mean, over a power of their number."""
        kind = np.repeat(np.arange(len(self.per_kind)), self.classes)
        at_mean = readings.T.tocsr()[kind] * self.plain_votes.reshape(-1, 1)
        # On a scale, a vote for one class is against the other, and would count twice.
        scale = (1 if self.bound.takes_labels else 0.5) / self.per_kind[kind, None] ** power
        return sparse.csr_array((votes - at_mean) * scale)

    def _busiest(self) -> list[int]:
        """The busiest raters in the order of their names, which a file's order cannot change."""
        work = self.readings @ self.kinds.sizes
        least = np.sort(work)[-_MOST_RATERS - 1] if len(work) > _MOST_RATERS else -1
        return sorted(np.flatnonzero(work > least), key=self.bound.ratings.raters.__getitem__)


def _shares(weights: FloatArray) -> FloatArray:
    return weights / weights.sum(axis=-1, keepdims=True)


def _shared(feature: FloatArray) -> sparse.csr_array:
    """One coefficient for a feature by (kind, class)."""
    return sparse.csr_array(feature.reshape(-1, 1))


def _by_class(feature: FloatArray) -> sparse.csr_array:
    """A coefficient for each class."""
    kinds, classes = feature.shape
    places = np.tile(np.arange(classes), kinds), np.arange(feature.size + 1)
    return sparse.csr_array((feature.ravel(), *places), (feature.size, classes))
