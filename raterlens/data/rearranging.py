"""New `Ratings` from old: subsets, resamples, and other levels."""

from dataclasses import replace
from typing import Any

import numpy as np

from raterlens.common.arrays import IntArray, positions_within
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
    return with_traits_of(ratings, positions) if of == "subject" else ratings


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


def set_aside_off_scale[R: RatingsRecord](ratings: R, labels: tuple[str, ...]) -> R:
    """Move out the answers whose codes lie past the scale, where they stand for these labels."""
    codes, levels = ratings.codes, len(ratings.levels)
    if not (off := codes.level >= levels).any():
        return ratings
    aside = OffScale(labels, codes.subject[off], codes.rater[off], codes.level[off] - levels)
    return with_codes(select_ratings(ratings, np.flatnonzero(~off)), off_scale=aside)


def with_traits_of[R: RatingsRecord](ratings: R, subjects: IntArray) -> R:
    traits = {name: trait.take(subjects) for name, trait in ratings.codes.traits.items()}
    return with_codes(ratings, **traits)
