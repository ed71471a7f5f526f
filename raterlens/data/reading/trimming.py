"""Which of a table's rows are to be analysed."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.choices import Choices, several
from raterlens.data.table import Table, as_text, key_of

SUMMARY = re.compile(r"((grand|column|sub) ?)?(totals?|sums?|means?|average|median|std)\W*")
_MOST_SUMMARIES = 6


def only_where(table: Table, choices: Choices) -> Table:
    for name, wanted in (choices.where or {}).items():
        table = _where(table, table.find(name, option("where")), several(wanted))
    return table


def with_blank_rows(table: Table) -> Table:
    """Where subjects are known only by their rows, an empty one is a subject with no rating."""
    if not (blank := [row for row in table.blank_rows if row < table.rows[-1]]):
        return table
    places = np.searchsorted(table.rows, blank)
    limits.require_small_table(table.source, 0, (len(table.rows) + len(blank)) * len(table.names))
    return replace(
        table,
        cells=np.insert(table.cells, places, "", axis=0),
        rows=np.insert(table.rows, places, blank),
        row_ids=None,
        blank_rows=(),
    )


def _where(table: Table, column: int, wanted: list[object]) -> Table:
    codes, texts = pd.factorize(table.cells[:, column])
    chosen = np.zeros(len(texts), dtype=bool)
    for value in wanted or [None]:
        found = texts == as_text(value)  # so that 007 does not also choose 7
        if not found.any():
            found = np.array([key_of(text) == table.key(value, [column]) for text in texts])
        if not found.any():
            raise InputError(
                f'{table.source}: no row has "{as_text(value)}" in {table.column(column)}, as '
                f"{option('where')} asks. It holds {listing(list(texts))}."
            )
        chosen |= found
    rows = np.flatnonzero(chosen[codes])
    return table.keep(rows).saying(
        f"Kept the {len(rows):,} of {len(codes):,} rows where {table.names[column]} is "
        f"{' or '.join(texts[chosen])}."
    )


def without_summaries(table: Table) -> Table:
    end = len(table.cells)
    while end > max(1, len(table.cells) - _MOST_SUMMARIES) and _is_summary(table.cells[:end]):
        end -= 1
    if end == len(table.cells):
        return table
    skipped = listing(
        [
            f'{table.row(i)} ("{next(filter(None, table.cells[i]))}")'
            for i in range(end, len(table.cells))
        ]
    )
    message = (
        f"{table.source}: skipped {skipped} as a summary of the others. If it is a subject, "
        "move it up and give it another name."
    )
    return table.keep(np.arange(end)).saying(Notice("summary-skipped", message))


def _is_summary(cells: np.ndarray) -> bool:
    """Whether the last row is called a total or the like, or holds the sums of the others."""
    last, above = cells[-1], cells[:-1]
    if not len(filled := np.flatnonzero(last != "")):
        return False
    if SUMMARY.fullmatch(last[filled[0]].casefold()):
        return last[filled[0]] not in above[:, filled[0]]
    misses = 0
    for column in filled[::-1]:  # ids, which are slow to add up, come first
        misses += not _is_sum(last[column], above[:, column], 1 if len(filled) == 1 else 2)
        if misses > (len(filled) > 2):
            return False
    return len(above) > 2


def _is_sum(text: str, column: np.ndarray, margin: float) -> bool:
    codes, texts = pd.factorize(column)
    numbers = np.array([key if isinstance(key := key_of(t), float) else 0.0 for t in texts])
    total = numbers[codes].sum()
    return bool(key_of(text) == total and total > margin * numbers.max())
