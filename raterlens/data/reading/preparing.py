"""From a table as it was opened to one with a row for each subject, rating or pattern."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, counted, listing
from raterlens.common.options import option
from raterlens.data.choices import Choices, several
from raterlens.data.column_names import names_truth, usual_columns
from raterlens.data.reading import crosstabs, labels, nesting, tools, transposing, trimming
from raterlens.data.scale import MISSING
from raterlens.data.table import Table, as_text, each_text, key_of


def prepare(table: Table, choices: Choices) -> tuple[Table, Choices]:
    """The choices come back with what the file itself settles, and name one column each."""
    table = nesting.with_objects_opened(table, choices)
    may_list_ratings = choices.layout in ("auto", "long") and not tools.reader_of(table)
    table = nesting.with_lists_opened(table, choices, may_list_ratings and not table.roles)
    if not table.names:
        raise InputError(f"{table.source} holds only empty lists or objects, and no ratings.")
    choices = _with_listed_columns(table, choices)
    table = trimming.without_summaries(tools.prepare_export(table, choices))
    if not table.roles:
        table = crosstabs.as_patterns(table, choices)
    choices = _with_roles(table, choices)
    if (transposed := transposing.with_raters_as_columns(table, choices)).transposed:
        left = [
            name for name in several(choices.ignore) if transposed.has(name) or not table.has(name)
        ]
        table, choices = (
            trimming.without_summaries(transposed),
            replace(choices, ignore=left, rater=None),
        )
    for role in ("subject", "population", "cluster"):
        table, choices = _joined(table, choices, role)
    table, choices = _with_raters_mended(table, choices)
    return trimming.only_where(with_truth_as_column(table, choices), choices), choices


def _with_raters_mended(table: Table, choices: Choices) -> tuple[Table, Choices]:
    """In a long table, respell the raters in `same_rater`, and leave out those in `ignore`."""
    names = {as_text(old): as_text(new) for old, new in (choices.same_rater or {}).items()}
    ignored = [name for name in map(as_text, several(choices.ignore)) if not table.has(name)]
    if not (names or ignored):
        return table, choices
    column = _column(table, choices, "rater")
    found = set() if column is None else set(table.cells[:, column])
    if unknown := [name for name in names if name not in found]:
        raise InputError(f'{option("same_rater")} names "{unknown[0]}", but no row has that rater.')
    if column is None:
        return table, choices
    raters = each_text(table.cells[:, column], lambda name: names.get(name, name))
    table = table.with_cells(column, raters)
    table = table.leaving_out(np.isin(raters, ignored), f"of {listing(ignored)}")
    left = [name for name in several(choices.ignore) if as_text(name) not in found & {*ignored}]
    return table, replace(choices, ignore=left)


def _with_listed_columns(table: Table, choices: Choices) -> Choices:
    """Take "image,lesion" as two columns, unless that is one column's name."""
    lists: dict[str, Any] = {}
    for role in ("subject", "population", "cluster", "count"):
        name = getattr(choices, role)
        if isinstance(name, str) and "," in name and not table.has(name):
            parts = [part.strip() for part in name.split(",")]
            lists[role] = parts if any(map(table.has, parts)) else name
        elif isinstance(name, list) and len(name) < 2:
            lists[role] = name[0] if name else None
    return replace(choices, **lists)


def _with_roles(table: Table, choices: Choices) -> Choices:
    """Add to the user's choices the options that the file itself settles.

    The user's choice wins, unless the table has been rewritten so that it no longer applies.
    """
    rewritten = ["layout", "count", "ignore"]
    rewritten += ["rating"] if "rating" in table.roles and not table.has(choices.rating) else []
    roles = {k: v for k, v in table.roles.items() if k in rewritten or getattr(choices, k) is None}
    return replace(choices, **roles)


def _joined(table: Table, choices: Choices, role: str) -> tuple[Table, Choices]:
    """Add one column, with labels such as "3 / left", in place of several that the user named."""
    names = getattr(choices, role)
    if not isinstance(names, list | tuple) or table.has(names):
        return table, choices
    columns = [table.find(name, option(role)) for name in names]
    parts = []
    for column in columns:
        codes, own = labels.labels_in(table, column)
        if role != "population" and not choices.exact_labels:
            labels.require_ids(table, column, own, role)
        parts.append(np.array(own, dtype=object)[codes])
    name = " / ".join(map(as_text, names))
    if len(columns) > 1:
        cells = np.array([" / ".join(row) for row in zip(*parts, strict=True)], dtype=object)
        if len(set(cells)) < np.count_nonzero(~table.repeated(columns)):
            raise InputError(f'{table.source}: a " / " within {name} makes two {role}s look alike.')
        table = table.with_column(name, cells)
    changes: dict[str, Any] = {role: name, "ignore": [*several(choices.ignore), *names]}
    return table, replace(choices, **changes)


def with_truth_as_column(table: Table, choices: Choices) -> Table:
    """In a long table, move the rows of a rater who stands for the truth into a column.

    That is the rater whom `truth` names, unless it names a column. Failing that, it is a rater
    with a name such as "Ground truth".
    """
    roles = [_column(table, choices, role) for role in ("subject", "rater", "rating")]
    if None in roles or table.transposed:
        return table
    subject, rater, rating = (table.cells[:, i] for i in roles)
    asked = None if choices.truth is None or table.has(choices.truth) else as_text(choices.truth)
    labels = pd.unique(rater).tolist()
    found = [label for label in labels if asked and label.casefold() == asked.casefold()]
    found = found or [*filter(names_truth, labels)]
    if not found and [label for label in labels if label.startswith("-")] == ["-1"]:
        found = ["-1"]  # as iMRMC calls the truth
    if not found or (own := np.isin(rater, found)).all():
        return table

    truth: dict[str, str] = {}
    for row in np.flatnonzero(own).tolist():
        given = key_of(rating[row]) not in MISSING
        if (
            given
            and key_of(truth.setdefault(subject[row], rating[row])) != key_of(rating[row])
            and asked
        ):
            raise InputError(
                f'{table.source}, {table.row(row)}: subject "{subject[row]}" has the truth '
                f'"{rating[row]}" here, but "{truth[subject[row]]}" above.'
            )
    name = "truth" if found == ["-1"] and asked != "-1" else found[0]
    name = asked if asked and (names_truth(asked) and names_truth(name)) else name
    note = f'The rows of "{found[0]}" give the truth of {counted(len(truth), "subject")}'
    if unrated := len(truth.keys() - set(subject[~own])):
        note += f" ({unrated:,} with no rating, left out)"
    if table.has(name):
        return table.keep(np.flatnonzero(~own)).saying(f'{note}. Column "{name}" stands for them.')
    advice = "" if asked else f" {option('truth', name)} uses them."
    table = table.with_column(name, np.array([truth.get(s, "") for s in subject], dtype=object))
    return table.keep(np.flatnonzero(~own)).saying(f"{note}, and are no rater's.{advice}")


def _column(table: Table, choices: Choices, role: str) -> int | None:
    if (name := getattr(choices, role)) is not None:
        return table.find(name, option(role))
    usual = usual_columns(table, role)
    return usual[0] if len(usual) == 1 else None
