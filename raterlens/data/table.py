"""A table of text that knows where each cell came from."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from raterlens.data.notices import InputError, Notice, listing


@dataclass(frozen=True)
class Table:
    source: str
    names: tuple[str, ...]  # empty where a column has no name
    cells: np.ndarray  # (row, column) of stripped text; empty where there is nothing
    rows: Sequence[object]  # as the user counts them: a file's lines, or a frame's index
    row_ids: Sequence[str]  # the subjects' labels, should no column hold them
    orders: Mapping[int, tuple[str, ...]] = field(default_factory=dict)  # of ordered categoricals
    categories: Mapping[int, tuple[str, ...]] = field(default_factory=dict)  # of all categoricals
    index_column: int | None = None  # where a frame's named index went
    notices: tuple[Notice, ...] = ()

    def column(self, index: int) -> str:
        return f'column "{self.names[index]}"' if self.names[index] else f"column {index + 1}"

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, row {self.rows[row]}, {self.column(column)}"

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


def as_text(value: object) -> str:
    """A value as a label. A whole number has no decimals, even if a gap made its column float."""
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def frame_table(frame: pd.DataFrame, source: str = "The DataFrame") -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a pandas DataFrame but got {type(frame).__name__}.")
    if frame.empty:
        raise InputError(f"{source} is empty.")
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
        row_ids=[as_text(label) for label in rows],
        orders={i: order for i, order in categories.items() if columns[i].cat.ordered},
        categories=categories,
        index_column=0 if len(named) == 1 else None,
    )


def _texts(column: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(column)
    return np.array([*map(as_text, values), ""], dtype=object)[codes]
