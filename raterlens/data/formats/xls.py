"""Excel workbooks in the format used until 2003."""

import io
import struct
from collections.abc import Iterator
from typing import Any

from raterlens.data import limits
from raterlens.data.choices import Choices
from raterlens.data.formats.opening import extra
from raterlens.data.formats.sheets import GLANCE, Merged, Sheet, read_workbook
from raterlens.data.table import Table, as_text

# Kinds of record in the file. Those of cells begin with their row and column.
_FORMULA, _END = 0x06, 0x0A
_CELLS = (_FORMULA, 0xBD, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E)
_EMPTY_RESULT = b"\x03\x00\x00\x00\x00\x00\xff\xff"


def read_xls(raw: bytes, source: str, choices: Choices) -> Table:
    xlrd = extra("xlrd", source, "an old or password-protected Excel")
    book = xlrd.open_workbook(
        file_contents=raw,
        logfile=io.StringIO(),
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
    )
    names, extents = book.sheet_names(), {}

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return as_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return as_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def load(name: str, whole: bool) -> Sheet:
        results, rows, columns = {}, 0, 0
        for kind, row, column, result in _cell_records(book, names.index(name)):
            rows, columns = max(rows, row + 1), max(columns, column + 1)
            if kind == _FORMULA:
                results[row + 1, column] = result
        extents[name] = rows * columns
        limits.require_small_table(source, 0, sum(extents.values()))

        own = book.sheet_by_name(name)
        book.unload_sheet(name)
        sheet = Sheet(
            merged=[Merged(range(a + 1, b + 1), range(c, d)) for a, b, c, d in own.merged_cells],
            hidden_rows={i + 1 for i, about in own.rowinfo_map.items() if about.hidden},
            hidden_columns={i for i, about in own.colinfo_map.items() if about.hidden},
        )
        # A program that cannot calculate leaves every result empty.
        if set(results.values()) == {_EMPTY_RESULT}:
            sheet.uncalculated = list(results)
        for i in range(own.nrows if whole else min(own.nrows, GLANCE)):
            if texts := {j: t for j, cell in enumerate(own.row(i)) if (t := text(cell))}:
                sheet.cells[i + 1] = texts
        return sheet

    shown = {name: not hidden for name, hidden in zip(names, book._sheet_visibility, strict=True)}
    return read_workbook(shown, load, source, choices)


def _cell_records(book: Any, sheet: int) -> Iterator[tuple[int, int, int, bytes]]:
    """Each cell's kind, row, column and result. xlrd does not tell a formula from its result."""
    at, kind = book._sh_abs_posn[sheet], None
    while kind != _END:
        kind, size = struct.unpack_from("<HH", book.mem, at)
        if kind in _CELLS:
            yield kind, *struct.unpack_from("<HH2x8s", book.mem[at + 4 : at + 18].ljust(14))
        at += 4 + size
