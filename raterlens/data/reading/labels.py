"""The labels of subjects and raters."""

import re
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np
import pandas as pd

from raterlens.common.arrays import BoolArray, IntArray
from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import current_flags, option
from raterlens.data.limits import MOST_CONDITIONS
from raterlens.data.reading.trimming import SUMMARY
from raterlens.data.table import Table

_WHOLE = re.compile(r"(\d+)[.,]0{1,2}")
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")
_NO_ID = re.compile(r"(?i)n/?a|nan|null|none|<na>|\.")
_ERROR = re.compile(r"#(N/?[ADVB]|\w/\w|[¡¿]?[^\W\d_][\w/]*[!?])|Err:\d+")  # in any language


def normalised(label: str) -> str:
    """A label without its letters' case and width, or the .0 of a whole number, for matching."""
    label = normalize("NFKC", label)
    whole = _WHOLE.fullmatch(label)
    return whole[1] if whole else " ".join(label.casefold().split())


def labels_in(table: Table, column: int) -> tuple[IntArray, tuple[str, ...]]:
    cells = table.cells[:, column]
    if (blank := cells == "").any():
        raise InputError(f"{table.place(int(blank.argmax()), column)} is empty. Fill in the label.")
    codes, labels = pd.factorize(cells)
    if rounded := next(filter(_ROUNDED.fullmatch, labels), None):
        raise InputError(
            f'{table.place(int(np.argmax(cells == rounded)), column)}: "{rounded}" is a long id '
            "that a spreadsheet has rounded, so different ones may have become the same. Format "
            "the column as text in the original, and save it again."
        )
    require_no_error(table, column, labels)
    return codes, _without_decimals(tuple(labels))


def require_no_error(table: Table, column: int, labels: Sequence[str]) -> None:
    if error := next(filter(_ERROR.fullmatch, labels), None):
        place = table.place(int(np.argmax(table.cells[:, column] == error)), column)
        raise InputError(
            f'{place}: "{error}" is a spreadsheet\'s error, and looks like a missing id. Mend the '
            "formula that gave it."
        )


def require_ids(table: Table, column: int, labels: tuple[str, ...], role: str = "subject") -> None:
    """Refuse ids that look like missing values.

    Rows whose ids were lost would pass as one subject, or one cluster. Among words, NA may be
    initials.
    """
    lost = [label for label in labels if _NO_ID.fullmatch(label)]
    if lost and all(re.search(r"\d", label) for label in {*labels} - {*lost}):
        place = table.place(int(np.argmax(table.cells[:, column] == lost[0])), column)
        raise InputError(
            f'{place}: "{lost[0]}" looks like a missing id. Fill it in, or give '
            f"{option('exact_labels', True)} if it is one {role}'s name."
        )


def _without_decimals(labels: tuple[str, ...]) -> tuple[str, ...]:
    """Take the .0 off ids.

    A gap in a column of whole numbers makes many programs write all of them as 7.0.
    """
    if all(map(_WHOLE.fullmatch, labels)) and len(set(map(normalised, labels))) == len(labels):
        return tuple(map(normalised, labels))
    return labels


def unify(
    codes: IntArray, labels: tuple[str, ...], partners: IntArray, role: str, source: str
) -> tuple[IntArray, tuple[str, ...], list[Notice]]:
    """Join spellings such as Ann and ann, or 7 and 7.0, unless they share a subject or a rater.

    `partners` gives each row's rater if these are subjects, and its subject if they are raters.
    """
    group, _ = pd.factorize(np.array([*map(normalised, labels)], dtype=object))
    notices = []
    if group.max() + 1 < len(labels):
        visits = pd.DataFrame({"label": codes, "partner": partners}).drop_duplicates()
        visits["label"] = group[visits["label"]]
        apart = np.isin(group, visits["label"][visits.duplicated()])
        group, _ = pd.factorize(np.where(apart, -1 - np.arange(len(group)), group))
    if group.max() + 1 < len(labels):
        spellings = pd.DataFrame({"label": labels, "uses": np.bincount(codes), "group": group})
        joined = spellings[spellings.duplicated("group", keep=False)].groupby("group")["label"]
        notices.append(joined_notice(source, [list(part) for _, part in joined], role))
        labels = tuple(spellings["label"][spellings.groupby("group")["uses"].idxmax()])
        codes = group[codes]
    return codes, labels, notices


def joined_notice(place: str, spellings: Sequence[Sequence[str]], role: str) -> Notice:
    """The warning that each of these lists of spellings was taken as one label."""
    shown = listing([" and ".join(f'"{text}"' for text in own) for own in spellings], 5)
    message = (
        f"{place}: {shown} are taken as spellings of one {role}. If they are different "
        f"{role}s, give {option('exact_labels', True)}."
    )
    return Notice("labels-joined", message)


def row_labels(
    table: Table, column: int | None, within: Sequence[int] = (), spare: Sequence[int] = ()
) -> tuple[IntArray, tuple[str, ...]]:
    """Each row's subject and their labels, in a table with a column for each rater.

    A subject may have several rows only if they differ in a column `within`, such as a condition of
    reading. A `spare` column that would serve is offered.
    """
    labels = pd.Index(table.ids())
    if column is not None:
        codes, distinct = labels_in(table, column)
        labels = pd.Index(distinct)[codes]
        if (summary := labels.str.casefold().str.fullmatch(SUMMARY.pattern)).any():
            row = int(summary.argmax())
            raise InputError(
                f'{table.place(row, column)}: "{labels[row]}" looks like a summary of the other '
                "rows, not a subject. Remove the row, or rename the subject."
            )
    if (again := repeated_rows(table, labels.to_numpy(), within)).any():
        row = int(again.argmax())
        apart = [i for i in spare if tells_apart(table, labels.to_numpy(), [*within, i])]
        if apart and column is not None:
            name = table.names[apart[0]]
            raise InputError(
                f'{table.place(row, column)}: subject "{labels[row]}" has an earlier row too, with '
                f'another "{name}". To compare those conditions of reading, give '
                f"{option('condition' if current_flags() else 'covariates', name)}. Or choose one, "
                f"as with {option('where', {name: table.cells[row, apart[0]]})}; or, if they are "
                f"different subjects, give {option('subject', [table.names[column], name])}."
            )
        place = f"{table.source}, index" if column is None else table.place(row, column)
        raise InputError(
            f'{place}: subject "{labels[row]}" has an earlier row too. With a column per rater, '
            f"each subject has one row: {option('drop_duplicates', True)} leaves out exact "
            f"copies, {option('where')} keeps one condition, and {option('subject')} takes an id "
            "of several columns.\n"
            f"For a row per rating, which allows repeated readings, give {option('subject')}, "
            f"{option('rater')} and {option('rating')}."
        )
    codes, distinct_labels = pd.factorize(labels)
    return codes, tuple(distinct_labels)


def repeated_rows(table: Table, ids: np.ndarray, within: Sequence[int]) -> BoolArray:
    """Which rows have the id of an earlier one, and its values in the columns `within`."""
    keys = pd.DataFrame(table.cells[:, list(within)]).assign(id=ids)
    return keys.duplicated().to_numpy()


def tells_apart(table: Table, ids: np.ndarray, columns: Sequence[int]) -> bool:
    """Whether a few conditions, in these columns, explain why most ids have several rows."""
    few = int(np.count_nonzero(~table.repeated(list(columns)))) <= MOST_CONDITIONS
    return few and len(set(ids)) <= 0.75 * len(ids) and not repeated_rows(table, ids, columns).any()


def column_labels(table: Table, columns: tuple[int, ...]) -> tuple[str, ...]:
    seen = set()
    for column in columns:
        name = table.names[column]
        if not name or name in seen or _ERROR.fullmatch(name):
            fault = f'repeats the name "{name}"' if name in seen else f"has no name {name}".strip()
            which = f"rater {column}" if table.transposed else f"column {column + 1}"
            raise InputError(
                f"{table.source}: {which} {fault}. Give each rater a name of their own. If the "
                f"names are in another row give its number as {option('header_row')}, or 0 if "
                "there are none."
            )
        seen.add(name)
    return _without_decimals(tuple(table.names[column] for column in columns))
