"""From the rows of a text file or a sheet to a `Table`: take the header, and drop what is empty."""

import re
from array import array
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.column_names import REMARK_NAMES, is_usual
from raterlens.data.table import Table, clean

type Row = tuple[int, Sequence[str]]  # its number as the user counts, and its cells
type Faults = Mapping[tuple[int, int], str]  # by a row's number and a column's position

# Last columns that rows may stop short of: remarks, and those of Mechanical Turk.
_OPTIONAL = re.compile("|".join([*REMARK_NAMES, "approve", "reject", r"answer\..*"]))
_MOST_TITLES = 20


def grid_table(
    rows: Iterable[Row],
    source: str,
    header_row: int | None,
    ragged: bool,
    faults: Faults | None = None,
) -> Table:
    """Make a `Table` from rows of cells.

    `ragged` rows may stop short, as a sheet's do. In text, a short row has usually lost a cell.
    """
    numbers, widths, cells, blank = _gather(rows, source)
    filled = cells != ""
    if not len(kept := np.flatnonzero(filled.any(axis=1))):
        raise InputError(f"{source} is empty. It needs a row of column names, then the ratings.")
    blank = np.union1d(blank, np.delete(numbers, kept))
    numbers, widths, cells, filled = numbers[kept], widths[kept], cells[kept], filled[kept]

    header = find_header(cells, widths, numbers, header_row, source)
    names, width = header.names, header.width
    top = numbers[header.body - 1] if header.body else 0
    numbers, widths, cells, filled = (x[header.body :] for x in (numbers, widths, cells, filled))
    if not len(cells):
        raise InputError(f"{source} has column names but no ratings below them.")

    if not ragged:
        if (widths == width + 1).all() and filled[:, width].any() and names[0]:
            names, width = np.roll(names, 1), width + 1  # R's row names
        if (faulty := (widths < _least_width(names, widths)) | filled[:, width:].any(axis=1)).any():
            row = faulty.argmax()
            raise InputError(
                f"{source}, row {numbers[row]}: it has {widths[row]} cells, but the header has "
                f"{width}. Give every row a cell for each column, empty if need be."
            )
    used = (names != "") | filled.any(axis=0)
    below = [
        (i, text) for (row, i), text in (faults or {}).items() if row >= top and i < len(names)
    ]
    return Table(
        source=source,
        names=tuple(names[used]),
        cells=cells[:, used],
        rows=numbers,
        blank_rows=tuple(blank[(blank > numbers[0]) & (blank < numbers[-1])].tolist()),
        faults={names[i]: text for i, text in reversed(below) if used[i]},
        notes=header.notes,
        notices=header.notices,
    )


def _least_width(names: np.ndarray, widths: np.ndarray) -> int:
    """How far every row must reach. With a row per rating, columns that none reaches are spare."""
    least = int(np.flatnonzero(names != "")[-1]) + 1
    while least > 1 and _OPTIONAL.fullmatch(names[least - 1].casefold()):
        least -= 1
    reached = names[: widths.max()]
    if all(any(is_usual(name, role) for name in reached) for role in ("rater", "rating")):
        return min(least, len(reached))
    return least


def _gather(rows: Iterable[Row], source: str) -> tuple[np.ndarray, ...]:
    """The rows' numbers, widths and cells, and the numbers of rows that have only empty cells.

    Equal texts share one string, which saves memory.
    """
    numbers, widths, blank, flat = array("q"), array("q"), array("q"), list[str]()
    seen: dict[str, str] = {}
    for number, row in rows:
        if any(row):
            numbers.append(number)
            widths.append(len(row))
            flat.extend(map(seen.setdefault, row, row))
        elif len(row) > 1:
            blank.append(number)
    sizes = np.array(widths, dtype=np.int64)
    width = int(sizes.max(initial=0))
    limits.require_few_columns(source, width)
    limits.require_small_table(source, len(sizes), len(sizes) * width)
    codes, texts = pd.factorize(np.array(flat, dtype=object))
    cells = np.full((len(sizes), width), "", dtype=object)
    cells[np.arange(width) < sizes[:, None]] = np.array([*map(clean, texts)], dtype=object)[codes]
    return np.array(numbers), sizes, cells, np.array(blank)


class Header(NamedTuple):
    names: np.ndarray
    width: int  # in cells, empty ones too
    body: int  # the position of the first row below it
    notes: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()


def find_header(
    cells: np.ndarray, widths: np.ndarray, numbers: np.ndarray, asked: int | None, source: str
) -> Header:
    """Find the header among `cells` with no empty row. `asked` is the user's number for its row."""
    if asked == 0:
        used = (cells != "").any(axis=0)
        return Header(np.where(used, np.cumsum(used).astype(str), "").astype(object), widths[0], 0)
    top = _first_full_row(cells, widths) if asked is None else _position(numbers, asked)
    header = Header(cells[top], widths[top], top + 1)
    for upper in (top - 1, top) if _repeats_or_skips(cells[top]) else ():
        if (names := _in_two_rows(cells, upper)) is not None:
            note = f"Rows {numbers[upper]} and {numbers[upper + 1]} together name the columns."
            top, header = upper, Header(names, widths[upper : upper + 2].max(), upper + 2, (note,))
            break
    if top == 0 or asked is not None:
        return header
    skipped = listing([f'"{" ".join(filter(None, row))[:60]}"' for row in cells[:top]], 3)
    message = f"{source}: skipped {skipped} above the header. {option('header_row')} names another."
    return header._replace(notices=(Notice("title-skipped", message),))


def _position(numbers: np.ndarray, number: int) -> int:
    if number not in numbers:
        raise InputError(
            f"{option('header_row')} is {number}, but that row is empty or past the end."
        )
    return int(np.argmax(numbers == number))


def _first_full_row(cells: np.ndarray, widths: np.ndarray) -> int:
    """The first row that is about as full as those below it; a title has a cell or two."""
    filled = cells[: _MOST_TITLES + 30] != ""
    counts = filled.sum(axis=1)
    for number, count in enumerate(counts[:_MOST_TITLES]):
        below = counts[number + 1 :]
        fullest = below.max(initial=0)
        lone_name = count == 1 and fullest == 2 and widths[number] == 2 and not filled[number, 0]
        if lone_name or (count > 1 and (count >= fullest - 1 or 2 * count > fullest)):
            return number
    return 0


def _repeats_or_skips(row: np.ndarray) -> bool:
    named = np.flatnonzero(row != "")
    return len(set(row[named])) < named[-1] - named[0] + 1


def _in_two_rows(cells: np.ndarray, upper: int) -> np.ndarray | None:
    """Names such as "Reader 1:bleed", if the upper row heads groups of the lower one's names."""
    if not 0 <= upper < len(cells) - 2:
        return None
    groups, lower, body = cells[upper], cells[upper + 1], cells[upper + 2 : upper + 200]
    named = lower != ""
    recurring = (body[:, named] == lower[named]).any(axis=0)  # as ratings do, and names do not
    if (
        len(set(groups) - {""}) < 2
        or len(set(lower[named])) == named.sum()
        or recurring.mean() > 0.2
    ):
        return None
    names, group = [], ""
    for above, name in zip(groups, lower, strict=True):
        group = above or (group if name else "")
        names.append(":".join(dict.fromkeys(filter(None, (group, name)))))
    given = [name for name in names if name]
    return np.array(names, dtype=object) if len(set(given)) == len(given) else None
