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
from raterlens.data.choices import Choices
from raterlens.data.formats.decoding import decode
from raterlens.data.formats.grid import Row, grid_table
from raterlens.data.table import Table, each_text

_SEPARATORS = ",;\t|"
_BEGIN = r"""(?im)(?:^|(?<=\r))[ "]*BEGIN DATA:?[ ",;\t]*(?=[\r\n])"""
_NAMES = ("readerID", "caseID", "modalityID", "score")


def read_delimited(raw: bytes, source: str, choices: Choices) -> Table:
    text, notices = decode(raw, source, choices.encoding)
    table = text_table(text, source, choices.header_row)
    return replace(table, notices=(*notices, *table.notices))


def text_table(text: str, source: str, header_row: int | None) -> Table:
    # Excel's hint for the separator. Its line stays, so that rows keep their numbers.
    hint = re.match(r"sep=(.)(?=[\r\n])", text)
    text = text[hint.end() :] if hint else text
    separator = hint[1] if hint else _separator(text)
    lines = max(text.count("\n"), text.count("\r"))
    limits.require_small_table(source, lines, lines + _count(separator, text))
    table = grid_table(_rows(text, separator, source), source, header_row, ragged=False)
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


def is_imrmc(start: str) -> bool:
    return bool(re.search(_BEGIN, start))


def read_imrmc(raw: bytes, source: str, choices: Choices) -> Table:
    """An iMRMC file: a free preamble, "BEGIN DATA:", then reader, case, modality and score."""
    text, notices = decode(raw, source, choices.encoding)
    preamble, data = re.split(_BEGIN, text, maxsplit=1)
    # The preamble's lines stay, empty, so that rows keep their numbers.
    table = text_table(re.sub(r"[^\r\n]", "", preamble) + data, source, header_row=0)
    if len(table.names) != len(_NAMES):
        raise InputError(
            f'{source} has {len(table.names)} columns after "BEGIN DATA:". An iMRMC file of '
            "ratings has four: reader, case, modality and score."
        )
    cells = table.cells.copy()
    cells[cells[:, 0] == "-1", 0] = "truth"  # the older of its two names for the truth's rows
    table = replace(table, names=_NAMES, cells=cells, notices=tuple(notices))
    return table.saying("It is an iMRMC file.")
