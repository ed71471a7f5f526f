"""From a file or a DataFrame, in any layout, to `Ratings`."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from raterlens.data.arrays import IntArray
from raterlens.data.covariates import Covariate
from raterlens.data.delimited import read_delimited
from raterlens.data.doubts import reading_notices
from raterlens.data.layouts import Layout, find_layout
from raterlens.data.notices import InputError, Notice, announce, listing
from raterlens.data.ratings import Ratings
from raterlens.data.scale import encode, key_of
from raterlens.data.table import Table, frame_table

_MOST_RATINGS = 20_000_000
_SUMMARIES = ("total", "totals", "sum", "mean", "average", "median")


def read_ratings(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    layout: str = "auto",
    subject: Hashable | None = None,
    rater: Hashable | None = None,
    rating: Hashable | None = None,
    count: Hashable | None = None,
    levels: Sequence[object] | None = None,
) -> Ratings:
    """Read ratings from a CSV file or a DataFrame.

    Args:
        layout: "wide" (a column for each rater), "long" (a row for each rating) or "patterns"
            (wide, with a count of subjects). "auto" tells them apart, or says that it cannot.
        subject, rater, rating, count: the columns that hold these, if their names are not usual.
        levels: the scale, lowest first. Needed for most text scales, and for unused levels.
    """
    is_path = isinstance(source, str | os.PathLike)
    table = read_delimited(Path(source)) if is_path else frame_table(source)
    names = {"subject": subject, "rater": rater, "rating": rating, "count": count}
    ratings = _assemble(table, find_layout(table, layout, names), levels)
    announce(ratings.warnings)
    return ratings


def _assemble(table: Table, layout: Layout, declared: Sequence[object] | None) -> Ratings:
    if not layout.ratings:
        raise InputError(f"{table.source} has no column of ratings, only {listing(table.names)}.")
    if layout.rater is None and len(layout.ratings) == 1:
        _refuse_one_rater(table, table.column(layout.ratings[0]))
    positions, levels, scale_notices = encode(table, list(layout.ratings), declared)
    row, column = np.nonzero(positions >= 0)
    level = positions[row, column]

    if layout.rater is not None:
        assert layout.subject is not None
        subject_of_row, subjects = _labels(table, layout.subject)
        rater_of_row, raters = _labels(table, layout.rater)
        subject, rater = subject_of_row[row], rater_of_row[row]
        covariates = tuple(
            Covariate(table.names[i], table.cells[row, i], table.categories.get(i))
            for i in layout.unused(table)
            if table.names[i]
        )
    else:
        covariates = ()
        subjects, raters = _row_labels(table, layout.subject), _column_labels(table, layout.ratings)
        subject, rater = row, column
    ratings = Ratings(
        subjects=subjects,
        raters=raters,
        levels=levels,
        _subject=subject,
        _rater=rater,
        _level=level,
        _covariates=covariates,
    )
    if layout.count is not None:
        counts = _counts(table, layout.count, len(raters))
        ratings = ratings._take(np.repeat(np.arange(len(counts)), counts))

    ratings, silent_notices = _without_silent_raters(table, ratings)
    _require_information(table, ratings)
    notices = [*table.notices, *scale_notices, *silent_notices]
    notices += reading_notices(table, layout, ratings)
    return replace(ratings, warnings=tuple(notices), _origin=_origin(table, layout))


def _labels(table: Table, column: int) -> tuple[IntArray, tuple[str, ...]]:
    cells = table.cells[:, column]
    if (blank := cells == "").any():
        raise InputError(f"{table.place(int(blank.argmax()), column)} is empty. Fill in the label.")
    codes, labels = pd.factorize(cells)
    return codes, tuple(labels)


def _row_labels(table: Table, column: int | None) -> tuple[str, ...]:
    if column is not None:
        _labels(table, column)
    labels = pd.Index(table.row_ids if column is None else table.cells[:, column])
    if column is not None and (summary := labels.str.casefold().isin(_SUMMARIES)).any():
        row = int(summary.argmax())
        raise InputError(
            f'{table.place(row, column)}: "{labels[row]}" looks like a summary of the other rows, '
            "not a subject. Remove the row, or rename the subject."
        )
    if labels.has_duplicates:
        row = int(labels.duplicated().argmax())
        place = f"{table.source}, index" if column is None else table.place(row, column)
        raise InputError(
            f'{place}: subject "{labels[row]}" has an earlier row too. With a column per rater, '
            "each subject has one row.\nFor a row per rating, which allows repeated readings, "
            "give --subject, --rater and --rating."
        )
    return tuple(labels)


def _column_labels(table: Table, columns: Sequence[int]) -> tuple[str, ...]:
    seen = set()
    for column in columns:
        name = table.names[column]
        if not name or name in seen:
            fault = f'repeats the name "{name}"' if name else "has no name"
            raise InputError(
                f"{table.source}: column {column + 1} {fault}. The first row must give each "
                "rater a name of their own."
            )
        seen.add(name)
    return tuple(table.names[column] for column in columns)


def _counts(table: Table, column: int, raters: int) -> IntArray:
    counts = []
    for row, text in enumerate(table.cells[:, column]):
        count = key_of(text)
        # "1,000" and "1.000" may each mean one or a thousand.
        grouped = text[-4:-3] in (".", ",") and text[-3:].isdigit()
        if not isinstance(count, float) or not count.is_integer() or count < 0 or grouped:
            raise InputError(
                f'{table.place(row, column)}: count "{text}" is not one of 0, 1, 2, ...'
            )
        counts.append(int(count))
    if sum(counts) * raters > _MOST_RATINGS:
        raise InputError(
            f"{table.source}, {table.column(column)}: the counts make {sum(counts) * raters:,} "
            f"ratings, and the limit is {_MOST_RATINGS:,}."
        )
    return np.array(counts)


def _without_silent_raters(table: Table, ratings: Ratings) -> tuple[Ratings, list[Notice]]:
    active, rater = np.unique(ratings._rater, return_inverse=True)
    kept = tuple(ratings.raters[j] for j in active)
    if len(kept) == len(ratings.raters):
        return ratings, []
    silent = listing([f'"{name}"' for name in ratings.raters if name not in set(kept)])
    message = f"{table.source}: left out rater {silent}, who gave no rating."
    return replace(ratings, raters=kept, _rater=rater), [Notice("empty-rater", message)]


def _require_information(table: Table, ratings: Ratings) -> None:
    if not len(ratings):
        raise InputError(f"{table.source} holds no ratings: every one is missing.")
    if len(ratings.raters) == 1:
        _refuse_one_rater(table, f'"{ratings.raters[0]}"')
    if len(ratings.levels) == 1:
        raise InputError(
            f'{table.source} has only one level: every rating is "{ratings.levels[0]}". '
            "Ratings must differ before anything can be estimated."
        )


def _refuse_one_rater(table: Table, name: str) -> None:
    raise InputError(
        f"{table.source} has only one rater, {name}. Without the truth, a rater can only be judged "
        "against others: at least two are needed, and most models need three."
    )


def _origin(table: Table, layout: Layout) -> tuple[str, ...]:
    if layout.rater is not None:
        how = f"a row per rating, with raters in {table.column(layout.rater)}"
        how += f", ratings in {table.column(layout.ratings[0])}"
    elif layout.count is not None:
        how = f"a row per pattern, with counts in {table.column(layout.count)}"
    else:
        how = "a column per rater"
    if layout.subject is not None and layout.count is None:
        how += f" and subjects in {table.column(layout.subject)}"
    unused = listing([table.column(i) for i in layout.unused(table)])
    rest = "Not used" if layout.rater is None else "Used only if named as covariates"
    return (f"{table.source} was read as {how}.", *([f"{rest}: {unused}."] if unused else []))
