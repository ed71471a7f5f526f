"""CSV and its relatives, as people and spreadsheets save them, and iMRMC's input files."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from raterlens.common.notices import InputError
from raterlens.common.spreadsheets import unguarded
from raterlens.data import limits
from raterlens.data.formats.grid import Row, grid_table
from raterlens.data.table import Table, each_text

_SEPARATORS = ",;\t|"
IMRMC = re.compile(r'(?im)(?:^|(?<=\r))[ "]*BEGIN DATA(?::[^\r\n]*|[ ",;\t]*(?=[\r\n]))')
_NAMES = ("readerID", "caseID", "modalityID", "score")


def text_table(text: str, source: str, header_row: int | None, ragged: bool = False) -> Table:
    # Excel's hint for the separator. Its line stays, so that rows keep their numbers.
    hint = re.match(r"sep=(.)(?=[\r\n])", text)
    text = text[hint.end() :] if hint else text
    separator = hint[1] if hint else _separator(text)
    lines = max(text.count("\n"), text.count("\r"))
    limits.require_small_table(source, lines, lines + _count(separator, text))
    table = grid_table(_rows(text, separator, source), source, header_row, ragged)
    if "'" not in text:
        return table
    names = tuple(map(unguarded, table.names))
    return replace(table, names=names, cells=each_text(table.cells, unguarded))


def _count(separator: str, text: str) -> int:
    """How many separators there are. A run of spaces is one."""
    if separator != " ":
        return text.count(separator)
    spaces = np.frombuffer(text.encode(errors="replace"), np.uint8) == ord(" ")
    return int(np.count_nonzero(spaces[:-1] > spaces[1:]))


def _rows(text: str, separator: str, source: str) -> Iterator[Row]:
    if '"' in text:  # the csv module takes a space after a closing quotation mark for a fault
        text = re.sub(rf'(?<=[^"]") +(?={re.escape(separator)}(?<! )|\r|\n|\Z)', "", text)
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, row {line}: {error}. Check the quotation marks there."
        ) from None


def _separator(text: str) -> str:
    """The separator that cuts most rows into the same number of cells, and then into the most."""

    def merit(separator: str) -> tuple[int, int]:
        widths: list[int] = []
        with suppress(csv.Error):
            lines = io.StringIO(text[:1_000_000], newline="")
            rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
            widths.extend(map(len, islice(filter(any, rows), 50)))
        return max(((widths.count(width), width) for width in widths if width > 1), default=(0, 0))

    best = max(_SEPARATORS, key=merit)
    return " " if merit(" ")[0] > 4 * merit(best)[0] else best


def read_imrmc(text: str, source: str) -> Table:
    """A free preamble, "BEGIN DATA:", then reader, case, modality, score and any remarks."""
    preamble, data = IMRMC.split(text, maxsplit=1)
    # The preamble's lines stay, empty, so that rows keep their numbers.
    table = text_table(re.sub(r"[^\r\n]", "", preamble) + data, source, header_row=0, ragged=True)
    if len(table.names) < len(_NAMES) or not table.cells[:, 3].all():
        raise InputError(
            f"{source}, row {table.rows[table.cells[:, :4][:, -1].astype(bool).argmin()]}: after "
            '"BEGIN DATA:", each row of an iMRMC file has a reader, a case, a modality and a score.'
        )
    return replace(table, names=_NAMES, cells=table.cells[:, :4]).saying("It is an iMRMC file.")
