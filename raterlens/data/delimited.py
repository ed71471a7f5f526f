"""CSV and its relatives, as people and spreadsheets save them."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from raterlens.data.notices import InputError, Notice, listing
from raterlens.data.table import Table

_SEPARATORS = ",;\t|"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

type Row = tuple[int, list[str]]  # its line, and its cells


def read_delimited(path: Path) -> Table:
    source = str(path)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None
    text, notices = _decode(raw, source)

    # Excel's hint for the separator. Its line stays, so that rows keep their numbers.
    hint = re.match(r"sep=(.)(?=[\r\n])", text)
    text = text[hint.end() :] if hint else text
    try:
        rows = list(_rows(text, hint[1] if hint else _separator(text), strict=True))
    except _BadLine as error:
        raise InputError(
            f"{source}, row {error.args[0]}: {error.args[1]}. Check the quotation marks there."
        ) from None
    if not rows:
        raise InputError(f"{source} is empty. It needs a row of column names, then the ratings.")

    if titles := _count_titles(rows):
        skipped = listing([f'"{max(cells)}"' for _, cells in rows[:titles]])
        notices.append(Notice("title-skipped", f"{source}: skipped {skipped} above the header."))
    (_, header), *body = rows[titles:]
    if not body:
        raise InputError(f"{source} has column names but no ratings below them.")
    _check_widths(header, body, source)

    width = len(header)
    cells = np.array([(row + [""] * width)[:width] for _, row in body], dtype=object)
    kept = [i for i, name in enumerate(header) if name or any(cells[:, i])]
    return Table(
        source=source,
        names=tuple(header[i] for i in kept),
        cells=cells[:, kept],
        rows=[line for line, _ in body],
        row_ids=[str(i + 1) for i in range(len(body))],
        notices=tuple(notices),
    )


def _decode(raw: bytes, source: str) -> tuple[str, list[Notice]]:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    notices = []
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        message = (
            f"{source} is not UTF-8, and was read as Windows-1252. If labels look wrong, "
            'save it again as "CSV UTF-8".'
        )
        notices.append(Notice("encoding-assumed", message))
    text = text.removesuffix("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise InputError(f'{source} is not a text table. Save the ratings as "CSV UTF-8".')
    return unicodedata.normalize("NFC", text), notices


class _BadLine(Exception):
    """The line at which a row that cannot be parsed begins, and what is wrong."""


def _rows(text: str, separator: str, strict: bool) -> Iterator[Row]:
    """The rows that hold anything."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise _BadLine(line, str(error)) from None


def _separator(text: str) -> str:
    """The separator that cuts most rows into the same number of cells, and then into the most."""

    def merit(separator: str) -> tuple[int, int]:
        widths = [len(cells) for _, cells in islice(_rows(text[:200_000], separator, False), 50)]
        return max(((widths.count(width), width) for width in widths if width > 1), default=(0, 0))

    return max(_SEPARATORS, key=merit)


def _count_titles(rows: list[Row]) -> int:
    """Leading rows with a single filled cell, where a fuller row follows."""
    for number, (_, cells) in enumerate(rows[:10]):
        if sum(map(bool, cells)) > 1:
            return number if len(cells) > 2 or number == 0 or len(rows[0][1]) == 1 else 0
    return 0


def _check_widths(header: list[str], body: list[Row], source: str) -> None:
    """A row may lack or add cells only where the header has no names."""
    named = max(i for i, name in enumerate(header) if name) + 1
    for line, cells in body:
        if len(cells) < named or any(cells[len(header) :]):
            raise InputError(
                f"{source}, row {line}: it has {len(cells)} cells, but the header has "
                f"{len(header)}. Give every row a cell for each column, empty if need be."
            )
