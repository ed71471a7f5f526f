"""The scale of a set of ratings: which levels there are, and in what order."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from raterlens.data.arrays import IntArray
from raterlens.data.notices import InputError, Notice, listing
from raterlens.data.table import Table, as_text

MOST_LEVELS = 30
MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "."})

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|\.\d+)(e[+-]?\d{1,2})?")
_PLAIN_SCALES: tuple[tuple[float | str, ...], ...] = (
    ("no", "yes"),
    ("n", "y"),
    ("false", "true"),
    ("f", "t"),
    ("negative", "positive"),
    ("neg", "pos"),
    ("-", "+"),
    ("absent", "present"),
    (0.0, "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x"),
)

type Key = float | str


def key_of(text: str) -> Key:
    """What makes two spellings one level: 3 and 3.0, or Yes and yes."""
    text = text.casefold().replace("\N{MINUS SIGN}", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else text


def encode(
    table: Table, columns: Sequence[int], declared: Sequence[object] | None
) -> tuple[IntArray, tuple[str, ...], list[Notice]]:
    """Positions on the scale by (row, column), with -1 for missing; the scale; and warnings."""
    codes, texts = pd.factorize(table.cells[:, columns].ravel())
    keys = [key_of(text) for text in texts]
    if declared is None:
        declared = _categorical_order(table, columns)
    spellings = dict(zip(keys[::-1], texts[::-1], strict=True))  # the first of each wins
    if declared is None:
        frequencies = pd.Series(np.bincount(codes), pd.Index(keys, dtype=object))
        scale = _infer(table, frequencies[[key not in MISSING for key in keys]], spellings)
    else:
        scale = _declared(declared)

    position = {key: -1 for key in keys if key in MISSING} | {k: i for i, k in enumerate(scale)}
    levels = tuple(scale.values())
    if strays := [code for code, key in enumerate(keys) if key not in position]:
        row, column = divmod(int(np.argmax(codes == strays[0])), len(columns))
        alien = len(columns) > 1 and not any(
            position.get(keys[code], -1) >= 0 for code in set(codes[column :: len(columns)])
        )
        raise InputError(
            f'{table.place(row, columns[column])}: rating "{texts[strays[0]]}" is not one of '
            f"{listing(levels, MOST_LEVELS)}.\n"
            "Correct it, leave the cell empty, or list the scale with --levels."
            + (" If this column is not a rater's, remove it." if alien else "")
        )
    positions = np.array([position[key] for key in keys])[codes].reshape(-1, len(columns))
    return positions, levels, _gap_notices(table, list(scale)) if declared is None else []


def _categorical_order(table: Table, columns: Sequence[int]) -> tuple[str, ...] | None:
    orders = {table.orders[column] for column in columns if column in table.orders}
    if len(orders) > 1:
        shown = " and ".join(sorted(f"({listing(order)})" for order in orders))
        raise InputError(
            f"{table.source}: the columns have different scales, {shown}. Give levels."
        )
    return orders.pop() if orders else None


def _declared(declared: Sequence[object]) -> dict[Key, str]:
    if isinstance(declared, str | set | frozenset) or not np.iterable(declared):
        raise InputError(f"levels is {declared!r}; give a list, lowest level first.")
    labels = [as_text(level) for level in declared]
    scale = {key_of(label): label for label in labels}
    if len(scale) < len(labels) or not all(labels) or not 2 <= len(labels) <= MOST_LEVELS:
        raise InputError(
            f"--levels is {listing(labels)}; give 2 to {MOST_LEVELS} different ones, lowest first."
        )
    return scale


def _infer(table: Table, frequencies: pd.Series, spellings: dict[Key, str]) -> dict[Key, str]:
    """Numbers by size, or a text scale whose order is beyond doubt. Never the alphabet.

    The kind of scale that covers most ratings wins, so that the rest can be reported as strays.
    """
    seen = set(frequencies.index)
    numbers = sorted(key for key in seen if isinstance(key, float))
    candidates: list[list[Key]] = [[*numbers]]
    candidates += [[key for key in plain if key in seen] for plain in _PLAIN_SCALES]
    order = max(candidates, key=lambda keys: frequencies[frequencies.index.isin(keys)].sum())
    if frequencies[frequencies.index.isin(order)].sum() * 2 < frequencies.sum():
        if len(seen) == 1:
            order = list(seen)
        else:
            found = listing([f'"{spellings[key]}"' for key in dict.fromkeys(frequencies.index)])
            raise InputError(
                f"{table.source}: the order of the ratings {found} is not known.\n"
                "List them with --levels, lowest first."
            )
    if len(order) > MOST_LEVELS:
        raise InputError(
            f"{table.source} has {len(order):,} different ratings, from {spellings[order[0]]} to "
            f"{spellings[order[-1]]}; a scale can have {MOST_LEVELS}. Group continuous scores into "
            "levels. If a column holds ids or counts, name it with --subject or --count."
        )
    return {key: as_text(key) if isinstance(key, float) else spellings[key] for key in order}


def _gap_notices(table: Table, scale: list[Key]) -> list[Notice]:
    numbers = [key for key in scale if isinstance(key, float)]
    if len(numbers) < len(scale) or len({round(b - a, 9) for a, b in pairwise(numbers)}) < 2:
        return []
    message = (
        f"{table.source}: the scale {listing([as_text(n) for n in numbers], MOST_LEVELS)} has "
        "gaps. If one of these is a code for a missing rating, empty those cells; if the scale "
        "has levels that nobody used, list it with --levels."
    )
    return [Notice("scale-gaps", message)]
