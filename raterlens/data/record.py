"""The record of who gave which rating to whom."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from raterlens.common.arrays import IntArray
from raterlens.common.display import notebook_html
from raterlens.common.notices import InputError, Notice, counted, listing
from raterlens.common.options import argument
from raterlens.data.codes import TRAITS, Codes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RatingsRecord:
    """All that `RatingsRecord` holds and does, but for the constructors, which need the reader."""

    subjects: tuple[str, ...]
    raters: tuple[str, ...]
    levels: tuple[str, ...]
    codes: Codes
    warnings: tuple[Notice, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the other columns, which a model may use."""
        return tuple(covariate.name for covariate in self.codes.covariates)

    @property
    def ordered(self) -> bool:
        """False if the ratings were read as `unordered` labels. `levels` is then alphabetical."""
        return not self.codes.unordered

    @property
    def truth(self) -> pd.Series | None:
        """Each subject's known class, NaN where it is not known; None if no truth was read."""
        return self._series("truth")

    @property
    def population(self) -> pd.Series | None:
        """Each subject's population; None if there is only one."""
        return self._series("population")

    @property
    def cluster(self) -> pd.Series | None:
        """Each subject's cluster, such as a lesion's patient; None if subjects are independent."""
        return self._series("cluster")

    def to_long(self) -> pd.DataFrame:
        """A row for each rating: `subject`, `rater`, `rating`, and whatever else is known."""
        table = pd.DataFrame(
            {
                "subject": np.array(self.subjects, dtype=object)[self.codes.subject],
                "rater": np.array(self.raters, dtype=object)[self.codes.rater],
                "rating": self.codes.written
                if self.codes.written is not None
                else own_level_labels(self)[self.codes.rater, self.codes.level]
                if self.codes.scales
                else pd.Categorical.from_codes(self.codes.level, self.levels, ordered=self.ordered),
            }
        )
        for name in self.codes.traits:
            table[name] = getattr(self, name).array[self.codes.subject]
        for covariate in self.codes.covariates:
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
        levels = replace(self, codes=replace(self.codes, written=None))
        table = levels.to_long().iloc[:, 1:3].set_axis(["rater", "level"], axis=1)
        labels = dict.fromkeys(
            label for scale in (self.levels, *self.codes.scales) for label in scale
        )
        counts = table.groupby(["rater", "level"], observed=True).size().unstack(fill_value=0)
        counts.columns = counts.columns.astype(str)
        return counts.reindex(
            pd.Index(self.raters, name="rater"),
            columns=pd.Index(list(labels), name="level"),
            fill_value=0,
        )

    def __len__(self) -> int:
        return len(self.codes.level)

    def __eq__(self, other: object) -> bool:
        """Equal ratings have the same labels, scale and design, in any order, covariates aside."""
        if not isinstance(other, RatingsRecord):
            return NotImplemented
        return same_ratings(self, other) and all(
            known_values(self._series(name)) == known_values(other._series(name)) for name in TRAITS
        )

    def __hash__(self) -> int:
        return hash((len(self), self.levels))

    def __repr__(self) -> str:
        return f"<Ratings: {size_in_words(self)}>"

    def _repr_html_(self) -> str:
        return notebook_html(
            size_in_words(self), *self.notes, self.level_counts(), warnings=self.warnings
        )

    def _series(self, name: str) -> pd.Series | None:
        if not (trait := self.codes.traits.get(name)):
            return None
        values = pd.Categorical.from_codes(trait.codes, trait.labels, ordered=trait.declared)
        return pd.Series(values, pd.Index(self.subjects, name="subject"), name=name)


def size_in_words(ratings: RatingsRecord, rating: str = "rating", rater: str = "rater") -> str:
    """Such as "826 ratings of 118 subjects by 7 raters, on the scale 1, 2, 3, 4, 5"."""
    codes, levels, raters = ratings.codes, ratings.levels, len(ratings.raters)
    most = 30 if codes.unordered or len("".join(levels)) < 200 else 3  # many bins have long names
    scales = " and the scale ".join(
        listing(s, most) for s in dict.fromkeys(codes.scales or [levels])
    )
    scale = f"with the labels {scales}" if codes.unordered else f"on the scale {scales}"
    if markers := sum(marker.ranked for marker in codes.markers):
        scale = "as measurements" if markers >= raters else f"{markers} giving measurements"
    return (
        f"{counted(len(ratings), rating)} of {counted(len(ratings.subjects), 'subject')} by "
        + (
            f"up to {raters} unnamed raters each, "
            if codes.anonymous
            else f"{counted(raters, rater)}, "
        )
        + scale
    )


def ratings_per_subject(ratings: RatingsRecord) -> IntArray:
    return np.bincount(ratings.codes.subject, minlength=len(ratings.subjects))


def level_uses(ratings: RatingsRecord) -> IntArray:
    """By (rater, level), how many ratings there are."""
    shape = len(ratings.raters), len(ratings.levels)
    cells = ratings.codes.rater * shape[1] + ratings.codes.level
    return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)


def known_values(trait: pd.Series | None) -> dict[str, str]:
    """The truth, or the population, of each subject for whom it is known."""
    return {} if trait is None else trait.dropna().to_dict()


def scales_by_rater(ratings: RatingsRecord) -> Sequence[tuple[str, ...]]:
    return ratings.codes.scales or [ratings.levels] * len(ratings.raters)


def own_level_labels(ratings: RatingsRecord) -> np.ndarray:
    """By (rater, level), the rater's own name for the level; None where their scale lacks it."""
    labels = np.full((len(ratings.raters), len(ratings.levels)), None)
    for row, scale in zip(labels, scales_by_rater(ratings), strict=True):
        row[places_of(len(scale), len(ratings.levels))] = scale
    return labels


def same_ratings(first: RatingsRecord, second: RatingsRecord) -> bool:
    """Whether the same raters gave the same subjects the same levels, in any order of rows."""

    def content(ratings: RatingsRecord) -> tuple[object, ...]:
        rows = sorted(ratings.to_long().iloc[:, :3].itertuples(index=False, name=None))
        return set(ratings.subjects), set(ratings.raters), ratings.levels, rows

    return first is second or content(first) == content(second)


def choose_raters(ratings: RatingsRecord, raters: Sequence[object] | None) -> list[str]:
    """The labels that a user picked; all of them by default."""
    if raters is None:
        return list(ratings.raters)
    chosen = [str(rater) for rater in ([raters] if np.isscalar(raters) else raters)]
    if not chosen or not set(chosen) <= set(ratings.raters):
        raise InputError(
            f"{argument('raters')} is {raters!r}; choose among {listing(ratings.raters)}."
        )
    return chosen


def places_of(own: int, levels: int) -> IntArray:
    """Where a shorter scale lies on the longest: from the bottom, but with its top at the top."""
    return np.append(np.arange(own - 1), levels - 1)


def require_named_raters(ratings: RatingsRecord, purpose: str) -> None:
    """Refuse counts of raters by subject and level."""
    if ratings.codes.anonymous:
        raise InputError(
            f"These are counts of raters by subject and level. They do not say who gave which "
            f"rating, and {purpose} needs that: a column per rater, or a row per rating."
        )


def trait_sentences(ratings: RatingsRecord) -> list[str]:
    sentences = []
    for name, trait in ratings.codes.traits.items():
        counts = trait.counts()
        parts = listing([f'{n:,} "{k}"' for k, n in zip(trait.labels, counts, strict=True)])
        sentences.append(
            f"The truth is known for {counts.sum():,} of {len(trait.codes):,} subjects: {parts}."
            if name == "truth"
            else f"The subjects come from {len(counts):,} {name}s"
            + ("." if name == "cluster" else f": {parts}.")
        )
    return sentences
