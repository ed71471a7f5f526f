"""Work out what each column of a table is, or ask."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.choices import Choices, several
from raterlens.data.column_names import (
    INDEX_NAMES,
    REMARK_NAMES,
    USUAL_NAMES,
    names_truth,
    usual_columns,
)
from raterlens.data.reading import layout_doubts
from raterlens.data.reading.counts import are_level_counts, is_empty_or_count
from raterlens.data.reading.labels import tells_apart
from raterlens.data.reading.layout_doubts import question_notices
from raterlens.data.reading.transposing import require_raters_as_columns
from raterlens.data.table import Table, as_text


@dataclass(frozen=True)
class Layout:
    """Which column is which. Only a long table has `rater`, and one of patterns `count`."""

    ratings: tuple[int, ...]
    subject: int | None = None
    rater: int | None = None
    count: int | None = None
    level_counts: bool = False  # the columns of `ratings` count the raters who gave each level
    notices: tuple[Notice, ...] = ()

    def unused(self, table: Table) -> list[int]:
        used = {*self.ratings, self.subject, self.rater, self.count}
        return [i for i in range(len(table.names)) if i not in used]


def find_layout(table: Table, choices: Choices, aside: set[int]) -> Layout:
    """Decide whether a table is long, wide or of patterns, and which column is which.

    `aside` holds the columns that the user gave another use, or none.
    """
    names = {role: getattr(choices, role) for role in USUAL_NAMES}
    given = {role: table.find(n, option(role)) for role, n in names.items() if n is not None}
    if len(set(given.values())) < len(given):
        raise InputError(
            f"{listing([option(role) for role in given])} must name different columns."
        )
    taken = {*given.values(), *aside}
    usual = {role: usual_columns(table, role, taken) for role in USUAL_NAMES}
    if table.transposed:
        return _by_columns(table, 0, None, aside, choices)

    layout = choices.layout
    if choices.rater_columns is not None and (layout == "long" or "rater" in given):
        raise InputError(
            f"{option('rater_columns')} goes with a column per rater. With a row per rating, "
            f"choose raters with {option('where')}."
        )
    if choices.rater_columns is not None:
        taken |= set(_chosen_columns(table, choices, taken | {*usual["subject"], *usual["count"]}))
        usual = {role: usual_columns(table, role, taken) for role in USUAL_NAMES} | {"rater": []}
    asked = {"long"} if given.keys() & {"rater", "rating"} else set()
    asked |= ({"patterns"} if "count" in given else set()) | ({layout} - {"auto"})
    if "count" in given and layout == "auto" and usual["rater"] and usual["rating"]:
        asked.add("long")
    if len(asked) > 1:
        raise InputError(
            f"This reads as both a {' and a '.join(sorted(asked))} table. {option('rater')} and "
            f"{option('rating')} go with a row per rating, and {option('count')} with a row per "
            "pattern."
        )

    def required(role: str) -> int:
        if role in given:
            return given[role]
        if len(usual[role]) == 1:
            return usual[role][0]
        if role == "subject" and usual[role]:
            # Of "case" and "patient", the subject is the one that settles the other.
            repeated = table.repeated(usual[role])
            finest = [i for i in usual[role] if (table.repeated([i]) == repeated).all()]
            if finest and repeated.any() == bool(usual["rater"]):
                return finest[0]
        candidates = [table.names[i] for i in usual[role]]
        together = f", or as {option(role, candidates)}" if role == "subject" and candidates else ""
        known = {*taken, *(i for own in usual.values() for i in own)}
        if len(left := [name for i, name in enumerate(table.names) if i not in known]) == 1:
            together = together or f", as in {option(role, left[0])}"
        raise InputError(
            f"{table.source}: cannot tell which column holds the {role}s, among "
            f"{listing(table.names, 30)}. Name it with {option(role)}{together}.\n"
            f"{layout_doubts.layout_advice()}"
        )

    # With no other column to hold ratings, one called "judge" holds those of a lone judge.
    others = set(range(len(table.names))) - {*taken, *usual["subject"], *usual["count"]}
    alone = len(others) == 1 and (choices.truth is not None or choices.known_raters)
    if "long" in asked or (not asked and usual["rater"] and not alone):
        _require_long(table, usual["rater"], asked)
        rating, rater = required("rating"), required("rater")
        return Layout((rating,), required("subject"), rater)
    count = required("count") if "patterns" in asked or (not asked and usual["count"]) else None
    subject = required("subject") if "subject" in given or usual["subject"] else table.index_column
    return _by_columns(table, None if subject in aside else subject, count, aside, choices)


def named_covariates(table: Table, choices: Choices) -> list[int]:
    """The columns that the user named for a model. Other names may be in a second table."""
    return [table.find(name, "") for name in several(choices.covariates) if table.has(name)]


def _require_long(table: Table, raters: list[int], asked: set[str]) -> None:
    """Refuse to read a table as long if it seems to be transposed.

    The signs are one row for each rater, several other columns, and no column of ratings.
    """
    once = len(raters) == 1 and len(set(table.cells[:, raters[0]])) == len(table.cells)
    if once and not asked and len(table.names) > 3 and not usual_columns(table, "rating"):
        raise InputError(
            f"{table.source} has one row for each rater. If the other columns are the subjects, "
            f"give {option('layout', 'transposed')}"
            + (f" and {option('rater', table.names[raters[0]])}" if raters[0] else "")
            + f", and name any that are not with {option('ignore')}."
        )


def _by_columns(
    table: Table, subject: int | None, count: int | None, aside: set[int], choices: Choices
) -> Layout:
    """The layout of a table with a column for each rater."""
    taken, chosen = {subject, count, *aside}, choices.rater_columns is not None
    others = [i for i, name in enumerate(table.names) if i not in taken and not _is_aside(i, name)]
    limits.require_small_study(table.source, 0, 0 if chosen else len(others) - 1)
    if subject is None and count is None and others and _holds_ids(table, others, choices):
        subject, *others = others
    columns = _chosen_columns(table, choices, taken | {subject}) if chosen else others
    layout = Layout(tuple(columns), subject, count=count)
    if choices.known_raters or (chosen and choices.layout != "level-counts"):
        return layout

    # Beside counts by level, columns of text are about the subject, whose id may then be lacking.
    numeric = [i for i in columns if is_empty_or_count(table.cells[:200, i]).mean() > 0.5]
    level_counts, notices = (
        (False, []) if count is not None else are_level_counts(table, numeric, choices.layout)
    )
    if level_counts:
        ids = set() if subject is None else set(table.cells[:, subject])
        layout = Layout(tuple(numeric or columns), None if "" in ids else subject)
    if not level_counts:
        notices += question_notices(table, columns, refuse=choices.layout == "auto")
    if not level_counts and choices.layout == "auto":
        layout_doubts.require_raters(
            table, columns, choices, keyed=(subject, count) != (None, None)
        )
        if not any(map(table.has, choices.rater_levels or ())):  # else the columns are raters
            require_raters_as_columns(table, columns, subject)
    return replace(layout, level_counts=level_counts, notices=tuple(notices))


def _holds_ids(table: Table, columns: list[int], choices: Choices) -> bool:
    """Whether the first of these columns holds the subjects' ids, and not a rater's ratings."""
    first = table.cells[:, columns[0]]
    if choices.known_raters:
        return table.names[columns[0]] not in choices.known_raters
    if (named := named_covariates(table, choices)) and tells_apart(table, first, named):
        return len(set(first)) > limits.MOST_CONDITIONS
    if choices.rater_columns is not None and columns[0] not in _chosen_columns(
        table, choices, set()
    ):
        return len({*first} - {""}) == len(first)
    return layout_doubts.first_holds_ids(table, columns)


def _chosen_columns(table: Table, choices: Choices, taken: Collection[int | None]) -> list[int]:
    """The columns that `rater_columns` lists by name, or matches by a pattern such as "R*"."""
    found = []
    for given in several(choices.rater_columns):
        text = as_text(given)
        if table.has(given) or not re.search(r"[*?\[^$|\\+]", text):
            found.append(table.find(given, option("rater_columns")))
            continue
        free = [
            i for i, name in enumerate(table.names) if i not in taken and not _is_aside(i, name)
        ]
        matches = [i for i in free if fnmatchcase(table.names[i].casefold(), text.casefold())]
        with suppress(re.error):
            matches = matches or [i for i in free if re.search(text, table.names[i])]
        if not matches:
            raise InputError(
                f'{table.source} has no column like "{text}", which {option("rater_columns")} '
                f"asks for. Its columns are {listing(table.names, 30)}."
            )
        found += matches
    return list(dict.fromkeys(found))


def _is_aside(position: int, name: str) -> bool:
    """Whether a column is no rater's: a saved index beside the real ids, the truth, or remarks."""
    usual = (*REMARK_NAMES, *(INDEX_NAMES if position == 0 else ()))
    return name.casefold() in usual or names_truth(name, of_column=True)


def layout_sentence(table: Table, layout: Layout) -> str:
    if table.transposed:
        return f"{table.source} was read as a row per rater and a column per subject."
    if layout.rater is not None:
        how = f"a row per rating, with raters in {table.column(layout.rater)}"
        how += f", ratings in {table.column(layout.ratings[0])}"
    elif layout.count is not None:
        how = f"a row per pattern, with counts in {table.column(layout.count)}"
    else:
        how = (
            "counts of raters, with a column per level"
            if layout.level_counts
            else "a column per rater"
        )
    if layout.count is None:
        numbered = "by their order" if table.row_ids is None else "by the rows' labels"
        where = numbered if layout.subject is None else f"in {table.column(layout.subject)}"
        how += f" and subjects {where}"
    return f"{table.source} was read as {how}."
