"""Cells that hold counts."""

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray
from raterlens.common.notices import InputError
from raterlens.data.table import Table, each_text, is_count, key_of


def is_empty_or_count(cells: np.ndarray) -> BoolArray:
    """For each cell, whether it is empty or one of 0, 1, 2, ..."""
    return each_text(cells, lambda text: not text or is_count(text), bool)


def as_counts(cells: np.ndarray) -> FloatArray:
    """The numbers in cells that are empty or counts. An empty cell is 0."""
    return each_text(cells, lambda text: key_of(text or "0"), float)


def read_counts(table: Table, column: int, gaps: bool = False) -> FloatArray:
    """A column of counts. With `gaps`, an empty cell is 0."""
    cells = table.cells[:, column]
    if not (good := is_empty_or_count(cells) & (gaps | (cells != ""))).all():
        row = int(good.argmin())
        raise InputError(
            f'{table.place(row, column)}: count "{cells[row]}" is not one of 0, 1, 2, ...'
        )
    return as_counts(cells)
