"""What both kinds of Excel workbook share: choosing sheets, and what is merged or hidden in one."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from openpyxl.utils import get_column_letter

from raterlens.common.notices import InputError, counted, listing
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.choices import Choices, several
from raterlens.data.column_names import usual_columns
from raterlens.data.formats.grid import Row, grid_table
from raterlens.data.formats.opening import choose_part
from raterlens.data.scale import MISSING
from raterlens.data.table import Table, as_text, key_of

GLANCE = 60  # rows


class Merged(NamedTuple):
    rows: range
    columns: range


@dataclass
class Sheet:
    """Rows are counted from 1, as Excel shows them, and columns from 0."""

    cells: dict[int, dict[int, str]] = field(default_factory=dict)  # only those with text
    uncalculated: list[tuple[int, int]] = field(default_factory=list)
    merged: list[Merged] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)


type Load = Callable[[str, bool], Sheet]  # by name; the whole, or only a glance at the top


def read_workbook(shown: Mapping[str, bool], load: Load, source: str, choices: Choices) -> Table:
    """A workbook's ratings as a table. `shown` has every tab in order, and if it is visible."""
    names = list(shown)
    tops = {n: _top_rows(load(n, False)) for n in names if shown[n] and choices.sheet is None}
    tables = [name for name, top in tops.items() if len(top) > 1]
    likely = [name for name in tables if not _is_key(tops[name])] or tables

    def table_of(name: str, whole: bool = True) -> Table:
        place = f'{source}, sheet "{name}"' if len(names) > 1 else source
        return _sheet_table(load(name, whole), place, choices)

    if len(likely) > 1 and _are_raters(likely, lambda name: table_of(name, False), choices):
        read, table = likely, _stacked({name: table_of(name) for name in likely}, source)
    else:
        advice = f" If each is one rater's, name the column of ratings with {option('rating')}."
        read = [choose_part(names, likely, choices.sheet, source, "sheet", advice)]
        table = table_of(read[0])
    others = listing([f'"{other}"' for other in names if other not in read])
    return table.saying(f"Sheets not read: {others}.") if others else table


def _top_rows(sheet: Sheet) -> list[dict[int, str]]:
    """A sheet's first rows that have two cells or more. A cover page has one such at most."""
    return [row for number, row in sheet.cells.items() if number <= GLANCE and len(row) > 1]


def _is_key(rows: list[dict[int, str]]) -> bool:
    """Whether a sheet explains the codes: no value comes twice, and it is not a table of scores."""
    cells = [(i, key_of(text)) for row in rows[1:] for i, text in row.items()]
    numeric = {i for i, key in cells if isinstance(key, float)}
    return len({key for _, key in cells}) == len(cells) and len(numeric) < 2


def _are_raters(names: list[str], top_of: Callable[[str], Table], choices: Choices) -> bool:
    """Whether every sheet has one column of ratings, and none of raters."""
    try:
        tables = [top_of(name) for name in names]
    except InputError:
        return False
    if choices.rater is not None or any(usual_columns(table, "rater") for table in tables):
        return False
    if choices.rating is not None:
        return all(table.has(choices.rating) for table in tables)
    if all(len(table.names) == 2 for table in tables):
        return bool(set(tables[0].cells[:, 0]) & set(tables[1].cells[:, 0]))
    return all(len(usual_columns(table, "rating")) == 1 for table in tables)


def _stacked(tables: Mapping[str, Table], source: str) -> Table:
    """One table with a row per rating, whose raters are the sheets."""
    first, roles = next(iter(tables.values())), {"rater": "sheet"}
    if all(len(table.names) == 2 for table in tables.values()):
        subject, rating = first.names[:: -1 if usual_columns(first, "subject") == [1] else 1]
        roles |= {"subject": subject, "rating": rating}
        tables = {  # the ratings may have a name of their own in each sheet
            name: table if all(map(table.has, first.names)) else replace(table, names=first.names)
            for name, table in tables.items()
        }
    names = list({n.casefold(): n for table in tables.values() for n in table.names}.values())
    rows = [f'{n} of sheet "{name}"' for name, table in tables.items() for n in table.rows]
    limits.require_small_table(source, len(rows), len(rows) * len(names))
    parts = [
        np.column_stack(
            [
                table.texts(n) if table.has(n) else np.full(len(table.rows), "", object)
                for n in names
            ]
            + [np.full(len(table.rows), name.strip(), object)]
        )
        for name, table in tables.items()
    ]
    return Table(
        source,
        (*names, "sheet"),
        np.vstack(parts),
        np.array(rows, dtype=object),
        roles=roles,
        faults={k: v for table in tables.values() for k, v in table.faults.items()},
        notes=("Each sheet is one rater's.", *(n for t in tables.values() for n in t.notes)),
        notices=tuple(notice for table in tables.values() for notice in table.notices),
    )


def _sheet_table(sheet: Sheet, source: str, choices: Choices) -> Table:
    width = max(map(max, sheet.cells.values()), default=0) + 1
    limits.require_small_table(source, len(sheet.cells), len(sheet.cells) * width)
    faults = {
        cell: f"{source}, cell {_address(*cell)}: a formula was saved without its result. Open "
        "the workbook in a spreadsheet, and save it again."
        for cell in sheet.uncalculated
    }
    if faults and len(sheet.cells) < 2:
        raise InputError(next(iter(faults.values())))
    faults |= _merged_across(sheet, source, choices)
    notes = _fill_merged_down(sheet, source) + _hidden_notes(sheet)
    table = grid_table(_rows(sheet), source, choices.header_row, ragged=True, faults=faults)
    return replace(table, notes=(*table.notes, *notes))


def _rows(sheet: Sheet) -> Iterator[Row]:
    for number in range(1, max(sheet.cells, default=0) + 1):
        row = sheet.cells.get(number, {1: ""})
        yield number, [row.get(i, "") for i in range(max(row) + 1)]


def _merged_across(sheet: Sheet, source: str, choices: Choices) -> dict[tuple[int, int], str]:
    """Values that span columns. One that begins in the first is a title or a footnote."""
    first, faults = min(map(min, sheet.cells.values()), default=0), {}
    harmless = MISSING | {key_of(as_text(value)) for value in several(choices.missing)}
    for rows, columns in sheet.merged:
        text = sheet.cells.get(rows[0], {}).get(columns[0], "")
        if len(columns) > 1 and columns[0] > first and key_of(text) not in harmless:
            faults[rows[0], columns[1]] = (
                f"{source}, cells {_address(rows[0], columns[0])} to "
                f'{_address(rows[-1], columns[-1])}: "{text}" is merged across columns, so it is '
                "not clear whose it is. Unmerge the cells, and write it in each that it is for."
            )
    return faults


def _fill_merged_down(sheet: Sheet, source: str) -> list[str]:
    """Give a value that is merged down a column, as ids often are, to each of its rows."""
    spans = [merged for merged in sheet.merged if len(merged.rows) > 1 == len(merged.columns)]
    limits.require_small_table(source, 0, sum(len(rows) for rows, _ in spans))
    filled = 0
    for rows, (column,) in spans:
        if text := sheet.cells.get(rows[0], {}).get(column):
            filled += 1
            for number in filter(sheet.cells.__contains__, rows):
                sheet.cells[number][column] = text
    note = f"A value merged down a column counts for each row ({counted(filled, 'such cell')})."
    return [note] if filled else []


def _hidden_notes(sheet: Sheet) -> list[str]:
    rows = sorted(sheet.hidden_rows & sheet.cells.keys())
    used = {i for row in sheet.cells.values() for i in row} if sheet.hidden_columns else set()
    columns = [get_column_letter(i + 1) for i in sorted(sheet.hidden_columns & used)]
    parts = [f"{k} {listing(v, 6)}" for k, v in (("rows", rows), ("columns", columns)) if v]
    note = f"Cells hidden in the sheet were read like the rest: {'; '.join(parts)}."
    return [note] if parts else []


def _address(row: int, column: int) -> str:
    return f"{get_column_letter(column + 1)}{row}"
