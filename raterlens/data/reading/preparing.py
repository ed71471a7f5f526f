"""From a table as it was opened to one with a row for each subject, rating or pattern."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError
from raterlens.common.options import option
from raterlens.data.choices import Choices, several
from raterlens.data.reading import crosstabs, labels, transposing, trimming
from raterlens.data.reading.truth_rows import with_truth_as_column
from raterlens.data.table import Table, as_text
from raterlens.data.tools import prepare_tool_export


def prepare(table: Table, choices: Choices) -> tuple[Table, Choices]:
    """The choices come back with what the file itself settles, and name one column each."""
    choices = _with_listed_columns(table, choices)
    table = trimming.without_summaries(prepare_tool_export(table, choices))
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
    return trimming.only_where(with_truth_as_column(table, choices), choices), choices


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

    The user's choice wins, except for `layout`, `count` and `ignore`: a cross-table has been
    rewritten as patterns by now, and these three must describe the rewritten table.
    """
    rewritten = ("layout", "count", "ignore")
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
        if len(set(cells)) < len(pd.DataFrame(table.cells[:, columns]).drop_duplicates()):
            raise InputError(f'{table.source}: a " / " within {name} makes two {role}s look alike.')
        table = table.with_column(name, cells)
    changes: dict[str, Any] = {role: name, "ignore": [*several(choices.ignore), *names]}
    return table, replace(choices, **changes)
