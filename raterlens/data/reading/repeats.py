"""Why a rater may have several ratings of one subject: a real repeat, or a column passed over."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from raterlens.common.arrays import IntArray
from raterlens.common.notices import Notice, listing
from raterlens.common.options import option
from raterlens.data.column_names import USUAL_NAMES, words
from raterlens.data.limits import MOST_CONDITIONS
from raterlens.data.reading.layouts import Layout
from raterlens.data.record import RatingsRecord
from raterlens.data.table import Table

# Saved fits hold this phrase in their warnings, and `not_pooling` finds the column by it.
_POOLED = "rows that differ in {} are pooled as repeated readings"
_COUNTS_READINGS = re.compile("replicate|rep|repeat|reading|round")
_A_PART = re.compile(
    f"{USUAL_NAMES['subject']}|lesion|nodule|region|roi|segment|tooth|eye|side|vessel|cell|core|"
    "sentence|läsion|lésion|lesión|lesione"
)


def repeat_notices(
    table: Table,
    layout: Layout,
    rows: IntArray,
    subject: IntArray,
    rater: IntArray,
    spare: list[int],
    modelled: list[int],
) -> list[Notice]:
    """Warn of repeated readings. The arrays are by rating, and `spare` lists the unused columns.

    Readings that differ in a column which the user named for a model are not repeats.
    """
    visit = _combined(subject, rater)
    for column in modelled:
        visit = _combined(visit, pd.factorize(table.cells[rows, column])[0])
    if not (repeats := len(visit) - visit.max(initial=-1) - 1) or layout.subject is None:
        return []
    columns = {i: pd.factorize(table.cells[rows, i])[0] for i in spare if table.names[i]}
    shared = {i: codes for i, codes in columns.items() if _is_shared(codes, subject, rater)}
    explaining, finer = list[int](), visit
    while shared and finer.max() + 1 < len(finer):
        splits = {i: _combined(finer, codes) for i, codes in shared.items()}
        best = max(splits, key=lambda i: splits[i].max())
        if splits[best].max() - finer.max() < (len(finer) - finer.max() - 1) / 10:
            break
        explaining, finer = [*explaining, best], splits[best]
        del shared[best]
    named = [i for i in explaining if not _COUNTS_READINGS.fullmatch(table.names[i].casefold())]
    if named and 2 * (len(finer) - finer.max() - 1) <= repeats:
        return [Notice("mixed-conditions", _advice(table, layout.subject, sorted(named), rows))]

    again = int(pd.Index(visit).duplicated().argmax())
    first = int(np.argmax(visit == visit[again]))
    message = (
        f"Repeats of the same subject and rater ({repeats:,}) in {table.source} are taken as "
        f"repeated readings. The first is in rows {table.rows[rows[first]]} and "
        f"{table.rows[rows[again]]}."
    )
    if copies := int(pd.DataFrame(table.cells[rows]).duplicated().sum()):
        message += (
            f" Of them, {copies:,} are exact copies of an earlier row: if those were pasted "
            f"twice, give {option('drop_duplicates', True)}."
        )
    return [Notice("repeated-readings", message)]


def _combined(first: IntArray, second: IntArray) -> IntArray:
    return pd.factorize(first * (second.max(initial=0) + 1) + second)[0]


def _is_shared(codes: IntArray, subject: IntArray, rater: IntArray) -> bool:
    """Whether a column has few values, or the same for a subject's raters. A time has neither."""
    parts = _combined(subject, codes)
    raters_each = (_combined(parts, rater).max() + 1) / (parts.max() + 1)
    return bool(codes.max() < MOST_CONDITIONS or raters_each > 1.5)


def _advice(table: Table, subject: int, columns: list[int], rows: IntArray) -> str:
    values = {table.names[i]: pd.unique(table.cells[rows, i]).tolist() for i in columns}
    parts = [
        name
        for name, own in values.items()
        if len(own) > MOST_CONDITIONS or any(map(_A_PART.fullmatch, words(name)))
    ]
    ids = [*table.names[subject].split(" / "), *parts]
    sentences = [
        f'Column "{name}" seems to tell subjects apart. If so, give {option("subject", ids)}.'
        for name in parts[:1]
    ]
    sentences += [
        f'Column "{name}" seems to hold {len(own)} conditions ({listing(own)}). To compare their '
        f"accuracy or agreement, give {option('condition', name)}. Or choose one, as with "
        f"{option('where', {name: own[0]})}; or, if they are different subjects, give "
        f"{option('subject', [*ids, name])}."
        for name, own in values.items()
        if name not in parts
    ]
    return (
        f"{table.source}: {_pooling_of(list(values))}. {' '.join(sentences)} Pooling suits "
        "conditions only if they share one accuracy, or if the column is a covariate of the model."
    )


def _pooling_of(columns: list[str]) -> str:
    return _POOLED.format(listing([f'"{name}"' for name in columns]))


def not_pooling[R: RatingsRecord](ratings: R, column: str) -> R:
    """The ratings without the warning that this column is pooled, for a model that heeds it."""
    phrase = _pooling_of([column])
    kept = tuple(
        n for n in ratings.warnings if n.code != "mixed-conditions" or phrase not in n.message
    )
    return ratings if kept == ratings.warnings else replace(ratings, warnings=kept)
