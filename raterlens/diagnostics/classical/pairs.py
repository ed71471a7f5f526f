"""Agreement between each two raters: their table, and Cohen's kappas."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.notices import require_probability
from raterlens.data.ratings import Ratings, require_ratings, settled
from raterlens.data.record import choose_raters, require_named_raters
from raterlens.diagnostics.classical.differences import measured_pairs, of_differences, on_one_scale
from raterlens.diagnostics.classical.intervals import (
    Scatter,
    distance_moments,
    kappa_variance,
    score_interval,
    telling_subjects,
)
from raterlens.diagnostics.classical.votes import (
    ONE_LEVEL,
    Figures,
    Pooled,
    Votes,
    ratio,
    step_distances,
    with_off_scale_as_levels,
)

COHEN = {"cohen_kappa": 0, "cohen_kappa_linear": 1, "cohen_kappa_quadratic": 2}  # powers of steps


def pairwise_agreement(ratings: Ratings, *, ci_prob: float = 0.95) -> pd.DataFrame:
    """For each pair of raters who share subjects: how many, and their agreement and kappas.

    `sd`, `lower` and `upper` are those of `cohen_kappa`. Of measurements in the same units, there
    is instead a row for each `measure` of their differences, as `classical_agreement` has them.
    """
    require_probability("ci_prob", ci_prob)
    require_named_raters(settled(ratings), "a table of pairs")
    if ratings.codes.continuous:
        rows = {
            (*names, name): figures
            for names, pair in measured_pairs(on_one_scale(ratings)).items()
            for name, figures in of_differences(pair, ci_prob).items()
        }
        index = pd.MultiIndex.from_tuples(rows, names=["rater", "other", "measure"])
        return pd.DataFrame(rows.values(), index, Figures._fields)
    pairs = Pairs(Votes(with_off_scale_as_levels(ratings)))
    kappa, influence = pairs.kappas(0)
    sd, units = pairs.standard_errors(influence)
    clusters = None if pairs.votes.cluster is None else units
    lower, upper = score_interval(kappa, sd, pairs.sizes, clusters, pairs.scatter(), ci_prob)
    columns = {
        "subjects": pairs.sizes.round().astype(int),
        "percent_agreement": pairs.tables.trace(0, 1, 2) / pairs.sizes,
        "cohen_kappa": kappa,
    }
    table = pd.DataFrame(columns, pairs.index(ratings))
    on_scale = Pairs(Votes(ratings)) if ratings.codes.off_scale else pairs
    for name, power in COHEN.items():
        if power and ratings.ordered:
            table[name] = pd.Series(on_scale.kappas(power)[0], on_scale.index(ratings))
    return table.assign(
        sd=sd,
        lower=lower,
        upper=upper,
        reason=pd.Series(ONE_LEVEL, table.index).where(np.isnan(kappa)),
    )


def agreement_table(
    ratings: Ratings, raters: Sequence[object] | None = None, others: Sequence[object] | None = None
) -> pd.DataFrame:
    """Counts of the levels that two raters gave one subject, pooled over pairs.

    Each pair among `raters` (by default all) counts once, with the earlier rater in the rows, as in
    Nelson and Edwards' Table III. With `others`, rows are from `raters` and columns from `others`.
    """
    require_named_raters(require_ratings(ratings), "a table of pairs")
    pairs = Pairs(Votes(ratings))
    rows = np.isin(ratings.raters, choose_raters(ratings, raters))
    columns = rows if others is None else np.isin(ratings.raters, choose_raters(ratings, others))
    counts = pairs.tables[rows[pairs.first] & columns[pairs.second]].sum(axis=0)
    if others is not None:
        counts = counts + pairs.tables[rows[pairs.second] & columns[pairs.first]].sum(axis=0).T
    counts = counts.astype(int) if (counts == counts.round()).all() else counts
    levels = ratings.levels
    return pd.DataFrame(counts, pd.Index(levels, name="rater"), pd.Index(levels, name="other"))


class Pairs:
    """The pairs of raters who share a subject. `tables` is by (pair, level, level)."""

    def __init__(self, votes: Votes) -> None:
        self.votes, (subjects, raters, levels) = votes, votes.size
        self._entries = entries = votes.shares.tocoo()
        places = votes.subject[entries.row], votes.rater[entries.row] * levels + entries.col
        chosen = sparse.csr_array((entries.data, places), (subjects, raters * levels))
        counts = (chosen.T @ chosen).tocoo()
        (first, row), (second, column) = (
            np.divmod(i.astype(np.int64), levels) for i in counts.coords
        )
        kept = first < second
        self._keys, pair = np.unique(first[kept] * raters + second[kept], return_inverse=True)
        self.first, self.second = np.divmod(self._keys, raters)
        self.tables = np.zeros((len(self._keys), levels, levels))
        self.tables[pair, row[kept], column[kept]] = counts.data[kept]
        self.sizes = self.tables.sum(axis=(1, 2))

    def index(self, ratings: Ratings) -> pd.MultiIndex:
        labels = np.array(ratings.raters, dtype=object)
        return pd.MultiIndex.from_arrays(
            [labels[self.first], labels[self.second]], names=["rater", "other"]
        )

    def kappas(self, power: int) -> tuple[FloatArray, FloatArray]:
        """Each pair's kappa, and the influence on it of a subject in each cell of its table."""
        distance, shares = self._distance(power), self.tables / self.sizes[:, None, None]
        rows, columns = shares.sum(axis=2), shares.sum(axis=1)
        by_row, by_column = columns @ distance, rows @ distance
        expected = (rows * by_row).sum(axis=1)[:, None, None]
        share = ratio((shares * distance).sum(axis=(1, 2), keepdims=True), expected)
        chance = by_row[:, :, None] + by_column[:, None, :] - expected
        return 1 - share.ravel(), ratio(share * chance - distance, expected)

    def _distance(self, power: int) -> FloatArray:
        steps = step_distances(self.votes.size[2])
        return np.where(steps > 0, steps**power, 0)

    def scatter(self) -> Scatter:
        """For the interval of each pair's unweighted kappa."""
        tables, sizes, each = self.tables, self.sizes, np.arange(len(self.sizes))
        shares = (tables.sum(axis=1) + tables.sum(axis=2)) / (2 * sizes[:, None])
        mode = shares.argmax(axis=1)
        off_mode = sizes * (1 - 2 * shares[each, mode]) + tables[each, mode, mode]
        return Scatter(
            kappa_variance(*distance_moments(shares, self._distance(0)), np.array([2])),
            telling_subjects(sizes - tables.trace(0, 1, 2), off_mode).round(6),
        )

    def mean_kappas(self, names: Sequence[str]) -> dict[str, Figures]:
        """Means over the pairs whose kappa is defined, weighted by their shared subjects."""
        votes, means, effects = self.votes, {}, {}
        for name in names:
            kappa, influence = self.kappas(COHEN[name])
            total = self.sizes[np.isfinite(kappa)].sum()
            means[name] = ratio(np.nansum(kappa * self.sizes), total)
            effects[name] = np.nan_to_num(
                ratio(influence + (kappa - means[name])[:, None, None], total)
            )
        terms = {name: np.zeros(votes.size[0]) for name in names}
        for subject, cell, weights in self._meetings():
            for name in names:
                terms[name] += np.bincount(
                    subject, weights * effects[name].ravel()[cell], votes.size[0]
                )
        used = votes.raters > 1
        # For independent subjects, the usual formula (Fleiss, Cohen and Everitt 1969) divides by n.
        size = used.sum() * (np.sqrt(1 - 1 / used.sum()) if votes.cluster is None else 1)
        pooled = Pooled(votes)
        return {
            name: votes.figures(
                float(means[name]),
                terms[name][used] * size,
                used,
                pooled.scatter(self._distance(COHEN[name])),
            )
            for name in names
        }

    def standard_errors(self, influence: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The standard error of each pair's kappa, and the subjects or clusters it rests on."""
        cluster, sizes = self.votes.cluster, self.sizes
        if cluster is None:
            squares = (self.tables * influence**2).sum(axis=(1, 2))
            return np.where(sizes > 1, np.sqrt(squares) / sizes, np.nan), sizes.round()
        subject, cell, weights = map(np.concatenate, zip(*self._meetings(), strict=True))
        keys = cell // self.tables[0].size * (cluster.max() + 1) + cluster[subject]
        keys, unit = np.unique(keys, return_inverse=True)
        pair, sums = (
            keys // (cluster.max() + 1),
            np.bincount(unit, weights * influence.ravel()[cell]),
        )
        units, squares = np.bincount(pair).astype(float), np.bincount(pair, sums**2)
        return np.sqrt(ratio(squares * units, units - 1)) / sizes, units

    def _meetings(self) -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
        """In batches, each two raters' votes on a subject: its cell of the `tables`, and weight."""
        entries, (_, raters, levels) = self._entries, self.votes.size
        subject, rater = self.votes.subject[entries.row], self.votes.rater[entries.row]
        ends, known = np.searchsorted(subject, subject, side="right"), pd.Index(self._keys)
        earlier = np.arange(len(subject))
        for lag in range(1, len(subject)):
            if not len(earlier := earlier[earlier + lag < ends[earlier]]):
                return
            a = earlier[rater[earlier] != rater[earlier + lag]]
            pair = known.get_indexer(rater[a] * raters + rater[a + lag])
            cell = (pair * levels + entries.col[a]) * levels + entries.col[a + lag]
            yield subject[a], cell, entries.data[a] * entries.data[a + lag]
