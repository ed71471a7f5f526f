"""The cells that hold ratings: which scale their text shows, and where each lies on a scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.notices import InputError, Notice, counted, listing
from raterlens.common.options import option
from raterlens.data.choices import Choices, several
from raterlens.data.codes import Marker, OwnScale
from raterlens.data.limits import MOST_LABELS, MOST_LEVELS
from raterlens.data.reading.labels import normalised
from raterlens.data.scale import (
    MISSING,
    Scale,
    categorical_scale,
    declared_scale,
    in_known_order,
    inferred_scale,
    is_alphabetical,
    missing_codes,
)
from raterlens.data.table import Key, Table, as_text, key_of


@dataclass
class Encoded:
    positions: IntArray  # by (row, column); -1 for a missing rating
    levels: tuple[str, ...] = ()
    scales: tuple[tuple[str, ...], ...] = ()  # by rater, if their lengths differ
    own_scales: tuple[OwnScale, ...] = ()
    regrouped: dict[Key, str] = field(default_factory=dict)  # each level's group, if grouped
    off_scale: tuple[str, ...] = ()  # their positions follow those of the levels
    markers: tuple[Marker, ...] = ()
    continuous: bool = False
    notes: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


class RatingCells:
    """The ratings of a table, and the `result` as far as they have been placed.

    `rater_of` gives each cell's rater, and broadcasts to (row, column). `weights` is the number of
    subjects in each row of a table of patterns. `listed` holds the levels that head a table of
    counts, which belong to the scale even if nobody gave them.
    """

    def __init__(
        self,
        table: Table,
        columns: Sequence[int],
        raters: Sequence[str],
        rater_of: IntArray,
        choices: Choices,
        weights: FloatArray | None = None,
        listed: Sequence[str] = (),
    ) -> None:
        self.table, self.columns, self.raters, self.choices = table, columns, raters, choices
        cells = table.cells[:, columns].ravel()
        codes, self.texts = pd.factorize(np.append(cells, np.array(listed, dtype=object)))
        self.codes, self.listed = codes[: cells.size].reshape(-1, len(columns)), codes[cells.size :]
        self.weights = weights
        self.rater_of = np.broadcast_to(rater_of, self.codes.shape)
        self.keys = [table.cell_key(text) for text in self.texts]
        self.off_scale = {table.key(v, columns): as_text(v) for v in several(choices.off_scale)}
        self.named_missing = {table.key(value, columns) for value in several(choices.missing)}
        self.named_missing |= self.off_scale.keys()  # as far as the scale is concerned
        self.result = Encoded(np.full(self.codes.shape, -1))

    def find_rater(self, name: object, flag: str) -> int:
        """The rater whom the option `flag` names; in scoring, -1 for one with no new rating."""
        text, places = as_text(name), self._rater_places
        j = places.get(text, places.get(normalised(text), -1))
        if j < 0 and not self.choices.known_raters:
            raise InputError(
                f'{option(flag)} names "{text}", but the raters are {listing(self.raters, 30)}.'
            )
        return j

    def by_rater(self, flag: str) -> dict[int, Any]:
        """The values of an option that was given by rater; none if it was not."""
        given = getattr(self.choices, flag)
        named = given.items() if isinstance(given, Mapping) else ()
        return {j: value for name, value in named if (j := self.find_rater(name, flag)) >= 0}

    @cached_property
    def _rater_places(self) -> dict[str, int]:
        spellings = ((normalised(name), name) for name in self.raters)
        return {text: j for texts in zip(*spellings, strict=True) for j, text in enumerate(texts)}

    def _declared(self, levels: Sequence[object], flag: str, columns: Sequence[int]) -> Scale:
        scale = declared_scale(
            levels,
            flag,
            self.table,
            columns,
            MOST_LABELS if self.choices.unordered else MOST_LEVELS,
        )
        if both := [label for key, label in scale.items() if key in self.named_missing]:
            other = "off_scale" if self.off_scale.keys() & scale.keys() else "missing"
            raise InputError(f"{flag} and {option(other)} both list {listing(both)}.")
        return scale

    def _find_scale(self, cells: np.ndarray, columns: Sequence[int], grouped: bool) -> Scale:
        table, keys = self.table, pd.Index(self.keys, dtype=object)
        counts = pd.Series(np.bincount(self.codes[cells], minlength=len(keys)), keys)
        present = (counts > 0).to_numpy() | np.isin(np.arange(len(keys)), self.listed)
        counts = counts[present].groupby(level=0, sort=False).sum()
        skipped = self.named_missing | MISSING
        if (scale := categorical_scale(table, columns, skipped)) is None:
            spellings = dict(zip(self.keys[::-1], self.texts[::-1], strict=True))  # the first wins
            counts = counts[[key not in skipped for key in counts.index]]
            scale = inferred_scale(table.source, counts, spellings)
        else:
            scale = self._unless_contradicted(scale, columns)
            coded = {c: key_of(text) for i in columns for c, text in table.codes.get(i, {}).items()}
            for code in missing_codes([c for c, key in coded.items() if key in scale]):
                if (
                    coded[code] not in counts
                ):  # a label for a missing rating, of which there was none
                    del scale[coded[code]]
        if not grouped and len(scale) > MOST_LEVELS:
            raise InputError(
                f"{table.source} has {len(scale):,} different ratings, and a scale can have "
                f"{MOST_LEVELS}. Check which columns hold the ratings."
            )
        return scale

    def _unless_contradicted(self, scale: Scale, columns: Sequence[int]) -> Scale:
        """The file's own order. A known scale overrules one that codes or the alphabet made."""
        if list(known := in_known_order(scale)) == list(scale):
            return scale
        coded = any(i in self.table.codes for i in columns)
        taken = known if coded or is_alphabetical(list(scale.values())) else scale
        other = list((scale if taken is known else known).values())
        message = (
            f"{self.table.source} orders its ratings {listing(list(scale.values()))}, against "
            f"their usual meaning. The scale is taken as {listing(list(taken.values()))}, lowest "
            f"first. For the other order, give {option('levels', other)}."
        )
        self.result.notices.append(Notice("unusual-order", message))
        return taken

    def _place(self, cells: np.ndarray, scale: Scale, flag: str) -> None:
        position = dict.fromkeys(MISSING | self.named_missing, -1)
        position |= {key: i for i, key in enumerate(scale)}
        found = np.array([position.get(key, -2) for key in self.keys])[self.codes]
        if (strays := cells & (found == -2)).any():
            row, column = np.unravel_index(strays.argmax(), strays.shape)
            text, count = self.texts[self.codes[row, column]], int(strays.sum())
            remedy = (
                f"Correct it, or list the scale with {flag}. If it means no rating, give "
                f"{option('missing', text)}; if it is an answer but no step of the scale, "
                f"{option('off_scale', text)}."
            )
            own = found[self.rater_of == (j := int(self.rater_of[row, column]))]
            if len(np.unique(own[own >= 0])) < 2 and (own == -2).mean() > 0.2:
                remedy = (
                    f'If "{self.raters[j]}" is no rater, give {option("ignore", self.raters[j])}; '
                    f"or {option('truth')} for the true state, or {option('population')} for "
                    f"groups of subjects. A rater with another scale needs "
                    f"{option('rater_levels')}. Or list the whole scale with {flag}."
                )
            raise InputError(
                f'{self.table.place(int(row), self.columns[column])}: rating "{text}" is not one '
                f"of {listing(list(scale.values()), MOST_LEVELS)}"
                + (f", and nor are {count - 1:,} more.\n" if count > 2 else ".\n")
                + remedy
            )
        self.result.positions[cells] = found[cells]

    def _spelling_note(self, used: np.ndarray) -> list[str]:
        spellings: dict[Key, list[str]] = {}
        for text in used:
            spellings.setdefault(self.table.cell_key(text), []).append(f'"{text}"')
        joined = [" and ".join(texts) for texts in spellings.values() if len(texts) > 1]
        return [f"Taken as one level: {'; '.join(joined[:10])}."] if joined else []

    def _missing_note(self) -> str:
        counts = np.bincount(self.codes[self.result.positions < 0], minlength=len(self.texts))
        parts = [
            f'"{text}" in {counted(int(n), "cell")}' if text else counted(int(n), "empty cell")
            for text, n in zip(self.texts, counts, strict=True)
            if n
        ]
        return f"Taken as missing: {listing(parts) or 'nothing'}."
