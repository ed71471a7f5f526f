"""Work out what each column of a table is, or ask."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from raterlens.data.notices import InputError, listing, require_choice
from raterlens.data.scale import MISSING, key_of
from raterlens.data.table import Table

LAYOUTS = ("auto", "wide", "long", "patterns")

_USUAL_NAMES = {
    "subject": "subject|item|case|slide|patient|specimen|sample|image|animal|unit|task",
    "rater": "rater|reader|observer|annotator|judge|coder|worker|examiner|pathologist|radiologist",
    "rating": "rating|score|grade|label|response|result|value",
    "count": "count|counts|freq|frequency",
}
_INDEX_NAMES = ("", "unnamed: 0")  # of a saved index, in a file and as pandas reads it back
_FLAGS = (
    "For a row per rating, give --subject, --rater and --rating. For a column per rater, name any "
    "column of ids with --subject or of pattern counts with --count; if there is neither, "
    "give --layout wide."
)


@dataclass(frozen=True)
class Layout:
    """Column numbers. Only a long table has `rater`, and only one of patterns has `count`."""

    ratings: tuple[int, ...]
    subject: int | None = None
    rater: int | None = None
    count: int | None = None

    def unused(self, table: Table) -> list[int]:
        used = {*self.ratings, self.subject, self.rater, self.count}
        return [i for i in range(len(table.names)) if i not in used]


def find_layout(table: Table, layout: str, names: dict[str, Hashable | None]) -> Layout:
    """`names` holds the columns that the user named, by role."""
    require_choice("layout", layout, LAYOUTS)
    given = {role: table.find(n, f"--{role}") for role, n in names.items() if n is not None}
    if len(set(given.values())) < len(given):
        raise InputError(f"{listing([f'--{role}' for role in given])} must name different columns.")
    usual = {
        role: [i for i in usual_columns(table, role) if i not in given.values()]
        for role in _USUAL_NAMES
    }

    asked = {"long"} if given.keys() & {"rater", "rating"} else set()
    asked |= ({"patterns"} if "count" in given else set()) | ({layout} - {"auto"})
    if "count" in given and layout == "auto" and usual["rater"] and usual["rating"]:
        asked.add("long")
    if len(asked) > 1:
        raise InputError(
            f"This reads as both a {' and a '.join(sorted(asked))} table. --rater and "
            "--rating go with a row per rating, and --count with a row per pattern."
        )

    def required(role: str) -> int:
        if role in given:
            return given[role]
        if len(usual[role]) == 1:
            return usual[role][0]
        raise InputError(
            f"{table.source}: cannot tell which column holds the {role}s, among "
            f"{listing(table.names, 30)}. Name it with --{role}.\n{_FLAGS}"
        )

    if "long" in asked or (not asked and usual["rater"]):
        rating, rater = required("rating"), required("rater")
        return Layout((rating,), required("subject"), rater)
    count = required("count") if "patterns" in asked or (not asked and usual["count"]) else None
    subject = required("subject") if "subject" in given or usual["subject"] else table.index_column
    return _by_columns(table, subject, count, sure=layout in ("wide", "patterns"))


def usual_columns(table: Table, role: str) -> list[int]:
    """Columns with a usual name. The role's own beats the rest, and they beat "id" or none."""
    pattern = re.compile(rf"({_USUAL_NAMES[role]})([ _.-]?(id|no|nr|number|name))?")
    names = [name.casefold() for name in table.names]
    found = [i for i, name in enumerate(names) if pattern.fullmatch(name)]
    if found or role != "subject":
        return [i for i in found if names[i] == role] or found
    return [i for i, name in enumerate(names) if name == "id"] or [0] * (names[0] in _INDEX_NAMES)


def _by_columns(table: Table, subject: int | None, count: int | None, sure: bool) -> Layout:
    """A table with a column for each rater. Unless `sure`, doubtful columns stop the reading."""
    columns = [
        i
        for i, name in enumerate(table.names)
        if i not in (subject, count) and not _is_aside(i, name)
    ]
    if subject is None and count is None and _first_holds_ids(table, columns):
        subject, *columns = columns
    if not sure:
        if odd := _off_the_scale(table, columns):
            values = listing(list(pd.unique(table.cells[:, odd[0]])), 5)
            raise InputError(
                f"{table.source}: cannot tell what {table.column(odd[0])} is. Its values "
                f"({values}) are not like the other raters'. Remove it, or say what it is."
                f"\n{_FLAGS}"
            )
        if subject is None and count is None and _could_be_keys(table, columns):
            raise InputError(
                f"{table.source}: cannot tell whether {table.column(columns[0])} holds a rater's "
                f"ratings or the subjects' ids.\n{_FLAGS}"
            )
    return Layout(tuple(columns), subject, count=count)


def _is_aside(position: int, name: str) -> bool:
    """A saved index beside the real ids, or the truth: neither is a rater."""
    return name.casefold() == "truth" or (position == 0 and name.casefold() in _INDEX_NAMES)


def _off_the_scale(table: Table, columns: list[int]) -> list[int]:
    """Columns whose values are mostly unlike, or far more varied than, the other columns'."""
    if len(columns) < 2:
        return []
    values = [{key_of(text) for text in pd.unique(table.cells[:, i])} - MISSING for i in columns]
    users = pd.Series([key for own in values for key in own], dtype=object).value_counts()
    typical = np.quantile([len(own) for own in values], 0.5, method="lower")
    return [
        column
        for column, own in zip(columns, values, strict=True)
        if sum(users.loc[key] == 1 for key in own) > max(2, len(own) / 2)
        or len(own) > max(12, 3 * typical)
    ]


def _first_holds_ids(table: Table, columns: list[int]) -> bool:
    if not columns or columns[0] not in _off_the_scale(table, columns):
        return False
    first = table.cells[:, columns[0]]
    if len(set(first)) < len(first):
        return False
    # Numbers in no order, beside rows that never repeat, may be the counts of patterns.
    keys = [key_of(text) for text in first]
    unordered = all(isinstance(key, float) for key in keys) and keys != sorted(keys)
    return not unordered or bool(pd.DataFrame(table.cells[:, columns[1:]]).duplicated().any())


def _could_be_keys(table: Table, columns: list[int]) -> bool:
    """Whether the first column never repeats, or the first two cross as subjects and raters do."""
    cells = pd.DataFrame(table.cells[:, columns[:2]])
    distinct = cells.nunique()
    crossed = len(columns) > 2 and len(cells) > 5 and distinct.prod() == len(cells)
    unique = len(columns) > 1 and len(cells) > 2 and distinct[0] == len(cells)
    return bool(unique or (crossed and not cells.duplicated().any()))
