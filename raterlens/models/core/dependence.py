"""Find ratings that err together: those of a copied rater, and a rater's repeated readings.

A *source* is a rater, or a group of raters who are copies or near copies. An *item* is a subject
under one condition of reading. If all sources follow one truth and err independently, the
correlation of any two is the product of their loadings on it. So two ratings from one source should
correlate by c^2 / o (Spearman 1904), where c is its correlation with the other sources and o is
theirs with each other. Any excess is the correlation of its errors.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, positions_within
from raterlens.common.notices import InputError, listing
from raterlens.data.codes import Dependence
from raterlens.data.markers import ranked_markers
from raterlens.data.record import RatingsRecord
from raterlens.models.core.evidence import directions

_LEAST_ITEMS = 20
_MOST_RATERS = 50  # of one item. Among more, a copy changes little
_MOST_TRIED = 30  # groups, or raters with repeated readings
_MOST_NUMBERS = 1_000_000  # in the scores; a larger study is sampled
# Near copies have at least this correlation, and at most this share of the disagreement that they
# have with the nearest other rater.
_ALIKE, _APART = 0.6, 0.7
# The least correlation of their errors: for two raters; for more, who may just be the best;
# and where no two other sources can check it.
_NEAR, _NEAR_IF_SEVERAL, _NEAR_UNCHECKED = 0.5, 0.75, 0.97
_NEAR_IF_MARKERS = 0.7  # unchecked too: two classes alone cannot make fine scales so alike
_EXCESS = 0.12  # the least excess. Two good raters can have less, from the coarseness of a scale
_SURE_OF_COPIES, _SURE_OF_REPEATS = 3.0, 1.5  # standard errors
_TELLING = 8  # items on which identical raters go against most others, if they are copies
_SLIGHT = 0.1  # a correlation of errors


class _Errors(NamedTuple):
    """How two ratings from one source go together."""

    alike: float  # their correlation
    excess: float  # what the other sources do not explain of that
    error: float  # its standard error
    checked: bool  # whether two other sources agree. If not, all are taken to be equally accurate

    @property
    def correlation(self) -> float:
        return round(float(np.clip(self.excess / max(1 - self.alike + self.excess, 1e-9), 0, 1)), 2)


def find_dependence(
    ratings: RatingsRecord,
    item: IntArray,
    named: Sequence[tuple[int, ...]] = (),
    search: bool = True,
) -> tuple[Dependence, ...]:
    """The groups of copies, then the raters whose readings err together. `item` is by rating.

    The `named` groups of raters are known to err together. Without `search`, there are no others.
    """
    study = _Study(ratings, item)
    if not search:
        return tuple(study.named(named).values())
    copies = study.copies(study.named(named))
    return (*copies, *study.repeats())


def find_repeats(ratings: RatingsRecord, item: IntArray) -> tuple[Dependence, ...]:
    """Only the raters whose own readings err together."""
    return tuple(_Study(ratings, item).repeats())


def repeat_notes(ratings: RatingsRecord) -> list[str]:
    found = [own for own in ratings.codes.dependence if len(own.raters) == 1]
    each = listing([f"{own.raters[0]} ({own.correlation:.2f})" for own in found], 5)
    note = f"Repeated readings count for less, as their errors correlate: {each}."
    return [note] if found else []


def rating_weights(ratings: RatingsRecord, item: IntArray) -> FloatArray:
    """By rating, how much of an independent one it is worth.

    Together, m ratings whose errors correlate by r are worth m / (1 + (m - 1) r) (Kish 1965).
    """
    codes, count = ratings.codes, len(ratings.raters)
    if not codes.dependence:
        return np.ones(len(ratings))
    place = {name: j for j, name in enumerate(ratings.raters)}
    source, between, within = np.arange(count), np.zeros(count), np.zeros(count)
    for names, correlation in codes.dependence:
        members = [place[name] for name in names if name in place]
        if len(names) == 1:
            within[members] = correlation
        elif members:
            source[members], between[members] = members[0], correlation
    own, fellows = (_sizes(item * count + x) for x in (codes.rater, source[codes.rater]))
    return 1 / (1 + (own - 1) * within[codes.rater] + (fellows - own) * between[codes.rater])


def one_of_each_copy(ratings: RatingsRecord, item: IntArray) -> BoolArray:
    """Which ratings to keep, so that an item has one from each source of mostly shared errors.

    The members of a source take turns.
    """
    kept = np.ones(len(ratings), dtype=bool)
    for names, correlation in ratings.codes.dependence:
        rows = np.flatnonzero(np.isin(ratings.raters, names)[ratings.codes.rater])
        if correlation >= _NEAR:
            rows = rows[np.lexsort((ratings.codes.rater[rows], item[rows]))]
            turn = np.unique(item[rows], return_inverse=True)[1]
            kept[rows] = positions_within(turn) == turn % _sizes(turn)
    return kept


class _Study:
    """The ratings, and by rater the `source`, which changes as copies are found."""

    def __init__(self, ratings: RatingsRecord, item: IntArray) -> None:
        self.names, self.ordered, self.item = ratings.raters, ratings.ordered, item
        self.rater, self.level = ratings.codes.rater, ratings.codes.level
        self.labels, self.source = len(ratings.levels), np.arange(len(self.names))
        self.by_chance = 0.0  # the log of the number of pairs, of which any might seem to be copies
        self.signs, self.markers = directions(ratings), ranked_markers(ratings).keys()

    def scores(self, rows: IntArray) -> FloatArray:
        """These ratings, standardised by rater. Their products average to correlations."""
        level, rater = self.level[rows, None], self.rater[rows]
        plain = level * self.signs[rater, None] if self.ordered else level == np.arange(self.labels)
        centred = plain - _means(rater, plain * 1.0)[rater]
        return centred / np.sqrt(_means(rater, centred**2).sum(axis=1).clip(1e-9))[rater, None]

    def named(self, groups: Sequence[tuple[int, ...]]) -> dict[int, Dependence]:
        """How far the errors within each of these groups correlate, keyed by its first rater."""
        for group in groups:
            self.source[list(group)] = group[0]
        found = {}
        for group in groups:
            errors, names = self._of_group(group)[0], tuple(self.names[j] for j in group)
            if not errors:
                raise InputError(
                    f"Whether {listing(names)} err together shows only on subjects whom two of "
                    "them and another rater all saw, and there are none."
                )
            found[group[0]] = Dependence(names, errors.correlation)
        return found

    def copies(self, found: dict[int, Dependence]) -> list[Dependence]:
        """Take the plainest group first, since until then it distorts the others' loadings."""
        named = set(np.flatnonzero(np.isin(self.source, list(found))))
        groups = [group for group in self._candidates() if not named & set(group)]
        while scored := [(own, group) for group in groups if (own := self._as_copies(group))]:
            (_, correlation), group = max(scored)
            self.source[list(group)] = group[0]
            found = {j: own for j, own in found.items() if j not in group}
            found[group[0]] = Dependence(tuple(self.names[j] for j in group), correlation)
            left = (other for _, other in scored if not set(other) <= set(group))
            groups = list(left)
        return list(found.values())

    def _candidates(self) -> list[tuple[int, ...]]:
        """Join the most alike raters, pair by pair, and keep the groups that stand apart."""
        first, second, alike = self._pairs()
        self.by_chance = np.log(len(alike) + 1)
        group_of, groups = np.arange(len(self.names)), list[tuple[int, ...]]()
        for pair in np.argsort(-alike, kind="stable"):
            if alike[pair] < _ALIKE or len(groups) == _MOST_TRIED:
                break
            if (one := group_of[first[pair]]) == (other := group_of[second[pair]]):
                continue
            group_of[group_of == other] = one
            leaving = (group_of[first] == one) != (group_of[second] == one)
            if 1 - alike[pair] <= _APART * (1 - alike[leaving].max(initial=0)):
                groups.append(tuple(np.flatnonzero(group_of == one).tolist()))
        return groups

    def _pairs(self) -> tuple[IntArray, IntArray, FloatArray]:
        """Each two raters who often meet, and their correlation or kappa where they do."""
        busy = (np.bincount(self.rater) >= _LEAST_ITEMS)[self.rater]
        rows = np.flatnonzero(busy & (np.bincount(self.item)[self.item] <= _MOST_RATERS))
        level, rater = self.level[rows], self.rater[rows]
        shape = len(self.names), self.item.max() + 1
        seen = sparse.csr_array((np.ones(len(rows)), (rater, self.item[rows])), shape)
        met = sparse.triu(seen @ seen.T, 1)
        (first, second), shared = (x[met.data >= _LEAST_ITEMS] for x in met.coords), met.data
        if not len(shared := shared[shared >= _LEAST_ITEMS]):
            return first, second, shared
        covariance, variances = np.zeros(len(shared)), np.zeros((2, len(shared)))
        for values in [level * self.signs[rater]] if self.ordered else _each_label(level):
            used = values != 0
            own = sparse.csr_array(
                (values[used] * 1.0, (rater[used], self.item[rows[used]])), shape
            )
            means, squares = (
                np.array([sums[first, second], sums[second, first]]) / shared
                for sums in (own @ seen.T, own.power(2) @ seen.T)
            )
            covariance += (own @ own.T)[first, second] / shared - means.prod(axis=0)
            variances += squares - means**2
        # A pair that seldom leaves one level is alike by chance.
        varied = variances.min(axis=0) * shared > _TELLING / 2
        return first, second, varied * covariance / np.sqrt(variances.prod(axis=0).clip(1e-12))

    def _of_group(self, group: tuple[int, ...]) -> tuple[_Errors | None, int]:
        """How these raters' errors go together; and `_outvoted_together`."""
        member = np.isin(self.rater, group)
        if not len(rows := self._rows_of(np.flatnonzero(np.bincount(self.item, member) > 1))):
            return None, 0
        # A rater's repeated readings make one vote.
        keys = self.item[rows] * len(self.names) + self.rater[rows]
        _, first, vote = np.unique(keys, return_index=True, return_inverse=True)
        item, inside = self.item[rows[first]], member[rows[first]]
        source = np.where(inside, group[0], self.source[self.rater[rows[first]]])
        errors = _errors(_means(vote, self.scores(rows)), item, source, inside)
        return errors, _outvoted_together(_means(vote, self.level[rows]), item, inside)

    def _as_copies(self, group: tuple[int, ...]) -> tuple[float, float] | None:
        """If these raters are copies, how plainly so, and the correlation of their errors."""
        errors, outvoted = self._of_group(group)
        if not errors:
            return None
        if outvoted > _TELLING + self.by_chance:
            return 1 + len(group), 1.0
        least = _NEAR if len(group) == 2 else _NEAR_IF_SEVERAL
        if not errors.checked:
            least = _NEAR_IF_MARKERS if self.markers >= set(group) else _NEAR_UNCHECKED
        is_near = errors.correlation >= least
        sure = max(_SURE_OF_COPIES, 1 + np.sqrt(2 * self.by_chance))
        if is_near and errors.excess > max(_EXCESS, sure * errors.error):
            return errors.excess * errors.correlation, min(errors.correlation, 0.99)
        return None

    def repeats(self) -> list[Dependence]:
        """Raters who have few repeated readings share one correlation."""
        again = _sizes(self.item * len(self.names) + self.rater) > 1
        counts = np.bincount(self.rater, again)
        busy = np.argsort(-counts, kind="stable")[:_MOST_TRIED]
        busy, found = busy[counts[busy] >= 8 * _LEAST_ITEMS], []
        for raters in filter(len, (*busy[:, None], np.setdiff1d(np.flatnonzero(counts), busy))):
            rows = self._rows_of(np.unique(self.item[np.isin(self.rater, raters)]))
            rater = self.rater[rows]
            inside = np.isin(rater, raters)
            source = np.where(inside, rater, self.source[rater] + len(self.names))
            errors = _errors(self.scores(rows), self.item[rows], source, inside)
            if errors and errors.excess > _SURE_OF_REPEATS * errors.error:
                found += [Dependence((self.names[j],), errors.correlation) for j in raters]
        return [own for own in found if own.correlation >= _SLIGHT]

    def _rows_of(self, items: IntArray) -> IntArray:
        """All the ratings of these items, or of an even sample of them."""
        size = np.bincount(self.item)[items].sum() * (1 if self.ordered else self.labels)
        return np.flatnonzero(np.isin(self.item, items[:: size // _MOST_NUMBERS + 1]))


def _outvoted_together(answers: FloatArray, item: IntArray, inside: BoolArray) -> int:
    """On how many items the votes `inside` go against most others; 0 if those ever differ."""
    theirs = np.zeros(item.max() + 1)
    theirs[item[inside]] = answers[inside]
    differs = answers != theirs[item]
    outvoted = np.bincount(item, differs) > np.bincount(item, ~inside) / 2
    return 0 if differs[inside].any() else int(outvoted.sum())


def _errors(
    scores: FloatArray, item: IntArray, source: IntArray, inside: BoolArray
) -> _Errors | None:
    """Of the sources that are `inside`. None unless they meet both themselves and another."""
    # A unit is one source's ratings of one item.
    _, first, unit, sizes = np.unique(item * (source.max() + 1) + source, True, True, True)
    item, inside = np.unique(item[first], return_inverse=True)[1], inside[first]
    means, others = _means(unit, scores), np.bincount(item)[item] - 1
    if not (inside & (sizes > 1)).any() or not others[inside].any():
        return None
    squares, variance = (means**2).sum(axis=1), _means(unit, (scores**2).sum(axis=1))
    rest = _means(item, means)[item] * (others[:, None] + 1) - means
    rest_squares = np.bincount(item, squares)[item] - squares

    def mean(totals: FloatArray, pairs: IntArray) -> tuple[float, FloatArray]:
        """The mean over the units that have any pairs, and each item's influence on it."""
        used = inside & (pairs > 0)
        products, count = (totals / pairs.clip(1))[used], max(used.sum(), 1)
        level = products.sum() / count
        return level, np.bincount(item[used], products - level, item.max() + 1) / count

    scale, of_scale = mean(variance, np.ones_like(sizes))
    unlike, of_unlike = mean(sizes * (variance - squares), sizes - 1)
    c, of_c = mean((means * rest).sum(axis=1), others)
    o, of_o = mean((rest**2).sum(axis=1) - rest_squares, others * (others - 1))
    explained, influence = c, of_c
    if checked := bool(o > 2 * np.linalg.norm(of_o)):
        explained, influence = c**2 / o, 2 * c / o * of_c - (c / o) ** 2 * of_o
    scale, error = max(scale, 1e-9), float(np.linalg.norm(of_scale - of_unlike - influence))
    return _Errors(1 - unlike / scale, 1 - (unlike + explained) / scale, error / scale, checked)


def _each_label(level: IntArray) -> Iterator[BoolArray]:
    return (level == label for label in np.unique(level))


def _sizes(keys: IntArray) -> IntArray:
    """For each key, how often it occurs."""
    _, place, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    return sizes[place]


def _means(group: IntArray, values: np.ndarray) -> FloatArray:
    """The mean of the rows of `values` in each group."""
    shares = 1 / np.bincount(group)[group]
    return sparse.csr_array((shares, (group, np.arange(len(group))))) @ values
