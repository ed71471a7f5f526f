"""A program that turns the workbook on its standard input into JSON. `sheets.py` runs it.

It is a process of its own because calamine fills in the whole rectangle that a sheet's cells
span, and aborts if memory runs out. Rows and columns are counted from 0.
"""

import io
import json
import re
import struct
import sys
import zipfile
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_MOST_MEMORY = 1_500_000_000

# calamine gives a formula that was never calculated as empty or 0, and tells of no hidden cell.
_FORMULA = re.compile(
    rb'<(?:\w+:)?c\b(?=[^<>]* r="([A-Z]{1,3})(\d+)")([^<>]*)>\s*<(?:\w+:)?f\b[^<>]*>'
    rb"(?:[^<>]*</(?:\w+:)?f>)?\s*(<(?:\w+:)?v\b[^<>]*>([^<>]*))?"
)
_EMPTY_XLS_FORMULA = re.compile(rb"(?s)\x06\x00..(....)..\x03\0{5}\xff\xff\0{6}")
_HIDDEN = rb'<(?:\w+:)?%s\b(?=[^<>]* hidden="(?:1|true)")(?=[^<>]* %s="(\d+)")[^<>]* %s="(\d+)"'


def _sheets(raw: bytes, most_cells: int) -> dict[str, dict[str, Any]]:
    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(raw)), {}
    for about in book.sheets_metadata:
        sheet: dict[str, Any] = {"visible": about.visible == SheetVisibleEnum.Visible}
        sheets[about.name] = sheet
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        own = book.get_sheet_by_name(about.name)
        if own.end and (most_cells := most_cells - (own.end[0] + 1) * (own.end[1] + 1)) < 0:
            raise MemoryError
        rows = own.to_python(skip_empty_area=False, preserve_errors=True)
        sheet["rows"] = [[*map(_text, row)] if row.count("") < len(row) else [] for row in rows]
        with suppress(Exception):  # it knows of none in OpenDocument
            sheet["merged"] = own.merged_cell_ranges or []
    if raw.startswith(b"PK"):
        _add_from_xml(zipfile.ZipFile(io.BytesIO(raw)), sheets)
    elif "SummaryInformation".encode("utf-16-le") not in raw:  # which any spreadsheet writes
        cells = [struct.unpack("<HH", place) for place in _EMPTY_XLS_FORMULA.findall(raw)]
        sheets = {name: sheet | {"uncalculated": cells} for name, sheet in sheets.items()}
    return sheets


def _text(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _add_from_xml(archive: zipfile.ZipFile, sheets: dict[str, dict[str, Any]]) -> None:
    if "xl/workbook.xml" not in archive.namelist():
        return
    settings, links = map(archive.read, ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): link.attrib["Target"] for link in ElementTree.fromstring(links)}
    for tab in ElementTree.fromstring(settings).iterfind(".//{*}sheet"):
        path = next(paths[link] for key, link in tab.items() if key.endswith("}id"))
        xml = archive.read(f"xl/{path.removeprefix('/').removeprefix('xl/')}")
        if xml.count(b"<c") > 16_384 * (xml.count(b"<row") + 1):
            raise ValueError("a row is over the limit of 16,384 cells")
        formulas = _FORMULA.findall(xml) if re.search(rb"[<:]f[ />]", xml) else []
        # Some programs write 0 for each result, and ask the spreadsheet to calculate on opening.
        deferred = re.search(rb'fullCalcOnLoad="(1|true)"', settings)
        zeros = deferred and all(result in (b"", b"0") for *_, result in formulas)
        rows, columns = (
            [[*map(int, span)] for span in re.findall(_HIDDEN % names, xml * (b"hidden" in xml))]
            for names in ((b"row", b"r", b"r"), (b"col", b"min", b"max"))
        )
        sheets[tab.attrib["name"]] |= {
            "hidden_rows": [row - 1 for row, _ in rows],
            "hidden_columns": [(first - 1, last) for first, last in columns],
            "uncalculated": [
                (int(row) - 1, sum((c - 64) * 26**k for k, c in enumerate(letters[::-1])) - 1)
                for letters, row, kind, saved, result in formulas
                if zeros or not (result or (saved and b't="str"' in kind))
            ],
        }


if __name__ == "__main__":
    with suppress(ImportError, ValueError):  # only some systems can cap it
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
    sys.stdout.write(json.dumps(_sheets(sys.stdin.buffer.read(), int(sys.argv[1]))))
