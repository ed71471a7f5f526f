"""A table of text that knows where each cell came from."""

import json
import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, Notice, counted, listing
from raterlens.data import limits

type Key = float | str
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|\.\d+)(e[+-]?\d{1,2})?")
_ENCODER = json.JSONEncoder(
    ensure_ascii=False, default=lambda x: list(x) if isinstance(x, np.ndarray) else as_text(x)
)
_UNSEEN = "\u200b\u200e\u200f\u2060\ufeff"  # marks of no width, which come with pasted text


@dataclass(frozen=True)
class Table:
    source: str
    names: tuple[str, ...]  # empty where a column has no name
    cells: np.ndarray  # (row, column) of stripped text; empty where there is nothing
    rows: Any  # as the user counts them: a file's lines, or a frame's index
    row_ids: np.ndarray | None = None  # labels for subjects without a column; by default 1, 2, ...
    orders: Mapping[int, tuple[str, ...]] = field(default_factory=dict)  # of ordered categoricals
    categories: Mapping[int, tuple[str, ...]] = field(default_factory=dict)  # of all categoricals
    codes: Mapping[int, Mapping[float, str]] = field(default_factory=dict)  # behind value labels
    index_column: int | None = None  # where a frame's named index went
    transposed: bool = False  # its rows were the file's columns
    anonymous: bool = False  # its raters are only places in each subject's list of votes
    parts: str | None = None  # if it joins sheets or files, the column that names them
    blank_rows: tuple[int, ...] = ()  # the numbers of empty rows that stood among the others
    roles: Mapping[str, Any] = field(default_factory=dict)  # options that the file itself settles
    faults: Mapping[str, str] = field(default_factory=dict)  # by column, why it must not be used
    spelt_apart: frozenset[Key] = frozenset()  # numbers whose spellings differ, as 1.1 and 1.10
    notes: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()

    def column(self, index: int) -> str:
        word = "row" if self.transposed else "column"
        return f'{word} "{self.names[index]}"' if self.names[index] else f"{word} {index + 1}"

    def row(self, index: int) -> str:
        return f'column "{self.rows[index]}"' if self.transposed else f"row {self.rows[index]}"

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, {self.row(row)}, {self.column(column)}"

    def ids(self) -> np.ndarray:
        if self.row_ids is not None:
            return self.row_ids
        blanks_above = np.searchsorted(self.blank_rows, self.rows) if self.blank_rows else 0
        return (np.arange(1, len(self.cells) + 1) + blanks_above).astype(str).astype(object)

    def texts(self, name: str) -> np.ndarray:
        """The cells of a column that is known to be there."""
        return self.cells[:, self.find(name, "the file's format")]

    def has(self, name: object) -> bool:
        return as_text(name).casefold() in map(str.casefold, self.names)

    def find(self, name: Hashable, flag: str) -> int:
        """The column that the user named, in any letter case if that is unambiguous."""
        text = as_text(name)
        for same in (str, str.casefold):
            found = [i for i, known in enumerate(self.names) if same(known) == same(text)]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f'{self.source} has {len(found)} columns "{text}". Rename one.')
        raise InputError(
            f'{self.source} has no column "{text}", which {flag} names. '
            f"Its columns are {listing(self.names, 30)}."
        )

    def cell_key(self, text: str) -> Key:
        return text if (key := key_of(text)) in self.spelt_apart else key

    def key(self, value: object, columns: Sequence[int]) -> Key:
        """The `key_of` a user's value in these columns, where a code may stand for its label."""
        key = self.cell_key(as_text(value))
        labelled = [self.codes[i] for i in columns if i in self.codes]
        if any(key == key_of(label) for own in labelled for label in own.values()):
            return key
        labels = (own[key] for own in labelled if isinstance(key, float) and key in own)
        return next(map(key_of, labels), key)

    def keep(self, rows: np.ndarray) -> "Table":
        """A table of only these rows. They keep their row numbers, for messages."""
        return replace(self, cells=self.cells[rows], rows=self.rows[rows], row_ids=self.ids()[rows])

    def with_column(self, name: str, cells: np.ndarray) -> "Table":
        return replace(self, names=(*self.names, name), cells=np.column_stack([self.cells, cells]))

    def with_cells(self, columns: int | Sequence[int], values: np.ndarray) -> "Table":
        cells = self.cells.copy()
        cells[:, columns] = values
        return replace(self, cells=cells)

    def with_records(self, records: Sequence[Mapping[str, str]], prefix: str = "") -> "Table":
        """Add a column for each key of the rows' records. A name already taken gets the prefix."""
        keys = list(dict.fromkeys(key for record in records for key in record))
        limits.require_few_columns(self.source, len(keys))
        limits.require_small_table(self.source, 0, self.cells.size + len(records) * len(keys))
        cells = np.array([[record.get(key, "") for key in keys] for record in records], object)
        taken = set(map(str.casefold, self.names))
        names = (f"{prefix}.{key}" if key.casefold() in taken else key for key in keys)
        cells = np.hstack([self.cells, cells.reshape(len(records), len(keys))])
        return replace(self, names=(*self.names, *names), cells=cells)

    def without(self, columns: Collection[int]) -> "Table":
        kept = {i: k for k, i in enumerate(sorted(set(range(len(self.names))) - set(columns)))}
        moved: dict[str, Any] = {
            name: {kept[i]: value for i, value in getattr(self, name).items() if i in kept}
            for name in ("orders", "categories", "codes")
        }
        names, index = tuple(self.names[i] for i in kept), kept.get(self.index_column)  # type: ignore[arg-type]
        return replace(self, names=names, cells=self.cells[:, [*kept]], index_column=index, **moved)

    def repeated(self, columns: Sequence[int] | None = None) -> np.ndarray:
        """Which rows have, in these columns or in all, the cells of an earlier row."""
        cells = self.cells if columns is None else self.cells[:, columns]
        return (
            pd.DataFrame(pd.factorize(cells.ravel())[0].reshape(cells.shape))
            .duplicated()
            .to_numpy()
        )

    def leaving_out(self, rows: np.ndarray, why: str) -> "Table":
        """The table without the rows that are marked True, and with a note of them."""
        if rows.all():
            raise InputError(f"{self.source} holds no ratings, only rows {why}.")
        note = f"Left out {counted(int(rows.sum()), 'row')} {why}."
        return self.keep(np.flatnonzero(~rows)).saying(note) if rows.any() else self

    def saying(self, remark: str | Notice) -> "Table":
        if isinstance(remark, Notice):
            return replace(self, notices=(*self.notices, remark))
        return replace(self, notes=(*self.notes, remark))


def clean(text: str) -> str:
    return text.strip().strip(_UNSEEN).strip().replace("\N{NO-BREAK SPACE}", " ")


def as_text(value: object) -> str:
    """A value as a label. A whole number has no decimals, even if a gap made its column float."""
    if isinstance(value, list | dict | np.ndarray):
        value = _ENCODER.encode(value)
    if isinstance(value, str):  # which may hold half of a surrogate pair
        return clean(value if value.isascii() else value.encode(errors="backslashreplace").decode())
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    return text.removesuffix(" 00:00:00") if isinstance(value, datetime) else clean(text)


def key_of(text: str) -> Key:
    """A value in a form that is the same for all its spellings: 3 and 3.0, or Yes and yes."""
    text = " ".join(normalize("NFKC", text).casefold().replace("\N{MINUS SIGN}", "-").split())
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else text


def is_count(text: str) -> bool:
    """Whether a text is one of 0, 1, 2, ... "1,000" and "1.000" may each mean one or a thousand."""
    key, grouped = key_of(text), text[-4:-3] in (".", ",") and text[-3:].isdigit()
    return isinstance(key, float) and key.is_integer() and key >= 0 and not grouped


def each_text(cells: np.ndarray, function: Callable[[str], Any], dtype: Any = object) -> np.ndarray:
    """A function of every cell, worked out once for each different text."""
    codes, texts = pd.factorize(cells.ravel())
    return np.array([*map(function, texts)], dtype=dtype)[codes].reshape(cells.shape)


def frame_table(frame: pd.DataFrame, source: str = "The DataFrame") -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a pandas DataFrame but got {type(frame).__name__}.")
    if frame.empty:
        raise InputError(f"{source} is empty.")
    limits.require_small_table(source, len(frame), frame.size)
    limits.require_few_columns(source, frame.shape[1])
    rows = frame.index
    named = [name for name in rows.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(named)
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    categories = {
        i: tuple(as_text(level) for level in column.cat.categories)
        for i, column in enumerate(columns)
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    return Table(
        source=source,
        names=tuple(as_text(name) for name in frame.columns),
        cells=np.column_stack([_texts(column) for column in columns]),
        rows=rows,
        row_ids=np.array([as_text(label) for label in rows], dtype=object),
        orders={i: order for i, order in categories.items() if columns[i].cat.ordered},
        categories=categories,
        index_column=0 if len(named) == 1 else None,
    )


def _texts(column: pd.Series) -> np.ndarray:
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # of lists or dicts
        codes, values = pd.factorize(column.map(as_text))
    if str(column.dtype).casefold() == "float32":  # whose 0.1 would grow digits
        values = np.array(values, dtype=np.float32)
    return np.array([*map(as_text, values), ""], dtype=object)[codes]


def position_of(text: str, labels: Sequence[str]) -> int | None:
    """The position of a label, or else of its one other spelling; None if there is no such label.

    The text comes first because codes such as 1.1 and 1.10 may both be labels.
    """
    if text in labels:
        return labels.index(text)
    key = key_of(text)
    alike = [i for i, label in enumerate(labels) if key_of(label) == key]
    return alike[0] if len(alike) == 1 else None
