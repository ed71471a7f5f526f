"""Workbooks of Excel and OpenDocument: which sheets hold the ratings, and what is odd in them."""

import json
import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from raterlens.common.notices import InputError, counted, listing
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.choices import Choices, several
from raterlens.data.column_names import usual_columns
from raterlens.data.formats import rjafroc
from raterlens.data.formats.grid import grid_table
from raterlens.data.formats.opening import choose_part, stacked
from raterlens.data.scale import MISSING
from raterlens.data.table import Table, as_text, key_of

_GLANCE = 60  # rows


@dataclass
class _Sheet:
    visible: bool
    rows: list[list[str]] = field(default_factory=list)  # of one length, or empty
    merged: list[list[list[int]]] = field(default_factory=list)  # first and last cells
    uncalculated: list[list[int]] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: list[list[int]] = field(default_factory=list)  # ranges

    def text(self, row: int, column: int) -> str:
        return "".join(self.rows[row][column : column + 1]) if row < len(self.rows) else ""


def read_workbook(raw: bytes, source: str, choices: Choices) -> Table:
    sheets = _load(raw, source)
    names = list(sheets)

    def table_of(name: str) -> Table:
        place = f'{source}, sheet "{name}"' if len(names) > 1 else source
        if not sheets[name].rows and len(names) > 1:
            raise InputError(f"{place} is a chart or is empty, and holds no ratings.")
        return _sheet_table(sheets[name], place, choices)

    if choices.sheet is None and (read := rjafroc.sheets_of(names)):
        return rjafroc.joined(source, *map(table_of, read))
    tops = {  # of the rows with two cells or more, a cover page has one at most
        name: [row for row in sheet.rows[:_GLANCE] if len(row) - row.count("") > 1]
        for name, sheet in sheets.items()
        if sheet.visible and choices.sheet is None
    }
    likely = [name for name, top in tops.items() if len(top) > 1]
    likely = [name for name in likely if not _is_key(tops[name])] or likely
    try:
        tables = {name: table_of(name) for name in likely} if len(likely) > 1 else {}
    except InputError:
        tables = {}
    if tables and _are_raters(list(tables.values()), choices):
        read, table = likely, stacked(tables, source, "sheet")
    else:
        advice = f" If each is one rater's, name the column of ratings with {option('rating')}."
        read = [choose_part(names, likely, choices.sheet, source, "sheet", advice)]
        table = table_of(read[0])
    others = listing([f'"{other}"' for other in names if other not in read])
    return table.saying(f"Sheets not read: {others}.") if others else table


def _load(raw: bytes, source: str) -> dict[str, _Sheet]:
    program = [sys.executable, "-P", str(Path(__file__).with_name("calamine.py"))]
    done = subprocess.run([*program, str(limits.MOST_CELLS)], input=raw, capture_output=True)
    if done.returncode:
        if re.search(rb"MemoryError|memory allocation|Cell limit", done.stderr):
            limits.require_small_table(source, 0, limits.MOST_CELLS + 1)
        raise ValueError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    return {name: _Sheet(**sheet) for name, sheet in json.loads(done.stdout).items()}


def _is_key(rows: list[list[str]]) -> bool:
    """Whether a sheet explains the codes: no value comes twice, and it is not a table of scores."""
    cells = [(i, key_of(text)) for row in rows[1:] for i, text in enumerate(row) if text]
    numeric = {i for i, key in cells if isinstance(key, float)}
    return len({key for _, key in cells}) == len(cells) and len(numeric) < 2


def _are_raters(tables: list[Table], choices: Choices) -> bool:
    """Whether every sheet has one column of ratings, and none of raters."""
    if choices.rater is not None or any(usual_columns(table, "rater") for table in tables):
        return False
    if choices.rating is not None:
        return all(table.has(choices.rating) for table in tables)
    if all(len(table.names) == 2 for table in tables):
        return bool(set(tables[0].cells[:, 0]) & set(tables[1].cells[:, 0]))
    return all(len(usual_columns(table, "rating")) == 1 for table in tables)


def _sheet_table(sheet: _Sheet, source: str, choices: Choices) -> Table:
    faults = {
        (row + 1, column): f"{source}, cell {_letters(column)}{row + 1}: a formula was saved "
        "without its result. Open the workbook in a spreadsheet, and save it again."
        for row, column in sheet.uncalculated
        if sheet.text(row, column) in ("", "0")
    }
    if faults and sum(map(any, sheet.rows)) < 2:
        raise InputError(next(iter(faults.values())))
    used = [i for i, own in enumerate(zip(*filter(None, sheet.rows), strict=True)) if any(own)]
    harmless = MISSING | {key_of(as_text(value)) for value in several(choices.missing)}
    limits.require_small_table(source, 0, sum(end[0] - start[0] for start, end in sheet.merged))
    filled = 0
    for (top, left), (bottom, right) in sheet.merged:
        if (text := sheet.text(top, left)) and left == right:  # as ids often are
            filled += 1
            for row in filter(None, sheet.rows[top : bottom + 1]):
                row[left] = text
        elif key_of(text) not in harmless and left > used[0]:  # else a title or a footnote
            faults[top + 1, left + 1] = (
                f"{source}, cells {_letters(left)}{top + 1} to {_letters(right)}{bottom + 1}: "
                f'"{text}" is merged across columns, so it is not clear whose it is. Unmerge the '
                "cells, and write it in each that it is for."
            )
    rows = ((number, row or ["", ""]) for number, row in enumerate(sheet.rows, 1))
    table = grid_table(rows, source, choices.header_row, ragged=True, faults=faults)
    if filled:
        note = f"A value merged down a column counts for each row ({counted(filled, 'such cell')})."
        table = table.saying(note)
    hidden: dict[str, list[object]] = {
        "rows": [row + 1 for row in sheet.hidden_rows if any(sheet.rows[row : row + 1])],
        "columns": [_letters(i) for i in used if any(a <= i < b for a, b in sheet.hidden_columns)],
    }
    parts = "; ".join(f"{kind} {listing(own, 6)}" for kind, own in hidden.items() if own)
    note = f"Cells hidden in the sheet were read like the rest: {parts}."
    return table.saying(note) if parts else table


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
