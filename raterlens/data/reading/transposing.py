"""Tables with a row for each rater and a column for each subject, as surveys are exported."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import option
from raterlens.data.choices import Choices, several
from raterlens.data.column_names import KEYS, is_usual, look_like, usual_columns
from raterlens.data.reading import likeness
from raterlens.data.table import Table, as_text, key_of

_MOST_COLUMNS = 2000  # beyond which the shape alone decides


def with_raters_as_columns(table: Table, choices: Choices) -> Table:
    """Transpose a table that has a row for each rater, and return any other unchanged.

    Either the user gave that layout, or the columns' names and the pattern of agreement show it.
    """
    if choices.layout == "transposed":
        return _transpose(table, choices)
    named = (choices.rater, choices.rating, choices.subject, choices.rater_columns, choices.count)
    if choices.layout != "auto" or any(role is not None for role in named) or choices.known_raters:
        return table
    if _names_raters_once(table):
        return _transpose(table, choices)
    subjects = _numbered_subjects(table)
    if len(subjects) < max(3, len(table.names) / 2) or not _agree_by_column(table, subjects, 0.1):
        return table
    if any(is_usual(name, role) for name in table.names for role in ("subject", "rating")):
        return table
    others = [name for i, name in enumerate(table.names) if i not in subjects]
    message = (
        f'{table.source}: its columns ("{table.names[subjects[0]]}" and so on) are taken as '
        f"subjects, and its rows as raters. {option('layout', 'transposed')} confirms that, and "
        f"{option('layout', 'wide')} reads it the other way."
    )
    key = table.names[(usual_columns(table, "rater") or [0])[0]]
    table = _transpose(
        table, replace(choices, ignore=[n for n in others if n != key]), key in others
    )
    return table.saying(Notice("raters-in-rows", message))


def require_raters_as_columns(table: Table, columns: list[int], subject: int | None) -> None:
    """Refuse a table that may have its raters in rows.

    A few rows under many columns are more often raters than subjects. So are rows that agree with
    each other far better than the columns do.
    """
    rows, names = len(table.cells), [table.names[i] for i in columns]
    if table.transposed or not columns:
        return
    numbered = all(isinstance(key_of(name), float) for name in names)
    heading = "" if subject is None or numbered else table.names[subject]
    if is_usual(heading, "subject"):
        return
    many = len(columns) >= max(12, 1.5 * rows) and not (
        heading and subject in usual_columns(table, "subject")
    )
    many |= heading == KEYS and len(columns) > rows
    of_raters = look_like(names, "rater")
    by_column = (
        not of_raters and min(rows, len(columns)) > 3 and _agree_by_column(table, columns, 0.5)
    )
    if by_column or many:
        evidence = ", and its rows agree far better than its columns" if by_column else ""
        raise InputError(
            f"{table.source} has {rows} rows and {len(columns)} columns of ratings{evidence}. If "
            f"each row is a rater, give {option('layout', 'transposed')}; if each is a subject, "
            f"give {option('layout', 'wide')}."
        )


def _names_raters_once(table: Table) -> bool:
    """Whether the first column names each rater once, with subjects beside it."""
    others = list(range(1, len(table.names)))
    return (
        usual_columns(table, "rater") == [0]
        and not usual_columns(table, "rating")
        and not usual_columns(table, "subject")
        and len(set(table.cells[:, 0])) == len(table.cells)
        and (
            len(table.cells) < len(table.names)
            or (len(others) > 2 and _agree_by_column(table, others, 0.1))
        )
    )


def _numbered_subjects(table: Table) -> list[int]:
    """The columns with names such as "Case 1"."""
    names = enumerate(table.names if len(table.names) <= _MOST_COLUMNS else ())
    return [i for i, name in names if re.search(r"\d", name) and look_like([name], "subject")]


def _agree_by_column(table: Table, columns: list[int], margin: float) -> bool:
    """Whether the cells of a column are much more alike than those of a row, which hardly are."""
    values, scores = likeness.as_numbers(table, columns[:_MOST_COLUMNS])
    by_row, by_column = (likeness.within_rows(v, scores) for v in (values, values.T))
    return by_column > by_row + margin and by_row < (1 - margin) * by_column / 3


def _transpose(table: Table, choices: Choices, named: bool = True) -> Table:
    """Swap rows and columns. `named` is False if no column holds the raters' names."""
    key = _column_of_names(table) if named else None
    if choices.rater is not None:
        key = table.find(choices.rater, option("rater"))
    raters = table.ids() if key is None else table.cells[:, key]
    ignored = [name for name in map(as_text, several(choices.ignore)) if name not in raters]
    aside = {table.find(name, option("ignore")) for name in ignored if table.has(name)}
    if key in aside:  # as a survey's first column, of times, often is
        key = next(iter(usual_columns(table, "rater", aside) or _of_raters(table, aside)), None)
        raters = table.ids() if key is None else table.cells[:, key]
    aside = (aside | set(_of_raters(table, aside))) - {key}
    kept = [i for i in range(len(table.names)) if i != key and i not in aside]
    if not kept:
        raise InputError(f"{table.source} has no column that could be a subject's ratings.")
    subjects = np.array(table.names, dtype=object)[kept]
    faults = [table.faults[name] for name in subjects if name in table.faults]
    left_out = listing([table.column(i) for i in sorted(aside)])
    return replace(
        table.saying(f"Not read as subjects: {left_out}.") if aside else table,
        names=("subject", *raters),
        cells=np.column_stack([subjects, table.cells[:, kept].T]),
        rows=subjects,
        row_ids=subjects,
        orders={},
        categories={},
        codes={},
        blank_rows=(),
        faults={"subject": faults[0]} if faults else {},
        index_column=0,
        transposed=True,
    )


def _column_of_names(table: Table) -> int | None:
    """The column of the raters' names: the first, unless a DataFrame's unnamed index has them.

    Filtering or sorting a frame leaves row numbers in its index, which then looks like names.
    So a column that plainly holds names comes before such an index.
    """
    in_index = table.row_ids is not None and not isinstance(table.rows, pd.RangeIndex | np.ndarray)
    if table.index_column == 0 or not in_index:
        return 0
    plain = usual_columns(table, "rater")
    if pd.api.types.is_integer_dtype(table.rows) and (
        table.names[0].casefold() == "id" or 0 in _of_raters(table, set())
    ):
        plain = [*plain, 0]
    return next((i for i in plain if len(set(table.cells[:, i])) == len(table.cells)), None)


def _of_raters(table: Table, aside: set[int]) -> list[int]:
    """Columns of names, addresses or times: text that differs in every row, and is nowhere else."""
    if len(table.cells) < 3:
        return []
    uses = Counter(table.cells.ravel())
    return [
        i
        for i, column in enumerate(table.cells.T)
        if i not in aside and all(uses[t] == 1 and isinstance(key_of(t), str) for t in column)
    ]
