"""The record of who gave which rating to whom."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from raterlens.data.arrays import IntArray
from raterlens.data.covariates import Covariate
from raterlens.data.markup import notebook_html
from raterlens.data.notices import InputError, Notice, counted, listing


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ratings:
    """An immutable set of ratings on one ordered scale.

    Make one with `read_ratings`, `from_wide`, `from_long` or `from_patterns`. A missing rating is
    simply absent, and a rater may rate a subject more than once.

    Attributes:
        subjects, raters: the user's labels, in the order of first appearance.
        levels: the scale, lowest first. It may hold levels that nobody used.
        warnings: what the reader had to assume or leave out.
    """

    subjects: tuple[str, ...]
    raters: tuple[str, ...]
    levels: tuple[str, ...]
    # One entry a rating: positions in the three tuples above.
    _subject: IntArray
    _rater: IntArray
    _level: IntArray
    _covariates: tuple[Covariate, ...] = ()
    warnings: tuple[Notice, ...] = ()
    # Sentences on where the ratings came from and how they were read.
    _origin: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("_subject", "_rater", "_level"):
            codes = np.array(getattr(self, name), dtype=np.int64)
            codes.flags.writeable = False
            object.__setattr__(self, name, codes)

    @classmethod
    def from_wide(
        cls,
        frame: pd.DataFrame,
        *,
        subject: Hashable | None = None,
        levels: Sequence[object] | None = None,
    ) -> "Ratings":
        """Read a table with a row for each subject and a column for each rater.

        `subject` names the column of ids. Without it, a column that plainly holds ids is used,
        or else the index. `levels` lists the scale, lowest first.
        """
        from raterlens.data.reading import read_ratings

        return read_ratings(frame, layout="wide", subject=subject, levels=levels)

    @classmethod
    def from_long(
        cls,
        frame: pd.DataFrame,
        *,
        subject: Hashable | None = None,
        rater: Hashable | None = None,
        rating: Hashable | None = None,
        levels: Sequence[object] | None = None,
    ) -> "Ratings":
        """Read a table with a row for each rating. Columns with usual names need not be named."""
        from raterlens.data.reading import read_ratings

        return read_ratings(
            frame, layout="long", subject=subject, rater=rater, rating=rating, levels=levels
        )

    @classmethod
    def from_patterns(
        cls,
        frame: pd.DataFrame,
        *,
        count: Hashable | None = None,
        levels: Sequence[object] | None = None,
    ) -> "Ratings":
        """Read a table with a row for each pattern of ratings, and a count of its subjects."""
        from raterlens.data.reading import read_ratings

        return read_ratings(frame, layout="patterns", count=count, levels=levels)

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of a long table's other columns."""
        return tuple(covariate.name for covariate in self._covariates)

    def to_long(self) -> pd.DataFrame:
        """A row for each rating: `subject`, `rater`, an ordered `rating`, and any covariates."""
        table = pd.DataFrame(
            {
                "subject": np.array(self.subjects, dtype=object)[self._subject],
                "rater": np.array(self.raters, dtype=object)[self._rater],
                "rating": pd.Categorical.from_codes(self._level, self.levels, ordered=True),
            }
        )
        for covariate in self._covariates:
            texts = covariate.texts
            column = (
                texts
                if covariate.categories is None
                else pd.Categorical(texts, covariate.categories)
            )
            table.insert(table.shape[1], covariate.name, column, allow_duplicates=True)
        return table

    def level_counts(self) -> pd.DataFrame:
        """How often each rater (rows) gave each level (columns)."""
        counts = np.zeros((len(self.raters), len(self.levels)), dtype=np.int64)
        np.add.at(counts, (self._rater, self._level), 1)
        return pd.DataFrame(
            counts, pd.Index(self.raters, name="rater"), pd.Index(self.levels, name="level")
        )

    def __len__(self) -> int:
        return len(self._level)

    def __eq__(self, other: object) -> bool:
        """Equal ratings have the same labels and scale, in any order. Covariates do not count."""
        if not isinstance(other, Ratings):
            return NotImplemented
        return self._content() == other._content()

    def __hash__(self) -> int:
        return hash((len(self), self.levels))

    def __repr__(self) -> str:
        return f"<Ratings: {self._size()}>"

    def _repr_html_(self) -> str:
        return notebook_html(
            self._size(), *self._origin, self.level_counts(), warnings=self.warnings
        )

    def _size(self) -> str:
        return (
            f"{counted(len(self), 'rating')} of {counted(len(self.subjects), 'subject')} by "
            f"{counted(len(self.raters), 'rater')}, on the scale {listing(self.levels, 30)}"
        )

    def _content(self) -> tuple[object, ...]:
        rows = sorted(self.to_long().iloc[:, :3].itertuples(index=False, name=None))
        return set(self.subjects), set(self.raters), self.levels, rows

    def _choose_raters(self, raters: Sequence[object] | None) -> list[str]:
        """The labels that a user picked; all of them by default."""
        if raters is None:
            return list(self.raters)
        chosen = [str(rater) for rater in ([raters] if np.isscalar(raters) else raters)]
        if not chosen or not set(chosen) <= set(self.raters):
            raise InputError(f"raters is {raters!r}; choose among {listing(self.raters)}.")
        return chosen

    def _ratings_per_subject(self) -> IntArray:
        return np.bincount(self._subject, minlength=len(self.subjects))

    def _count_repeats(self) -> int:
        """How many ratings are a rater's second or later reading of a subject."""
        return len(self) - len(np.unique(self._subject * len(self.raters) + self._rater))

    def _by_subject(self, per_rating: IntArray) -> IntArray:
        """Lay out a number for each rating as (subject, reading), padded with -1.

        Each subject's readings run in the order of the raters, so in a complete study reading j
        is rater j's.
        """
        order = np.lexsort((self._level, self._rater, self._subject))
        sizes = self._ratings_per_subject()
        reading = np.arange(len(self)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        matrix = np.full((len(self.subjects), sizes.max(initial=0)), -1, dtype=np.int64)
        matrix[self._subject[order], reading] = per_rating[order]
        return matrix

    def _with_levels(self, matrix: IntArray) -> "Ratings":
        """The same design with other levels, given in the layout of `_by_subject`."""
        rating = self._by_subject(np.arange(len(self)))
        level = np.empty_like(self._level)
        level[rating[rating >= 0]] = matrix[rating >= 0]
        return replace(self, _level=level)

    def _first_readings(self) -> IntArray:
        """By (subject, reading), the subject's first reading by the same rater."""
        raters = self._by_subject(self._rater)
        fresh = np.diff(raters, prepend=-2) != 0
        return np.maximum.accumulate(np.where(fresh, np.arange(raters.shape[1]), 0), axis=1)

    def _select(self, ratings: IntArray) -> "Ratings":
        """The ratings at these positions, with all labels kept."""
        return replace(
            self,
            _subject=self._subject[ratings],
            _rater=self._rater[ratings],
            _level=self._level[ratings],
            _covariates=tuple(covariate.take(ratings) for covariate in self._covariates),
        )

    def _take(self, positions: IntArray, of: str = "subject") -> "Ratings":
        """The subjects or raters at these positions, which may repeat, numbered afresh."""
        codes = getattr(self, f"_{of}")
        sizes = np.bincount(codes, minlength=len(getattr(self, f"{of}s")))
        taken = np.repeat(np.arange(len(positions)), sizes[positions])
        within = np.arange(len(taken)) - np.searchsorted(taken, taken)
        ratings = np.argsort(codes, kind="stable")[
            (sizes.cumsum() - sizes)[positions[taken]] + within
        ]
        changes: dict[str, Any] = {
            f"{of}s": tuple(map(str, range(1, len(positions) + 1))),
            f"_{of}": taken,
        }
        return replace(self._select(ratings), **changes)

    def _without_unused_levels(self) -> "Ratings":
        used, level = np.unique(self._level, return_inverse=True)
        return replace(self, levels=tuple(self.levels[k] for k in used), _level=level)

    def _canonical(self) -> "Ratings":
        """The same ratings in an order that owes nothing to the order of rows and columns.

        Fitting these makes even the random starts and draws independent of the layout.
        """
        rater_order = np.argsort(np.array(self.raters))
        ratings = replace(
            self,
            raters=tuple(self.raters[j] for j in rater_order),
            _rater=np.argsort(rater_order)[self._rater],
        )
        rows = ratings._by_subject(ratings._rater * len(self.levels) + self._level)
        subject_order = np.lexsort(rows.T)
        subject = np.argsort(subject_order)[self._subject]
        subjects = tuple(self.subjects[i] for i in subject_order)
        ratings = replace(ratings, subjects=subjects, _subject=subject)
        return ratings._select(np.lexsort((self._level, ratings._rater, subject)))


def require_ratings(ratings: object) -> Ratings:
    if not isinstance(ratings, Ratings):
        raise InputError(
            f"Expected Ratings but got {type(ratings).__name__}. Make them with "
            "raterlens.read_ratings, from a file or a DataFrame."
        )
    return ratings
