"""Summaries of a study that can be taken again, quickly, on each of its replicates.

Scores are positions on the scale, counted from 0.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import scipy  # which imports its statistics only when they are used
from scipy import sparse

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.notices import counted, listing
from raterlens.data.concordance import correlations
from raterlens.data.ratings import Ratings
from raterlens.data.record import own_level_labels, ratings_per_subject

LEAST_SHARED = 10  # subjects, for a pair of raters to be compared
MOST_PAIRS = 300
_MOST_TOTALS = 30
_MOST_PATTERNS = 128
_FALSE_DISCOVERY_RATE = 0.05
_TIE = 1e-9


@dataclass(frozen=True)
class Statistic:
    index: pd.Index
    # From the level of each rating, in the order of `Codes.by_subject`.
    compute: Callable[[IntArray], FloatArray]
    grain: Any  # the least by which a value can change
    note: str = ""


class Arrangement:
    """Who rated whom, arranged for the statistics."""

    def __init__(self, ratings: Ratings) -> None:
        self.ratings = ratings
        self._subject, self._rater = map(
            ratings.codes.by_subject, (ratings.codes.subject, ratings.codes.rater)
        )
        self._sizes = ratings_per_subject(ratings)

    def statistics(self) -> dict[str, Statistic]:
        """The statistics that this design allows, by name."""
        found = self._of_pairs() | {
            "level_use": self._level_use(),
            "total_score": self._total_score(),
            "unanimous": self._unanimous(),
            "raters": self._with_the_rest(),
            "patterns": self._patterns(),
        }
        excluded = ["agreement", "unanimous"] if self.ratings.codes.scales else []  # of one scale
        excluded += () if self.ratings.ordered else ("correlation", "total_score", "raters")
        return {name: s for name, s in found.items() if len(s.index) and name not in excluded}

    def _of_pairs(self) -> dict[str, Statistic]:
        """The correlation and the agreement of each pair of raters.

        A rater's repeated readings make a pair of that rater with themself.
        """
        first, second, note = self._choose_pairs()
        if not len(first):
            return {}
        places = np.arange(len(self._rater)), self._subject
        readings = sparse.csr_array((np.ones(len(self._rater)), places))
        own = {j: np.flatnonzero(self._rater == j) for j in {*first, *second}}
        columns = []
        for number, (j, k) in enumerate(zip(first, second, strict=True)):
            a, b = (readings[own[j]] @ readings[own[k]].T).nonzero()
            columns.append(np.stack([own[j][a], own[k][b], np.full(len(a), number)]))
        joined = np.hstack(columns)
        left, right, pair = joined[:, joined[0] < joined[1]]
        sizes, labels = np.bincount(pair), np.array(self.ratings.raters, dtype=object)
        index = pd.MultiIndex.from_arrays([labels[first], labels[second]], names=["rater", "other"])
        return {
            "correlation": Statistic(
                index, lambda y: correlations(pair, y[left], y[right]), 1 / sizes, note
            ),
            "agreement": Statistic(
                index, lambda y: np.bincount(pair, y[left] == y[right]) / sizes, 1 / sizes, note
            ),
        }

    def _choose_pairs(self) -> tuple[IntArray, IntArray, str]:
        counts = sparse.csr_array((np.ones(len(self._rater)), (self._rater, self._subject)))
        seen = (counts > 0).astype(float)
        repeated = sparse.diags_array((counts > 1).sum(axis=1).astype(float))
        shared = (sparse.triu(seen @ seen.T, 1) + repeated).tocoo()
        enough = np.flatnonzero(shared.data >= LEAST_SHARED)
        # Ties are broken by a fixed shuffle, so that the chosen pairs spread over the raters.
        enough = np.random.default_rng(0).permutation(enough)
        chosen = enough[np.argsort(-shared.data[enough], kind="stable")[:MOST_PAIRS]]
        chosen = chosen[np.lexsort((shared.col[chosen], shared.row[chosen]))]
        note = (
            f"Of {shared.nnz:,} pairs who share subjects, these are the {len(chosen)} who share "
            "most."
            if len(chosen) < shared.nnz
            else ""
        )
        return shared.row[chosen], shared.col[chosen], note

    def _level_use(self) -> Statistic:
        labels = self.ratings.raters, self.ratings.levels
        index = pd.MultiIndex.from_product(labels, names=["rater", "level"])
        cell = self._rater * len(labels[1])
        by_rater = np.bincount(self._rater, minlength=len(labels[0])).clip(1)
        sizes = np.repeat(by_rater, len(labels[1]))
        own = own_level_labels(self.ratings).ravel()
        kept = np.flatnonzero(pd.notna(own))
        rows = [index.get_level_values("rater")[kept], own[kept]]
        return Statistic(
            pd.MultiIndex.from_arrays(rows, names=index.names)
            if self.ratings.codes.scales
            else index,
            lambda y: (np.bincount(cell + y, None, len(index)) / sizes)[kept],
            1 / sizes[kept],
        )

    def _total_score(self) -> Statistic:
        """How many subjects have each total, in ranges where there are many totals."""
        highest = int(self._sizes.max()) * (len(self.ratings.levels) - 1)
        width, rated = highest // _MOST_TOTALS + 1, np.flatnonzero(self._sizes)
        ranges = ((low, min(low + width - 1, highest)) for low in range(0, highest + 1, width))
        labels = [f"{low}-{high}" if high > low else str(low) for low, high in ranges]

        def compute(y: IntArray) -> FloatArray:
            totals = np.bincount(self._subject, y)[rated].astype(int)
            return np.bincount(totals // width, minlength=len(labels)).astype(float)

        return Statistic(pd.Index(labels, name="total"), compute, 1.0)

    def _patterns(self) -> Statistic:
        """How many subjects in each population have each whole pattern of a few binary tests."""
        ratings, codes = self.ratings, self.ratings.codes
        tests, groups = len(ratings.raters), codes.population.labels if codes.population else ("",)
        complete = np.flatnonzero(self._sizes == tests)
        few = len(ratings.levels) == 2 and 2**tests * len(groups) <= _MOST_PATTERNS
        if not (few and len(complete) and ratings.ordered) or codes.count_repeats():
            return Statistic(pd.Index([]), lambda y: np.zeros(0), 1.0)
        signs = product("+\N{MINUS SIGN}", repeat=tests)
        labels = [f"{g}: {''.join(s)}".lstrip(": ") for g, s in product(groups, signs)]
        offset = codes.population.codes[complete] * 2**tests if codes.population else 0

        def compute(y: IntArray) -> FloatArray:
            pattern = np.bincount(self._subject, (1 - y) * 2.0 ** (tests - 1 - self._rater))
            return np.bincount(offset + pattern[complete].astype(int), None, len(labels)).astype(
                float
            )

        note = f"The signs are of {listing(ratings.raters)}, in that order."
        return Statistic(pd.Index(labels, name="pattern"), compute, 1.0, note)

    def _unanimous(self) -> Statistic:
        several = self._sizes > 1
        count = int(several.sum())
        first = np.searchsorted(self._subject, self._subject)

        def compute(y: IntArray) -> FloatArray:
            dissent = np.bincount(self._subject, y != y[first], len(several))
            return np.array([(dissent[several] == 0).mean()])

        index = pd.Index(["unanimous"] if count else [], name="share")
        return Statistic(index, compute, 1 / max(count, 1))

    def _with_the_rest(self) -> Statistic:
        """Each rater's correlation with the mean of the other raters' ratings."""
        _, visit = np.unique(
            self._subject * len(self.ratings.raters) + self._rater, return_inverse=True
        )
        others = self._sizes[self._subject] - np.bincount(visit)[visit]
        sizes = np.bincount(self._rater, others > 0)
        raters = np.flatnonzero(sizes >= LEAST_SHARED)
        used = np.flatnonzero((others > 0) & (sizes[self._rater] >= LEAST_SHARED))
        group = np.searchsorted(raters, self._rater[used])

        def compute(y: IntArray) -> FloatArray:
            rest = np.bincount(self._subject, y)[self._subject] - np.bincount(visit, y)[visit]
            return correlations(group, y[used], rest[used] / others[used])

        few = len(self.ratings.raters) - len(raters)
        note = ""
        if few:
            note = f"Left out: {counted(few, 'rater')} with under {LEAST_SHARED} shared subjects."
        index = pd.Index([self.ratings.raters[j] for j in raters], name="rater")
        return Statistic(index, compute, 1 / sizes[raters], note)


def against_replicates(
    observed: FloatArray,
    replicates: FloatArray,
    index: pd.Index,
    grain: Any,
    ci_prob: float,
    low_only: bool = False,
) -> pd.DataFrame:
    """Set values beside their replicates: `expected`, `lower`, `upper`, `p_value` and `flagged`.

    `replicates` is by (replicate, value). Each band is for its own value, so one in twenty lies
    outside by chance. Flags allow for the number of values, by Benjamini and Hochberg's rule.
    """
    observed = np.broadcast_to(observed, replicates.shape)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all undefined
        table = pd.DataFrame(
            {"observed": observed.mean(axis=0), "expected": np.nanmean(replicates, axis=0)}, index
        )
        tails = [(1 - ci_prob) / 2, (1 + ci_prob) / 2]
        table["lower"], table["upper"] = np.nanquantile(replicates, tails, axis=0)
        p_value = _tail(observed - replicates, grain)
        if not low_only:
            p_value = 2 * np.minimum(p_value, _tail(replicates - observed, grain))
    table["p_value"] = p_value.clip(max=1)
    known = table["p_value"].notna().to_numpy()
    flagged = np.zeros(len(table), dtype=bool)
    if known.any():
        adjusted = scipy.stats.false_discovery_control(table["p_value"][known])
        flagged[known] = adjusted <= _FALSE_DISCOVERY_RATE
    return table.assign(flagged=flagged)


def _tail(excess: FloatArray, grain: Any) -> FloatArray:
    """The chance that `excess` is not negative, from its replicates.

    If none of them reaches zero, an exponential tail carries on from the nearest. It is heavier
    than a normal's, and without it no single value among hundreds could ever be flagged.
    """
    count = np.isfinite(excess).sum(axis=0)
    share = (1 + (excess >= -_TIE).sum(axis=0)) / (1 + count)
    scale = np.maximum(np.nanstd(excess, axis=0) / 2, grain)
    return share * np.exp(np.minimum(np.nanmax(excess, axis=0), 0) / scale).clip(1e-300)
