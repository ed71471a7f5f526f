"""A table's numbers as text, for the terminal and the page alike."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.notices import brief, visible
from raterlens.report.blocks import Chances, Column, Table
from raterlens.report.wording import chance, with_interval

_HUGE = 1e6
_LONGEST = 50  # letters in a label


def text_rows(table: Table, digits: int, most: int) -> list[list[str]]:
    """The header and the first rows. `digits` and `most` hold unless the table has its own."""
    digits, most = table.digits or digits, table.most or most
    columns = [_texts(column, most, digits, table.ratios) for _, column in table.columns]
    rows = zip(_shortened(table.labels[:most]), *columns, strict=True)
    return [[table.heading, *_shortened([title for title, _ in table.columns])], *map(list, rows)]


def _shortened(labels: Sequence[str]) -> list[str]:
    """Long labels lose their middle, but none so much that two become the same."""
    whole, most = [visible(str(label)) for label in labels], _LONGEST
    while len({*(short := [brief(x, most) if len(x) > most else x for x in whole])}) < len(
        {*whole}
    ):
        most *= 2
    return short


def _texts(column: Column, most: int, digits: int, ratios: bool) -> list[str]:
    if isinstance(column, Chances):
        return ["" if np.isnan(value) else chance(value) for value in column.values[:most]]
    if isinstance(column, pd.DataFrame):
        rows = column.head(most).to_dict("records")
        return [_ratio(row) if ratios else _figure(row, digits) for row in rows]
    return [
        cell
        if isinstance(cell, str)
        else f"{cell:,}"
        if isinstance(cell, Integral)
        else f"{cell:,.{digits}f}"
        for cell in list(column)[:most]
    ]


def _figure(row: dict[str, Any], digits: int) -> str:
    if not np.isnan(row["estimate"]):
        return with_interval(row, digits)
    return f"undefined: {row['reason']}" if isinstance(row.get("reason"), str) else ""


def _ratio(row: dict[str, Any]) -> str:
    if np.isnan(row["estimate"]):
        return "none"
    if row["estimate"] > _HUGE:  # a likelihood ratio, at a specificity of 1
        return "infinite"
    if row["sd"] < 1e-9:
        return f"{row['estimate']:z.3f} (fixed)"
    if row["upper"] > _HUGE:
        return f"{row['estimate']:.1f} ({row['lower']:.1f} or more)"
    return with_interval(row, 3 if row["estimate"] < 2 else 1)
