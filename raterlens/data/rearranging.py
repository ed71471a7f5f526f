"""New `Ratings` from old: subsets, resamples, other levels and other orders."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raterlens.common.arrays import IntArray, distinct_rows, positions_within, rank_rows
from raterlens.data.codes import OffScale
from raterlens.data.record import RatingsRecord


def with_codes[R: RatingsRecord](ratings: R, **changes: Any) -> R:
    """The ratings with the same labels, and some fields of their `Codes` replaced."""
    return replace(ratings, codes=replace(ratings.codes, **changes))


def with_levels[R: RatingsRecord](ratings: R, levels: IntArray) -> R:
    """The same design with other levels, which are given in the order of `Codes.by_subject`."""
    level = np.empty_like(ratings.codes.level)
    level[ratings.codes.order] = levels
    return with_codes(ratings, level=level, off_scale=None, written=None)


def select_ratings[R: RatingsRecord](ratings: R, positions: IntArray) -> R:
    """The ratings at these positions, with all labels kept."""
    codes = ratings.codes
    return with_codes(
        ratings,
        subject=codes.subject[positions],
        rater=codes.rater[positions],
        level=codes.level[positions],
        written=None if codes.written is None else codes.written[positions],
        covariates=tuple(covariate.take(positions) for covariate in codes.covariates),
        off_scale=None,
    )


def take[R: RatingsRecord](ratings: R, positions: IntArray, of: str = "subject") -> R:
    """The subjects or raters at these positions, which may repeat, numbered afresh."""
    owners = getattr(ratings.codes, of)
    sizes = np.bincount(owners, minlength=len(getattr(ratings, f"{of}s")))
    taken = np.repeat(np.arange(len(positions)), sizes[positions])
    starts = (sizes.cumsum() - sizes)[positions[taken]]
    rows = np.argsort(owners, kind="stable")[starts + positions_within(taken)]
    labels: dict[str, Any] = {f"{of}s": tuple(map(str, range(1, len(positions) + 1)))}
    ratings = replace(with_codes(select_ratings(ratings, rows), **{of: taken}), **labels)
    return _with_traits_of(ratings, positions) if of == "subject" else ratings


def with_raters[R: RatingsRecord](ratings: R, kept: IntArray) -> R:
    """The raters in this order, which must include everyone who gave a rating."""
    position, scales = np.zeros(len(ratings.raters), dtype=np.int64), ratings.codes.scales
    position[kept] = np.arange(len(kept))
    if off := ratings.codes.off_scale:
        own = np.isin(off.rater, kept)
        off = OffScale(off.labels, off.subject[own], position[off.rater[own]], off.answer[own])
    return with_codes(
        replace(ratings, raters=tuple(ratings.raters[j] for j in kept)),
        rater=position[ratings.codes.rater],
        scales=tuple(scales[j] for j in kept) if scales else (),
        off_scale=off,
    )


def split_raters[R: RatingsRecord](ratings: R, group: IntArray, names: Sequence[str]) -> R:
    """Each rater as several, "A (film)" and "A (digital)", by the `group` of each rating."""
    pairs, rater = np.unique(ratings.codes.rater * len(names) + group, return_inverse=True)
    owners, groups = np.divmod(pairs, len(names))
    raters = (f"{ratings.raters[j]} ({names[k]})" for j, k in zip(owners, groups, strict=True))
    scales = ratings.codes.scales
    return with_codes(
        replace(ratings, raters=tuple(raters)),
        rater=rater,
        scales=tuple(scales[j] for j in owners) if scales else (),
        off_scale=None,
    )


def set_aside_off_scale[R: RatingsRecord](ratings: R, labels: tuple[str, ...]) -> R:
    """Move out the answers whose codes lie past the scale, where they stand for these labels."""
    codes, levels = ratings.codes, len(ratings.levels)
    if not (off := codes.level >= levels).any():
        return ratings
    aside = OffScale(labels, codes.subject[off], codes.rater[off], codes.level[off] - levels)
    return with_codes(select_ratings(ratings, np.flatnonzero(~off)), off_scale=aside)


def with_off_scale_as_levels[R: RatingsRecord](ratings: R) -> R:
    """All the answers as unordered labels, for the measures that need no order."""
    codes = ratings.codes
    if not (off := codes.off_scale):
        return ratings
    return with_codes(
        replace(ratings, levels=ratings.levels + off.labels),
        subject=np.append(codes.subject, off.subject),
        rater=np.append(codes.rater, off.rater),
        level=np.append(codes.level, len(ratings.levels) + off.answer),
        covariates=(),
        written=None,
        unordered=True,
        off_scale=None,
    )


def without_unused_levels[R: RatingsRecord](ratings: R) -> R:
    if ratings.codes.scales:
        return ratings
    used, level = np.unique(ratings.codes.level, return_inverse=True)
    return with_codes(replace(ratings, levels=tuple(ratings.levels[k] for k in used)), level=level)


def in_canonical_order[R: RatingsRecord](ratings: R, covariates: Collection[str] = ()) -> R:
    """The same ratings in an order that owes nothing to the order of the file's rows and columns.

    Fitting these makes even the random starts and draws independent of the layout. Subjects and
    readings that are rated alike are told apart by the named `covariates`.
    """
    ratings = with_raters(ratings, np.argsort(np.array(ratings.raters)))
    codes = ratings.codes
    columns = [
        codes.rater,
        codes.level,
        *(
            np.unique(c.texts.astype(str), return_inverse=True)[1]
            for c in codes.covariates
            if c.name in covariates
        ),
    ]
    kinds = (
        distinct_rows(np.column_stack(columns))[1]
        if covariates
        else codes.rater * len(ratings.levels) + codes.level
    )
    rows = np.lexsort((kinds, codes.subject))
    ranks = rank_rows(
        kinds[rows],
        codes.subject[rows],
        len(ratings.subjects),
        *(trait.codes for trait in codes.traits.values()),
        backwards=True,
    )
    order = np.argsort(ranks, kind="stable")
    ratings = replace(ratings, subjects=tuple(ratings.subjects[i] for i in order))
    ratings = _with_traits_of(with_codes(ratings, subject=np.argsort(order)[codes.subject]), order)
    return select_ratings(ratings, np.lexsort((kinds, ratings.codes.subject)))


def _with_traits_of[R: RatingsRecord](ratings: R, subjects: IntArray) -> R:
    traits = {name: trait.take(subjects) for name, trait in ratings.codes.traits.items()}
    return with_codes(ratings, **traits)
