"""From ratings to positions: on the common scale or a rater's own, and cut if asked."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from raterlens.common.arrays import BoolArray, IntArray
from raterlens.common.notices import InputError, counted, listing
from raterlens.common.options import option
from raterlens.data.codes import OwnScale
from raterlens.data.reading.grouping import BINARY, Grouping, cut_in_two, into_bins
from raterlens.data.reading.labels import normalised
from raterlens.data.reading.measurements import Measurements
from raterlens.data.reading.rating_cells import Encoded, RatingCells
from raterlens.data.scale import MISSING, PLAIN_PAIRS, Scale, unordered_scale
from raterlens.data.table import Key, as_text


class Encoder(RatingCells):
    """Turns the text of each rating into a position on its rater's scale."""

    def run(self) -> Encoded:
        result, own = self.result, self._own_scales()
        markers, cuts = Measurements(self, own).place(), self.by_rater("positive_from")
        if markers or isinstance(self.choices.positive_from, Mapping):
            # The other raters have scales of their own too, which only a cut by name applies to.
            self.choices = replace(self.choices, bins=None, positive_from=None)
            own |= self._unlike_scales(own.keys() | markers.keys())
        common = ~np.isin(self.rater_of, [*own, *markers])
        scale = self._encode_common(common, own)
        for j, theirs in own.items():
            self._place(self.rater_of == j, theirs, option("rater_levels"))
            shown = listing(list(theirs.values()), 30)
            result.notes.append(f"Rater {self.raters[j]} has the scale {shown}.")
        scales = [tuple(own.get(j, scale).values()) for j in range(len(self.raters))]
        steps = {j: np.arange(len(theirs)) for j, theirs in own.items()}  # by label, its level

        known = self._as_the_fit_read(own)
        for j, read_as in known.items():
            steps[j], levels = pd.factorize(np.array(read_as, dtype=object))
            scales[j] = tuple(levels)
        # An own scale is cut like the common one if it is as long. One of two levels needs no cut.
        fresh = [j for j in own if j not in known]
        grouped = [j for j in fresh if len(own[j]) == len(scale) > 2]
        if not (common.any() or grouped):
            self._refuse_grouping()
        elif self.choices.grouping and scale:
            groups = self._group(scale, own, grouped)
            result.notes += [self._cut_note(j, own[j], j in grouped) for j in fresh]
            self._move(common, groups.of_level)
            steps |= dict.fromkeys(grouped, groups.of_level)
            for j in range(len(scales)):
                if j in grouped or j not in own:
                    scales[j] = groups.levels
        for j in own.keys() & cuts.keys():
            groups = cut_in_two(own[j], self.table.key(cuts[j], self._columns_of([j])))
            steps[j], scales[j] = groups.of_level, BINARY
            result.notes.append(f"Rater {self.raters[j]}: {groups.note}")
        for j, marker in markers.items():
            scales[j] = marker.levels
        for j in own:
            self._move(self.rater_of == j, steps[j])

        scales = self._align(scales, own, known)
        result.own_scales = tuple(
            OwnScale(self.raters[j], tuple(own[j].values()), tuple(scales[j][k] for k in steps[j]))
            for j in sorted(own)
        )
        self._place_off_scale()
        graded = (result.positions >= 0) & ~np.isin(self.rater_of, list(markers))
        used = self.texts[np.unique(self.codes[graded])]
        result.notes += [*self._spelling_note(used), self._missing_note()]
        return result

    def _unlike_scales(self, settled: Collection[int]) -> dict[int, Scale]:
        """The scale of each other rater: that which the user listed, or else what they gave."""
        scales = {}
        for j in sorted(set(range(len(self.raters))) - set(settled)):
            columns = self._columns_of([j])
            if self.choices.levels is not None:
                scales[j] = self._declared(self.choices.levels, option("levels"), columns)
                continue
            scale = self._find_scale(self.rater_of == j, columns, grouped=True)
            if len(scale) < 2:  # such as a test that was never positive
                pairs: list[tuple[Key, ...]] = [(0.0, 1.0), *PLAIN_PAIRS, (*scale, "higher")]
                pair = next(pair for pair in pairs if scale.keys() <= set(pair))
                scale = {key: scale.get(key, as_text(key)) for key in pair}
            scales[j] = scale
        return scales

    def _as_the_fit_read(self, own: dict[int, Scale]) -> dict[int, tuple[str, ...]]:
        """In scoring, the level that each label became, for raters whose scale is unchanged."""
        known = {
            (name, scale.labels): scale.read_as
            for scale in self.choices.known_scales
            for name in (normalised(scale.rater), scale.rater)
        }
        found = {}
        for j, scale in own.items():
            name, labels = self.raters[j], tuple(scale.values())
            if read_as := known.get((name, labels)) or known.get((normalised(name), labels)):
                found[j] = read_as
        return found

    def _move(self, cells: np.ndarray, new_position: IntArray) -> None:
        given = cells & (self.result.positions >= 0)
        self.result.positions[given] = new_position[self.result.positions[given]]

    def _align(
        self, scales: list[tuple[str, ...]], own: Collection[int], known: Collection[int]
    ) -> list[tuple[str, ...]]:
        """Lay the raters' scales on the longest, and return each rater's names for the levels.

        Scales of one length take the common one's names, but for those `known` from a fit, and
        in a study with ranked markers.
        """
        result = self.result
        ranked = any(marker.ranked for marker in result.markers)
        shared = [scale for j, scale in enumerate(scales) if j not in own]
        result.levels = max([*shared, *scales], key=len)
        if len(set(map(len, scales))) == 1 and not ranked:
            renamed = [s if j in known else result.levels for j, s in enumerate(scales)]
            if renamed != scales:
                result.notes.append(f"These are read, in order, as {listing(result.levels, 30)}.")
            scales = renamed
        if len(set(scales)) > 1 or ranked:
            result.scales = tuple(scales)
            tops = np.array([len(scale) - 1 for scale in scales])[self.rater_of]
            result.positions[result.positions == tops] = len(result.levels) - 1  # see places_of
        return scales

    def _place_off_scale(self) -> None:
        result, places = self.result, {key: i for i, key in enumerate(self.off_scale)}
        if not places:
            return
        found = np.array([places.get(key, -1) for key in self.keys])[self.codes]
        result.positions[found >= 0] = len(result.levels) + found[found >= 0]
        result.off_scale = tuple(self.off_scale.values())
        result.notes.append(
            f"{counted(int((found >= 0).sum()), 'answer')} off the scale "
            f"({listing(result.off_scale)}) count only in the classical measures that need no "
            "order. Everywhere else they are missing."
        )

    def _own_scales(self) -> dict[int, Scale]:
        return {
            j: self._declared(levels, option("rater_levels"), self._columns_of([j]))
            for j, levels in self.by_rater("rater_levels").items()
        }

    def _columns_of(self, raters: Sequence[int]) -> Sequence[int]:
        return self.columns if len(self.columns) == 1 else [self.columns[j] for j in raters]

    def _common_columns(self, own: Collection[int]) -> Sequence[int]:
        return self._columns_of([j for j in range(len(self.raters)) if j not in own])

    def _encode_common(self, cells: np.ndarray, own: dict[int, Scale]) -> Scale:
        """Place the ratings of the raters with no scale of their own, and return their scale."""
        choices, columns = self.choices, self._common_columns(own)
        if not cells.any() and (choices.levels is None or not choices.grouping):
            return {}
        if choices.levels is not None:
            scale = self._declared(choices.levels, option("levels"), columns)
        elif choices.unordered:
            used = np.union1d(self.codes[cells], self.listed)[::-1]  # the first spelling wins
            scale = {self.keys[code]: self.texts[code] for code in used}
            scale = {k: text for k, text in scale.items() if k not in MISSING | self.named_missing}
        else:
            scale = self._find_scale(cells, columns, bool(choices.grouping))
        scale = unordered_scale(self.table.source, scale) if choices.unordered else scale
        self._place(cells, scale, option("levels"))
        accounted = scale.keys() | MISSING | self.named_missing
        if unused := [f'"{self.texts[k]}"' for k in self.listed if self.keys[k] not in accounted]:
            self.result.notes.append(f"Never given, and not on the scale: {listing(unused)}.")
        return scale

    def _refuse_grouping(self) -> None:
        """Refuse a cut that would apply to no rater. A few new ratings may have none to cut."""
        if (name := self.choices.grouping) and not self.choices.known_raters:
            raise InputError(
                f"{self.table.source}: {option(name)} cuts the common scale, but every rater has "
                f"their own in {option('rater_levels')}. Leave a rater on the common scale, or "
                f"give one as long as theirs with {option('levels')}."
            )

    def _cut_note(self, rater: int, scale: Scale, cut: bool) -> str:
        if cut:
            return f"Rater {self.raters[rater]}'s scale is cut at the same steps."
        return f"Rater {self.raters[rater]} keeps their own scale of {len(scale)} levels, uncut."

    def _group(self, scale: Scale, own: dict[int, Scale], grouped: list[int]) -> Grouping:
        """The groups of the common scale. The `grouped` raters' own scales are cut with it."""
        choices, result = self.choices, self.result
        if choices.bins is None:
            cut = self.table.key(choices.positive_from, self._common_columns(own))
            groups = cut_in_two(scale, cut)
        else:
            given = ~np.isin(self.rater_of, list(own.keys() - grouped)) & (result.positions >= 0)
            groups = into_bins(scale, *self._uses(given, len(scale)), choices.bins)
        result.regrouped = {
            k: groups.levels[g] for k, g in zip(scale, groups.of_level, strict=True)
        }
        result.notes.append(groups.note)
        return groups

    def _uses(self, given: BoolArray, levels: int) -> tuple[np.ndarray, BoolArray]:
        """By level, how many ratings these cells stand for, and whether a bin may begin there.

        A score seen only in patterns with a count of 0 is not in the study.
        """
        positions = self.result.positions[given]
        cells = np.bincount(positions, minlength=levels)
        if self.weights is None or not self.weights.any():
            return cells, np.ones(levels, dtype=bool)
        uses = np.bincount(positions, self.weights[np.nonzero(given)[0]], levels)
        return uses, (uses > 0) | (cells == 0) | (self.choices.levels is not None)
