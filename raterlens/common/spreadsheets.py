"""Write tables for a spreadsheet, in which a label must stay text whatever it begins with."""

import re
from collections.abc import Mapping
from itertools import chain
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.destinations import replacing
from raterlens.common.notices import InputError, visible
from raterlens.common.options import quoted

_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TITLE = 1_048_575, 16_384, 31  # Excel's own


# A cell begins at the start of the text, and, for a program that expects another separator, after
# a semicolon, a tab or a line break. A lone sign or a plain number is safe.
_START = r"(?:\A|(?<=[;\t\r\n]))"
_FORMULA = r"""(?='*[ "]*(?:[=@]|[+-](?!\d*\.?\d*\Z)))"""
_UNSAFE, _GUARD = re.compile(_START + _FORMULA), re.compile(f"{_START}'{_FORMULA}")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def write_sheets(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table; or, as CSV, the only one."""
    flat = {name: _flat(table) for name, table in tables.items()}
    if is_workbook(path):
        return _write_workbook(flat, path)
    if len(flat) != 1:
        raise InputError(f"A CSV file holds one table, not {len(flat)}. End {path} with .xlsx.")
    (table,) = flat.values()
    text = as_csv(table)
    encoding = "utf-8" if text.isascii() else "utf-8-sig"  # without the mark, Excel spoils accents
    with replacing(path, "table") as draft:
        draft.write_text(text, encoding=encoding, errors="backslashreplace", newline="")


def as_csv(table: pd.DataFrame) -> str:
    """A table as CSV, in which an apostrophe guards any text that would be taken for a formula."""
    flat = _flat(table)
    rows = chain([flat.columns], flat.itertuples(index=False, name=None))
    return "".join((",".join(map(_field, row)) or '""') + "\n" for row in rows)


def _field(value: Any) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, Number):
        return str(value)
    text = guarded(visible(str(value)))
    return quoted(text) if _NEEDS_QUOTES.search(text) else text


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as columns, and with a single row of column names."""
    counted = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    names = [", ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in table.columns]
    return table.set_axis(names, axis=1).reset_index(drop=counted, allow_duplicates=True)


def _write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook

    for name, table in tables.items():
        if len(table) > _MOST_ROWS or table.shape[1] > _MOST_COLUMNS:
            raise InputError(f'"{name}" is too large for a sheet of {path}. Write it as .csv.')
    with replacing(path, "table") as draft:
        book = Workbook(write_only=True)
        for name, table in tables.items():
            # openpyxl appends a number to a title that is taken.
            title = re.sub(r"[\\/*?:\[\]'\x00-\x1f]", "_", name)[: _LONGEST_TITLE - 2]
            sheet = book.create_sheet(title or "table")
            sheet.freeze_panes = "A2"
            sheet.append([_cell(sheet, column) for column in table.columns])
            for row in table.itertuples(index=False, name=None):
                sheet.append([_cell(sheet, value) for value in row])
        book.save(draft)


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value is pd.NA or value != value:
        return None
    if isinstance(value, int | float) and abs(value) != np.inf:
        return value
    cell = WriteOnlyCell(sheet, visible(str(value)))
    cell.data_type, cell.quotePrefix = "s", True  # the second keeps it text when it is edited
    return cell


def guarded(text: str) -> str:
    """The text with an apostrophe before whatever a spreadsheet would take for a formula."""
    return _UNSAFE.sub("'", text)


def unguarded(text: str) -> str:
    return _GUARD.sub("", text)
