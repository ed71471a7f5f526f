"""Cross-tables of counts, rewritten with a row for each pattern of ratings."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import product, takewhile

import numpy as np

from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.choices import Choices, several
from raterlens.data.column_names import is_usual
from raterlens.data.reading.counts import as_counts, is_empty_or_count, read_counts
from raterlens.data.reading.trimming import SUMMARY
from raterlens.data.table import Table, is_count, key_of

type Pattern = tuple[tuple[str, str], ...]  # each test's name, and its result

# Ways to write several tests' results: A+/B-, +-, "A pos, B neg", pn and 10.
_NOTATIONS = (
    r"([^+-]*)([+-])",
    r"(.*?)(pos(?:itive)?|neg(?:ative)?)",
    r"([ ,/_]?)([pn])",
    r"([ ,/_ny]?)([01])",
)
_CERTAIN = 10  # a count above this is no rating on a short scale


def as_patterns(table: Table, choices: Choices) -> Table:
    """The table unchanged, unless it is a cross-table or has several columns of counts."""
    if len(counts := several(choices.count)) > 1 and not table.has(choices.count):
        return _by_population(table, [table.find(name, option("count")) for name in counts])
    asked = choices.layout == "crosstab"
    named = (choices.subject, choices.rater, choices.rating, choices.count, choices.rater_columns)
    if not asked and (choices.layout != "auto" or any(role is not None for role in named)):
        return table
    if len(table.names) > 2 * limits.MOST_LABELS + 2 and not asked:
        return table
    plain = _without_totals(table, asked)
    found = _of_tests(plain, choices, asked) or _of_tests(_flipped(plain), choices, False)
    return found or _of_two_raters(_without_remarks(plain), asked) or table


def _without_totals(table: Table, asked: bool) -> Table:
    """Drop the row and the column of totals.

    If a DataFrame of counts has its rows' labels in the index, make them the first column.
    """
    labelled = table.row_ids is not None and table.index_column is None
    ids = set(table.ids()[:200]) if labelled else set()
    named = not all(map(str.isdigit, ids)) or (asked and ids == set(table.names))
    if named and is_empty_or_count(table.cells[:200]).all():
        cells = np.column_stack([table.ids(), table.cells])
        table = replace(table, names=("", *table.names), cells=cells)
    last = table.names[-1]
    if len(table.names) > 3 and (SUMMARY.fullmatch(last.casefold()) or last == "All"):
        rows = np.flatnonzero(table.cells[:, 0] != last)
        table = table.keep(rows).without([len(table.names) - 1])
    return table


def _without_remarks(table: Table) -> Table:
    """Drop the columns that hold no count and are not named after a level in the first column."""
    if len(table.cells) > limits.MOST_LABELS:
        return table
    levels = {*map(key_of, table.cells[:, 0])}
    aside = [
        i
        for i, name in enumerate(table.names)
        if i
        and key_of(name) not in levels
        and any(cells := table.cells[:, i].tolist())
        and not any(map(is_count, cells))
    ]
    if not aside or len(table.names) - len(aside) < 3:
        return table
    note = f"Not read as counts: {listing([table.column(i) for i in aside])}."
    return table.without(aside).saying(note)


def _flipped(table: Table) -> Table:
    """Transpose the table's first rows, in case the patterns are in rows and not in columns."""
    grid = np.vstack([table.names, table.cells[:65]]).T
    names = ("population", *grid[0, 1:])
    return replace(table, names=names, cells=grid[1:], rows=np.arange(2, len(grid) + 1))


def _of_tests(table: Table, choices: Choices, asked: bool) -> Table | None:
    """Hui and Walter's table: a column for each pattern of results, a row for each population."""
    for notation in _NOTATIONS:
        found = {i: p for i, name in enumerate(table.names) if (p := _pattern(name, notation))}
        tests = {tuple(name for name, _ in pattern) for pattern in found.values()}
        if len(tests) == 1 and len(set(found.values())) == len(found) == 2 ** len(*tests):
            break
    else:
        return None
    cells = table.cells[:, list(found)]
    are_ratings = len(cells) > _CERTAIN >= len(set(cells.ravel()))
    if not asked and (are_ratings or not _mostly_counts(cells)):
        return None
    _require_counts(table, list(found))
    (given,) = tests
    names = given if len({*given} - {""}) == len(given) else "ABCDEFGHIJKL"[: len(given)]
    others = [i for i in range(len(table.names)) if i not in found]
    about = [table.names[i] or "population" for i in others]
    if not others and len(table.cells) > 1:
        table, others, about = table.with_column("", table.ids()), [-1], ["population"]
    rows = [
        [*row[others], *(result for _, result in pattern), row[i] or "0"]
        for row, (i, pattern) in product(table.cells, found.items())
    ]
    roles = {"population": about} if len(table.cells) > 1 else {}
    numbers = np.repeat(np.asarray(table.rows), len(found))
    return _patterns(
        table, [*about, *names], rows, numbers, **roles, ignore=[*about, *several(choices.ignore)]
    )


def _pattern(name: str, notation: str) -> Pattern | None:
    text = name.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-").strip("() ")
    parts = list(re.finditer(notation, text, re.IGNORECASE)) if len(text) < 100 else []
    if not 1 < len(parts) <= 12 or "".join(part[0] for part in parts) != text:
        return None
    return tuple(
        (
            re.sub(r"^[ny]$", "", part[1].strip(" ,/_&=:;()")),
            "positive" if part[2][0] in "+pP1" else "negative",
        )
        for part in parts
    )


def _of_two_raters(table: Table, asked: bool) -> Table | None:
    """A row for each of one rater's levels, and a column for each of the other's."""
    if not asked and (len(table.cells) > limits.MOST_LABELS or is_usual(table.names[0], "subject")):
        return None
    counts = table.cells[:, 1:]
    (first, rows), (second, columns) = _levels(table.cells[:, 0].tolist(), table.names[1:])
    keys = [{*map(key_of, labels)} for labels in (rows, columns)]
    if not asked:
        distinct = len(keys[0]) == len(rows) > 1 and len(keys[1]) == len(columns) > 1
        numbers = all(isinstance(key, float) for key in keys[0])
        alike = keys[0] == keys[1] or (not numbers and len(keys[0] & keys[1]) > 1)
        if not (distinct and alike and _mostly_counts(counts)):
            return None
        values = {key_of(text) for text in counts.ravel() if is_count(text)}
        if numbers and (not values or values <= keys[0] or len(values) < 3):
            return None  # numbered subjects, rated by as many numbered raters
        if (
            numbers
            and max(map(float, values)) <= max(_CERTAIN, *map(float, keys[0]))
            and not _on_diagonal(counts)
        ):
            raise InputError(
                f"{table.source} may be a cross-table of two raters, since its rows and columns "
                f"are both {listing(rows)}. If so, give {option('layout', 'crosstab')}; if they "
                f"are subjects and raters, give {option('layout', 'wide')}."
            )
    if len(table.names) < 3:
        raise InputError(
            f"{table.source} is no cross-table. That has one rater's levels in the first column "
            "and the other's in the header, or a column for each pattern, such as A+/B-."
        )
    _require_counts(table, range(1, len(table.names)))
    corner = [part.strip() for part in re.split(r"[\\/]| vs\.? ", table.names[0])]
    names = corner if len(corner) == 2 else [first or corner[0], second]
    names = [name or default for name, default in zip(names, ("rows", "columns"), strict=True)]
    cells = [
        [a, b, n or "0"] for (a, b), n in zip(product(rows, columns), counts.ravel(), strict=True)
    ]
    return _patterns(table, names, cells, np.repeat(np.asarray(table.rows), len(columns)))


def _on_diagonal(counts: np.ndarray) -> bool:
    """Whether each row's largest count is where the raters agree."""
    if not is_empty_or_count(counts).all():
        return False
    numbers = as_counts(counts)
    return len(numbers) > 2 and bool((numbers.argmax(axis=1) == np.arange(len(numbers))).all())


def _levels(*sides: Sequence[str]) -> list[tuple[str, list[str]]]:
    """Each side's rater and levels. Labels such as "Ann: yes" and "Ann: no" hold both."""
    if {*map(key_of, sides[0])} & {*map(key_of, sides[1])}:
        return [("", list(labels)) for labels in sides]
    found = []
    for labels in sides:
        shared = "".join(
            c[0] for c in takewhile(lambda c: len(set(c)) == 1, zip(*labels, strict=False))
        )
        signed = all(len(label) == len(shared) + 1 and label[-1] in "+-" for label in labels)
        name = shared if signed else re.sub(r"[^\s:=_]*$", "", shared)
        found.append((name.strip(" :=_"), [label[len(name) :] for label in labels]))
    # Subjects "case 1", "case 2" and raters "reader 1", "reader 2" are no cross-table.
    numbered = all(label.isdigit() for label in found[0][1])
    return [("", list(labels)) for labels in sides] if numbered else found


def _by_population(table: Table, columns: list[int]) -> Table:
    """Patterns with a column of counts for each population."""
    _require_counts(table, columns)
    others = [i for i in range(len(table.names)) if i not in columns]
    rows = [
        [table.names[i], *row[others], row[i] or "0"] for i, row in product(columns, table.cells)
    ]
    names = ["population", *(table.names[i] for i in others)]
    numbers = np.tile(np.asarray(table.rows), len(columns))
    return _patterns(table, names, rows, numbers, population="population")


def _patterns(
    table: Table, names: list[str], rows: list[list[str]], numbers: np.ndarray, **roles: object
) -> Table:
    return Table(
        table.source,
        (*names, "count"),
        np.array(rows, dtype=object),
        numbers,
        roles={"layout": "patterns", "count": "count", **roles},
        faults={"count": min(table.faults.values())} if table.faults else {},
        notes=(*table.notes, "It is a cross-table of counts."),
        notices=table.notices,
    )


def _mostly_counts(cells: np.ndarray) -> bool:
    """A table of counts with a slip in it is still one, and the slip is then reported."""
    good = is_empty_or_count(cells)
    return bool(good.size and good.mean() >= 0.75)


def _require_counts(table: Table, columns: Sequence[int]) -> None:
    limits.require_small_table(table.source, len(table.cells) * len(columns), 0)
    for column in columns:
        read_counts(table, column, gaps=True)
