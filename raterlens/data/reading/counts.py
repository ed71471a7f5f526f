"""Cells that hold counts; and counts of raters by subject and level, as opposed to ratings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from raterlens.common.arrays import BoolArray, FloatArray
from raterlens.common.notices import InputError, Notice
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.reading.likeness import GLANCE
from raterlens.data.scale import PLAIN_SCALES
from raterlens.data.table import Table, each_text, is_count, key_of


def are_level_counts(table: Table, columns: list[int], layout: str) -> tuple[bool, list[Notice]]:
    """Counts add up to much the same in every row, as ratings never do. Ask if it is not plain."""
    if layout == "level-counts":
        return True, []
    if not 2 <= len(columns) <= limits.MOST_LEVELS:
        return False, []
    cells = table.cells[:GLANCE, columns]
    sound = is_empty_or_count(cells).all(axis=1)
    if not sound.size or sound.mean() < 0.75:  # a few slips are reported when the counts are read
        return False, []
    codes, texts = pd.factorize(cells[sound].ravel())
    keys = [key_of(text) if text else 0.0 for text in texts]
    counts = np.array(keys)[codes].reshape(-1, len(columns))
    sums, apart = counts.sum(axis=1), counts.var(axis=0).sum()
    names = {key_of(table.names[i]) for i in columns}
    known = any(names == set(scale) for scale in PLAIN_SCALES) and np.median(sums) > 1

    steady = sums.var() == 0 or (len(counts) >= 20 and sums.var() < 0.3 * apart)
    likely = steady and len(counts) >= 6 and apart > 0 and counts.min() == 0 and np.median(sums) > 1
    if "" in texts and (keys.count(0.0) > 1 or counts.max() > np.median(sums) or sums.var()):
        likely = False  # the zeros are gaps among real ratings
    if not (known or likely):
        return False, []
    if layout == "auto" and (known or (sums.var() == 0 and len(counts) >= 10)):
        return True, []
    message = (
        f"{table.source} looks like counts of raters by subject and level: its rows add up to "
        f"about {np.median(sums):g}. If so, give {option('layout', 'level-counts')}."
    )
    if layout == "auto":
        raise InputError(f"{message} If these are ratings, give {option('layout', 'wide')}.")
    return False, [Notice("looks-like-counts", message)]


def expand_counts(table: Table, columns: Sequence[int]) -> tuple[Table, tuple[int, ...]]:
    """Add columns of each subject's first rating, its second and so on, and give their places."""
    counts = np.column_stack([read_counts(table, i, gaps=True) for i in columns])
    sizes = counts.sum(axis=1)
    limits.require_small_study(table.source, int(sizes.sum()), width := int(sizes.max()))
    limits.require_small_table(table.source, len(sizes), len(sizes) * width)
    levels = np.array([table.names[i] for i in columns], dtype=object)
    cells = np.full((len(sizes), max(width, 2)), "", dtype=object)
    cells[np.arange(cells.shape[1]) < sizes[:, None]] = np.repeat(
        np.tile(levels, len(sizes)), counts.ravel().astype(int)
    )
    names = tuple(f"rating {j + 1}" for j in range(cells.shape[1]))
    wider = replace(table, names=table.names + names, cells=np.hstack([table.cells, cells]))
    return wider, tuple(range(len(table.names), len(wider.names)))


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
