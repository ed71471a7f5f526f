"""`Ratings`, and `read_ratings`, which makes them from a file or a DataFrame in any layout."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from raterlens.common.notices import InputError, announce
from raterlens.data.choices import Choices, Source
from raterlens.data.reading.assembly import assemble
from raterlens.data.rearranging import with_codes
from raterlens.data.record import RatingsRecord


class Ratings(RatingsRecord):
    """An immutable set of ratings on one scale, or of unordered labels.

    Make one with `read_ratings`, `from_wide`, `from_long` or `from_patterns`. A missing rating is
    simply absent, and a rater may rate a subject more than once.

    Attributes:
        subjects, raters: the user's labels, in the order of first appearance.
        levels: the scale, lowest first. It may hold levels that nobody used. Where raters have
            scales of their own, as markers do, it is the longest.
        warnings: what the reader had to assume or leave out.
        notes: sentences on where the ratings came from and how they were read.
        codes: the ratings as arrays, for the package's own use. Programs should use `to_long`.
    """

    @classmethod
    def from_wide(cls, frame: pd.DataFrame, **options: Any) -> "Ratings":
        """Read a table with a row for each subject and a column for each rater.

        The options are those of `read_ratings`. Without `subject`, a column that plainly holds
        ids is used, or else the index.
        """
        return read_ratings(frame, layout="wide", **options)

    @classmethod
    def from_long(cls, frame: pd.DataFrame, **options: Any) -> "Ratings":
        """Read a table with a row for each rating. The options are those of `read_ratings`."""
        return read_ratings(frame, layout="long", **options)

    @classmethod
    def from_patterns(cls, frame: pd.DataFrame, **options: Any) -> "Ratings":
        """Read a table with a row for each pattern of ratings, and a count of its subjects."""
        return read_ratings(frame, layout="patterns", **options)


def read_ratings(
    source: Source,
    *,
    layout: str = "auto",
    subject: Hashable | Sequence[Hashable] | None = None,
    rater: Hashable | None = None,
    rating: Hashable | None = None,
    count: Hashable | Sequence[Hashable] | None = None,
    truth: Hashable | None = None,
    population: Hashable | Sequence[Hashable] | None = None,
    ignore: Hashable | Sequence[Hashable] | None = None,
    where: Mapping[Any, Any] | None = None,
    levels: Sequence[object] | None = None,
    rater_levels: Mapping[Any, Sequence[object]] | None = None,
    truth_levels: Sequence[object] | None = None,
    missing: object = None,
    bins: int | Sequence[float] | None = None,
    positive_from: object = None,
    subject_covariates: Source | None = None,
    rater_covariates: Source | None = None,
    drop_duplicates: bool = False,
    exact_labels: bool = False,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    unordered: bool = False,
    rater_columns: Hashable | Sequence[Hashable] | None = None,
    cluster: Hashable | Sequence[Hashable] | None = None,
    off_scale: object = None,
    continuous: bool = False,
    covariates: Hashable | Sequence[Hashable] | None = None,
    verified_by: str | None = None,
    falling: Hashable | Sequence[Hashable] | None = None,
    cutoffs: Mapping[Any, object] | None = None,
    same_rater: Mapping[Any, Any] | None = None,
    as_typed: bool | str | Sequence[str] = False,
) -> Ratings:
    """Read ratings. The result's `notes` say how, and its `warnings` what had to be assumed.

    Args:
        source: a DataFrame; a text, JSON, Excel, OpenDocument, Parquet, R, SPSS or Stata file, by
            its path or open; a folder or zip archive of them; or "-" for standard input.
        layout: "wide" (a column for each rater), "long" (a row for each rating), "patterns" (wide,
            with a count of subjects), "transposed" (a row for each rater), "crosstab" (counts by
            two raters' levels, or by population and pattern) or "level-counts" (counts of raters
            by subject and level). "auto" tells them apart, or says that it cannot.
        subject, rater, rating, count: the columns that hold these, if their names are not usual.
            An id may take several columns. Several of counts are one population's each.
        rater_columns: the raters of a wide table, by name or by a pattern such as "R*".
        truth: the column of true classes, empty where a subject was not verified.
        verified_by: how the verified subjects were picked: "ratings" if at random or by how they
            were rated, and "class" if by their truth, as with 50 known passes and 50 failures.
        population: the column or columns of populations, each with a prevalence of its own.
        cluster: the column that groups related subjects, such as the patient of each lesion.
        ignore: columns that are not raters, and can serve as covariates; or raters to leave out.
        covariates: the same, but a name may also be that of a column in a second table.
        where: by column, the value or list of values of the rows to keep.
        levels: the scale, lowest first. Needed for most text scales, and for unused levels.
        unordered: the ratings are labels with no order. `levels` then only says which are allowed.
        rater_levels: by rater, a scale of their own: other words, backwards, or of another length.
        truth_levels: the true classes, lowest first, if their order is not plain.
        missing: values that mean no rating, beside an empty cell, NA and the like.
        off_scale: real answers that are no step of the scale. Models take them as missing.
        continuous: the raters measure in the same units, however unlike their ranges are.
        falling: the markers, or raters who give measurements, whose values fall with disease.
        cutoffs: by marker, a cut-off at which to give its sensitivity and specificity.
        bins: group scores into this many levels, or into levels that begin at these scores.
        positive_from: make the ratings binary, with this level or score the first positive one.
            A dict gives each rater's own.
        subject_covariates, rater_covariates: a second table, with a row for each subject or rater.
        drop_duplicates: leave out rows that repeat an earlier one in every column.
        exact_labels: keep apart ids, populations and clusters that differ only in letter case, or
            as 7 and 7.0 do.
        same_rater: by a misspelt name of a rater, the right one.
        as_typed: the codes of strong doubts that are only to draw a warning; True for all.
        sheet: the name or number (from 1) of an Excel sheet, or of a table in an R file.
        header_row: the row of column names, counted from 1; 0 if there is none.
        encoding: that of a file which is not in Unicode.
    """
    options = {name: value for name, value in locals().items() if name != "source"}
    return read_with(source, Choices(**options))


def read_with(source: Source, choices: Choices) -> Ratings:
    ratings = Ratings(**vars(assemble(source, choices)))
    announce(ratings.warnings)
    return ratings


def settled(ratings: Ratings, columns: Collection[str] = (), examines: bool = False) -> Ratings:
    """Raise any open question, unless an analysis that uses these `columns` settles it.

    One that `examines` its raters finds for itself who runs backwards, or repeats themselves.
    """
    if not require_ratings(ratings).codes.questions:
        return ratings
    used = {name.casefold() for name in columns}
    for message, needed in ratings.codes.questions:
        if not ({name.casefold() for name in needed} <= used and (needed or examines)):
            raise InputError(message)
    warnings = tuple(notice for notice in ratings.warnings if notice.code != "mixed-conditions")
    return with_codes(replace(ratings, warnings=warnings), questions=())


def require_ratings(ratings: object) -> Ratings:
    if not isinstance(ratings, Ratings):
        raise InputError(
            f"Expected Ratings but got {type(ratings).__name__}. Make them with "
            "raterlens.read_ratings, from a file or a DataFrame."
        )
    return ratings
