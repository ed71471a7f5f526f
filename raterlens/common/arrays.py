"""Names for the array types, and rows of unequal length laid end to end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type FloatArray = NDArray[np.float64]
type IntArray = NDArray[np.int64]
type BoolArray = NDArray[np.bool_]

# A PyTensor variable; or, in code that serves both, a NumPy array.
type Tensor = Any

# Parameters by name. Leading axes, where there are any, count draws.
type Values = dict[str, FloatArray]

WHOLE = 100  # a rating's full weight. Weights are integers, so that ratings can be sorted by them


def numbers_or_nan(given: Any) -> FloatArray:
    """What a user gave, as an array of numbers; a single NaN if it is not one."""
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def positions_within(owners: IntArray) -> IntArray:
    """Each value's place in its row. `owners` gives the rows, and never decreases."""
    places = np.arange(len(owners))
    starts = np.where(np.diff(owners, prepend=owners[:1]) != 0, places, 0)
    return places - np.maximum.accumulate(starts)


def rank_rows(
    values: IntArray, owners: IntArray, rows: int, *ties: IntArray, backwards: bool = False
) -> IntArray:
    """Number the distinct rows from 0: by length, then by their values, then by `ties`."""
    sizes = np.bincount(owners, minlength=rows)
    starts, ranks, used = sizes.cumsum() - sizes, np.empty(rows, dtype=np.int64), 0
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes == size)
        block = values[starts[members, None] + np.arange(size)][:, :: -1 if backwards else 1]
        block = np.column_stack([sizes[members], block, *(tie[members] for tie in ties)])
        first, which = distinct_rows(block)
        ranks[members] = used + which
        used += len(first)
    return ranks


def distinct_rows(matrix: np.ndarray) -> tuple[IntArray, IntArray]:
    """Where each distinct row first occurs, in sorted order; and which of them each row is.

    `np.unique` gives the same along an axis, but takes ten times as long.
    """
    order = np.lexsort(matrix.T[::-1])
    fresh = np.append(True, (matrix[order[1:]] != matrix[order[:-1]]).any(axis=1))
    which = np.empty(len(matrix), dtype=np.int64)
    which[order] = fresh.cumsum() - 1
    return order[fresh], which


def padded(values: IntArray, owners: IntArray, rows: int) -> IntArray:
    """Rows of unequal length as a matrix, filled out with -1."""
    column = positions_within(owners)
    matrix = np.full((rows, column.max(initial=-1) + 1), -1, dtype=np.int64)
    matrix[owners, column] = values
    return matrix
