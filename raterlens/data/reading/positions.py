"""From ratings to positions: on the common scale or a rater's own, and cut if asked."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.arrays import BoolArray, IntArray
from raterlens.common.notices import InputError, counted, listing
from raterlens.common.options import current_flags, option
from raterlens.data.choices import several
from raterlens.data.codes import OwnScale
from raterlens.data.limits import MOST_LEVELS
from raterlens.data.reading.labels import normalised
from raterlens.data.reading.numbers import joined_codes_notices
from raterlens.data.reading.rating_cells import Encoded, RatingCells
from raterlens.data.scale import (
    MISSING,
    Scale,
    is_continuous,
    unordered_scale,
)
from raterlens.data.table import Key, as_text, key_of


@dataclass(frozen=True)
class Grouping:
    levels: tuple[str, ...]
    of_level: IntArray  # where each level of the fine scale goes
    note: str


class Encoder(RatingCells):
    """Turns the text of each rating into a position on its rater's scale."""

    def run(self) -> Encoded:
        if self._is_one_fine_score():
            self.choices = replace(self.choices, bins=MOST_LEVELS)
        result, own = self.result, self._own_scales()
        common = ~np.isin(self.rater_of, list(own))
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
        for j in own:
            self._move(self.rater_of == j, steps[j])

        scales = self._align(scales, own, known)
        result.own_scales = tuple(
            OwnScale(self.raters[j], tuple(own[j].values()), tuple(scales[j][k] for k in steps[j]))
            for j in sorted(own)
        )
        self._place_off_scale()
        used = self.texts[np.unique(self.codes[result.positions >= 0])]
        result.notes += [*self._spelling_note(used), self._missing_note()]
        if not result.continuous and not result.regrouped:
            result.notices += joined_codes_notices(self.table, used)
        return result

    def _is_one_fine_score(self) -> bool:
        """Whether a lone rater gives scores, as from 0 to 100, that are too fine for a scale.

        Grouped into as many levels as a scale may have, they keep their AUC to about 0.001.
        """
        choices = self.choices
        if len(self.raters) > 1 or choices.grouping or choices.levels or choices.unordered:
            return False
        scores: Scale = {key: "" for key in self.keys if isinstance(key, float)}
        return is_continuous(scores, self.codes.size)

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

        Scales of one length take the common one's names, but for those `known` from a fit.
        """
        result = self.result
        shared = [scale for j, scale in enumerate(scales) if j not in own]
        result.levels = max([*shared, *scales], key=len)
        if len(set(map(len, scales))) == 1:
            renamed = [s if j in known else result.levels for j, s in enumerate(scales)]
            if renamed != scales:
                result.notes.append(f"These are read, in order, as {listing(result.levels, 30)}.")
            scales = renamed
        if len(set(scales)) > 1:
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
        own = {}
        for name, levels in (self.choices.rater_levels or {}).items():
            text = as_text(name)
            found = [j for j, rater in enumerate(self.raters) if rater == text]
            found += [
                j for j, rater in enumerate(self.raters) if normalised(rater) == normalised(text)
            ]
            if not found and self.choices.known_raters:  # one of the fit's, with no new rating
                continue
            if not found:
                raise InputError(
                    f'{option("rater_levels")} names "{text}", but the raters are '
                    f"{listing(self.raters, 30)}."
                )
            own[found[0]] = self._declared(
                levels, option("rater_levels"), self._columns_of([found[0]])
            )
        return own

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


def cut_in_two(scale: Scale, cut: Key) -> Grouping:
    keys = list(scale)
    if cut in scale:
        positive = np.arange(len(keys)) >= keys.index(cut)
    elif isinstance(cut, float) and all(isinstance(key, float) for key in keys):
        positive = np.array(keys) >= cut
    else:
        levels = listing(list(scale.values()), MOST_LEVELS)
        raise InputError(f'{option("positive_from")} is "{as_text(cut)}"; give one of {levels}.')
    note = f"Ratings from {scale.get(cut, as_text(cut))} up are taken as positive."
    return Grouping(("negative", "positive"), positive.astype(np.int64), note)


def into_bins(scale: Scale, uses: np.ndarray, eligible: BoolArray, bins: Any) -> Grouping:
    """Group continuous scores into levels.

    `bins` is the scores at which new bins begin, or a number of bins to fill about equally.
    By level, `uses` counts the ratings, and `eligible` says whether it may be chosen as a cut.
    """
    if not all(isinstance(key, float) for key in scale):
        raise InputError(
            f"{option('bins')} needs numbers, not the ratings {listing(list(scale.values()))}."
        )
    scores = np.array(list(scale), dtype=float)
    if isinstance(bins, Integral) and 2 <= int(bins) <= MOST_LEVELS:
        order = np.argsort(scores)
        order = order[eligible[order]]
        below = (uses[order].cumsum() - uses[order])[1:] / uses.sum()
        if not len(below):
            raise InputError(
                f"Every rating is {as_text(scores[0])}, so {option('bins')} has nothing to cut."
            )
        places = {np.abs(below - k / int(bins)).argmin() for k in range(1, int(bins))}
        cuts = scores[order][1:][sorted(places)].tolist()
    else:
        cuts = [key_of(as_text(cut)) for cut in several(bins)] if np.iterable(bins) else []
        numbers = all(isinstance(cut, float) for cut in cuts)
        if not (numbers and 0 < len(cuts) < MOST_LEVELS and all(a < b for a, b in pairwise(cuts))):
            raise InputError(
                f"{option('bins')} is {bins!r}; give a number of bins from 2 to {MOST_LEVELS}, or "
                "the rising scores at which new bins begin."
            )
    texts = [as_text(cut) for cut in cuts]
    inner = [f"{low} to under {high}" for low, high in pairwise(texts)]
    # In the shell a lone cut needs a comma, to tell it from a number of bins.
    comma = "," if len(cuts) == 1 and current_flags() else ""
    again = option("bins", [Decimal(text) for text in texts]) + comma
    return Grouping(
        (f"under {texts[0]}", *inner, f"{texts[-1]} and over"),
        np.searchsorted(cuts, scores, side="right"),
        f"Scores were grouped into {len(cuts) + 1} bins, as {again} would group them.",
    )


def cuts_of(levels: Sequence[str]) -> list[float]:
    """The scores at which these levels begin, if `into_bins` named them; and else none."""
    found = [re.fullmatch(r"(\S+) (to under \S+|and over)", level) for level in levels[1:]]
    cuts = [key_of(match[1]) for match in found if match]
    return [cut for cut in cuts if isinstance(cut, float)] if all(found) else []
