"""Signs that the columns of a table are not one for each rater."""

from collections import Counter

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data.choices import Choices, several
from raterlens.data.limits import MOST_LEVELS
from raterlens.data.reading import likeness
from raterlens.data.scale import MISSING
from raterlens.data.table import Key, Table, as_text, is_count, key_of


def layout_advice() -> str:
    return (
        f"For a row per rating, give {option('subject')}, {option('rater')} and "
        f"{option('rating')}. For a column per rater, name any column of ids with "
        f"{option('subject')}, of pattern counts with {option('count')}, and of anything else "
        f"with {option('ignore')}; if there is none, give {option('layout', 'wide')}."
    )


_FEW_LABELS = 6
_LEAST_ALIKE = 3  # so many columns on one scale are raters'


def require_raters(table: Table, columns: list[int], choices: Choices, keyed: bool) -> None:
    """Refuse a table in which some column does not look like a rater's.

    `keyed` says that the column of ids or of counts is already known.
    """
    own = {as_text(name).casefold() for name in choices.rater_levels or {}}
    shared = [i for i in columns if table.names[i].casefold() not in own]
    skipped = {table.key(value, columns) for value in several(choices.missing)}
    odd = _off_the_scale(table, shared, skipped)
    if choices.unordered:  # a few labels of its own may be a question of its own
        odd = [i for i, own in zip(odd, _values(table, odd), strict=True) if len(own) > _FEW_LABELS]
    if odd:
        name = table.names[odd[0]]
        found = [text for text in pd.unique(table.cells[:, odd[0]]) if text]
        ids = not keyed and len(found) == len(table.cells)
        if _are_counts_of_patterns(table, columns, odd):
            names = [table.names[i] for i in odd]
            raise InputError(
                f"{table.source}: cannot tell what {table.column(odd[0])} is. If it counts the "
                f"subjects with each pattern of ratings, give {option('count', names)}.\n"
                f"{layout_advice()}"
            )
        if not keyed and (advice := _repeated_ids_advice(table, columns, odd[0])):
            raise InputError(
                f"{table.source}: cannot tell what {table.column(odd[0])} is. {advice}\n"
                f"{layout_advice()}"
            )
        others = [table.names[i] for i in odd[1:] if table.names[i]]
        if ids:
            advice = f"it holds the ids, give {option('subject', name)}"
        elif others:
            advice = (
                f"{listing([f'"{each}"' for each in (name, *others)], 6)} are not raters, "
                f"give {option('ignore', [name, *others])}"
            )
        else:
            advice = f"it is no rater, give {option('ignore', name)}"
        if not ids and choices.population is None and 2 * len(found) <= len(table.cells):
            advice += f"; for a prevalence in each group, {option('population', name)}"
        plainly_wide = keyed and len(columns) - len(odd) >= _LEAST_ALIKE
        raise InputError(
            f"{table.source}: cannot tell what {table.column(odd[0])} is. Its values "
            f"({listing(found, 5)}) are not like the other raters'."
            + (f" If {advice}." if name else "")
            + f" A rater with another scale needs {option('rater_levels')}."
            + ("" if plainly_wide else f"\n{layout_advice()}")
        )
    if not keyed and not _are_scores(table, columns) and _could_be_keys(table, columns):
        raise InputError(
            f"{table.source}: cannot tell whether {table.column(columns[0])} holds a rater's "
            f"ratings or the subjects' ids.\n{layout_advice()}"
        )


def _repeated_ids_advice(table: Table, columns: list[int], ids: int) -> str:
    """If each of a column's values recurs with every value of another, say what that may mean.

    One further column of few values is then the rating. Several are raters, under some conditions.
    """
    cells = pd.DataFrame(table.cells[:, columns], columns=columns)
    sizes = cells.nunique()
    if 2 * sizes[ids] > len(cells):
        return ""
    crossing = (i for i in sizes.sort_values().index if i != ids and 2 * sizes[i] <= len(cells))
    other = next((i for i in crossing if not cells.duplicated([ids, i]).any()), None)
    rest = [i for i in columns if i not in (ids, other) and sizes[i] <= MOST_LEVELS]
    rest = [i for i in rest if len(cells.drop_duplicates([ids, i])) > sizes[ids]]
    if other is None or not rest:
        return ""
    subject, second, *names = (table.names[i] for i in (ids, other, *rest))
    opening = f'Each of its values has a row for each "{second}". If it holds the subjects\' ids'
    if len(rest) == 1:
        return (
            f"{opening}, give {option('subject', subject)} {option('rater', second)} "
            f"{option('rating', names[0])}."
        )
    return (
        f'{opening}, give {option("subject", subject)}. Then, if "{second}" names the raters, give '
        f"{option('rater', second)} and {option('rating')}; if it names ways of reading, give "
        f"{option('rater_columns', names)}."
    )


def _are_counts_of_patterns(table: Table, columns: list[int], odd: list[int]) -> bool:
    rest = pd.DataFrame(table.cells[:, [i for i in columns if i not in odd]])
    whole = all(map(is_count, pd.unique(table.cells[:, odd].ravel())))
    return (
        whole
        and rest.shape[1] > 1
        and not rest.duplicated().any()
        and len(rest) * 2 > rest.nunique().prod()
    )


def first_holds_ids(table: Table, columns: list[int]) -> bool:
    first = table.cells[:, columns[0]]
    if len(set(first)) < len(first):
        return False
    keys = [key_of(text) for text in first]
    numbers = all(isinstance(key, float) for key in keys)
    if _are_scores(table, columns[1:]):
        return not numbers or (keys == sorted(keys) and all(float(k).is_integer() for k in keys))
    if columns[0] not in _off_the_scale(table, columns, set()):
        return False
    # Numbers in no order, beside rows that never repeat, may be the counts of patterns.
    unordered = numbers and keys != sorted(keys)
    return not unordered or bool(pd.DataFrame(table.cells[:, columns[1:]]).duplicated().any())


def _values(table: Table, columns: list[int]) -> list[set[Key]]:
    return [{*map(key_of, pd.unique(table.cells[: likeness.GLANCE, i]))} - MISSING for i in columns]


def _are_scores(table: Table, columns: list[int]) -> bool:
    """Whether the columns hold continuous scores, or few rows on a scale with many steps."""
    values = _values(table, columns)
    fine = all(len(own) > 7 and all(isinstance(key, float) for key in own) for own in values)
    return _continuous(values) or (len(values) > 1 and fine and len(set().union(*values)) > 20)


def _continuous(values: list[set[Key]]) -> bool:
    """Whether most columns hold scores too fine for a scale."""
    fine = [
        sum(isinstance(k, float) and (len(own) > MOST_LEVELS or not k.is_integer()) for k in own)
        > 10
        for own in values
    ]
    return 2 * sum(fine) > len(fine) + (len(fine) > 2)


def _off_the_scale(table: Table, columns: list[int], skipped: set[Key]) -> list[int]:
    """Columns whose values are mostly unlike, or far more varied than, the other columns'."""
    values = [own - skipped for own in _values(table, columns)]
    if len(columns) < 2 or _continuous(values):
        return []
    users = Counter(key for own in values for key in own)
    typical = np.quantile([len(own) for own in values if own] or [0], 0.5, method="lower")
    return [
        column
        for column, own in zip(columns, values, strict=True)
        if len(own) > max(12, 3 * typical)
        or (
            sum(users[key] == 1 for key in own) > max(2, len(own) / 2)
            and not _scores_alike(table, column, columns, typical)
        )
    ]


def _scores_alike(table: Table, column: int, columns: list[int], typical: float) -> bool:
    """Whether a column rises with another. On a fine scale, raters seldom share their values."""
    if typical < min(8, 0.7 * len(table.cells)):
        return False
    values, scores = likeness.as_numbers(
        table, [column, *[i for i in columns if i != column][-20:]]
    )
    if not scores or not np.isfinite(values[:, 0]).any():
        return False
    overlap = np.nanmin(values[:, 0]) < np.nanmax(values[:, 1:]) and np.nanmin(
        values[:, 1:]
    ) < np.nanmax(values[:, 0])
    return bool(overlap and (likeness.pairwise(values, True)[0, 1:] > 0.4).any())


def _could_be_keys(table: Table, columns: list[int]) -> bool:
    """Whether the first column never repeats, or the first two cross as subjects and raters do."""
    cells = pd.DataFrame(table.cells[:, columns[:2]])
    distinct = cells.nunique()
    crossed = len(columns) > 2 and len(cells) > 5 and distinct.prod() == len(cells)
    unique = len(columns) > 1 and len(cells) > 2 and distinct[0] == len(cells)
    return bool(unique or (crossed and not cells.duplicated().any()))
