"""What is known of each subject beside its ratings: from a column, or from a second table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from raterlens.common.arrays import IntArray
from raterlens.common.notices import InputError, Notice, counted, listing
from raterlens.common.options import option
from raterlens.data.choices import Choices, Source, several
from raterlens.data.codes import Trait
from raterlens.data.column_names import usual_columns
from raterlens.data.formats.opening import open_table
from raterlens.data.limits import MOST_LABELS, MOST_LEVELS, MOST_POPULATIONS
from raterlens.data.reading.labels import (
    joined_notice,
    labels_in,
    normalised,
    require_ids,
    require_no_error,
)
from raterlens.data.scale import (
    MISSING,
    Scale,
    categorical_scale,
    declared_scale,
    in_known_order,
    numbers_first,
    sorted_scale,
)
from raterlens.data.table import Key, Table, key_of


@dataclass(frozen=True)
class Column:
    """A column whose rows each belong to one of the `subjects`."""

    table: Table
    index: int
    subject_of_row: IntArray
    subjects: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.table.source}, {self.table.column(self.index)}"

    def filled_from(self, other: "Column") -> "Column":
        """The column with its gaps filled from a second table, which has a row for each subject."""
        cells, theirs = self.table.cells.copy(), other.table.cells[self.subject_of_row, other.index]
        for row in np.flatnonzero(theirs != "").tolist():
            own, given = key_of(cells[row, self.index]), key_of(theirs[row])
            if own in MISSING:
                cells[row, self.index] = theirs[row]
            elif given not in MISSING and given != own:
                raise InputError(
                    f'{self.table.place(row, self.index)} has "{cells[row, self.index]}" for '
                    f'subject "{self.subjects[self.subject_of_row[row]]}", but {other} has '
                    f'"{theirs[row]}".'
                )
        return replace(self, table=replace(self.table, cells=cells))

    def values(self, skipped: set[Key]) -> Scale:
        """The distinct values: numbers by size, then the rest by the alphabet."""
        texts = sorted(pd.unique(self.table.cells[:, self.index]), reverse=True)
        spellings = {
            key: text for text in texts if (key := self.table.cell_key(text)) not in skipped
        }
        return sorted_scale(spellings)

    def codes(self, scale: Scale, skipped: set[Key], role: str) -> IntArray:
        """Each subject's value, as a position. One of a subject's rows is enough to give it."""
        table, position = self.table, {key: i for i, key in enumerate(scale)}
        cells = table.cells[:, self.index]
        codes, texts = pd.factorize(cells)
        keys = [table.cell_key(text) for text in texts]
        by_row = np.array([position.get(key, -1 if key in skipped else -2) for key in keys])[codes]
        if (by_row == -2).any():
            row = int(np.argmax(by_row == -2))
            raise InputError(
                f'{table.place(row, self.index)}: {role} "{cells[row]}" is not one of '
                f"{listing(list(scale.values()))}. If it means not known, name it with "
                f"{option('missing')}."
            )
        rows = np.flatnonzero(by_row >= 0)
        first = np.full(len(self.subjects), -1)
        first[self.subject_of_row[rows[::-1]]] = rows[::-1]
        if len(clashes := rows[by_row[rows] != by_row[first[self.subject_of_row[rows]]]]):
            row, subject = clashes[0], self.subject_of_row[clashes[0]]
            raise InputError(
                f'{table.place(row, self.index)}: subject "{self.subjects[subject]}" has the '
                f'{role} "{cells[row]}" here, but "{cells[first[subject]]}" in '
                f"{table.row(first[subject])}. A subject has one {role}, and an id of its own."
            )
        return np.where(first >= 0, by_row[first], -1)


def read_truth(column: Column, choices: Choices, regrouped: Mapping[Key, str]) -> Trait:
    """Read each subject's known class.

    A truth on the ratings' own scale is `regrouped` as they were.
    """
    table, at = column.table, [column.index]
    # A code for a missing rating serves here too, unless it is a usual name for a class.
    named = {table.key(value, at) for value in several(choices.missing)} - {0.0, 1.0}
    if choices.truth_levels is not None:
        declared: Scale | None = declared_scale(
            choices.truth_levels, option("truth_levels"), table, at
        )
    else:
        declared = categorical_scale(table, at, named | MISSING)
        declared = declared and in_known_order(declared)
    scale = declared or column.values(named | MISSING)
    codes = column.codes(scale, named | MISSING, "truth")
    if (codes < 0).all():
        raise InputError(f"{column} gives the truth of no subject. Leave out {option('truth')}.")
    if _is_on_rating_scale(scale, regrouped, choices.truth_levels is not None):
        groups = tuple(dict.fromkeys(regrouped.values()))
        moved = np.array([*(groups.index(regrouped[key]) for key in scale), -1])
        return Trait(groups, moved[codes], declared=True)
    if len(scale) > (MOST_LABELS if choices.unordered else MOST_LEVELS):
        raise InputError(f"{column} has {len(scale):,} different values: too many for classes.")
    return Trait(tuple(scale.values()), codes, declared is not None)


def _is_on_rating_scale(truth: Scale, regrouped: Mapping[Key, str], listed: bool) -> bool:
    """Whether the truth's values are levels of the ratings, and not codes for two classes.

    `listed` says that the user gave them as the classes.
    """
    if not truth.keys() <= regrouped.keys():
        return False
    if listed and len(truth) == 2:  # the two must stay apart, and numbers keep their names
        return len({regrouped[key] for key in truth if isinstance(key, str)}) == 2
    return not (truth.keys() <= {0.0, 1.0} or truth.keys() <= {1.0, 2.0})


def read_group(column: Column, role: str, exact: bool) -> tuple[Trait, list[Notice]]:
    """Read each subject's population or cluster.

    Of populations only an empty cell is missing: NA may be North America. Spellings such as Ab and
    aB are joined with a warning, unless `exact`. The codes 1.1 and 1.10 are always two, as are
    the clusters 07 and 7.
    """
    texts = tuple(text for text in pd.unique(column.table.cells[:, column.index]) if text)
    require_no_error(column.table, column.index, texts)
    if role == "cluster" and not exact:
        require_ids(column.table, column.index, texts, role)
    spellings: dict[Key, list[str]] = {}
    for text in texts:
        spellings.setdefault(key_of(text), []).append(text)
    numbers = {key for key in spellings if isinstance(key, float)}
    varied = {key: own for key, own in spellings.items() if len(own) > 1}
    apart: set[Key] = {*numbers} if role == "cluster" else set()
    # 1.10 keeps its spelling even where there is no 1.1, as among new subjects.
    apart |= {*(varied if exact else ()), *(n for n in numbers if not n.is_integer())}
    joined = [own for key, own in varied.items() if key not in apart]

    column = replace(column, table=replace(column.table, spelt_apart=frozenset(apart)))
    scale = column.values({""})
    if role == "population":
        scale = dict(sorted(scale.items(), key=lambda item: numbers_first(key_of(item[1]))))
    codes = column.codes(scale, {""}, role)
    if len(lacking := np.flatnonzero(codes < 0)):
        subjects = listing([f'"{column.subjects[i]}"' for i in lacking[:6]], 5)
        raise InputError(f"{column} gives no {role} for subject {subjects}. Fill it in.")
    if role == "population" and len(scale) > MOST_POPULATIONS:
        raise InputError(
            f"{column} has {len(scale):,} populations, and the limit is {MOST_POPULATIONS}. Merge "
            f"those that should have a like prevalence, or pool them with {option('cluster')}."
        )
    notices = [joined_notice(str(column), joined, role)] if joined else []
    return Trait(tuple(scale.values()), codes), notices


def open_side_table(source: Source | None, role: str) -> Table | None:
    if source is None:
        return None
    table = open_table(source, Choices())
    is_frame = isinstance(source, pd.DataFrame)
    return replace(table, source=f"The table of {role}s") if is_frame else table


def aligned(table: Table, role: str, labels: Sequence[str], key_name: str) -> tuple[Table, int]:
    """The second table with a row for each label, empty if it has none; and its column of labels.

    That column is the one named `key_name`, or one with a usual name, or else the first.
    """
    found = [table.find(key_name, option(role))] if key_name and table.has(key_name) else []
    key = (found or usual_columns(table, role) or [0])[0]
    codes, own = labels_in(table, key)
    if len(own) < len(codes):
        row = int(pd.Index(codes).duplicated().argmax())
        raise InputError(
            f'{table.place(row, key)}: {role} "{own[codes[row]]}" has an earlier row too. Give '
            f"each {role} one row."
        )
    rows = pd.Index(own).get_indexer(labels)
    spare = {normalised(own[i]): i for i in sorted(set(range(len(own))) - set(rows))}
    for i in np.flatnonzero(rows < 0).tolist():
        rows[i] = spare.pop(normalised(labels[i]), -1)
    if (rows < 0).all():
        raise InputError(
            f"{table.source}: {table.column(key)} holds {listing(own, 3)}, but the {role}s are "
            f"{listing(labels, 3)}. Put their labels in the first column, written the same way."
        )

    if strangers := [own[i] for i in sorted(set(range(len(own))) - set(rows))]:
        message = (
            f"{table.source}: {counted(len(strangers), role)} ({listing(strangers, 5)}) are not "
            "among the ratings. Check that they are written the same way in both."
        )
        table = table.saying(Notice("unmatched-rows", message))
    cells = np.where((rows < 0)[:, None], "", table.cells[rows])
    note = f"{table.source} describes {(rows >= 0).sum():,} of the {counted(len(rows), role)}."
    return replace(table.keep(rows), cells=cells).saying(note), key
