"""Find the raters who give measurements, and give each a scale of their own."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data.choices import several
from raterlens.data.codes import Marker
from raterlens.data.markers import label_of, rank_starts, share_units
from raterlens.data.reading.grouping import BINARY, into_bins
from raterlens.data.reading.rating_cells import RatingCells
from raterlens.data.scale import MISSING, is_continuous, score_of
from raterlens.data.table import as_text

_HIGHEST_GRADE = 10
_ENOUGH = 20  # ratings, to tell a rater's kind from
_LEAST_TITRES = 4


class _Given(NamedTuple):
    """What one rater wrote, but for missing ratings."""

    cells: IntArray  # positions in the flattened table
    scores: FloatArray  # by cell; NaN for a word
    values: FloatArray  # the distinct scores, rising

    @property
    def is_numeric(self) -> bool:
        return bool(2 * np.isnan(self.scores).sum() < len(self.scores))

    @property
    def is_fine(self) -> bool:
        return self.is_numeric and is_continuous(self.values, len(self.cells))

    @property
    def is_graded(self) -> bool:
        """Whether they are words, small whole numbers, or only ever two different numbers."""
        values = self.values
        small = (np.abs(values) <= _HIGHEST_GRADE) & (values == values.round())
        two = len(values) <= 2 and len(self.cells) >= _ENOUGH
        return not self.is_numeric or two or bool(small.all())


class Measurements:
    """The markers among a table's raters. Those in `declared` have scales from the user."""

    def __init__(self, cells: RatingCells, declared: Collection[int]) -> None:
        self.cells, self.choices = cells, cells.choices
        self.falling = {cells.find_rater(name, "falling") for name in several(self.choices.falling)}
        self.cutoffs = cells.by_rater("cutoffs")
        self.cuts = cells.by_rater("positive_from")
        self.given = self._find(declared)
        for name, named in (("falling", self.falling), ("cutoffs", self.cutoffs.keys())):
            if others := [cells.raters[j] for j in named - self.given.keys() - {-1}]:
                raise InputError(
                    f"{option(name)} names {listing(others)}, whose ratings are not measurements. "
                    f"A scale that runs backwards goes in {option('rater_levels')}."
                )

    def _find(self, declared: Collection[int]) -> dict[int, _Given]:
        cells, choices = self.cells, self.choices
        known = {cells.find_rater(own.rater, "") for own in choices.known_markers}
        scores, skipped = np.array([*map(score_of, cells.texts)]), MISSING | cells.named_missing
        present = np.array([key not in skipped for key in cells.keys])
        values = np.unique(scores[present & ~np.isnan(scores)])
        named = self.falling | self.cutoffs.keys()
        if choices.unordered or not (known or named or _may_be_measured(values)):
            return {}
        flat = np.flatnonzero(present[cells.codes])
        rater = cells.rater_of.ravel()[flat]
        groups = np.split(flat[np.argsort(rater, kind="stable")], np.bincount(rater).cumsum()[:-1])
        given = {}
        for j, own in enumerate(groups):
            if len(own) and j not in declared:
                numbers = scores[cells.codes.ravel()[own]]
                given[j] = _Given(own, numbers, np.unique(numbers[~np.isnan(numbers)]))
        if choices.known_raters:
            return {j: own for j, own in given.items() if j in known}
        found = _markers(given, choices.levels is not None, bool(named))
        found |= {j: given[j] for j in named & given.keys() if given[j].is_numeric}
        self.continuous = (
            len(found) == len(groups)
            and all(np.isfinite(own.values).all() for own in found.values())
            and (choices.continuous or share_units([own.scores for own in found.values()]))
        )
        # Measurements in the same units are cut or grouped together, as one scale is.
        together = choices.grouping and not (named or self.cuts) and self.continuous
        return {} if together else found

    def place(self) -> dict[int, Marker]:
        """Place the markers' ratings in the cells' result, and say how."""
        cells, result = self.cells, self.cells.result
        known = {cells.find_rater(own.rater, ""): own for own in self.choices.known_markers}
        markers = {}
        for j, given in self.given.items():
            self._require_numbers(given)
            marker = markers[j] = known.get(j) or self._marker(j, given)
            rising = -given.scores if marker.falling else given.scores
            result.positions.flat[given.cells] = np.searchsorted(marker.edges, rising, side="right")
        result.markers = tuple(markers.values())
        if ranked := [own.rater for own in result.markers if own.ranked]:
            result.continuous = not known and self.continuous
            result.notes.append(f"Read as measurements, each by its own ranks: {listing(ranked)}.")
        if falling := [own.rater for own in result.markers if own.falling]:
            result.notes.append(f"Lower values count as more positive in {listing(falling)}.")
        return markers

    def _require_numbers(self, given: _Given) -> None:
        if len(strays := given.cells[np.isnan(given.scores)]):
            row, column = np.unravel_index(strays[0], self.cells.codes.shape)
            text = self.cells.texts[self.cells.codes[row, column]]
            raise InputError(
                f'{self.cells.table.place(int(row), self.cells.columns[column])}: "{text}" is not '
                "a number, as this rater's other ratings are.\nCorrect it. If it means no rating, "
                f'give {option("missing", text)}; if it means too low to measure, write "<LOD".'
            )

    def _marker(self, j: int, given: _Given) -> Marker:
        cells, name, sign = self.cells, self.cells.raters[j], -1 if j in self.falling else 1
        rows = given.cells // cells.codes.shape[1]
        weights = np.ones(len(rows)) if cells.weights is None else cells.weights[rows]
        values, first, value = np.unique(sign * given.scores, True, True)
        uses = np.bincount(value, weights)
        labels = [*map(label_of, cells.texts[cells.codes.ravel()[given.cells[first]]])]
        steps = np.diff(given.scores[np.isfinite(given.scores)])
        if len(values) >= _ENOUGH and (steps > 0).all() and np.median(steps) == 1:
            raise InputError(
                f'{cells.table.source}: "{name}" only counts up, as ids do. Name it with '
                f"{option('subject', name)}, or leave it out with {option('ignore', name)}."
            )

        cut = self.cuts.get(j) if self.cuts else self.choices.positive_from
        if cut is not None:
            edge = sign * _number(cut, "positive_from")
            self._require_both_sides(j, values, edge)
            way = "down" if sign < 0 else "up"
            cells.result.notes.append(f"{name} is taken as positive from {as_text(cut)} {way}.")
            return Marker(name, BINARY, (edge,), sign < 0, ranked=False)
        if self.choices.bins is not None:
            scale: Any = dict.fromkeys((sign * values).tolist(), "")
            groups = into_bins(scale, uses, np.ones(len(uses), dtype=bool), self.choices.bins)
            cells.result.notes.append(f"{name}, on its own: {groups.note}")
            edges, levels = np.sort(sign * groups.cuts), groups.levels[::sign]
            edges = np.nextafter(edges, np.inf) if sign < 0 else edges  # a cut begins a bin
            return Marker(name, levels, tuple(edges.tolist()), sign < 0, ranked=False)

        starts = {float(values[k]): labels[k] for k in rank_starts(uses)}
        cutoff = None
        if j in self.cutoffs:
            edge, cutoff = sign * _number(self.cutoffs[j], "cutoffs"), as_text(self.cutoffs[j])
            if not values[0] < edge <= values[-1]:
                raise InputError(
                    f"{option('cutoffs')} is {cutoff} for {name}, which leaves no result on one "
                    f"side: they run from {labels[0]} to {labels[-1]}."
                )
            # It takes the place of the next level's start, or else of the last.
            del starts[next((start for start in starts if start >= edge), max(starts))]
            starts = dict(sorted((starts | {edge: cutoff}).items()))
        if len(starts) == 1:
            starts[float(np.nextafter(values[0], np.inf))] = (
                f"{'<' if sign < 0 else '>'}{labels[0]}"
            )
        return Marker(name, tuple(starts.values()), tuple(starts)[1:], sign < 0, cutoff=cutoff)

    def _require_both_sides(self, j: int, values: FloatArray, edge: float) -> None:
        """One cut for several markers must at least lie among the results of each."""
        if not (self.cuts or len(self.given) == 1 or values[0] < edge <= values[-1]):
            each = {self.cells.raters[k]: "X" for k in list(self.given)[:3]}
            raise InputError(
                f"{option('positive_from')} leaves every result of {self.cells.raters[j]} on one "
                f"side. Give each its own cut, as in {option('positive_from', each)}."
            )


def _may_be_measured(values: FloatArray) -> bool:
    return len(values) > _HIGHEST_GRADE or bool((np.abs(values) > _HIGHEST_GRADE).any())


def _markers(given: dict[int, _Given], scale_is_listed: bool, asked: bool) -> dict[int, _Given]:
    """The raters who are markers; none if all the ratings fit on one scale."""
    if scale_is_listed:
        return {j: own for j, own in given.items() if own.is_fine}
    numeric = [own for own in given.values() if own.is_numeric]
    pooled = np.unique(np.concatenate([[], *(own.values for own in numeric)]))
    fine = is_continuous(pooled, sum(len(own.cells) for own in numeric))
    fine = fine or any(own.is_fine and len(own.cells) >= _ENOUGH for own in numeric)
    # Titres are few enough for a scale, but not for that of a yes-or-no test beside them.
    titres = any(
        len(own.values) >= _LEAST_TITRES and np.median(own.values) > _HIGHEST_GRADE
        for own in numeric
    )
    others = any(
        len(own.cells) >= _ENOUGH and not (own.is_numeric and set(own.values) - {0, 1})
        for own in given.values()
    )
    if not (asked or fine or (titres and others)):
        return {}
    return {j: own for j, own in given.items() if not own.is_graded}


def _number(value: object, name: str) -> float:
    if not np.isfinite(number := score_of(as_text(value))):
        raise InputError(f'{option(name)} has "{as_text(value)}" for a measurement; give a number.')
    return number
